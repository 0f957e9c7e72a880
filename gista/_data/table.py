"""A table, read and checked once. Fits, folds, subsamples, groups and resamples all ask it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._problem.covariance import Covariance, DenseCovariance
from .._problem.products import ProductCovariance, measure_columns
from .._runtime.caching import cached_property
from .._runtime.errors import name_of
from .._runtime.memory import has_room, solve_bytes
from .._runtime.threads import blas_limit
from .._types import Floats, Indices
from .correlations.mixed import resampled_mixed
from .correlations.probit import probit_estimate
from .correlations.resampled_pearson import resampled_pearson
from .information import LITTLE, Estimate, mean_over_pairs, pair_information, shared_rows
from .rarity import shown_by_levels
from .reading import as_counts, weight_of_a_row
from .regression import widest_factor
from .resampled_residuals import WIDEST_DESIGN, SharedRegression
from .small_levels import correlate_within_levels, levels_are_small, shared_levels
from .variables import Variables

_WORTH_THREADS = 2e9  # multiplications
#: From this many variables, a table with fewer rows is quicker to fit without its p x p matrix.
WIDE = 2000


@dataclass(frozen=True, eq=False)
class Table(Variables):
    """Adds the variables' covariance, in either form, and the information that it rests on."""

    #: For each pair, how many rows of a series are worth one. Resamples inherit it, having lost
    #: the rows' order.
    discount: Floats | None = None

    def limit_blas(self) -> AbstractContextManager[None]:
        """After a threaded product NumPy's BLAS threads spin, and take cores from the solver's."""
        n, p = self.values.shape
        return blas_limit(1) if n * p * p < _WORTH_THREADS else nullcontext()

    # The covariance as columns whose products it is

    @property
    def gives_columns(self) -> bool:
        return self.reading.correlation.gives_columns and not self.has_holes

    @property
    def is_wide(self) -> bool:
        """Whether `covariance` gives columns, and the p x p matrix is too slow or too large."""
        n, p = self.values.shape
        if not (n and self.gives_columns):
            return False
        return (p >= WIDE and p > n) or not has_room(8 * p * p + solve_bytes(p))

    def covariance(self) -> Covariance:
        """As columns wherever the reading allows it. A pair without one is refused by name."""
        if not self.gives_columns:
            return DenseCovariance(self.checked_estimate().S)
        return self.columns()

    def columns(self) -> ProductCovariance:
        """Of a table that `gives_columns`. Plain rows without weights are not copied."""
        reading = self.reading
        if reading.correlation.takes_log_ratios:  # which would hide a constant column
            self.check_columns()
        scored = self.scored()
        is_weighted = scored.weights is not None
        ranks = reading.correlation.ranks_continuous
        columns = measure_columns(
            scored.centred_rows() if is_weighted else scored.values,
            self.labels,
            standardize=reading.standardize or ranks,
            assume_centered=reading.assume_centered or is_weighted,
            allow_zero_variance=self.allow_constant and not reading.standardize,
        )
        if ranks and not reading.standardize:
            deviations = self.moments()[1]
            return replace(columns, factor=columns.factor * deviations, norm=deviations)
        return columns

    # The covariance as a matrix

    def matrix(self) -> Floats:
        """The correlations, or else the covariances, of all rows; NaN where there is none."""
        return self._matrix_and_information()[0]

    def _matrix_and_information(self) -> tuple[Floats, Floats | None]:
        """A probit regression gives each pair's information too, counted in rows."""
        reading = self.reading
        if self.covariates is not None and reading.is_linear and not self._has_small_levels:
            return self.adjusted().matrix(), None
        if reading.assume_centered or (self.is_plain and not reading.standardize):
            rows = self.centred_rows()
            if reading.standardize:
                rows = rows / self.moments()[1]
            return rows.T @ rows / len(rows), None
        information = None
        if self.covariates is None:
            S = reading.correlate(self.values, self.weights)
        elif any(reading.ordinal):
            S, information = self._latent_given_covariates()
        else:
            S = self._correlate_residuals(self.scored())
        if not reading.standardize:
            deviations = self.moments()[1]
            S = S * np.outer(deviations, deviations)
        return S, information

    @cached_property
    def _has_small_levels(self) -> bool:
        if self.reading.missing != "pairwise" or not self.has_holes:
            return False
        assert self.covariates is not None
        factor = widest_factor(self.coding)
        if factor.stop - factor.start < 2:
            return False
        counted = self.row_weights() > 0
        n_levels = np.count_nonzero(self.covariates[counted, factor].any(axis=0))
        holes = np.isnan(self.values[counted]).mean(axis=0)
        return levels_are_small(holes, int(n_levels), int(counted.sum()))

    def _correlate_residuals(self, scored: Variables) -> Floats:
        if self._has_small_levels:
            self.reading.ensure_room(scored.values.shape[1], has_holes=True)
            return correlate_within_levels(scored.values, self.basis)
        return scored.reading.correlate(scored.values, scored.weights)

    def _latent_given_covariates(self) -> tuple[Floats, Floats]:
        """The covariates act on the Gaussian variables behind the levels."""
        ordinal = np.array(self.reading.ordinal)
        continuous = np.flatnonzero(~ordinal)
        coded = self.with_coded_rows()
        counted = coded.counted()
        assert counted.coded_rows is not None
        standard = np.empty((len(counted.values), 0))
        if len(continuous):
            scored = self.scored(continuous)
            location, deviations = scored.moments()
            with np.errstate(invalid="ignore", divide="ignore"):
                standard = (scored.values - location) / deviations
        S, information = probit_estimate(
            counted.coded_rows,
            standard,
            coded.units_by_kind,
            as_counts(counted.row_weights()),
            self.reading.n_threads,
        )
        places = np.argsort(np.concatenate([np.flatnonzero(ordinal), continuous]))
        S = S[np.ix_(places, places)]
        if len(continuous):
            S[np.ix_(continuous, continuous)] = self._correlate_residuals(scored)
        return S, information[np.ix_(places, places)]

    # The matrix, with what it rests on

    @property
    def n_samples(self) -> float:
        return self._with_information(np.empty((0, 0)), None).n_samples

    def _with_information(self, S: Floats, by_probit: Floats | None) -> Estimate:
        weights = self.row_weights()
        # Counting the levels is wasted where a regression has found the information.
        count = shared_rows if by_probit is not None and self.n_covariates else pair_information
        found = Estimate(S[None], *count(self.values, weights[None], self.reading))[0]
        if not self.n_covariates or not found.n_samples:
            return found
        one_row = weight_of_a_row(weights)
        n_samples, kept = self._rows_left_by_covariates(found.n_samples, one_row)
        information = found.information if by_probit is None else one_row * by_probit
        if information is not None:
            information = information * kept
        return Estimate(S, n_samples, information)

    def _rows_left_by_covariates(self, n_samples: float, one_row: float) -> tuple[float, Any]:
        """Their mean over the pairs, and the share of its rows that each pair keeps."""
        if not self._has_small_levels:
            left = max(n_samples - self.n_covariates * one_row, one_row)
            return left, left / n_samples
        shared: Any = shared_rows(self.values, self.row_weights()[None], self.reading)[1]
        unseen = self.basis.n_levels - shared_levels(self.values[self.basis.rows], self.basis)
        by_pair = np.maximum(shared[0] - (self.n_covariates - unseen) * one_row, 0)
        by_pair = np.minimum(by_pair, shared[0])  # a pair without rows sees no level at all
        kept = by_pair / np.maximum(shared[0], np.finfo(float).tiny)
        return max(float(mean_over_pairs(by_pair)), one_row), kept

    def estimate(self, *, unlink_constants: bool = False) -> Estimate:
        """The matrix and what it rests on; one for each group, if there are groups."""
        if self.groups is not None:
            return Estimate.stack([self._estimate_group(part) for part in self.by_group()])
        S, by_probit = self._matrix_and_information()
        # The log-ratios of an absent taxon would be minus the mean of the others'.
        if unlink_constants or self.reading.correlation.takes_log_ratios:
            for constant in self.constant_columns():
                others = np.arange(len(S)) != constant
                S[constant, others] = S[others, constant] = 0
        found = self._with_information(S, by_probit)
        if self.reading.by_pair:
            return _without_unknown_pairs(found)
        return self._allow_for_rarity(found, self.row_weights())

    def _allow_for_rarity(self, found: Estimate, counts: Floats) -> Estimate:
        """The floor of a pair with little information rests on what its levels show."""
        reading = self.reading
        if reading.by_pair or not reading.correlation.has_ordinal or not found.little().any():
            return found
        unit = np.sqrt(found.S.diagonal())
        with np.errstate(invalid="ignore", divide="ignore"):
            S = found.S / np.outer(unit, unit)
        values = np.asarray(self.values, dtype=float)
        shown = shown_by_levels(S[None], values, counts[None], np.array(reading.ordinal))
        return replace(found, shown=np.broadcast_to(shown, (1, *S.shape))[0])

    def _estimate_group(self, part: Table) -> Estimate:
        rows = part.counted().values
        if len(rows) == 1 and part.is_plain:
            row = rows[0] - self.moments()[0]  # about the mean of all groups
            return Estimate(np.outer(row, row), part.mass)
        return part.estimate(unlink_constants=True)

    def checked_estimate(self) -> Estimate:
        """`estimate`, for a fit of its own: a pair without one is refused by name."""
        with self.limit_blas():
            estimate = self.estimate()
        S = estimate.S
        has_undefined = bool(np.isnan(S.min(initial=0)))
        has_unknown = estimate.information is not None and not estimate.information.all()
        # A constant column shows in S, which is cheaper to search, unless log-ratios hide it.
        may_be_constant = has_undefined or has_unknown or not S.diagonal(0, -2, -1).all()
        is_hidden = self.reading.correlation.takes_log_ratios or self._may_be_explained(estimate)
        if may_be_constant or is_hidden:
            self.check_columns()
        if has_undefined:
            self._refuse_undefined(S)
        return estimate

    def _may_be_explained(self, estimate: Estimate) -> bool:
        """Whether a probit regression may hide a column that the covariates wholly explain."""
        if self.covariates is None or not any(self.reading.ordinal):
            return False
        continuous = ~np.array(self.reading.ordinal)
        if continuous.any():
            adjusted = replace(self, values=self.values[:, continuous]).adjusted()
            if len(adjusted.constant_columns()):
                return True
        # Answers that can be predicted carry little information, even on themselves.
        own = estimate.pair_information().diagonal(0, -2, -1)
        return bool(own.min() < LITTLE * np.max(estimate.n_samples))

    def _refuse_undefined(self, S: Floats) -> None:
        *group, i, j = np.argwhere(np.isnan(S))[0].tolist()
        where = f"In group {self.group_names[group[0]]!r}: " if group else ""
        raise ValueError(
            f"{where}The correlation of {name_of(i, self.labels)} and {name_of(j, self.labels)} is "
            "undefined: they share fewer than two rows, or one is constant on the rows they "
            "share. Drop one of them."
        )

    # Many resamples at once

    def count_rows(self, row_sets: Sequence[Indices]) -> Floats:
        """How often each set holds each row."""
        return np.array([np.bincount(rows, minlength=len(self.values)) for rows in row_sets], float)

    def resampled(self, row_sets: Sequence[Indices]) -> Iterator[Estimate | ValueError]:
        """The `checked_estimate` of each set of rows, or its error."""
        table = self
        if self.covariates is not None and any(self.reading.ordinal):
            table = self.with_coded_rows()
        for rows, estimate in zip(row_sets, self._estimate_together(row_sets), strict=True):
            try:
                yield estimate or table.take(rows).checked_estimate()
            except ValueError as error:
                yield error.with_traceback(None)  # whose frames hold the rows

    def _estimate_together(self, row_sets: Sequence[Indices]) -> Sequence[Estimate | None]:
        """The estimates that can share their work, and None for the others."""
        reading, correlation = self.reading, self.reading.correlation
        singly = [None] * len(row_sets)
        if self.covariates is not None:
            return self._given_covariates_together(row_sets)
        if self.weights is not None:
            return singly
        if reading.assume_centered or not reading.standardize:
            return singly
        if self.is_plain:
            matrices = resampled_pearson(self.values, row_sets)
            return [
                None if S is None else Estimate(S, len(rows))
                for S, rows in zip(matrices, row_sets, strict=True)
            ]
        if not correlation.has_ordinal:
            return singly
        ordinal = np.array(reading.ordinal)
        matrices = resampled_mixed(
            self.values, ordinal, row_sets, correlation.ranks_continuous, reading.n_threads
        )
        if all(S is None for S in matrices):
            return singly
        counts = self.count_rows(row_sets)
        sizes, information = pair_information(self.values, counts, reading)
        assert information is not None
        return [
            None if S is None else self._allow_for_rarity(Estimate(S, size, pairs), own_counts)
            for S, size, pairs, own_counts in zip(matrices, sizes, information, counts, strict=True)
        ]

    def _given_covariates_together(self, row_sets: Sequence[Indices]) -> Sequence[Estimate | None]:
        """For continuous columns. Ordinal ones share their `coded_rows` instead."""
        reading = self.reading
        is_shared = (
            reading.correlation.gives_columns
            and (reading.standardize or reading.is_linear)
            and reading.missing != "em"
            and self.groups is None
            and self.design.shape[1] <= WIDEST_DESIGN
        )
        if not is_shared or len(row_sets) < 2:
            return [None] * len(row_sets)
        regression = SharedRegression(self)
        weights = self.row_weights()
        sizes, shared = shared_rows(self.values, self.count_rows(row_sets) * weights, reading)
        estimates: list[Estimate | None] = []
        for sample, rows in enumerate(row_sets):
            found = regression.residuals(rows)
            if found is None:
                estimates.append(None)
                continue
            one_row = weight_of_a_row(weights[rows])
            left = max(sizes[sample] - found.n_covariates * one_row, one_row)
            information = None if shared is None else shared[sample] * left / sizes[sample]
            estimates.append(Estimate(found.S, left, information))
        return estimates


def _without_unknown_pairs(found: Estimate) -> Estimate:
    if not np.isnan(found.S.min(initial=0)):  # which spares a large matrix its p x p flags
        return found
    unknown = np.isnan(found.S)
    information = np.where(unknown, 0, found.pair_information())
    return replace(found, S=np.nan_to_num(found.S), information=information)


@dataclass(frozen=True, eq=False)
class PrecomputedTable(Table):
    """A table of which only the matrix is known. It has no rows."""

    given: Any = None  # its Estimate, in the caller's units

    @property
    def gives_columns(self) -> bool:
        return False

    @property
    def n_samples(self) -> float:
        return self.given.n_samples

    def moments(self) -> tuple[Floats, ...]:
        return np.zeros(len(self.given.S)), np.sqrt(abs(self.given.S.diagonal()))

    def describe(self) -> str:
        if np.isinf(self.n_samples):
            return "a precomputed matrix."
        return f"a precomputed matrix that stands for {self.n_samples:g} rows."

    def checked_estimate(self) -> Estimate:
        if not self.reading.standardize:
            return self.given
        deviations = self.moments()[1]
        return replace(self.given, S=self.given.S / np.outer(deviations, deviations))
