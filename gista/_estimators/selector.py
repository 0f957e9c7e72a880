"""What the estimators that choose a penalty share."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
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
from .._problem.options import Options, check_options
from .._problem.patterns import PenaltyPattern
from .._runtime.errors import warn_caller
from .._runtime.memory import ensure_memory
from .._selection.choice import Choice
from .._selection.ebic import EBIC
from .._selection.scoring import Problem, Scores
from .._selection.search import Search, start_search
from .._types import Floats
from .fixed import GraphicalLasso, describe_signs
from .shared.base import NetworkEstimator

# The options that GraphicalLasso shares with a selector, beside those for reading.
_KEPT_WHEN_FIXED = ("signs", "penalize_diagonal", "covariance", "tol", "max_iter", "n_threads")


class _Deferred:
    """An attribute that is computed when it is first read, and once however many threads ask."""

    def __init__(self, name: str, compute: Callable[[], Any]) -> None:
        self.name = name
        self._compute = compute
        self._lock = threading.Lock()
        self._value: Any = None

    def value(self) -> Any:
        with self._lock:
            if self._value is None:
                self._value = self._compute()
            return self._value


class Selector(NetworkEstimator):
    """Adds `weights`, `signs`, and the options of a search: `n_jobs`, `max_time` and `progress`."""

    # An estimator that does not offer one of these options is fitted with this value.
    penalize_diagonal: bool = False
    n_jobs: int | None = None

    _criterion: str  # what chooses, for the summary
    _deferred: _Deferred | None = None

    def _ensure_room(self, table: Table, n_matrices: float) -> None:
        """Refuse a fit that holds so many p x p matrices, even at penalties that leave no edge."""
        p = table.values.shape[1]
        ensure_memory(
            int(n_matrices * 8 * p * p),
            f"{type(self).__name__} on {p} variables",
            "Keep fewer columns, or choose one penalty and call gista.solve_data(X, alpha, "
            "standardize=True), which forms no p x p matrix.",
        )

    def _begin(self, table: Table) -> tuple[Estimate, PenaltyPattern, bool]:
        """The whole table's matrix, the penalty's pattern, and whether columns are dependent."""
        fitted = table.checked_estimate()
        pattern = self._penalty(table)
        dependence = describe_dependence(table, fitted.S)
        if dependence:
            warn_caller(dependence)
        return fitted, pattern, bool(dependence)

    def _penalty(self, table: Table) -> PenaltyPattern:
        p = table.values.shape[1]
        return PenaltyPattern.checked(
            self.weights, self.penalize_diagonal, p, table.labels, self.signs
        )

    def _deadline(self) -> Deadline:
        """The time that `max_time` allows starts now."""
        return check_options(tol=self.tol, max_time=self.max_time).deadline

    def _options_until(self, deadline: Deadline) -> Options:
        return self._options()._replace(deadline=deadline)

    def _search(
        self, problem: Problem, draws: Any, n_penalties: int, deadline: Deadline | None = None
    ) -> AbstractContextManager[Search]:
        options = self._options_until(deadline or self._deadline())
        return start_search(problem, draws, options, self.n_jobs, self.progress, n_penalties)

    def _solve(
        self, table: Table, S: Floats, penalty: PenaltyPattern, alpha: float, init: Any = None
    ) -> Solution:
        return PlainModel([table.labels]).solve(S, penalty, alpha, 0, self._options(), init)

    def _forget(self, *names: str) -> None:
        """Drop what an earlier fit may have set."""
        for name in names:
            with suppress(AttributeError):
                delattr(self, name)

    def _report(self, name: str, compute: Callable[[], Any], *, later: bool) -> None:
        """Set the attribute that holds the search's scores, perhaps only once it is read."""
        self._forget(name, "_deferred")
        if later:
            self._deferred = _Deferred(name, compute)
        else:
            setattr(self, name, compute())

    def _report_ebic(self, scorer: EBIC, search: Search, choice: Choice, scores: Scores) -> None:
        self.alphas_ = choice.grid[: choice.solved]
        curve = scores.values[0, : choice.solved, 0].copy()
        has_gaps = bool(np.isnan(curve).any())
        if has_gaps:
            search = search.detached()
        finish = partial(scorer.finish, search, self.alphas_.copy(), curve)
        self._report("ebic_", finish, later=has_gaps)

    def __getattr__(self, name: str) -> Any:
        deferred = self._deferred
        if deferred is not None and deferred.name == name:
            setattr(self, name, deferred.value())
            self._forget("_deferred")  # which holds the table
        try:  # another thread may have set it since the ordinary lookup failed
            return object.__getattribute__(self, name)
        except AttributeError:
            pass
        return super().__getattr__(name)

    def __getstate__(self) -> dict[str, Any]:
        deferred = self._deferred
        if deferred is not None:
            getattr(self, deferred.name)
        state = dict(super().__getstate__())
        state.pop("_deferred", None)
        return state

    def _final_weights(self) -> Any:
        """Those that `alpha_` was multiplied by."""
        return self.weights

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator with the chosen penalties and the same way of reading.

        It makes no search. Use it on other data, or in a resample.
        """
        check_is_fitted(self)
        p = self.n_features_in_
        pattern = PenaltyPattern.checked(self._final_weights(), False, p, self._labels)
        options = {
            name: getattr(self, name) for name in _KEPT_WHEN_FIXED if name in self._offered()
        }
        options |= self._fixed_options()
        options.pop("weights", None)  # which alpha now holds
        return GraphicalLasso(self._labelled(pattern.at(self.alpha_)), **options)

    def _describe_penalty(self) -> str:
        grid = self.alphas_
        return (
            f"alpha={self.alpha_:.4g}, chosen by {self._criterion} among {len(grid)} penalties "
            f"from {grid[0]:.3g} down to {grid[-1]:.3g}.{describe_signs(self.signs)}"
        )
