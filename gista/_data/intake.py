"""From the caller's data to a `Table`, read and checked once."""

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
from .._validation.frames import Categories
from .._validation.labels import warn_if_reordered
from .._validation.matrices import check_covariance
from .._validation.samples import check_columns, read_samples, refuse_columns, warn_if_covariance
from .correlations.ordinal import find_ordinal
from .diagnostics.checks import diagnose
from .information import Estimate
from .reading import ORDINAL_METHODS, Method, Reading
from .table import PrecomputedTable, Table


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
    X, widths = unjoined(X)
    reading = replace(reading, widths=widths or reading.widths)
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
    covariates: Any = None,
) -> Table:
    X, widths = unjoined(X)
    table = read_rows(X, replace(reading, widths=widths or reading.widths), sample_weight)
    table = replace(table, allow_constant=allow_constant)
    return prepare(with_covariates(table, covariates, X), X)


def with_covariates(table: Table, covariates: Any, X: Any = None, like: Coding = ()) -> Table:
    """Read the covariates of the table's rows. A row that lacks one becomes a row of holes."""
    if covariates is None:
        return table
    design, coding = read_covariates(covariates, X, len(table.values), like)
    if design is None:
        return table
    reading, values = table.reading, table.values
    reading.check_covariates()
    holes: Any = np.isnan(design)
    if table.weights is not None:
        holes[table.weights == 0] = False
    if len(rows := np.flatnonzero(holes.any(axis=1))):
        text = (
            f"Covariate {owners(coding)[holes[rows[0]].argmax()]!r} is missing in row {rows[0]} "
            f"(counting from 0), and {len(rows)} of the {len(values)} rows lack a covariate"
        )
        remedy = "fill the holes, as with a level of their own"
        if reading.missing == "raise" or len(rows) == len(values):
            raise ValueError(f"{text}. Drop such rows, or {remedy}.")
        warn_caller(f"{text}. They are left out: to keep them, {remedy}.")
        values = np.where(holes.any(axis=1)[:, None], np.nan, values)
    return replace(table, values=values, covariates=design, coding=coding)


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
    standardize = method != "pearson" if reading.standardize is None else bool(reading.standardize)
    reading = replace(reading, ordinal=tuple(flags.tolist()), standardize=standardize)
    table = replace(table, reading=reading)
    diagnose(table, X)
    return table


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
