"""Columns that are linearly dependent, which make ever smaller penalties look better."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..._runtime.threads import blas_limit
from ..._types import Floats, Indices, Labels
from ..reading import Reading
from ..regression import ROUNDING_VARIANCE
from ..table import PrecomputedTable, Table

_INVOLVED = 1e-4  # a smaller coefficient in a dependence is that rounding's doing
_MOST_NAMED = 10
_MERELY_REPEATED = 0.25  # share of distinct rows; under it they are the few that the columns allow
_WILD = 100  # times the range of a column's central nine tenths


def describe_dependence(table: Table, S: Floats, rows: Indices | None = None) -> str | None:
    """What to say if the columns behind S, the matrix of these rows, are linearly dependent."""
    if isinstance(table, PrecomputedTable):
        return dependent_columns(S, table.labels, table.given.n_samples)
    n, p = len(table.values if rows is None else rows), S.shape[-1]
    if n <= p or ((direct := table.is_plain and table.groups is None) and is_regular(S)):
        return None
    part = (table if rows is None else table.take(rows)).counted()
    values = (part.adjusted() if table.reading.method == "pearson" else part).values
    if not direct:
        values = values[~np.isnan(values).any(axis=1)]  # ranks or holes would hide it from S
        if table.reading.method == "clr":  # which expects counts to have a fixed total
            values = np.log(values + table.reading.pseudocount)
        with table.limit_blas():
            S = np.nan_to_num(Reading().correlate(values))
            if len(values) and not (table.reading.is_linear or is_regular(S)):
                # Beside a wild row all columns look like copies; true ones are so without it.
                low, high = np.quantile(values, [0.05, 0.95], axis=0)
                wild = (abs(values - low) > _WILD * (high - low)) & (high > low)
                S = np.nan_to_num(Reading().correlate(values := values[~wild.any(axis=1)]))
    return dependent_columns(S, table.labels, len(values) - part.n_covariates, values)


@blas_limit(1)
def is_regular(S: Floats) -> bool:
    with suppress(np.linalg.LinAlgError):
        return bool(
            (np.linalg.cholesky(S).diagonal() ** 2 > ROUNDING_VARIANCE * S.diagonal()).all()
        )
    return False


def n_distinct(values: Floats) -> int:
    return len({row.tobytes() for row in values})


@blas_limit(1)
def dependent_columns(
    S: Floats, labels: Labels, n_samples: float, values: Floats | None = None
) -> str | None:
    """A warning that names them, unless too few rows explain them. `values` are those rows."""
    if n_samples <= (p := S.shape[-1]) or is_regular(S):
        return None
    if values is not None and _MERELY_REPEATED * n_samples < (distinct := n_distinct(values)) <= p:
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
