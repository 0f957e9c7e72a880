"""What the estimators with two penalties share."""

from __future__ import annotations

import inspect
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import check_cv
from sklearn.utils.validation import check_is_fitted

from .._data.information import Estimate
from .._data.reading import Reading
from .._data.table import Table
from .._engine.walk import Model
from .._problem.patterns import PenaltyPattern, make_grid
from .._runtime.docstrings import with_options
from .._runtime.errors import warn_caller
from .._selection.choice import Choice
from .._selection.cross_validation import Fold, HeldOutLoss, make_folds, split_rows
from .._selection.ebic import EBIC
from .._selection.scoring import Problem
from .._selection.two_penalties import search_both
from .._types import Floats
from .selector import Selector
from .shared.base import NetworkEstimator, warn_all

with_two_penalties = with_options("""\
betas : int or array-like
    The values of beta to try, or how many. A grid left at its default grows past its smallest
    value for as long as that wins; a choice at the end of any other gives a warning.
criterion : {"ebic", "cv"}
    Choose by the extended BIC, or by the likelihood of held-out rows.
cv : int, splitter or iterable of splits
    The folds for ``criterion="cv"``. A number of folds is stratified by group.
standardize : bool or None
    Solve on correlations, to which the penalties then refer. By default, if both penalties are
    to be chosen or `method` is not ``"pearson"``. The results are in the data's units.
""")
_UNITS_DECIDE = 8  # a ratio of spreads at which one penalty erases the narrower columns' edges


class TwoPenaltyEstimator(Selector):
    def _reading(self) -> Reading:
        reading = super()._reading()
        if reading.standardize is None and self.alpha is None and self.beta is None:
            return replace(reading, standardize=True)
        return reading

    def _in_units(self, table: Table, scale: Floats) -> Table:
        """Divide once for all rows, so that folds and groups share their units."""
        reading = replace(table.reading, standardize=False)
        return replace(table, values=table.values / scale, reading=reading)

    def _warn_of_units(self, table: Table) -> None:
        if self._reading().standardize is not None or not reads_values(table):
            return
        values = table.counted().adjusted().values
        spreads = np.nanmean(abs(values - np.nanmean(values, axis=0)), axis=0)
        if spreads.max() > _UNITS_DECIDE * spreads.min() > 0:
            names = table.labels or range(len(spreads))
            warn_caller(
                f"With a penalty given, the columns keep their units, which decide the network: "
                f"variable {names[spreads.argmax()]!r} spreads {spreads.max() / spreads.min():.0f} "
                f"times as widely as variable {names[spreads.argmin()]!r}. Pass standardize=True, "
                "or standardize=False to keep the units."
            )

    def _check_penalties(self) -> None:
        if self.criterion not in ("ebic", "cv"):
            raise ValueError(f"criterion must be 'ebic' or 'cv', got {self.criterion!r}.")
        for name, value in {"alpha": self.alpha, "beta": self.beta}.items():
            if not (value is None or (isinstance(value, Real) and float(value) >= 0)):
                raise ValueError(f"{name} must be None or a number, at least 0, got {value!r}.")

    def _fit_penalties(self, table: Table, model: Model) -> tuple[Any, Floats | None]:
        """Choose the penalties that were not given, and solve. Also gives the penalty's floor."""
        deadline = self._deadline()
        self._check_penalties()
        self._warn_of_units(table)
        fitted, pattern, dependent = self._begin(table)
        if self.criterion == "cv":
            problem = Problem(model, pattern, HeldOutLoss(), table)
        else:
            problem = Problem(model, pattern, EBIC(self.gamma))
        penalty = problem.penalty_for(fitted)
        alphas, betas = self._make_grids(model, fitted, penalty)
        options = self._options_until(deadline)
        if self.alpha is None or self.beta is None:
            draws = self._folds(table) if self.criterion == "cv" else fitted
            with self._search(problem, draws, alphas.size * betas.size, deadline) as search:
                alpha, beta, scores = search_both(search, alphas, betas, self._default_grids())
            options = options.unhurried()
        else:
            alpha = Choice(alphas, 0, 1)
            beta = Choice(betas, 0, 1)
            scores = np.full((1, 1), np.nan)
        self.alpha_ = alpha.value
        self.alphas_ = alpha.grid
        self.beta_ = beta.value
        self.betas_ = beta.grid
        self.criterion_ = scores
        warn_all([*alpha.warnings(dependent), *beta.warnings(dependent)])
        solution = model.solve(fitted.S, penalty, self.alpha_, self.beta_, options, None)
        return solution, penalty.floor

    def _make_grids(
        self, model: Model, fitted: Estimate, penalty: PenaltyPattern
    ) -> tuple[Floats, Floats]:
        strengths, most_beta, least_beta = model.ranges(fitted.S, fitted.n_samples)
        if not most_beta:  # beta then changes nothing, and any grid will do
            most_beta = 1.0
            least_beta = 0.5
        alphas = self.alphas if self.alpha is None else [float(self.alpha)]
        betas = self.betas if self.beta is None else [float(self.beta)]
        return (
            penalty.grid(strengths, alphas, self.min_ratio),
            make_grid("betas", betas, most_beta, least_beta / most_beta),
        )

    def _folds(self, table: Table) -> list[Fold]:
        groups = np.zeros(len(table.values), int) if table.groups is None else table.groups
        splitter = check_cv(self.cv, groups, classifier=True)
        return make_folds(table, split_rows(table, splitter, groups, {}), self.penalize_diagonal)

    def _default_grids(self) -> tuple[bool, bool]:
        """Whether the grid of alpha, and that of beta, is as the constructor's defaults make it."""
        parameters = inspect.signature(type(self)).parameters

        def is_default(name: str) -> bool:
            if name not in parameters:
                return False
            return np.array_equal(getattr(self, name), parameters[name].default)

        if not is_default("min_ratio"):
            return False, False
        return is_default("alphas"), is_default("betas")

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator with the chosen penalties and the same way of reading.

        It makes no search. Use it on other data, or in a resample.
        """
        check_is_fitted(self)
        return clone(self).set_params(
            alpha=self.alpha_, beta=self.beta_, max_time=None, **self._fixed_options()
        )

    def _describe_penalty(self) -> str:
        criterion = "cross-validation" if self.criterion == "cv" else "EBIC"

        def origin(given: float | None, grid: Floats) -> str:
            return f"chosen by {criterion} among {len(grid)}" if given is None else "as given"

        return (
            f"alpha={self.alpha_:.4g}, {origin(self.alpha, self.alphas_)}; "
            f"beta={self.beta_:.4g}, {origin(self.beta, self.betas_)}."
        )


def reads_values(table: Table) -> bool:
    """Whether the matrix is of the values themselves, and so has the columns' units."""
    correlation = table.reading.correlation
    return correlation.is_linear and not correlation.takes_log_ratios
