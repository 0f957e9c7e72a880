"""What the estimators that choose a penalty share: from a table to the matrix they solve."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.result import shortfall
from .._inputs.correlations import Table, refuse_undefined
from .._inputs.options import Options
from .._inputs.penalties import PenaltyPattern
from .._models.plain.result import Solution
from .._models.plain.solve import solve_quietly
from .._types import Floats, Labels
from .base import NetworkEstimator, warn_unconverged
from .doubts import dependence_in_table
from .statistics import blas_for, estimate_matrix


@dataclass(frozen=True, eq=False)
class Standardized:
    """The matrix to solve, and the way back to the data's units."""

    S: Floats
    scale: Floats  # the data's covariance is S * outer(scale, scale)
    location: Floats
    n_samples: float
    labels: Labels
    dependence: list[Warning]
    table: Table | None = None


class StandardizedEstimator(NetworkEstimator):
    """Adds `method`, `missing`, `ordinal`, `pseudocount` and `weights`."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags

    def _table_options(self) -> dict[str, Any]:
        names = ("method", "missing", "ordinal", "pseudocount")
        return {name: getattr(self, name) for name in names}

    def _penalty(self, p: int, labels: Labels) -> PenaltyPattern:
        return PenaltyPattern.checked(self.weights, self.penalize_diagonal, p, labels)

    def _store_columns(self, problem: Standardized) -> None:
        table = problem.table
        self._categories = table.categories if table else {}
        self.ordinal_ = np.array(table.recipe.ordinal if table else [False] * len(problem.S))

    def _store_solution(
        self, X: ArrayLike, problem: Standardized, alpha: float, solution: Solution
    ) -> None:
        self._store(
            X,
            problem.labels,
            problem.location,
            solution.sparse_precision,
            solution.gap,
            solution.n_iter,
            solution.covariance,
            problem.scale,
        )
        self._store_columns(problem)
        self.alpha_ = float(alpha)
        if not solution.converged:
            warn_unconverged(shortfall(solution, self.tol), stacklevel=3)


def summarize(table: Table, standardize: bool) -> Standardized:
    values, weights, recipe = table.values, table.weights, table.recipe
    with blas_for(values):
        S = estimate_matrix(values, weights, recipe, standardize)
        refuse_undefined(S, table.labels)
        location, deviations = recipe.moments(values, weights)
        dependence = dependence_in_table(table, S)
    scale = deviations if standardize else np.ones(len(S))
    return Standardized(S, scale, location, table.effective_rows, table.labels, dependence, table)


def solve_at(
    S: Floats, penalty: PenaltyPattern, alpha: float, options: Options, init: Solution | None = None
) -> Solution:
    return solve_quietly(
        S,
        penalty.at(alpha),
        penalize_diagonal=penalty.penalize_diagonal,
        tol=options.tol,
        init=init,
        n_threads=options.n_threads,
    )


def warn_all(doubts: Iterable[Warning]) -> None:
    """Warn the caller of `fit`."""
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
