"""A positive definite W within the penalty of S, or proof that there is none.

The search adds a shift to the diagonal, which makes any W definite, and takes it away in steps.
Between steps, sweeps of the column solver raise logdet W, and with it the smallest eigenvalue.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import cho_solve

from .._backend import kernels
from .._certificate import Candidate
from .._errors import NoSolutionError
from .._problem import to_scipy
from .._scaled import Scaled
from .._types import Floats
from .base import Steps
from .columns import EXACT, ColumnSolver

_SHARE_OF_EIGENVALUE = 0.7
_MAX_SWEEPS_PER_SHIFT = 200
_SETTLED_GAIN = 1e-2
_POWER_ITERATIONS = 30


class _Search:
    name = "columns"
    gap_per_residual = math.inf
    objective: float | None = None

    def __init__(self, scaled: Scaled) -> None:
        self.scaled = scaled
        self.columns = ColumnSolver(scaled)
        self.shift = 0.0
        self.vector = np.random.default_rng(0).standard_normal(scaled.problem.size)

    def candidate(self) -> Candidate:
        return self.scaled.candidate()

    def set_shift(self, shift: float) -> None:
        self.shift = shift
        np.fill_diagonal(self.scaled.S, 1 + shift)
        np.fill_diagonal(self.scaled.dual, 1 + shift)

    def smallest_eigenvalue(self, factor: Floats) -> float:
        """An estimate from above, by inverse iteration."""
        lower = np.asfortranarray(factor.T)
        for _ in range(_POWER_ITERATIONS):
            self.vector = cho_solve((lower, True), self.vector, check_finite=False)
            length = math.sqrt(np.square(self.vector).sum())
            self.vector /= length
        return 1 / length

    def eigenvalue_bound(self, direction: Floats) -> float:
        """(<S, D> + <Λ, |D|>) / trace D for semidefinite D: no feasible W has a larger λmin."""
        S, weights = self.scaled.S, self.scaled.weights
        trace = float(direction.trace())
        np.fill_diagonal(direction, 0)
        total = np.einsum("ij,ij->", S, direction)
        np.abs(direction, out=direction)
        if len(weights) == 1:
            total += np.einsum("i,ij,j->", weights[0], direction, weights[0])
        else:
            total += np.einsum("ij,ij->", weights, direction)
        return 1 + float(total) / trace

    def is_hopeless(self, level: float) -> bool:
        scaled = self.scaled
        if self.eigenvalue_bound(np.multiply.outer(self.vector, self.vector)) <= level:
            return True
        ones = np.ones(scaled.problem.size)
        precision = self.columns.regressions.precision(ones)
        if self.eigenvalue_bound(to_scipy(precision).toarray()) > level:
            return False
        logdet = kernels.sparse_logdet(precision, ones, scaled.new_matrix(), scaled.n_threads)
        return not math.isnan(logdet)

    def steps(self) -> Steps:
        scaled, columns = self.scaled, self.columns
        level = scaled.rounding_level()
        self.set_shift(0.01)
        while not scaled.is_definite(self.shift / 2):
            self.set_shift(4 * self.shift)
            yield self, None
        while True:
            last_logdet = -math.inf
            for _ in range(_MAX_SWEEPS_PER_SHIFT):
                for _pause in columns.sweep(EXACT):
                    yield self, None
                yield self, None
                factor, logdet = scaled.factor()
                if columns.broke_down or math.isnan(logdet):
                    raise no_solution(proven=False)
                smallest = self.smallest_eigenvalue(factor)
                del factor
                if smallest > self.shift and scaled.is_definite(self.shift):
                    self.set_shift(0.0)
                    return
                if self.is_hopeless(level):
                    raise no_solution(proven=True)
                if logdet - last_logdet < _SETTLED_GAIN:
                    break
                last_logdet = logdet
            cut = _SHARE_OF_EIGENVALUE * smallest
            while cut > level and not scaled.is_definite(1.2 * cut):
                cut /= 2
            if cut <= level:
                raise no_solution(proven=False)
            self.set_shift(max(self.shift - cut, 0.0))


def no_solution(*, proven: bool) -> NoSolutionError:
    reason = (
        "no positive definite matrix lies within alpha of S"
        if proven
        else "every matrix found within alpha of S is singular to working precision, or indefinite"
    )
    return NoSolutionError(
        f"The problem has no solution: {reason}. S is singular or indefinite, and the penalty "
        "too small to make up for it. Raise alpha, set penalize_diagonal=True with a positive "
        "alpha, or shrink S towards its diagonal."
    )


def is_unpenalized(scaled: Scaled) -> bool:
    """Whether S is the only feasible W."""
    weights = scaled.weights
    on_diagonal = np.count_nonzero(weights.diagonal()) if len(weights) > 1 else 0
    return scaled.room == 0 and np.count_nonzero(weights) == on_diagonal


def start_feasible(scaled: Scaled) -> Steps:
    """Leave a feasible, positive definite W in `scaled`, or raise NoSolutionError."""
    scaled.widen()
    scaled.start_cold()
    if scaled.is_definite():
        return
    if is_unpenalized(scaled):
        raise no_solution(proven=True)
    yield from _Search(scaled).steps()
