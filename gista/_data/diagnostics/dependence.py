"""Columns that are linearly dependent, which make ever smaller penalties look better."""

from __future__ import annotations

from contextlib import nullcontext

import numpy as np

from ..._kernels.abilities import THREADED_SIZE
from ..._runtime.threads import blas_limit
from ..._types import Floats, Indices, Labels
from ..reading import Reading
from ..regression import ROUNDING_VARIANCE
from ..table import PrecomputedTable, Table

_INVOLVED = 1e-4  # a smaller coefficient in a dependence is that rounding's doing
_MOST_NAMED = 10
_MERELY_REPEATED = 0.25  # share of distinct rows; under it they are the few that the columns allow
_WILD = 100  # times the range of a column's central nine tenths
_GLANCE = 8  # rows for each column, among which enough are usually complete and distinct


def describe_dependence(table: Table, S: Floats, rows: Indices | None = None) -> str | None:
    """What to say if the columns behind S, the matrix of these rows, are linearly dependent."""
    if isinstance(table, PrecomputedTable):
        return dependent_columns(S, table.labels, table.given.n_samples)
    if rows is None:
        rows = np.arange(len(table.values))
    if len(rows) <= S.shape[-1]:
        return None
    # Ranks and holes hide a dependence from S, and a stack of groups has no one S.
    shows_in_matrix = table.is_plain and table.groups is None
    if is_regular(S) if shows_in_matrix else _first_rows_are_regular(table, rows):
        return None
    part = table.take(rows).counted()
    values = part.values
    if not shows_in_matrix:
        with table.limit_blas():
            values, S = _rows_and_matrix(part)
    return dependent_columns(S, table.labels, len(values) - part.n_covariates, values)


def _first_rows_are_regular(table: Table, rows: Indices) -> bool:
    """A dependence holds in every row, so a few complete rows can rule it out."""
    if table.covariates is not None and table.reading.is_linear:
        return False
    n_columns = table.values.shape[1]
    values = _complete_rows(table.take(rows[: _GLANCE * n_columns]).counted())
    if len(values) <= n_columns:
        return False
    centred = values - values.mean(axis=0)
    limit = table.limit_blas() if n_columns >= THREADED_SIZE else nullcontext()
    with np.errstate(all="ignore"), limit:
        return is_regular(centred.T @ centred)


def _complete_rows(table: Table) -> Floats:
    """In the units in which a dependence would harm the fit."""
    reading = table.reading
    if reading.correlation.takes_log_ratios:  # which expects counts to have a fixed total
        return np.log(np.add(table.values, reading.pseudocount, dtype=float))
    values = table.adjusted().values if reading.is_linear else table.values
    return np.asarray(values[~np.isnan(values).any(axis=1)], dtype=float)


def _rows_and_matrix(table: Table) -> tuple[Floats, Floats]:
    """The complete rows, and their ordinary correlations."""
    values = _complete_rows(table)
    S = np.nan_to_num(Reading().correlate(values))
    if not len(values) or table.reading.is_linear or is_regular(S):
        return values, S
    # Beside a wild row all columns look like copies; true ones are so without it.
    low, high = np.quantile(values, [0.05, 0.95], axis=0)
    is_wild = (abs(values - low) > _WILD * (high - low)) & (high > low)
    values = values[~is_wild.any(axis=1)]
    return values, np.nan_to_num(Reading().correlate(values))


def is_regular(S: Floats) -> bool:
    try:
        # Setting the limit takes longer than a small factor, which wakes no threads.
        with blas_limit(1) if len(S) >= THREADED_SIZE else nullcontext():
            unexplained = np.linalg.cholesky(S).diagonal() ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((unexplained > ROUNDING_VARIANCE * S.diagonal()).all())


def n_distinct(values: Floats) -> int:
    return len({row.tobytes() for row in values})


@blas_limit(1)
def dependent_columns(
    S: Floats, labels: Labels, n_samples: float, values: Floats | None = None
) -> str | None:
    """A warning that names them, unless too few rows explain them. `values` are those rows."""
    p = S.shape[-1]
    if n_samples <= p or is_regular(S):
        return None
    distinct = n_samples if values is None else n_distinct(values)
    if _MERELY_REPEATED * n_samples < distinct <= p:
        return (
            f"Only {distinct} of the {n_samples} rows are distinct, too few for {p} variables, as "
            "happens in resamples of a small table. Chance then looks like structure: use more "
            "rows or fewer variables, or hold the penalty fixed with with_fixed_penalties()."
        )
    varied = np.flatnonzero(S.diagonal() > 0)
    deviations = np.sqrt(S.diagonal()[varied])
    sizes, vectors = np.linalg.eigh(S[np.ix_(varied, varied)] / np.outer(deviations, deviations))
    null = vectors[:, abs(sizes) <= ROUNDING_VARIANCE]
    involved = varied[np.linalg.norm(null, axis=1) > _INVOLVED].tolist()
    if not involved:
        return None
    names = ", ".join(repr(labels[i] if labels else i) for i in involved[:_MOST_NAMED])
    if len(involved) > _MOST_NAMED:
        names += f" and {len(involved) - _MOST_NAMED} more"
    return (
        f"The variables {names} are linearly dependent, as a copy or a total is. The "
        "likelihood then grows without bound as alpha falls, and their edges mislead. Drop "
        f"{null.shape[1]} of them."
    )
