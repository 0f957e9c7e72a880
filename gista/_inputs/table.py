"""A table, read and checked once. Fits, folds, subsamples, groups and resamples all ask it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.errors import name_of
from .._runtime.threads import blas_limit
from .._types import Floats, Indices, Labels
from .correlations.mixed import resampled_mixed
from .correlations.ordinal import find_ordinal
from .correlations.repeated import resampled_pearson
from .dependence import dependent_columns, is_regular
from .diagnostics import warn_of_artefacts
from .frames import Categories
from .information import Estimate, pair_information, warn_of_few_shared_rows
from .matching import warn_if_reordered
from .matrices import check_covariance
from .penalties import check_diagonal
from .reading import METHODS, ORDINAL_METHODS, Method, Reading
from .samples import check_columns, column_chunks, read_samples, refuse_columns, warn_if_covariance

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

    def take(self, rows: Indices) -> Table:
        """These rows, with all that follows a row."""
        by_row = {name: getattr(self, name) for name in ("values", "weights", "groups")}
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
        weights = np.ones(len(self.values)) if self.weights is None else self.weights
        return Estimate(S[None], *pair_information(self.values, weights[None], self.reading))[0]

    @property
    def has_holes(self) -> bool:
        return self.reading.missing != "raise" and bool(np.isnan(self.values).any())

    @property
    def is_plain(self) -> bool:
        """Whether the reading comes to the ordinary correlation of complete rows."""
        return self.reading.method == "pearson" and not self.has_holes

    def limit_blas(self) -> AbstractContextManager[None]:
        """After a threaded product NumPy's BLAS threads spin, and take cores from the solver's."""
        n, p = self.values.shape
        return blas_limit(1) if n * p * p < _WORTH_THREADS else nullcontext()

    def moments(self) -> tuple[Floats, ...]:
        """The means and standard deviations of the variables that `matrix` describes."""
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
        if reading.assume_centered or (self.is_plain and not reading.standardize):
            rows = self.centred_rows()
            if reading.standardize:
                rows = rows / self.moments()[1]
            return rows.T @ rows / len(rows)
        S = reading.correlate(self.values, self.weights)
        return S if reading.standardize else S * np.multiply.outer(*[self.moments()[1]] * 2)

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
        return self._with_information(S)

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
            elif reading.method in ORDINAL_METHODS:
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
                else:
                    yield Estimate(S, sizes[i], None if information is None else information[i])
            except ValueError as error:
                yield error.with_traceback(None)  # whose frames hold the rows

    def dependence(self, S: Floats, rows: Indices | None = None) -> str | None:
        """What to say if the columns behind S, the matrix of these rows, are linearly dependent."""
        n, p = len(self.values if rows is None else rows), S.shape[-1]
        if n <= p or ((direct := self.is_plain and self.groups is None) and is_regular(S)):
            return None
        values = (self if rows is None else self.take(rows)).counted().values
        if not direct:
            values = values[~np.isnan(values).any(axis=1)]  # ranks or holes would hide it from S
            if self.reading.method == "clr":  # which expects counts to have a fixed total
                values = np.log(values + self.reading.pseudocount)
            with self.limit_blas():
                S = np.nan_to_num(Reading().correlate(values))
        return dependent_columns(S, self.labels, len(values), values)

    def describe(self) -> str:
        """For a summary: the rows, and how they were read."""
        reading, (n, p) = self.reading, self.values.shape
        text = f"{n} rows" + f" in {len(self.group_names)} groups" * (self.groups is not None)
        if self.weights is not None:
            text += f", whose weights sum to {self.mass:.6g}"
        name = "your function's" if callable(reading.method) else _NAMES[reading.method]
        text += f", read as {name} {'correlations' if reading.standardize else 'covariances'}"
        if reading.method == "mixed":
            text += f" ({sum(reading.ordinal)} of the {p} columns are ordinal)"
        if self.has_holes:
            way = "pair by pair" if reading.missing == "pairwise" else "by maximum likelihood"
            text += f", with {np.isnan(self.values).mean():.1%} of the values missing, taken {way}"
        return text + "."

    def _check_columns(self) -> None:
        holes, constant = self.reading.missing != "raise", self.allow_constant
        check_columns(self.counted().values, self.labels, allow_nan=holes, allow_constant=constant)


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

    def dependence(self, S: Floats, rows: Indices | None = None) -> str | None:
        return dependent_columns(S, self.labels, self.given.n_samples)


def read_matrix(X: Any, reading: Reading, n_samples: Any = ...) -> Table:
    """Check a precomputed matrix that stands for `n_samples` rows, if their number matters."""
    if n_samples is ...:
        n_samples = math.inf
    elif not (isinstance(n_samples, Real) and 1 < float(n_samples) < math.inf):
        raise ValueError(
            "A precomputed matrix needs its sample size: n_samples must be a number above 1, "
            f"got {n_samples!r}."
        )
    reading.check()
    if (reading.method, reading.missing) != ("pearson", "raise"):
        raise ValueError(
            "method and missing apply to samples, not to a precomputed matrix: pass them to "
            "gista.correlation."
        )
    S, labels = check_covariance(X)
    if reading.standardize or n_samples < math.inf:
        if not (S.diagonal() > 1e-6).any():  # if the whole diagonal is at fault, say so
            check_diagonal(S.diagonal(), 0.0, False, labels)
        refuse_columns(S.diagonal() <= 0, labels, "has a zero or negative variance")
    reading = replace(reading, ordinal=(False,) * len(S), standardize=bool(reading.standardize))
    return PrecomputedTable(np.empty((0, len(S))), reading, labels, given=Estimate(S, n_samples))


def read_rows(
    X: Any, reading: Reading, sample_weight: ArrayLike | None = None, like: Categories | None = None
) -> Table:
    """Rows that need not be enough to estimate anything, coded `like` an earlier table's."""
    reading.check()
    by_order = reading.method not in ("pearson", "clr")
    values, labels, categories = read_samples(X, by_order=by_order, like=like)
    weights = None
    if sample_weight is not None:
        warn_if_reordered(X, sample_weight, "sample_weight")
        weights = check_weights(sample_weight, len(values), reading.method)
    table = Table(values, reading, labels, weights, categories)
    counted = table.counted().values
    if like is not None:
        filled = counted if reading.missing == "raise" else np.where(np.isnan(counted), 0, counted)
        check_columns(filled, labels, allow_nan=False, allow_constant=True)
    if reading.method == "clr" and len(counted):
        lowest = counted.min(axis=0)
        refuse_columns(lowest < 0, labels, "holds a negative count, which method='clr' cannot take")
        refuse_columns(
            lowest + reading.pseudocount == 0, labels, "holds a zero: set a positive pseudocount"
        )
    return table


