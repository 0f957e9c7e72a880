"""The final fit of the estimators that stand in for scikit-learn's."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._engine.result import shortfall
from .._engine.schedule import Record
from .._inputs.correlations import Table
from .._inputs.options import check_options
from .._models.plain.refine import LARGEST_POLISHED, Polished, polish
from .._models.plain.result import Solution
from .._models.plain.solve import solve_quietly
from .._types import Floats, Labels
from .base import NetworkEstimator, warn_unconverged
from .statistics import sample_mean


class DropInEstimator(NetworkEstimator):
    """Adds scikit-learn's solver arguments, its `costs_`, and the polish."""

    def _solver_options(self) -> dict[str, Any]:
        if self.mode not in ("cd", "lars"):
            raise ValueError(f"mode must be 'cd' or 'lars', got {self.mode!r}.")
        options = {"tol": self.tol, "max_iter": self.max_iter, "n_threads": self.n_threads}
        check_options(**options)
        return options

    def _location(self, table: Table) -> Floats:
        if self.assume_centered:
            return np.zeros(table.values.shape[1])
        return sample_mean(table.values, table.weights)

    def _fit_covariance(
        self,
        X: ArrayLike,
        labels: Labels,
        location: Floats,
        S: Floats,
        alpha: float | Floats,
        precomputed: bool = False,
        scale: Floats | None = None,
    ) -> None:
        solution = solve_quietly(
            X if precomputed and labels else S,  # so that errors name a DataFrame's columns
            alpha,
            penalize_diagonal=self.penalize_diagonal,
            callback=print_record if self.verbose else None,
            **self._solver_options(),
        )
        final: Solution | Polished
        polished = None
        if solution.converged and len(S) <= LARGEST_POLISHED:
            polished = polish(S, alpha, self.penalize_diagonal, solution)
        if polished is not None and polished.gap <= self.tol:
            precision, final = sparse.csr_array(polished.precision), polished
        else:
            precision, final = solution.sparse_precision, solution
        self._store(
            X, labels, location, precision, final.gap, solution.n_iter, final.covariance, scale
        )
        self._report(solution, final.objective, stacklevel=4)

    def _report(self, solution: Solution, objective: float, stacklevel: int) -> None:
        """Set `costs_`, and warn if the solver stopped short."""
        improving: list[tuple[float, float]] = []
        for record in solution.history:
            if record.objective is None or record.gap is None:
                continue
            if objective < record.objective < (improving[-1][0] if improving else math.inf):
                improving.append((record.objective, record.gap))
        improving.append((objective, self.gap_))
        offset = 2 * self.n_features_in_ * math.log(2 * math.pi)  # as scikit-learn reports it
        self.costs_ = [(float(cost + offset), float(gap)) for cost, gap in improving]
        if not solution.converged:
            warn_unconverged(shortfall(solution, self.tol), stacklevel)


def print_record(record: Record) -> None:
    gap = "" if record.gap is None else f", gap {record.gap:.3e}"
    print(f"[graphical_lasso] iteration {record.iteration}{gap}")
