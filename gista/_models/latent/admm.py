"""Hidden variables by ADMM on Θ - A + L = 0, with Anderson's acceleration.

The state is U + step A and step L. Symmetric matrices are packed triangles, which halves each pass.
"""

from __future__ import annotations

import math
from itertools import count

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg

from ..._engine.anderson import Anderson
from ..._engine.protocol import Stall, Steps
from ..._engine.spectra import Pausing, PositivePart
from ..._kernels.twins.core import clamp
from ..._types import Floats
from .factors import with_best_strengths
from .gap import LatentProblem, Parts, aligned, mirrored, raise_if_unbounded
from .prox import LogdetProx

_FIRST_STEP = 2.0  # the best lay between 1 and 3 on real data, and near 20 on smooth fields
_FIRST_REVIEW = 3  # iterations; the step and units are reviewed each time the count doubles
_BALANCE = 1.5  # U's move over that of step A, where convergence was fastest
_WORTH_RESTARTING = 1.5  # the least change of step or units that pays for a lost history
# L is large where β is small beside the variance. Of powers up to 0.5, this took fewest steps.
_EVENING, _CHEAPEST = 0.35, 1e-12
# A scaled β that leaves no loading to speak of. A larger one would drown the other eigenvalues, as
# its square root does in float32.
_PROHIBITIVE = 1e8
_WIDEST = 1e15  # beyond any scaled entry of a run that is not diverging; its square fits in float32


class LatentADMM:
    name = "admm"
    last_resort = False
    objective: float | None = None

    def __init__(self, problem: LatentProblem, parts: Parts) -> None:
        self.problem, self.step = problem, _FIRST_STEP
        self.gap_per_residual = 30.0  # from 3 to 200 on real data
        self.diagonal = np.arange(1, problem.plain.size + 1).cumsum() - 1  # where it is packed
        self._load(parts, np.float32)

    def _scale_for(self, parts: Parts) -> Floats:
        """Between the units that give W and Θ a unit diagonal, and those that make β uniform."""
        variances = self.problem.plain.diagonal
        precisions = parts.sparse.diagonal() - np.square(parts.loadings).sum(axis=1)
        inflation = np.maximum(precisions * variances, 1) ** 0.25
        with np.errstate(over="ignore"):
            cheapness = np.clip(self.problem.price / variances, _CHEAPEST, 1) ** -_EVENING
        level = np.exp(np.log(inflation / cheapness).mean())
        return inflation * cheapness * level * self.problem.plain.scale

    def _load(self, parts: Parts, dtype: DTypeLike) -> None:
        plain = self.problem.plain
        self.scale = self._scale_for(parts)
        units = np.outer(self.scale, self.scale)
        with np.errstate(over="ignore"):
            price = np.minimum(self.problem.price * self.scale**2, _PROHIBITIVE)
            dtype = dtype if price.max() < _PROHIBITIVE**0.5 else float
            self.price = price.astype(dtype)
            self.trttp, self.tpttr = linalg.get_lapack_funcs(("trttp", "tpttr"), dtype=dtype)
            self.syrk = linalg.get_blas_funcs("syrk", dtype=dtype)
            self.S = self._pack(np.clip(plain.S * units, -_WIDEST, _WIDEST))
            self.high = self._pack(np.minimum(plain.alpha * units, _WIDEST))
        self.S[self.diagonal], self.high[self.diagonal] = plain.diagonal * self.scale**2, 0
        self.low = -self.high
        self.factors = (parts.loadings * (self.step**0.5 / self.scale[:, None])).astype(dtype)
        merged = self._shift(self._pack(parts.shift * units))
        merged += self._pack(parts.sparse / units * self.step)
        self.image = np.array([merged, self._gram(self.factors)])
        self.mixer = Anderson(self.image)
        is_rough = self.S.itemsize == 4
        self.positive = PositivePart(tracks=is_rough)
        self.prox = LogdetProx(self.step, expands=is_rough)

    def widen(self, parts: Parts | None = None) -> None:
        """Go on in float64, from here or from `parts`."""
        self._load(parts or self._parts(), float)

    def _pack(self, matrix: Floats) -> Floats:
        return self.trttp(matrix.T)[0]

    def _upper(self, packed: Floats) -> Floats:
        return self.tpttr(len(self.scale), packed)[0]

    def _gram(self, factors: Floats) -> Floats:
        return self._pack(self.syrk(1.0, factors).T) if factors.size else np.zeros_like(self.S)

    def _shift(self, merged: Floats) -> Floats:
        return clamp(merged, self.low, self.high)

    def _parts(self) -> Parts:
        shift, units = self._shift(self.image[0]), np.outer(self.scale, self.scale)
        return Parts(
            mirrored(self._upper(self.image[0] - shift)) * (units / self.step),
            self.factors * (self.scale * (self.price < _PROHIBITIVE) / self.step**0.5)[:, None],
            mirrored(self._upper(shift)) / units,
        )

    def candidate(self) -> Parts:
        parts = aligned(self.problem, self._parts(), self.scale)
        is_rough = self.S.itemsize == 4
        return with_best_strengths(self.problem, parts) if is_rough else parts

    def _map(self, state: Floats, last_move: float) -> Pausing[None]:
        """The proximal steps for Θ and L. That for A is implicit in the state."""
        shift = self._shift(state[0])
        rest = state[0] - 2 * shift
        target = self._upper(rest - state[1] - self.S)
        precision = self._pack((yield from self.prox.at(self, target, last_move)).T)
        rest -= precision
        rest[self.diagonal] -= self.price
        yield self, None
        self.factors = yield from self.positive.factors(self, self._upper(rest))
        low_rank = self._gram(self.factors)
        self.image = np.array([shift + precision + low_rank, low_rank])

    def _rebalance(self, earlier: Floats) -> bool:
        """Begin anew if U and A have moved unequally since `earlier`, or the units are outdated."""
        dual = self._shift(self.image[0]) - self._shift(earlier)
        moves = [float(linalg.norm(move)) for move in (dual, self.image[0] - earlier - dual)]
        change = min(max(math.sqrt(_BALANCE * moves[0] / moves[1]), 0.1), 10) if all(moves) else 1
        parts = self._parts()
        raise_if_unbounded(self.problem, parts)
        drift = self._scale_for(parts) / self.scale
        if max(change, 1 / change, drift.max(), 1 / drift.min()) < _WORTH_RESTARTING:
            return False
        self.step *= change
        self._load(parts, self.S.dtype)
        return True

    def steps(self, stall: Stall) -> Steps:
        state, earlier, review = self.image, None, _FIRST_REVIEW
        size = 0.0
        for iteration in count(1):
            yield from self._map(state, math.sqrt(size))
            state, size = self.mixer.advance(state, self.image)
            yield self, size / self.step
            if stall.after(size / self.step) or size > _WIDEST:
                return
            if iteration == review:
                if earlier is not None and self._rebalance(earlier):
                    state = self.image
                earlier, review = self.image[0], 2 * review