def read_table(
    X: Any,
    reading: Reading,
    sample_weight: ArrayLike | None = None,
    *,
    allow_constant: bool = False,
) -> Table:
    return prepare(replace(read_rows(X, reading, sample_weight), allow_constant=allow_constant), X)


def prepare(table: Table, X: Any = None) -> Table:
    """Check that the rows can be fitted, settle how to read them, and warn of what misleads."""
    reading, labels, counted = table.reading, table.labels, table.counted().values
    (n, p), method = counted.shape, reading.method
    table._check_columns()
    warn_if_covariance(X, table.values)
    flags = np.full(p, method == "polychoric")
    if method in ORDINAL_METHODS:
        chosen = reading.ordinal if method == "mixed" else flags
        flags = find_ordinal(counted, labels, table.categories, chosen)
    if reading.missing == "em" and n <= p and table.has_holes:
        raise ValueError(
            f"missing='em' needs more rows than columns, but X has {n} and {p}: "
            "the likelihood has no maximum. Use missing='pairwise'."
        )
    warn_of_artefacts(
        X,
        table.values,
        labels,
        method=method,
        pseudocount=reading.pseudocount,
        weights=table.weights,
        groups=table.groups,
    )
    if table.has_holes:
        for part in [table] if table.groups is None else table.by_group():
            warn_of_few_shared_rows(part.counted().values, labels)
    standardize = method != "pearson" if reading.standardize is None else bool(reading.standardize)
    return replace(
        table, reading=replace(reading, ordinal=tuple(flags.tolist()), standardize=standardize)
    )


def check_weights(sample_weight: Any, n: int, method: Method = "pearson") -> Floats:
    try:
        weights = np.asarray(sample_weight).astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must be numeric: {error}") from error
    if weights.ndim == 0:
        weights = np.full(n, weights)
    if weights.shape != (n,):
        raise ValueError(f"sample_weight must have shape {(n,)}, one a row, not {weights.shape}.")
    if not (valid := np.isfinite(weights) & (weights >= 0)).all():
        row = int(valid.argmin())
        raise ValueError(
            f"sample_weight must be finite and not negative, but is {weights[row]} in row {row}."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row: some weights must be non-zero.")
    if callable(method) and (weights != weights.round()).any():
        raise ValueError(
            "With a function as method, sample_weight must be whole numbers: the function "
            "receives each row that many times."
        )
    return weights
