"""The column solver on many small problems at once, which lie along the last axis."""

from __future__ import annotations

import numpy as np

from ..._types import Floats
from .. import rules
from .bounds import edge_of_box
from .core import clamp

_PROBLEMS_PER_VARIABLE = 4  # with fewer, NumPy's overhead exceeds that of solving each alone
_MAX_PASSES = 20


def stack_asymmetry(S: Floats) -> Floats:
    """Each matrix's largest asymmetry in units of its variances; not finite if it is not."""
    with np.errstate(all="ignore"):
        unit = np.sqrt(abs(S.diagonal(axis1=1, axis2=2)))
        difference = abs(S - S.swapaxes(1, 2))
        ratios = difference / unit[:, None] / unit[:, :, None]
        return np.where(difference == 0, 0, ratios).max(axis=(1, 2))


def solve_stack(
    S: Floats,
    weights: Floats | None,
    alphas: Floats,
    penalize_diagonal: bool,
    tol: float,
    max_sweeps: int,
    precisions: Floats | None,
    duals: Floats | None,
    n_threads: int,
) -> Floats:
    """Solve the symmetric part of each S[i] at alphas[i] times the shared weights, or its own.

    Returns each point's gap, <S, Θ> - logdet Θ, objective, edges and sweeps, and writes its Θ and
    the lower triangle of its W. A point that is not proven within `tol` has an infinite gap.
    """
    (m, k), p = alphas.shape, S.shape[1]
    reports = np.full((m * k, 5), np.inf)
    if m * k < _PROBLEMS_PER_VARIABLE * p or not rules.shift_cost(p, p) < tol / 2:
        return reports.reshape(m, k, 5)
    live, eye, steps = np.arange(m * k), np.eye(p)[..., None], np.arange(p)
    with np.errstate(all="ignore"):
        source = (0.5 * S + 0.5 * S.swapaxes(1, 2)).transpose(1, 2, 0).repeat(k, axis=2)
        factors = np.broadcast_to(1.0 if weights is None else weights, S.shape)
        factors = factors.transpose(1, 2, 0).repeat(k, axis=2)
        penalty = np.where((factors > 0) & (factors < np.inf), factors * alphas.ravel(), factors)
        if not penalize_diagonal:
            penalty[steps, steps] = 0
        variances = (source + penalty)[steps, steps]
        scale = np.where((variances > 1e-200) & (variances < 1e200), variances, np.nan) ** -0.5
        scaling = scale * scale[:, None]
        s, width = np.where(eye, 1, source * scaling), np.where(eye, np.inf, penalty * scaling)
        W = s + np.fmin.reduce(width / abs(s), axis=(0, 1), initial=1) * (eye - s)
        beta, last_change = np.zeros_like(W), np.full(m * k, np.inf)

        for sweeps in range(1, max_sweeps + 1):
            theta, change = _sweep(W, s, width, beta)
            theta *= scaling
            dual, report = _prove(source, penalty, scaling, theta, W)
            done = report[0] <= tol
            reports[live[done], :4], reports[live[done], 4] = report.T[done], sweeps
            if precisions is not None:
                precisions.reshape(-1, p, p)[live[done]] = theta.T[done]
            if duals is not None:
                duals.reshape(m * k, -1)[live[done]] = dual[np.tril_indices(p)].T[done]
            going = ~done & (change < last_change)
            if not going.any():
                break
            state = (live, source, penalty, scaling, s, width, W, beta, change)
            live, source, penalty, scaling, s, width, W, beta, last_change = (
                np.compress(going, part, axis=-1) for part in state
            )
    return reports.reshape(m, k, 5)


def _sweep(W: Floats, S: Floats, penalty: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """Update W and beta. Returns the scaled Θ, and the squared change of W."""
    halves, change = np.empty_like(W), np.zeros(W.shape[2])
    for j, (s, width, b) in enumerate(zip(S, penalty, beta, strict=True)):
        enough = None
        for _ in range(_MAX_PASSES):
            before = b.copy()
            for k in range(len(W)):
                free = s[k] + b[k] - np.einsum("in,in->n", W[k], b)
                b[k] = free - clamp(free, -width[k], width[k])
            moved = np.square(b - before).sum(axis=0)
            enough = 0.04 * moved + 1e-20 if enough is None else enough
            if not (moved > enough).any():
                break
        fitted = np.einsum("ikn,kn->in", W, b)
        fitted[j] = 1
        diagonal = 1 / (1 - (fitted * b).sum(axis=0))
        halves[j], halves[j, j] = -0.5 * diagonal * b, 0.5 * diagonal
        change += np.square(fitted - W[j]).sum(axis=0)
        W[j] = W[:, j] = clamp(fitted, s - width, s + width)
    return halves + halves.swapaxes(0, 1) + 0.0, change


def _shifted_logdet(A: Floats) -> Floats:
    """Overwrites A; NaN where it is not proven definite."""
    p, root = len(A), np.ones(A.shape[2])
    A[np.arange(p), np.arange(p)] *= 1 - rules.cholesky_shift(p)
    for j in range(p):
        A[j:, j] -= np.einsum("ikn,kn->in", A[j:, :j], A[j, :j])
        pivot = np.sqrt(A[j, j])
        A[j:, j] /= pivot
        root = np.where((root * pivot > 1e-290) & (root * pivot < 1e290), root * pivot, np.nan)
    return 2 * np.log(root)


def _prove(
    S: Floats, penalty: Floats, scaling: Floats, theta: Floats, W: Floats
) -> tuple[Floats, Floats]:
    """The feasible W, and rows of gaps, losss, objectives and numbers of edges."""
    p, linked, estimate = len(S), theta != 0, W / scaling
    edge = edge_of_box(S, np.copysign(penalty, np.where(linked, theta, estimate - S)))
    dual = np.where(~linked & (abs(estimate - S) < penalty), estimate, edge)
    fit, mass = (S * theta).sum(axis=(0, 1)), abs(S * theta).sum(axis=(0, 1))
    cost = (np.where(linked, penalty, 0) * abs(theta)).sum(axis=(0, 1))
    trace = np.trace(theta / scaling)
    logdets = _shifted_logdet(theta / scaling), _shifted_logdet(dual * scaling)
    terms = fit + cost - p, *logdets, (mass + cost) * (p * p / 4 + 2), np.full_like(fit, p)
    gaps = list(map(rules.factored_gap, *(term.tolist() for term in terms)))
    log_scaling = np.log(scaling.diagonal()).sum(axis=1)
    loss = fit - logdets[0] - rules.cholesky_shift(p) * trace - log_scaling
    return dual, np.array([gaps, loss, loss + cost, (linked.sum(axis=(0, 1)) - p) // 2])
