"""What the estimators that choose a penalty share."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._data.diagnostics.dependence import describe_dependence
from .._data.information import Estimate
from .._data.table import Table
from .._models.plain.model import PlainModel
from .._models.plain.result import Solution
from .._problem.deadline import Deadline
from .._problem.options import check_options
from .._problem.patterns import PenaltyPattern
from .._runtime.errors import warn_caller
from .._selection.choice import Choice
from .._selection.ebic import EBIC
from .._selection.scoring import Problem, Scores
from .._selection.search import Search, start_search
from .._types import Floats
from .base import NetworkEstimator
from .fixed import GraphicalLasso, describe_signs


class Selector(NetworkEstimator):
    """Adds `weights`, `signs`, and the options of a search: `n_jobs`, `max_time` and `progress`."""

    _criterion: str  # what chooses, for the summary

    def _begin(self, table: Table) -> tuple[Estimate, PenaltyPattern, bool]:
        """The whole table's matrix, the penalty's pattern, and whether columns are dependent."""
        fitted, penalty = table.checked_estimate(), self._penalty(table)
        if dependence := describe_dependence(table, fitted.S):
            warn_caller(dependence)
        return fitted, penalty, bool(dependence)

    def _penalty(self, table: Table) -> PenaltyPattern:
        p, signs = table.values.shape[1], vars(self).get("signs")
        return PenaltyPattern.checked(self.weights, self.penalize_diagonal, p, table.labels, signs)

    def _deadline(self) -> Deadline:
        return check_options(tol=self.tol, max_time=self.max_time).deadline

    def _search(
        self, problem: Problem, samples: Any, n_penalties: int, deadline: Deadline | None = None
    ) -> AbstractContextManager[Search]:
        options = self._options()._replace(deadline=deadline or self._deadline())
        return start_search(problem, samples, options, self.n_jobs, self.progress, n_penalties)

    def _report(self, name: str, compute: Callable[[], Any], *, later: bool) -> None:
        """Set the attribute that holds the search's scores, perhaps only once it is read."""
        found = {"_unfinished": {name: compute}} if later else {name: compute()}
        self.__dict__.pop(name if later else "_unfinished", None)
        self.__dict__.update(found)

    def _report_ebic(self, scorer: EBIC, search: Search, choice: Choice, scores: Scores) -> None:
        self.alphas_ = choice.grid[: choice.solved]
        curve = scores.values[0, : choice.solved, 0].copy()
        if later := bool(np.isnan(curve).any()):
            search = search.detached()
        self._report(
            "ebic_", partial(scorer.finish, search, self.alphas_.copy(), curve), later=later
        )

    def __getattr__(self, name: str) -> Any:
        if (compute := vars(self).get("_unfinished", {}).get(name)) is None:
            return super().__getattr__(name)
        self._report(name, compute, later=False)
        return vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        for name in vars(self).get("_unfinished", ()):  # which holds the table
            getattr(self, name)
        return super().__getstate__()

    def _solve(
        self, table: Table, S: Floats, penalty: PenaltyPattern, alpha: float, init: Any = None
    ) -> Solution:
        return PlainModel([table.labels]).solve(S, penalty, alpha, 0, self._options(), init)

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator with the chosen penalties and the same way of reading.

        It makes no search. Use it on other data, or in a resample.
        """
        check_is_fitted(self)
        p, weights = self.n_features_in_, vars(self).get("weights_", self.weights)
        alpha = PenaltyPattern.checked(weights, False, p, self._labels).at(self.alpha_)
        kept = ("signs", "penalize_diagonal", "covariance", "tol", "max_iter", "n_threads")
        options = {name: vars(self)[name] for name in kept if name in vars(self)}
        return GraphicalLasso(alpha, **options, **self._fixed_reading())

    def _describe_penalty(self) -> str:
        grid = self.alphas_
        return (
            f"alpha={self.alpha_:.4g}, chosen by {self._criterion} among {len(grid)} penalties "
            f"from {grid[0]:.3g} down to {grid[-1]:.3g}.{describe_signs(vars(self).get('signs'))}"
        )
