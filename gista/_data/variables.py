"""A table's rows with all that follows a row, and the variables that a reading makes of them."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._runtime.caching import cached_property
from .._types import Floats, Indices, Labels
from .._validation.covariates import Coding
from .._validation.frames import Categories
from .._validation.groups import naming
from .._validation.labels import listing
from .._validation.samples import check_columns, column_chunks, refuse_columns
from .correlations.probit import CodedRows
from .curves import remove_joint_curves
from .methods import normal_scores
from .reading import Reading, as_counts
from .regression import (
    Basis,
    Regression,
    regress_by_likelihood,
    remove,
    whiten,
    widest_factor,
    without_rounding,
)

FEWEST_ROWS_LEFT = 3  # by covariates: a mean takes one, and two rows correlate perfectly


@dataclass(frozen=True, eq=False)
class Variables:
    """The lower half of a `Table`. `values` may be the caller's memory, and keeps every row."""

    values: Floats
    reading: Reading
    labels: Labels = None
    weights: Floats | None = None  # zero for a row that lacks a covariate
    categories: Categories = field(default_factory=dict)  # plain data: `like` for a later table
    allow_constant: bool = False
    groups: Indices | None = None  # each row's, if the model has a matrix for each
    group_names: tuple[Any, ...] = ()
    covariates: Floats | None = None  # a column for each number and for each level
    coding: Coding = ()
    curves: Floats | None = None  # of the covariates, which ranks and levels lose as well
    is_weighted: bool = False  # whether the caller gave weights
    library: str = ""  # of the caller's table, such as "polars"
    coded_rows: CodedRows | None = None  # kept where many resamples will need them

    # Rows

    def take(self, rows: Indices) -> Self:
        """These rows, with all that follows a row."""

        def own(by_row: Any) -> Any:
            return None if by_row is None else by_row[rows]

        return replace(
            self,
            values=self.values[rows],
            weights=own(self.weights),
            groups=own(self.groups),
            covariates=own(self.covariates),
            curves=own(self.curves),
            coded_rows=self.coded_rows and self.coded_rows.take(rows),
        )

    def counted(self) -> Self:
        """Without the rows of zero weight."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(np.flatnonzero(self.weights))

    def by_group(self) -> list[Self]:
        ungrouped = replace(self, groups=None)
        return [
            ungrouped.take(np.flatnonzero(self.groups == k)) for k in range(len(self.group_names))
        ]

    def row_weights(self) -> Floats:
        """Zero for a row that lacks a covariate."""
        weights = np.ones(len(self.values)) if self.weights is None else self.weights
        if self.covariates is None:
            return weights
        return weights * ~np.isnan(self.covariates.sum(axis=1))

    @property
    def mass(self) -> float:
        return len(self.values) if self.weights is None else float(self.weights.sum())

    @cached_property
    def has_holes(self) -> bool:
        if self.reading.missing == "raise":
            return False
        is_holed = np.isnan(self.values).any(axis=1)
        if self.weights is not None:
            is_holed &= self.weights > 0
        return bool(is_holed.any())

    @property
    def is_plain(self) -> bool:
        """Whether the reading comes to the ordinary correlation of complete rows."""
        return self.reading.method == "pearson" and not self.has_holes and self.covariates is None

    def constant_columns(self) -> Indices:
        values = self.counted().values
        return np.flatnonzero(np.fmin.reduce(values) == np.fmax.reduce(values))

    # Covariates

    @property
    def design(self) -> Floats:
        """All that the correlations are rid of."""
        assert self.covariates is not None
        if self.curves is None:
            return self.covariates
        return np.hstack([self.covariates, self.curves])

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.design, widest_factor(self.coding), self.row_weights())

    @property
    def n_covariates(self) -> int:
        """The degrees of freedom that the covariates cost in these rows, beside the mean's."""
        if self.covariates is None:
            return 0
        if self.coded_rows is not None:  # which spares a resample the decomposition of every row
            return self.units_by_kind.shape[1]
        return self.basis.rank

    @property
    def has_joint_curves(self) -> bool:
        """Whether normal scores may be curved in the sum of several covariates' effects."""
        return len(self.coding) > 1 and self.reading.correlation.ranks_continuous

    def with_coded_rows(self) -> Self:
        """Ready for the regressions of ordinal columns, in these rows or any that it `take`s."""
        if self.coded_rows is not None:
            return self
        ordinal = np.array(self.reading.ordinal)
        return replace(self, coded_rows=CodedRows.of(self.values, ordinal, self.design))

    @cached_property
    def units_by_kind(self) -> Floats:
        """The design's distinct rows that count, as unit variables, in `coded_rows`' order."""
        assert self.coded_rows is not None
        kinds = self.coded_rows.by_covariates
        weights = np.bincount(kinds, self.row_weights())
        examples = np.zeros(len(weights), np.intp)
        examples[kinds] = np.arange(len(kinds))
        seen = weights > 0
        return whiten(self.design[examples[seen]], weights[seen] / weights.sum())

    def regression(self) -> Regression:
        """The covariates' means, and their linear effects on the variables in the data's units."""
        return self._regression

    @cached_property
    def _regression(self) -> Regression:
        assert self.covariates is not None
        variables = self.reading.transform(np.asarray(self.values, dtype=float))
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.reading.missing == "em" and self.has_holes:
                return regress_by_likelihood(variables, self.covariates, self.row_weights())
            linear = self if self.curves is None else replace(self, curves=None)
            return linear.basis.regress(variables)

    # Variables

    def variables(self, regression: Regression | None = None) -> Floats:
        """What the correlations describe, as it would be with a `regression`'s mean covariates."""
        variables = self.reading.transform(self.values)
        if regression is None or self.covariates is None:
            return variables
        return remove(variables, self.covariates, regression)

    def adjusted(self, by: Variables | None = None) -> Self:
        """The variables less the covariates' linear effects, as these rows or `by` estimate them.

        The result is read by Pearson's correlation, and does not know what that has cost.
        """
        if self.covariates is None:
            return self
        if by is None:
            return self._adjusted
        return self._adjusted_by(by.regression())

    @cached_property
    def _adjusted(self) -> Self:
        return self._adjusted_by(self.regression())

    def _adjusted_by(self, regression: Regression) -> Self:
        assert self.covariates is not None
        variables = self.variables()
        residuals = remove(variables, self.covariates, regression)
        return self._as_plain(without_rounding(residuals, variables))

    def _as_plain(self, values: Floats) -> Self:
        reading = replace(self.reading, method="pearson", widths=())
        return replace(
            self, values=values, reading=reading, covariates=None, coding=(), curves=None
        )

    def scored(self, columns: Indices | None = None) -> Self:
        """The rows that count, as columns whose ordinary correlations stand for the reading's.

        They are the values, their log-ratios or their normal scores, less the covariates. Ordinal
        columns get normal scores too. Only methods that go by order can keep to some `columns`.
        """
        counted = self.counted()
        correlation = self.reading.correlation
        if correlation.is_linear:
            adjusted = counted.adjusted()
            return adjusted._as_plain(adjusted.variables())
        if columns is None:
            columns = np.arange(self.values.shape[1])
        is_ranked = np.ones(len(columns), bool)
        if correlation.has_ordinal and not correlation.ranks_continuous:
            is_ranked = np.array(self.reading.ordinal)[columns]
        counts = None if counted.weights is None else as_counts(counted.weights)
        scores = np.empty((len(counted.values), len(columns)), order="F")
        for chunk in column_chunks(*scores.shape):
            own = scores[:, chunk]
            values = counted.values[:, columns[chunk]]
            if is_ranked[chunk].all():
                own[...] = normal_scores(values, counts)
            else:
                own[...] = values
                own[:, is_ranked[chunk]] = normal_scores(values[:, is_ranked[chunk]], counts)
            if counted.covariates is not None:
                own[...] = counted._without_covariates(own)
        return counted._as_plain(scores)

    def _without_covariates(self, scores: Floats) -> Floats:
        design = self.design
        basis = self.basis

        def residuals_of(columns: Floats, which: Indices | None = None) -> Floats:
            return remove(columns, design, basis.regress(columns))

        residuals = residuals_of(scores)
        if self.has_joint_curves:
            n = as_counts(self.row_weights()).sum()
            remove_joint_curves(scores, residuals, residuals_of, basis.shares, basis.rank, n)
        return without_rounding(residuals, scores)

    def scores(self) -> Floats:
        return self.scored().values

    def moments(self) -> tuple[Floats, ...]:
        """The means and standard deviations of the variables, less the covariates' effects."""
        if self.covariates is not None:
            return self.adjusted().moments()
        reading = self.reading
        needs_whole_rows = reading.correlation.takes_log_ratios or reading.missing == "em"
        chunks = [slice(None)] if needs_whole_rows else column_chunks(*self.values.shape)
        parts = [reading.moments(self.values[:, chunk], self.weights) for chunk in chunks]
        location, deviations = np.hstack(parts)
        if reading.assume_centered:
            return np.zeros(len(location)), np.hypot(location, deviations)
        return location, deviations

    def centred_rows(self) -> Floats:
        """Of a plain table: rows whose mean product is the weighted covariance."""
        counted = self.counted()
        rows = np.asarray(counted.values, dtype=float)
        weights = counted.weights
        if not self.reading.assume_centered:
            rows = rows - rows[0]  # exactly zero for a constant column
            rows -= np.average(rows, axis=0, weights=weights)
        if weights is None:
            return rows
        return rows * np.sqrt(weights / weights.mean())[:, None]

    # Checks and words

    def check_columns(self) -> None:
        """Refuse a column that no model can use."""
        check_columns(
            self.counted().values,
            self.labels,
            allow_nan=self.reading.missing != "raise",
            allow_constant=self.allow_constant,
            takes_missing="missing" in self.reading.offered,
        )
        if self.covariates is None:
            return
        for k, part in enumerate([self] if self.groups is None else self.by_group()):
            with nullcontext() if self.groups is None else naming(self.group_names[k]):
                part.counted()._check_covariates()

    def _check_covariates(self) -> None:
        cost = self.n_covariates
        if not cost:
            return
        n = np.count_nonzero(self.row_weights())
        if n < cost + FEWEST_ROWS_LEFT:
            raise ValueError(
                f"The covariates cost {cost} degrees of freedom, which leaves too few of {n} rows. "
                "Drop some, above all any text that only names the rows."
            )
        explained = np.zeros(self.values.shape[1], bool)
        explained[self.adjusted().constant_columns()] = True
        explained[self.constant_columns()] = False
        problem = "is wholly explained by the covariates: drop it from X or from them"
        refuse_columns(explained, self.labels, problem)

    def describe(self) -> str:
        """For a summary: the rows, and how they were read."""
        reading = self.reading
        n, p = self.values.shape
        text = f"{n} rows"
        if self.groups is not None:
            text += f" in {len(self.group_names)} groups"
        if self.is_weighted:
            text += f", whose weights sum to {self.mass:.6g}"
        elif self.mass < n:
            text += f", of which {self.mass:.0f} have all covariates"
        kind = "correlations" if reading.standardize else "covariances"
        text += f", read as {reading.correlation.title} {kind}"
        if reading.widths:
            text += f" within {len(reading.widths)} tables"
        if reading.method == "mixed":
            text += f" ({sum(reading.ordinal)} of the {p} columns are ordinal)"
        if self.covariates is not None:
            text += f", given the covariates {listing([name for name, _ in self.coding])}"
            if self.groups is None:
                text += f" (degrees of freedom: {self.n_covariates})"
        if self.has_holes:
            share = np.isnan(self.counted().values).mean()
            way = "pair by pair" if reading.missing == "pairwise" else "by maximum likelihood"
            text += f", with {share:.1%} of the values missing, taken {way}"
        if reading.by_column:
            return f"{text}. {self._explain_choice()}"
        return f"{text}."

    def _explain_choice(self) -> str:
        ranks = "the normal scores of their ranks, which skew and wild rows cannot move"
        if self.reading.ranks_counts:
            return (
                "Its columns with few values look like rare counts or flat measurements, not "
                f"ratings. So all but ordered categoricals enter by {ranks}."
            )
        if all(self.reading.ordinal):
            return "Every column is ordinal: a few levels stand for a continuous variable."
        if any(self.reading.ordinal):
            return (
                "Pairs with an ordinal column get polychoric or polyserial correlations. "
                f"Continuous columns enter by {ranks} (nonparanormal)."
            )
        return f"No column is ordinal, so all enter by {ranks}."
