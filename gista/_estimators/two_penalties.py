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

from .._data.reading import Reading
from .._data.table import Table
from .._engine.walk import Model
from .._problem.patterns import make_grid
from .._runtime.docstrings import with_options
from .._runtime.errors import warn_caller
from .._selection.choice import Choice
from .._selection.cross_validation import HeldOutLoss, make_folds
from .._selection.ebic import EBIC
from .._selection.scoring import Problem
from .._selection.two_penalties import search_both
from .._types import Floats
from .base import NetworkEstimator, warn_all
from .selector import Selector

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
        if self._reading().standardize is not None or self.method != "pearson":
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

    def _fit_penalties(self, table: Table, model: Model) -> tuple[Any, Floats | None]:
        """Choose the penalties that were not given, and solve. Also gives the penalty's floor."""
        if self.criterion not in ("ebic", "cv"):
            raise ValueError(f"criterion must be 'ebic' or 'cv', got {self.criterion!r}.")
        for name in ("alpha", "beta"):
            value = getattr(self, name)
            if not (value is None or (isinstance(value, Real) and float(value) >= 0)):
                raise ValueError(f"{name} must be None or a number, at least 0, got {value!r}.")
        self._warn_of_units(table)
        fitted, pattern, dependent = self._begin(table)
        scorer = HeldOutLoss() if self.criterion == "cv" else EBIC(self.gamma)
        problem = Problem(model, pattern, scorer, table if self.criterion == "cv" else None)
        penalty, (strengths, most, least) = (
            problem.penalty_for(fitted),
            model.ranges(fitted.S, fitted.n_samples),
        )
        alphas = self.alphas if self.alpha is None else [float(self.alpha)]
        betas = self.betas if self.beta is None else [float(self.beta)]
        alphas = penalty.grid(strengths, alphas, self.min_ratio)
        betas = make_grid("betas", betas, most or 1.0, least / most if most else 0.5)

        choices, scores = [Choice(alphas, 0, 1), Choice(betas, 0, 1)], np.full((1, 1), np.nan)
        if self.alpha is None or self.beta is None:
            samples: Any = fitted
            if self.criterion == "cv":
                codes = np.zeros(len(table.values), int) if table.groups is None else table.groups
                splits = check_cv(self.cv, codes, classifier=True).split(table.values, codes)
                samples = make_folds(table, splits, self.penalize_diagonal)
            with self._search(problem, samples, alphas.size * betas.size) as search:
                *choices, scores = search_both(search, alphas, betas, self._default_grids())
        (self.alpha_, self.alphas_), (self.beta_, self.betas_) = (
            (choice.value, choice.grid) for choice in choices
        )
        self.criterion_ = scores
        for choice in choices:
            warn_all(choice.warnings(dependent))
        solution = model.solve(fitted.S, penalty, self.alpha_, self.beta_, self._options(), None)
        return solution, penalty.floor

    def _default_grids(self) -> tuple[bool, bool]:
        parameters = inspect.signature(type(self)).parameters

        def untouched(*names: str) -> bool:
            return all(
                name in parameters and np.array_equal(vars(self)[name], parameters[name].default)
                for name in names
            )

        return untouched("alphas", "min_ratio"), untouched("betas", "min_ratio")

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator with the chosen penalties and the same way of reading.

        It makes no search. Use it on other data, or in a resample.
        """
        check_is_fitted(self)
        return clone(self).set_params(alpha=self.alpha_, beta=self.beta_, **self._fixed_reading())

    def _describe_penalty(self) -> str:
        chosen = f"chosen by {'cross-validation' if self.criterion == 'cv' else 'EBIC'}"
        return (
            "; ".join(
                f"{name}={value:.4g}, "
                + ("as given" if given is not None else f"{chosen} among {len(grid)}")
                for name, given, value, grid in (
                    ("alpha", self.alpha, self.alpha_, self.alphas_),
                    ("beta", self.beta, self.beta_, self.betas_),
                )
            )
            + "."
        )
