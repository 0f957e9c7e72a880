"""A positive definite W within the penalty of S, or proof that there is none.

Projections settle most problems in a few steps; a barrier method takes the close calls.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dgemm

from ...._engine.protocol import Solver, Steps
from ...._engine.spectra import decompose
from ...._kernels.backend import kernels
from ...._kernels.rows import to_scipy
from ...._types import Floats
from ..proofs.gap import Candidate
from ..proofs.refutation import (
    eigenvalue_bound,
    no_solution,
    refuse_unpenalized,
    refutes,
    undecided,
)
from .columns import EXACT, ColumnSolver
from .momentum import Momentum
from .workspace import Workspace

_MAX_PROJECTIONS = 300
_AIM = 0.2  # for the smallest eigenvalue, as a share of the most it is known to be able to reach
_STRIDE = 1.7

_SHARE_OF_EIGENVALUE = 0.7
_MAX_SWEEPS_PER_SHIFT = 200
_SETTLED_GAIN = 1e-2
_POWER_ITERATIONS = 30


def start_feasible(space: Workspace) -> Steps:
    """Leave a feasible, positive definite W in `scaled`, or raise UnsolvedError."""
    space.widen()
    space.start_cold()
    if space.is_definite():
        return
    search = _Search(space)
    if space.room == 0:
        yield from search.check_unpenalized_blocks()
    if not (yield from search.project()):
        yield from search.shift_away()


def is_unpenalized(space: Workspace) -> bool:
    """Whether S is the only feasible W."""
    return space.room == 0 and bool(_unpenalized_pairs(space).all())


def _unpenalized_pairs(space: Workspace) -> np.ndarray:
    pairs = np.broadcast_to(space.weights == 0, space.S.shape).copy()
    np.fill_diagonal(pairs, True)
    return pairs


class _Search:
    name = "columns"
    last_resort = False
    gap_per_residual = math.inf
    objective: float | None = None

    def __init__(self, space: Workspace) -> None:
        self.space = space
        self.level = space.rounding_level()
        self.shift = 0.0
        self.vector = np.random.default_rng(0).standard_normal(space.problem.size)

    def candidate(self) -> Candidate:
        return self.space.candidate()

    def judge(self, direction: Floats) -> float:
        """Raise if no feasible W is clearly definite, or bound their smallest eigenvalues."""
        box = self.space.S, self.space.weights
        bound = eigenvalue_bound(*box, direction)
        if bound < 0 and refutes(*box, direction, self.space.n_threads):
            raise no_solution(self.space.S)
        return bound

    def check_unpenalized_blocks(self) -> Steps:
        """A block without penalty is the same in every feasible W, so it must be definite."""
        pairs = _unpenalized_pairs(self.space)
        for row in {row.tobytes(): row for row in pairs}.values():
            size, block = int(row.sum()), np.ix_(row, row)
            if size > 1 and pairs[block].all():
                work = kernels.matrix(size, size, float)
                work[...] = self.space.S[block]
                np.fill_diagonal(work, 1 - self.level)
                if math.isnan(kernels.cholesky(work, self.space.n_threads)):
                    raise refuse_unpenalized(self.space.S[block])
                yield self, None

    def project(self) -> Generator[tuple[Solver, None], None, bool]:
        """Douglas-Rachford splitting between the box and the definite cone; True on success."""
        space = self.space
        box, n_threads = (space.S, space.weights), space.n_threads
        point, lift = space.new_matrix(), space.new_matrix()
        point[...] = space.dual
        for count in range(_MAX_PROJECTIONS):
            values, vectors = yield from decompose(self, point)
            if count == 0:
                aim = _AIM * min(max(-values[0], 1e-3), 1)
            low = vectors[:, values < aim] * np.sqrt(aim - values[values < aim])
            del vectors
            # point + lift is the nearest matrix with no eigenvalue under the aim.
            lift[...] = dgemm(1.0, low, low, trans_b=True) if low.size else 0
            kernels.dual_trial(space.dual, point, lift, *box, 2.0, n_threads)
            kernels.mirror(space.dual, n_threads)
            if space.is_definite(0.1 * aim):
                return True
            point += _STRIDE * (space.dual - point - lift)
            if low.size:
                bound = self.judge(lift)
                if bound <= self.level:
                    raise undecided()
                aim = min(aim, _AIM * bound)
            if count % 10 == 9:  # the bound may be too loose to bring the aim within reach
                aim *= 0.7
            yield self, None
        return False

    def set_shift(self, shift: float) -> None:
        self.shift = shift
        np.fill_diagonal(self.space.S, 1 + shift)
        np.fill_diagonal(self.space.dual, 1 + shift)

    def smallest_eigenvalue(self, factor: Floats) -> float:
        """An estimate from above, by inverse iteration."""
        lower = np.asfortranarray(factor.T)
        for _ in range(_POWER_ITERATIONS):
            self.vector = linalg.cho_solve((lower, True), self.vector, check_finite=False)
            length = math.sqrt(np.square(self.vector).sum())
            self.vector /= length
        return 1 / length

    def give_up_if_hopeless(self, columns: ColumnSolver) -> None:
        if self.judge(np.multiply.outer(self.vector, self.vector)) <= self.level:
            raise undecided()
        # The columns' estimate of Θ may be indefinite, so its bound holds only once it is proven.
        self.judge(to_scipy(columns.regressions.precision(np.ones(len(self.vector)))).toarray())

    def shift_away(self) -> Steps:
        """Add to the diagonal until W is definite, then take that shift away in steps.

        Between steps, sweeps raise logdet W, and with it the smallest eigenvalue.
        """
        space = self.space
        self.set_shift(1e-3)
        while not space.is_definite(self.shift / 2):
            self.set_shift(4 * self.shift)
            yield self, None
        columns, momentum = ColumnSolver(space), Momentum(space)
        while True:
            last_logdet = momentum.logdet = -math.inf
            for _ in range(_MAX_SWEEPS_PER_SHIFT):
                for _pause in columns.sweep(EXACT):
                    yield self, None
                yield self, None
                factor, logdet = space.factor()
                if columns.broke_down or math.isnan(logdet):
                    raise undecided()
                smallest = self.smallest_eigenvalue(factor)
                del factor
                if smallest > self.shift and space.is_definite(self.shift):
                    self.set_shift(0.0)
                    return
                self.give_up_if_hopeless(columns)
                if logdet - last_logdet < _SETTLED_GAIN:
                    break
                last_logdet = logdet
                momentum.extrapolate()
            cut = _SHARE_OF_EIGENVALUE * smallest
            while cut > self.level and not space.is_definite(1.2 * cut):
                cut /= 2
            if cut <= self.level:
                raise undecided()
            self.set_shift(max(self.shift - cut, 0.0))
