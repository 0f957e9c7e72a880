"""What the estimators that work on correlations share."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .._inputs.correlations import check_method, correlate, refuse_undefined
from .._inputs.matrices import check_covariance
from .._inputs.options import check_options
from .._inputs.penalties import PenaltyPattern
from .._pipeline.solution import Solution
from .._pipeline.solve import shortfall
from .._runtime.errors import name_of
from .._types import Floats, Labels
from .base import NetworkEstimator, warn_unconverged
from .statistics import blas_for


@dataclass(frozen=True, eq=False)
class Standardized:
    """The matrix to solve, and the way back to the data's units."""

    S: Floats
    scale: Floats  # the data's covariance is S * outer(scale, scale)
    location: Floats
    n_samples: float
    labels: Labels


class StandardizedEstimator(NetworkEstimator):
    """Adds `standardize`, `method`, `missing` and `weights`."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "pairwise"
        return tags

    def _check_settings(self) -> None:
        check_method(self.method, self.missing)
        check_options(tol=self.tol, n_threads=self.n_threads)

    def _read_samples(self, X: ArrayLike) -> tuple[Standardized, NDArray[Any]]:
        self._check_settings()
        samples, labels = self._check_samples(X, allow_nan=self.missing == "pairwise")
        with blas_for(samples):
            matrix = correlate(samples, self.method)
        refuse_undefined(matrix, labels)
        p = len(matrix)
        present = np.count_nonzero(~np.isnan(samples), axis=1)
        rows_per_pair = (present * (present - 1.0)).sum() / (p * (p - 1))
        location = np.nanmean(samples, axis=0, dtype=float)
        deviations = np.sqrt(np.nanmean((samples - location) ** 2, axis=0))
        return self._problem(matrix, deviations, location, rows_per_pair, labels), samples

    def _read_covariance(self, X: ArrayLike, n_samples: float) -> Standardized:
        self._check_settings()
        if (self.method, self.missing) != ("pearson", "raise"):
            raise ValueError(
                "method and missing apply to samples, not to a precomputed matrix: pass them to "
                "gista.correlation."
            )
        S, labels = check_covariance(X)
        if (S.diagonal() <= 0).any():
            name = name_of(int(np.argmax(S.diagonal() <= 0)), labels)
            raise ValueError(f"{name} has a zero or negative variance.")
        deviations = np.sqrt(S.diagonal())
        matrix = S / np.outer(deviations, deviations)
        return self._problem(matrix, deviations, np.zeros(len(S)), n_samples, labels)

    def _problem(
        self, matrix: Floats, deviations: Floats, location: Floats, n_samples: float, labels: Labels
    ) -> Standardized:
        if self.standardize:
            return Standardized(matrix, deviations, location, n_samples, labels)
        S = matrix * np.outer(deviations, deviations)
        return Standardized(S, np.ones(len(S)), location, n_samples, labels)

    def _penalty(self, problem: Standardized) -> PenaltyPattern:
        return PenaltyPattern.checked(
            self.weights, self.penalize_diagonal, len(problem.S), problem.labels
        )

    def _store_solution(
        self, X: ArrayLike, problem: Standardized, alpha: float, solution: Solution
    ) -> None:
        # Rescaling the variables and the penalty alike leaves the gap as it is.
        scale = problem.scale
        entries = solution.sparse_precision.tocoo()
        values = entries.data / (scale[entries.row] * scale[entries.col])
        precision = sparse.csr_array((values, (entries.row, entries.col)), shape=entries.shape)
        covariance = solution.covariance * np.outer(scale, scale)
        self._store(
            X,
            problem.labels,
            problem.location,
            precision,
            solution.gap,
            solution.n_iter,
            covariance,
        )
        self.alpha_ = float(alpha)
        if not solution.converged:
            warn_unconverged(shortfall(solution, self.tol), stacklevel=3)


def warn_about_grid(grid: Floats, solved: int, chosen: int, unconverged: int) -> None:
    """Tell the caller of `fit` about anything that casts doubt on its choice."""
    if unconverged:
        warn_unconverged(
            f"{unconverged} solves along the grid did not reach tol, which may have swayed the "
            "choice of alpha. Raise tol or min_ratio.",
            stacklevel=3,
        )
    if solved < len(grid):
        warn_unconverged(
            f"There is no solution at alpha={grid[solved]:.4g}, so only the {solved} larger "
            "penalties were compared. Rank or pairwise correlations can be indefinite.",
            stacklevel=3,
        )
    if solved > 1 and chosen in (0, solved - 1):
        if chosen == 0:
            advice = "the largest tried. The data may hold no edges, or call for other alphas."
        elif solved < len(grid):
            advice = "the smallest with a solution. Do not rely on it."
        else:
            advice = "the smallest tried. A smaller one may be better: lower min_ratio or alphas."
        message = f"The chosen alpha, {grid[chosen]:.4g}, is at the edge of the grid: {advice}"
        warnings.warn(message, UserWarning, stacklevel=3)
