"""What a fitted `GraphicalVAR` expects of new rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ..._data.intake import check_weights
from ..._models.temporal.centring import own_means
from ..._models.temporal.schedule import Schedule
from ..._models.temporal.timing import (
    column_names,
    known_names,
    number_labels,
    read_columns,
    without_columns,
)
from ..._runtime.collecting import collect_warnings
from ..._runtime.errors import warn_caller
from ..._types import Floats
from ..._validation.row_index import warn_if_reordered
from ..shared.likelihood import marginal_terms
from .networks import TemporalNetworks

_IF_LEFT_OUT = {
    "times": "each row is paired with the one above it",
    "runs": "all rows count as one run",
    "subjects": "all rows count as one new person's",
}


def times_among(X: Any, y: Any, times: Any, runs: Any, subjects: Any) -> Any:
    """The second argument is scikit-learn's `y`, but callers may also give `times` there."""
    if y is None or times is not None:
        return times
    if runs is not None or column_names(X, y):
        return y
    try:
        with collect_warnings():  # the real reading will give them
            Schedule.read(X, y, None, subjects)
    except ValueError as error:
        warn_caller(
            f"The second argument is taken for scikit-learn's y and ignored, since it cannot be "
            f"times. {error} Pass times by name, as times=."
        )
        return None
    return y


class Forecaster(TemporalNetworks):
    # What the fit was told of its rows. The values serve the earliest pickles.
    _timing: Any = ()  # the names of all columns that are not variables
    _timing_columns: Any = None  # the same by argument, with none for an array
    _timed_by: tuple[str, ...] = ()  # the arguments that were given
    _seconds: float | None = None  # in a step of dates

    def predict(self, X: ArrayLike, *, subjects: Any = None, covariates: Any = None) -> Floats:
        """For each row of `X`, the expected row one step later; NaN if that needs a missing value.

        A fit with `subjects` uses each person's own means and effects. A new person gets the
        group's effects, and the means of their rows in `X`. If the fit named a column as
        `subjects`, that is used here too.

        A fit with `covariates` needs those of these rows, and supposes that they stay as they are.
        """
        check_is_fitted(self)
        subjects = self._recalled(X, "subjects", subjects)
        rows, effects = self._less_covariates(X, column_names(X, subjects), covariates)
        return self._expected(X, rows, subjects) + effects

    def score(  # type: ignore[override]  # runs, and not sample_weight, is the third argument
        self,
        X_test: ArrayLike,
        y: Any = None,
        runs: Any = None,
        *,
        times: Any = None,
        subjects: Any = None,
        covariates: Any = None,
        sample_weight: ArrayLike | None = None,
    ) -> float:
        """The mean Gaussian log-likelihood of each row of `X_test`, given the row before it.

        The arguments are those of `fit`. Columns that the fit was told of need not be named again.
        With `sample_weight`, each pair of rows counts with the weight of its later row.
        """
        check_is_fitted(self)
        times = times_among(X_test, y, times, runs, subjects)
        surprises = self._surprises(X_test, times, runs, subjects, covariates)
        is_paired = ~np.isnan(surprises[:, 0])
        if not is_paired.any():
            raise ValueError("X_test has no pair of complete, consecutive rows within a run.")
        weights = None
        if sample_weight is not None:
            warn_if_reordered(X_test, sample_weight, "sample_weight")
            weights = check_weights(sample_weight, len(surprises))[is_paired]
            if not weights.any():
                raise ValueError("sample_weight is zero in the later row of every pair.")
        log_densities = marginal_terms(surprises[is_paired], self.precision_)[1]
        standardised = np.average(log_densities, weights=weights)
        return float(standardised - np.log(self.scale_).sum())

    def mahalanobis(
        self,
        X: ArrayLike,
        times: Any = None,
        runs: Any = None,
        *,
        subjects: Any = None,
        covariates: Any = None,
    ) -> Floats:
        """Each row's squared Mahalanobis distance from its prediction, or NaN if it has none.

        The arguments are those of `fit`. Columns that the fit was told of need not be named again.
        """
        check_is_fitted(self)
        surprises = self._surprises(X, times, runs, subjects, covariates)
        return ((surprises @ self.precision_) * surprises).sum(axis=1)

    def _recalled(self, X: Any, argument: str, given: Any) -> Any:
        """What the caller gave, or else the columns that they gave to `fit`."""
        if given is not None or argument not in self._timed_by:
            return given
        names = self._timing_columns[argument]
        known = known_names(X)
        if names and all(name in known for name in names):
            return names[0] if len(names) == 1 else names
        warn_caller(
            f"The fit had {argument}, but these rows have none, so {_IF_LEFT_OUT[argument]}. Pass "
            f"{argument} here too."
        )
        return None

    def _surprises(self, X: Any, times: Any, runs: Any, subjects: Any, covariates: Any) -> Floats:
        """Each row less its prediction, standardised; NaN unless it is the later row of a pair."""
        times = self._recalled(X, "times", times)
        runs = self._recalled(X, "runs", runs)
        subjects = self._recalled(X, "subjects", subjects)
        names = column_names(X, times) + column_names(X, runs) + column_names(X, subjects)
        rows, _ = self._less_covariates(X, names, covariates)
        schedule = Schedule.read(X, times, runs, subjects, self._seconds)
        before, after = schedule.complete_pairs(rows)
        surprises = np.full(rows.shape, np.nan)
        surprises[after] = (rows[after] - self._expected(X, rows, subjects)[before]) / self.scale_
        return surprises

    def _less_covariates(self, X: Any, names: list[Any], covariates: Any) -> tuple[Floats, Floats]:
        """The variables as they would be at the fit's mean covariates, and what that removed."""
        table = self._read_new(without_columns(X, [*self._timing, *names]), None, covariates)
        effects = np.zeros(table.values.shape)
        if table.covariates is not None:
            assert self._regression is not None
            centre, slopes = self._regression
            effects = (table.covariates - centre) @ slopes
        return table.values - effects, effects

    def _expected(self, X: Any, rows: Floats, subjects: Any) -> Floats:
        if self.subjects_ is None:
            if subjects is not None:
                raise ValueError(
                    "The fit had no subjects: leave them out, or pass them to fit too."
                )
            return self.intercept_ + self._carry(rows, self.coefficients_)

        codes = np.zeros(len(rows), dtype=np.intp)
        ids: tuple[Any, ...] = (None,)  # which no fitted person has
        if subjects is not None:
            codes, ids = number_labels(read_columns(X, subjects, "subjects"))
        seen_means = own_means(rows, codes, len(ids))
        by_person = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        expected = np.empty(rows.shape)
        for subject, own, seen in zip(ids, by_person, seen_means, strict=True):
            means = self.subject_means_.get(subject, seen)
            means = np.where(np.isnan(means), seen, means)
            coefficients = self.subject_coefficients_.get(subject, self.coefficients_)
            expected[own] = means + self._carry(rows[own] - means, coefficients)
        return expected

    def _carry(self, rows: Floats, coefficients: Floats) -> Floats:
        """What the rows add to the next ones, in the data's units; NaN if that needs a hole."""
        holes = np.isnan(rows)
        carried = np.where(holes, 0, rows / self.scale_) @ coefficients.T * self.scale_
        return np.where(holes @ (coefficients.T != 0), np.nan, carried)
