"""The couplings' proximal maps. Column sweeps have no twin: in NumPy, ADMM is far faster."""

from __future__ import annotations

import numpy as np

from ..._types import Floats

__all__ = ["joint_prox"]

GROUP, FUSED, SEQUENTIAL = range(3)
#: Newton's method squares this relative step, which leaves only rounding.
LAST_STEP = 1e-8
MAX_NEWTON_STEPS = 100


def joint_prox(coupling: int, y: Floats, h: Floats, alpha: Floats, beta: Floats) -> Floats:
    """For each column, the x that minimises ``Σ (h x² / 2 - y x + alpha |x|) + beta C(x)``.

    The penalties are finite. Zeros are exact, and fused values exactly equal.
    """
    x = np.zeros_like(y)
    if coupling == GROUP:
        soft = y - y.clip(-alpha, alpha)
        at = np.flatnonzero(np.sqrt(np.square(soft).sum(axis=0)) > beta)
        x[:, at] = _shrink_norm(soft[:, at], h[:, at], beta[at])
        return x
    # On either side of zero, alpha is a linear term.
    for sign in (1, -1):
        shifted = sign * y - alpha
        at = np.flatnonzero(shifted.max(axis=0) > 0)
        levels = _fuse(shifted.T[at], h.T[at], beta[at], all_pairs=coupling == FUSED)
        x[:, at] += sign * np.maximum(levels.T, 0)
    return x


def _shrink_norm(soft: Floats, h: Floats, beta: Floats) -> Floats:
    """x = soft r / (h r + beta) where r = |x|, which Newton's method approaches from below."""
    squares = np.square(soft)
    total = squares.sum(axis=0)
    radius = (np.sqrt(total) - beta) * total / (squares * h).sum(axis=0)
    for _ in range(MAX_NEWTON_STEPS):
        divisor = h * radius + beta
        terms = squares / np.square(divisor)
        total = terms.sum(axis=0)
        step = (np.sqrt(total) - 1) * total / (terms * h / divisor).sum(axis=0)
        radius += np.maximum(step, 0)
        if not (step > LAST_STEP * radius).any():
            break
    return soft * radius / (h * radius + beta)


def _fuse(y: Floats, h: Floats, beta: Floats, *, all_pairs: bool) -> Floats:
    """The map without alpha, for each row: fuse everything, then cut runs until none will part.

    At a run's common level, its first m values pull away with the sum of their residuals, and
    the links to the rest hold them. Where the pull most exceeds the hold, the solution is cut too.
    """
    x, rows, n_groups = np.empty_like(y), np.arange(len(y)), y.shape[1]
    group = np.tile(np.arange(n_groups), (len(y), 1))
    begins = group == 0
    while len(rows):
        starts, run = np.flatnonzero(begins), begins.cumsum().reshape(y.shape) - 1
        level = (np.add.reduceat(y.ravel(), starts) / np.add.reduceat(h.ravel(), starts))[run]
        x[rows[:, None], group] = level
        if all_pairs:
            order = np.lexsort((h * level - y, run))
            by_pull = np.arange(len(y))[:, None], order
            y, h, group = y[by_pull], h[by_pull], group[by_pull]
        position = np.arange(y.size).reshape(y.shape)
        before = position + 1 - starts[run]
        after = np.diff(starts, append=y.size)[run] - before
        pull = (y - h * level).cumsum(axis=1)
        hold = beta[:, None] * (before * after if all_pairs else 1)
        gain = np.where(after > 0, abs(pull) - hold, 0)
        is_best = (gain > 0) & (gain == np.maximum.reduceat(gain.ravel(), starts)[run])
        last = np.maximum.reduceat(np.where(is_best, position, -1).ravel(), starts)
        cuts = last[last >= 0]
        if all_pairs:
            at = last[run]
            links = np.where(position <= at, -after.ravel()[at], before.ravel()[at])
            y += beta[:, None] * links * (at >= 0)
        else:
            flow = np.copysign(beta[cuts // n_groups], pull.flat[cuts])
            y.flat[cuts] -= flow
            y.flat[cuts + 1] += flow
        begins.flat[cuts + 1] = True
        live = is_best.any(axis=1)
        y, h, beta = y[live], h[live], beta[live]
        rows, group, begins = rows[live], group[live], begins[live]
    return x
