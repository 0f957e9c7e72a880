"""A table, read and checked once. Fits, folds, subsamples, groups and resamples all ask it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._runtime.errors import name_of
from .._runtime.threads import blas_limit
from .._types import Floats, Indices, Labels
from .._validation.covariates import Coding
from .._validation.frames import Categories
from .._validation.groups import naming
from .._validation.labels import listing
from .._validation.samples import check_columns, column_chunks, refuse_columns
from .correlations.mixed import resampled_mixed
from .correlations.probit import probit_correlations, probit_information
from .correlations.repeated import resampled_pearson
from .information import Estimate, pair_information
from .rarity import shown_by_levels
from .reading import METHODS, ORDINAL_METHODS, Reading
from .regression import normal_scores, regress, whiten, without_rounding

_WORTH_THREADS = 2e9  # multiplications
_NAMES = {name: name for name in METHODS} | {
    "pearson": "Pearson",
    "spearman": "Spearman",
    "kendall": "Kendall",
    "clr": "centred log-ratio",
}


@dataclass(frozen=True, eq=False)
class Table:
    """`values` may be the caller's memory, and keeps the rows of zero weight."""

    values: Floats
    reading: Reading
    labels: Labels = None
    weights: Floats | None = None
    categories: Categories = field(default_factory=dict)  # plain data: `like` for a later table
    allow_constant: bool = False
    groups: Indices | None = None  # each row's, if the model has a matrix for each
    group_names: tuple[Any, ...] = ()
    covariates: Floats | None = None  # the design, which every estimate removes
    coding: Coding = ()

    def take(self, rows: Indices) -> Table:
        """These rows, with all that follows a row."""
        names = "values", "weights", "groups", "covariates"
        by_row = {name: getattr(self, name) for name in names}
        return replace(self, **{name: v[rows] for name, v in by_row.items() if v is not None})

    def counted(self) -> Table:
        """Without the rows of zero weight."""
        return self if self.weights is None else self.take(np.flatnonzero(self.weights))

    def by_group(self) -> list[Table]:
        ungrouped = replace(self, groups=None)
        return [
            ungrouped.take(np.flatnonzero(self.groups == k)) for k in range(len(self.group_names))
        ]

    @property
    def mass(self) -> float:
        return len(self.values) if self.weights is None else float(self.weights.sum())

    @property
    def n_samples(self) -> float:
        return self._with_information(np.empty((0, 0))).n_samples

    def _with_information(self, S: Floats) -> Estimate:
        weights, lost = self.row_weights(), float(self.n_covariates)
        found = Estimate(S[None], *pair_information(self.values, weights[None], self.reading))[0]
        if not lost or not found.n_samples:
            return found
        row = min(1.0, weights[weights > 0].mean())  # weights may be shares of a whole
        n_samples, information = max(found.n_samples - lost * row, row), found.information
        if S.size and self.reading.method in ORDINAL_METHODS:
            information = row * probit_information(*self._probit_inputs(), self.reading.ordinal)
        if information is not None:
            information = information * (n_samples / found.n_samples)
        return Estimate(S, n_samples, information)

    def row_weights(self) -> Floats:
        """Zero for a row that lacks a covariate."""
        weights = np.ones(len(self.values)) if self.weights is None else self.weights
        if self.covariates is None:
            return weights
        return weights * ~np.isnan(self.covariates).any(axis=1)

    @property
    def n_covariates(self) -> int:
        """The degrees of freedom that the covariates cost in these rows, beside the mean's."""
        if self.covariates is None:
            return 0
        return whiten(self.covariates, self.row_weights())[1].shape[1]

    def regression(self) -> tuple[Floats, Floats]:
        """The covariates' means, and their coefficients for the variables in the data's units."""
        assert self.covariates is not None
        variables = self.reading.transform(np.asarray(self.values, dtype=float))
        with np.errstate(invalid="ignore", divide="ignore"):
            return regress(
                variables, self.covariates, self.row_weights(), self.reading.missing == "em"
            )

    def variables(self, regression: tuple[Floats, Floats] | None = None) -> Floats:
        """What the correlations describe, as it would be with a `regression`'s mean covariates."""
        variables = self.reading.transform(self.values)
        if regression is None or self.covariates is None:
            return variables
        return variables - (self.covariates - regression[0]) @ regression[1]

    def adjusted(self, by: Table | None = None) -> Table:
        """The variables less the covariates' linear effects, as these rows or `by` estimate them.

        The result is read by Pearson's correlation, and does not know what that has cost.
        """
        if self.covariates is None:
            return self
        values = without_rounding(self.variables((by or self).regression()), self.variables())
        reading = replace(self.reading, method="pearson", widths=())
        return replace(self, values=values, reading=reading, covariates=None, coding=())

    @property
    def has_holes(self) -> bool:
        return self.reading.missing != "raise" and bool(np.isnan(self.values).any())

    @property
    def is_plain(self) -> bool:
        """Whether the reading comes to the ordinary correlation of complete rows."""
        return self.reading.method == "pearson" and not self.has_holes and self.covariates is None

    def limit_blas(self) -> AbstractContextManager[None]:
        """After a threaded product NumPy's BLAS threads spin, and take cores from the solver's."""
        n, p = self.values.shape
        return blas_limit(1) if n * p * p < _WORTH_THREADS else nullcontext()

    def moments(self) -> tuple[Floats, ...]:
        """The means and standard deviations of the variables that `matrix` describes."""
        if self.covariates is not None:
            return self.adjusted().moments()
        chunks = column_chunks(*self.values.shape) if self.is_plain else [slice(None)]
        parts = [self.reading.moments(self.values[:, chunk], self.weights) for chunk in chunks]
        location, deviations = np.hstack(parts)
        if self.reading.assume_centered:
            return np.zeros(len(location)), np.hypot(location, deviations)
        return location, deviations

    def centred_rows(self) -> Floats:
        """Of a plain table: rows whose mean product is the weighted covariance."""
        counted = self.counted()
        rows, weights = np.asarray(counted.values, dtype=float), counted.weights
        if not self.reading.assume_centered:
            rows = rows - rows[0]  # exactly zero for a constant column
            rows -= np.average(rows, axis=0, weights=weights)
        return rows if weights is None else rows * np.sqrt(weights / weights.mean())[:, None]

    def matrix(self) -> Floats:
        """The correlations, or else the covariances, of all rows; NaN where there is none."""
        reading = self.reading
        if self.covariates is not None and reading.is_linear:
            return self.adjusted().matrix()
        if reading.assume_centered or (self.is_plain and not reading.standardize):
            rows = self.centred_rows()
            if reading.standardize:
                rows = rows / self.moments()[1]
            return rows.T @ rows / len(rows)
        if self.covariates is None:
            S = reading.correlate(self.values, self.weights)
        else:
            S = self._latent_given_covariates()
        return S if reading.standardize else S * np.multiply.outer(*[self.moments()[1]] * 2)

    def _latent_given_covariates(self) -> Floats:
        """The covariates act on the Gaussian variables behind the ranks or the levels."""
        reading = self.reading
        linear = replace(
            self.counted(), reading=replace(reading, method="pearson", standardize=True)
        )
        if reading.method == "nonparanormal":
            scores = normal_scores(*reading.counted(self.values, self.weights))
            return replace(linear, values=scores).matrix()
        values, units, weights = self._probit_inputs()
        ordinal, residuals = np.array(reading.ordinal), linear.adjusted()
        with np.errstate(invalid="ignore", divide="ignore"):
            location, deviations = residuals.moments()
            values = np.where(ordinal, values, (residuals.values - location) / deviations)
        S, continuous = probit_correlations(values, units, weights, ordinal), ~ordinal
        return np.where(np.outer(continuous, continuous), residuals.matrix(), S)

    def _probit_inputs(self) -> tuple[Floats, Floats, Floats]:
        """The rows that count, their covariates as uncorrelated unit variables, and weights."""
        counted = self.counted()
        assert counted.covariates is not None
        values, weights = self.reading.counted(self.values, self.weights)
        centre, basis = whiten(counted.covariates, counted.row_weights())
        units = np.nan_to_num(counted.covariates - centre) @ basis
        return values, units, np.ones(len(values)) if weights is None else weights

    def constant_columns(self) -> Indices:
        values = self.counted().values
        return np.flatnonzero(np.fmin.reduce(values) == np.fmax.reduce(values))

    def estimate(self, *, unlink_constants: bool = False) -> Estimate:
        """The matrix and what it rests on; one for each group, if there are groups."""
        if self.groups is not None:
            return Estimate.stack([self._estimate_group(part) for part in self.by_group()])
        S = self.matrix()
        # The log-ratios of an absent taxon would be minus the mean of the others'.
        if unlink_constants or self.reading.method == "clr":
            for constant in self.constant_columns():
                others = np.arange(len(S)) != constant
                S[constant, others] = S[others, constant] = 0
        return self._allow_for_rarity(self._with_information(S), self.row_weights())

    def _allow_for_rarity(self, found: Estimate, counts: Floats) -> Estimate:
        """The floor of a pair with little information rests on what its levels show."""
        if self.reading.method not in ORDINAL_METHODS or not found.little().any():
            return found
        values, unit = np.asarray(self.values, dtype=float), np.sqrt(found.S.diagonal())
        with np.errstate(invalid="ignore", divide="ignore"):
            S = found.S / np.outer(unit, unit)
        shown = shown_by_levels(S[None], values, counts[None], np.array(self.reading.ordinal))
        return replace(found, shown=np.broadcast_to(shown, (1, *S.shape))[0])

    def _estimate_group(self, part: Table) -> Estimate:
        if len((counted := part.counted()).values) == 1 and part.is_plain:
            row = counted.values[0] - self.moments()[0]  # about the mean of all groups
            return Estimate(np.outer(row, row), part.mass)
        return part.estimate(unlink_constants=True)

    def checked_estimate(self) -> Estimate:
        """`estimate`, for a fit of its own: a pair without one is refused by name."""
        with self.limit_blas():
            estimate = self.estimate()
        S = estimate.S
        # A constant column shows in S, which is cheaper to search, unless log-ratios hide it.
        if self.reading.method == "clr" or np.isnan(S).any() or not S.diagonal(0, -2, -1).all():
            self._check_columns()
        if np.isnan(S).any():
            *group, i, j = np.argwhere(np.isnan(S))[0].tolist()
            raise ValueError(
                (f"In group {self.group_names[group[0]]!r}: " if group else "")
                + f"The correlation of {name_of(i, self.labels)} and {name_of(j, self.labels)} is "
                "undefined: they share fewer than two rows, or one is constant on the rows they "
                "share. Drop one of them."
            )
        return estimate

    def resampled(self, row_sets: Sequence[Indices]) -> Iterator[Estimate | ValueError]:
        """The `checked_estimate` of each set of rows, or its error."""
        quick: Sequence[Floats | None] = [None] * len(row_sets)
        values, reading = self.values, self.reading
        if reading.standardize and self.weights is None and not reading.assume_centered:
            if self.is_plain:
                quick = resampled_pearson(values, row_sets)
            elif reading.method in ORDINAL_METHODS and self.covariates is None:
                quick = resampled_mixed(values, np.array(reading.ordinal), row_sets)
        sizes, information = np.array(list(map(len, row_sets))), None
        if not self.is_plain and any(S is not None for S in quick):
            counts = np.array(
                [np.bincount(rows, minlength=len(values)) for rows in row_sets], float
            )
            sizes, information = pair_information(values, counts, reading)
        for i, (rows, S) in enumerate(zip(row_sets, quick, strict=True)):
            try:
                if S is None:
                    yield self.take(rows).checked_estimate()
                elif information is None:
                    yield Estimate(S, sizes[i])
                else:
                    yield self._allow_for_rarity(Estimate(S, sizes[i], information[i]), counts[i])
            except ValueError as error:
                yield error.with_traceback(None)  # whose frames hold the rows

    def describe(self) -> str:
        """For a summary: the rows, and how they were read."""
        reading, (n, p) = self.reading, self.values.shape
        text = f"{n} rows" + f" in {len(self.group_names)} groups" * (self.groups is not None)
        if self.weights is not None:
            text += f", whose weights sum to {self.mass:.6g}"
        name = "your function's" if callable(reading.method) else _NAMES[reading.method]
        text += f", read as {name} {'correlations' if reading.standardize else 'covariances'}"
        if reading.widths:
            text += f" within {len(reading.widths)} tables"
        if reading.method == "mixed":
            text += f" ({sum(reading.ordinal)} of the {p} columns are ordinal)"
        if self.covariates is not None:
            names = listing([name for name, _ in self.coding])
            text += f", given the covariates {names}"
            if self.groups is None:
                text += f" (degrees of freedom: {self.n_covariates})"
        if self.has_holes:
            way = "pair by pair" if reading.missing == "pairwise" else "by maximum likelihood"
            text += f", with {np.isnan(self.values).mean():.1%} of the values missing, taken {way}"
        return text + "."

    def _check_columns(self) -> None:
        holes, constant = self.reading.missing != "raise", self.allow_constant
        check_columns(self.counted().values, self.labels, allow_nan=holes, allow_constant=constant)
        if self.covariates is None:
            return
        for k, part in enumerate([self] if self.groups is None else self.by_group()):
            with nullcontext() if self.groups is None else naming(self.group_names[k]):
                part.counted()._check_covariates()

    def _check_covariates(self) -> None:
        if (n := np.count_nonzero(self.row_weights())) < (q := self.n_covariates) + 3 and q:
            raise ValueError(
                f"The covariates cost {q} degrees of freedom, which leaves too few of {n} rows. "
                "Drop some, above all any text that only names the rows."
            )
        if q:
            explained = np.zeros(self.values.shape[1], bool)
            explained[np.setdiff1d(self.adjusted().constant_columns(), self.constant_columns())] = 1
            problem = "is wholly explained by the covariates: drop it from X or from them"
            refuse_columns(explained, self.labels, problem)


@dataclass(frozen=True, eq=False)
class PrecomputedTable(Table):
    """A table of which only the matrix is known. It has no rows."""

    given: Any = None  # its Estimate, in the caller's units

    def moments(self) -> tuple[Floats, ...]:
        return np.zeros(len(self.given.S)), np.sqrt(abs(self.given.S.diagonal()))

    def describe(self) -> str:
        n = self.given.n_samples
        return "a precomputed matrix" + f" that stands for {n:g} rows" * (n < math.inf) + "."

    def checked_estimate(self) -> Estimate:
        if not self.reading.standardize:
            return self.given
        return replace(self.given, S=self.given.S / np.multiply.outer(*[self.moments()[1]] * 2))
