"""ADMM for several graphs. It needs no feasible start, and diverges along a proof if none exists.

The state is h Θ + U, which the proximal map splits. The metric h is reviewed for each variable of
each group, so that units and weights do not matter.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dgemm, dsyrk

from ..._engine.anderson import MEMORY, Anderson
from ..._engine.protocol import Stall, Steps
from ..._engine.spectra import Pausing, decompose
from ..._runtime.memory import ensure_memory
from ..._types import Floats
from .gap import Pair
from .triangles import Triangles

# h is the outer product of `_balance` times a group's step, which is short if the group is
# ill-conditioned.
_FIRST_STEP, _STEP_RANGE = 0.7, (0.01, 2.0)
_LARGEST_CHANGE = 1.7  # of a step, at one review
_FIRST_REVIEW, _REVIEW_GROWTH = 10, 1.2  # iterations between reviews
_SETTLING = 2  # iterations whose moves say more of the last change than of the step
_WORTH_RESTARTING = 1.5  # the least change of the metric that pays for a lost history
_OVERFLOWING = 1e100
_WORK_TRIANGLES = 2 * MEMORY + 26  # with a certificate


def _balance(variances: Floats, precisions: Floats) -> Floats:
    """For each variable, the geometric mean of its variance and its variance given the rest."""
    return np.sqrt(variances / precisions)


def reconcile(block: Triangles, x: Floats, W: Floats) -> Pair:
    """A proximal step from estimates of Θ and W, after which U is exactly a subgradient at Θ."""
    with np.errstate(all="ignore"):
        h = block.outer(_balance(W[:, block.diagonal], x[:, block.diagonal]))
        return Pair(*block.split(block.weights * (h * x + W - block.S), block.weights * h))


class JointADMM:
    name = "admm"
    last_resort = False
    objective: float | None = None

    def __init__(self, block: Triangles, start: Pair) -> None:
        ensure_memory(
            _WORK_TRIANGLES * block.S.nbytes,
            f"ADMM for {len(block.S)} groups of {block.size} connected variables",
            "A larger alpha splits the problem into smaller components.",
        )
        self.block, self.pair = block, start
        self.gap_per_residual = 1.0

    def candidate(self) -> Pair:
        return self.pair

    def _fit(self, precision: Floats, dual: Floats) -> Pausing[tuple[Floats, Floats, float]]:
        """The likelihood's proximal map at Θ - W, its balance, and the likely gap of Θ and W."""
        block = self.block
        fitted, balanced, gap = np.empty_like(dual), np.empty_like(block.variances), 0.0
        for k, weight in enumerate(block.weights[:, 0].tolist()):
            theta, W = block.unpack(precision[k]), block.unpack(dual[k])
            error = dgemm(1.0, theta.T, W.T) - np.eye(block.size)
            gap += weight * abs(float(np.einsum("ij,ji->", error, error))) / 2
            values, vectors = yield from decompose(self, theta - W)
            roots = (abs(values) + np.hypot(values, 2)) / 2
            roots = np.where(values > 0, roots, 1 / roots)
            vectors *= np.sqrt(roots)
            fitted[k] = block.pack(dsyrk(1.0, vectors))
            variances = np.einsum("ij,ij,j->i", vectors, vectors, roots**-2)
            balanced[k] = _balance(variances, fitted[k, block.diagonal])
            yield self, None
        return fitted, balanced, gap

    def _step_change(self, earlier: Pair, h: Floats) -> Floats:
        """The factor on each group's step that would make Θ and U move more equally."""
        primal = np.einsum("ke,ke->k", (self.pair.precision - earlier.precision) ** 2, h)
        dual = np.einsum("ke,ke->k", (self.pair.subgradient - earlier.subgradient) ** 2, 1 / h)
        ratio = np.divide(dual, primal, out=np.ones_like(dual), where=primal > 0)
        return (ratio[:, None] ** 0.125).clip(1 / _LARGEST_CHANGE, _LARGEST_CHANGE)

    def steps(self, stall: Stall) -> Steps:
        block, period = self.block, float(_FIRST_REVIEW)
        step = np.full_like(block.weights, _FIRST_STEP)
        metric = step * _balance(block.variances, self.pair.precision[:, block.diagonal])
        norm, restart = np.sqrt(block.weights / block.weights.max() * block.count), True
        while True:
            if restart:
                scale = block.outer(np.sqrt(metric))
                unit, h = block.weights * scale / norm, block.weights * scale**2
                state = (h * self.pair.precision + self.pair.subgradient) / unit
                mixer = Anderson(state)
            for count in range(int(period)):
                if not abs(state).max() < _OVERFLOWING:
                    return
                self.pair = x, U = Pair(*block.split(state * unit, h))
                if count == _SETTLING:
                    earlier = self.pair
                fitted, balance, gap = yield from self._fit(x * scale, block.dual(U) / scale)
                yield self, gap
                if stall.after(gap):
                    return
                state = mixer.advance(state, state + (fitted - x * scale) * norm)[0]
            period *= _REVIEW_GROWTH
            wanted = (step * self._step_change(earlier, h)).clip(*_STEP_RANGE)
            if restart := abs(np.log(wanted * balance)).max() > np.log(_WORTH_RESTARTING):
                metric, step = metric * wanted * balance, wanted
