"""The one door: from the caller's data to a `Table`, read and checked once.

`read_table` takes samples, and `read_matrix` a precomputed matrix. Several groups' tables, and new
rows for a fitted model, take the steps of `read_table` one by one.
"""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._problem.penalties import check_diagonal
from .._runtime.errors import warn_caller
from .._types import Floats
from .._validation.count_tables import unjoined
from .._validation.covariates import Coding, owners, read_covariates
from .._validation.frames import Categories, library_of
from .._validation.matrices import check_covariance
from .._validation.row_index import warn_if_reordered
from .._validation.samples import check_columns, read_samples, refuse_columns, warn_if_covariance
from .correlations.ordinal import find_ordinal, holds_sparse_counts
from .curves import covariate_curves
from .diagnostics.checks import diagnose
from .information import Estimate
from .reading import Method, Reading
from .table import WIDE, PrecomputedTable, Table

_HARDLY_A_VARIANCE = 1e-6  # a whole diagonal under this is likelier a mistake than a unit


def read_table(
    X: Any,
    reading: Reading,
    sample_weight: ArrayLike | None = None,
    *,
    allow_constant: bool = False,
    covariates: Any = None,
) -> Table:
    X, widths = unjoined(X)
    table = read_rows(X, replace(reading, widths=widths or reading.widths), sample_weight)
    table = replace(table, allow_constant=allow_constant)
    table = with_covariates(table, covariates, X)
    return prepare(table, X)


def read_matrix(X: Any, reading: Reading, n_samples: Any = None) -> Table:
    """Check a precomputed matrix that stands for `n_samples` rows, if their number matters."""
    if "n_samples" not in reading.offered:
        n_samples = math.inf
    elif not (isinstance(n_samples, Real) and 1 < float(n_samples) < math.inf):
        raise ValueError(
            "A precomputed matrix needs its sample size: n_samples must be a number above 1, "
            f"got {n_samples!r}."
        )
    reading = reading.settled(precomputed=True)
    if (reading.method, reading.missing) != ("pearson", "raise"):
        raise ValueError(
            "method and missing apply to samples, not to a precomputed matrix: pass them to "
            "gista.correlation."
        )
    if reading.serial:
        raise ValueError(
            "serial=True needs the rows. With a precomputed matrix, lower n_samples to the "
            "number of independent rows that it is worth."
        )
    S, labels = check_covariance(X)
    if reading.standardize or n_samples < math.inf:
        if not (S.diagonal() > _HARDLY_A_VARIANCE).any():
            check_diagonal(S.diagonal(), 0.0, False, labels)
        refuse_columns(S.diagonal() <= 0, labels, "has a zero or negative variance")
    reading = replace(reading, ordinal=(False,) * len(S))
    no_rows = np.empty((0, len(S)))
    given = Estimate(S, n_samples)
    return PrecomputedTable(no_rows, reading, labels, library=library_of(X), given=given)


def read_rows(
    X: Any, reading: Reading, sample_weight: ArrayLike | None = None, like: Categories | None = None
) -> Table:
    """Rows that need not be enough to estimate anything, coded `like` an earlier table's."""
    X, widths = unjoined(X)
    reading = replace(reading, widths=widths or reading.widths).settled()
    by_order = reading.correlation.reads_order or reading.number_words
    values, labels, categories = read_samples(X, by_order=by_order, like=like)
    table = Table(values, reading, labels, categories=categories, library=library_of(X))
    if sample_weight is not None:
        warn_if_reordered(X, sample_weight, "sample_weight")
        weights = check_weights(sample_weight, len(values), reading.method)
        table = replace(table, weights=weights, is_weighted=True)
    if like is not None:
        _check_new_rows(table)
    if reading.correlation.takes_log_ratios:
        _check_counts(table)
    return table


def _check_new_rows(table: Table) -> None:
    """They may be constant, and a column may be nothing but holes."""
    values = table.counted().values
    if table.reading.missing != "raise":
        values = np.where(np.isnan(values), 0, values)
    check_columns(values, table.labels, allow_nan=False, allow_constant=True)


def _check_counts(table: Table) -> None:
    counts = table.counted().values
    if not len(counts):
        return
    lowest = counts.min(axis=0)
    problem = "holds a negative count, which method='clr' cannot take"
    refuse_columns(lowest < 0, table.labels, problem)
    problem = "holds a zero: set a positive pseudocount"
    refuse_columns(lowest + table.reading.pseudocount == 0, table.labels, problem)


