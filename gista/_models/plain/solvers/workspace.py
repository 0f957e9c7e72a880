"""A component in the solvers' work matrices."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from ...._kernels.backend import kernels
from ...._kernels.component import Component
from ...._kernels.rows import diagonal_rows
from ...._types import Floats, Indices, Rows
from ..proofs.gap import Candidate
from .warm_start import USEFUL_SHARE

_CLIPPED_SHARE = 0.75  # above it, as along a path, clipping is not worth its factorisation
_POWER_ITERATIONS = 8


def load_box(
    problem: Component, scale: Floats, dtype: DTypeLike, n_threads: int
) -> tuple[Floats, Floats]:
    """S and the penalty, scaled. A uniform penalty is outer(weights, weights) for one row."""
    p = problem.size
    S = kernels.matrix(p, p, dtype)
    weights = kernels.matrix(1 if isinstance(problem.alpha, float) else p, p, dtype)
    kernels.load(problem, scale, S, weights, n_threads)
    return S, weights


def largest_eigenvalue(A: Floats) -> float:
    """A rough estimate for a symmetric matrix with a positive diagonal, by power iteration."""
    vector, largest = A.diagonal() / A.diagonal().max(), 1.0
    for _ in range(_POWER_ITERATIONS):
        vector = np.einsum("ij,j->i", A, vector)
        largest = float(abs(vector).max()) or 1.0
        vector /= largest
    return largest


class Workspace:
    """The problem on a unit diagonal, with the dual estimate that solvers hand to each other."""

    def __init__(self, problem: Component, dtype: DTypeLike, n_threads: int) -> None:
        self.problem, self.n_threads = problem, n_threads
        self.S, self.weights = load_box(problem, problem.scale, dtype, n_threads)
        self.dual = self.new_matrix()
        self.start_cold()

    def new_matrix(self) -> Floats:
        return kernels.matrix(self.problem.size, self.problem.size, self.S.dtype)

    def start_cold(self) -> None:
        """W = (1 - room) S + room I, with all the room the penalty leaves.

        Its eigenvalues are at least `room` unless S is indefinite.
        """
        self.room = kernels.pull_inside(self.dual, self.S, self.weights, True, self.n_threads)
        self.is_clipped_blindly = False

    def move_to(self, problem: Component) -> None:
        """Take up another penalty for the same variables, in the same memory. W stays as it is."""
        self.problem = problem
        kernels.load(problem, problem.scale, self.S, self.weights, self.n_threads)
        self.room = kernels.room_in_box(self.S, self.weights, self.n_threads)

    def resume(self) -> None:
        """Bring the last problem's W inside this one's box."""
        self.is_clipped_blindly = not isinstance(self.problem.alpha, float)
        if self.is_clipped_blindly:
            # A factor would show that it is still definite, but a sweep finds that out as well.
            self._clip_into(self.dual)
            return
        share = kernels.pull_inside(self.dual, self.S, self.weights, False, self.n_threads)
        if share < USEFUL_SHARE:
            self.start_cold()

    def start_from(self, dual: Floats, index: Indices | None = None) -> None:
        """Begin at the feasible point nearest to `dual`, or its part `index`, on the line to S."""
        problem = self.problem
        index = np.arange(problem.size) if index is None else index
        source = Component(np.ascontiguousarray(dual), 0.0, index, problem.diagonal, index)
        unused = kernels.matrix(1, problem.size, self.S.dtype)
        kernels.load(source, problem.scale, self.dual, unused, self.n_threads)
        clipped = None if isinstance(problem.alpha, float) else self._clip_into(self.new_matrix())
        share = kernels.pull_inside(self.dual, self.S, self.weights, False, self.n_threads)
        # Where a few penalties have fallen far, that line moves all the other entries too.
        if clipped is not None and share < _CLIPPED_SHARE:
            pulled, self.dual = self.dual, clipped
            if not math.isnan(self.factor(self.room / 2)[1]):
                return
            self.dual = pulled
        if share < USEFUL_SHARE:
            self.start_cold()

    def _clip_into(self, clipped: Floats) -> Floats:
        """W with only those entries moved that are outside the box. It may be indefinite."""
        box = self.S, self.weights
        kernels.dual_trial(clipped, self.dual, self.dual, *box, 0.0, self.n_threads)
        kernels.mirror(clipped, self.n_threads)
        np.fill_diagonal(clipped, self.S.diagonal())
        return clipped

    def widen(self) -> None:
        """Go on in float64."""
        if self.S.itemsize == 8:
            return
        del self.S, self.weights
        self.S, self.weights = load_box(self.problem, self.problem.scale, float, self.n_threads)
        narrow, self.dual = self.dual, self.new_matrix()
        self.dual[...] = narrow
        np.fill_diagonal(self.dual, self.S.diagonal())

    def rounding_level(self) -> float:
        """An eigenvalue of W under this counts as zero: p eps times a bound on the largest."""
        largest = math.sqrt(np.einsum("ij,ij->", self.dual, self.dual))
        return self.problem.size * float(np.finfo(float).eps) * largest

    def factor(self, shift: float = 0.0) -> tuple[Floats, float]:
        """The Cholesky factor and log-determinant of W - shift I; NaN if it is not definite."""
        work = self.new_matrix()
        work[...] = self.dual
        np.fill_diagonal(work, self.dual.diagonal() - shift)
        return work, kernels.cholesky(work, self.n_threads)

    def is_definite(self, shift: float = 0.0) -> bool:
        return not math.isnan(self.factor(shift + self.rounding_level())[1])

    def candidate(self, precision: Rows | None = None, spare: Floats | None = None) -> Candidate:
        """W with `precision`, or with the best diagonal matrix."""
        problem = self.problem
        precision = precision or diagonal_rows(1 / problem.diagonal)
        return Candidate(problem, precision, self.dual, problem.unit, spare)