def with_covariates(table: Table, covariates: Any, X: Any = None, like: Coding = ()) -> Table:
    """Read the covariates of the table's rows, coded `like` an earlier table's."""
    if covariates is None:
        return table
    design, coding = read_covariates(covariates, X, len(table.values), like)
    if design is None:
        return table
    table.reading.check_covariates()
    return _leave_out_incomplete(replace(table, covariates=design, coding=coding))


def _leave_out_incomplete(table: Table) -> Table:
    """A row that lacks a covariate keeps its place, as a row of holes without weight."""
    assert table.covariates is not None
    n = len(table.values)
    weights = table.row_weights()
    is_lacking = weights == 0
    if table.weights is not None:
        is_lacking &= table.weights > 0
    rows = np.flatnonzero(is_lacking)
    if not len(rows):
        return table
    name = owners(table.coding)[np.isnan(table.covariates[rows[0]]).argmax()]
    text = (
        f"Covariate {name!r} is missing in row {rows[0]} (counting from 0), and {len(rows)} of "
        f"the {n} rows lack a covariate"
    )
    remedy = "fill the holes, as with a level of their own"
    if table.reading.missing == "raise" or not weights.any():
        raise ValueError(f"{text}. Drop such rows, or {remedy}.")
    warn_caller(f"{text}. They are left out: to keep them, {remedy}.")
    values = np.where(is_lacking[:, None], np.nan, table.values)
    return replace(table, values=values, weights=weights)


def prepare(table: Table, X: Any = None) -> Table:
    """Check that the rows can be fitted, settle how to read them, and warn of what misleads."""
    table = replace(table, reading=_read_columns(table))
    reading = table.reading
    if table.covariates is not None and not reading.is_linear:
        curves = covariate_curves(table.covariates, table.coding, table.row_weights())
        table = replace(table, curves=curves)
    table.check_columns()
    n, p = table.counted().values.shape
    if not table.gives_columns:
        reading.ensure_room(p, table.has_holes)
    warn_if_covariance(X, table.values)
    if reading.missing == "em" and n <= p and table.has_holes:
        raise ValueError(
            f"missing='em' needs more rows than columns, but X has {n} and {p}: "
            "the likelihood has no maximum. Use missing='pairwise'."
        )
    diagnose(table, X)
    return table


def _read_columns(table: Table) -> Reading:
    """The table's reading, with each column flagged as ordinal or not."""
    reading = table.reading
    p = table.values.shape[1]
    by_column = reading.method == "auto"
    if not (by_column or reading.correlation.has_ordinal):
        return replace(reading, ordinal=(False,) * p)
    replace(table, covariates=None).check_columns()  # only sound columns have levels
    chosen = np.ones(p, bool) if reading.method == "polychoric" else reading.ordinal
    values = table.counted().values
    flags = find_ordinal(values, table.labels, table.categories, chosen, tied=by_column)
    may_rank = reading.ranks_counts and by_column and chosen is None
    ranks_counts = may_rank and _are_no_ratings(values, flags, table.categories)
    if ranks_counts:
        flags = np.isin(np.arange(p), list(table.categories))
    reading = replace(
        reading, ordinal=tuple(flags.tolist()), by_column=by_column, ranks_counts=ranks_counts
    )
    if not by_column:
        return reading
    if flags.all():
        return replace(reading, method="polychoric")
    if flags.any():
        return replace(reading, method="mixed")
    return replace(reading, method="nonparanormal")


def _are_no_ratings(values: Floats, has_few_levels: np.ndarray, declared: Categories) -> bool:
    """Whether the undeclared columns with few levels are better read by their ranks."""
    n_flagged = np.count_nonzero(has_few_levels)
    if n_flagged == len(declared):
        return False
    p = values.shape[1]
    # A flat column or two must not cost a wide table its route without the p x p matrix.
    if p >= WIDE and n_flagged < p / 2:
        return True
    return holds_sparse_counts(values)


def check_weights(sample_weight: Any, n: int, method: Method = "pearson") -> Floats:
    try:
        weights = np.asarray(sample_weight).astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must be numeric: {error}") from error
    if weights.ndim == 0:
        weights = np.full(n, weights)
    if weights.shape != (n,):
        raise ValueError(f"sample_weight must have shape {(n,)}, one a row, not {weights.shape}.")
    valid = np.isfinite(weights) & (weights >= 0)
    if not valid.all():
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
