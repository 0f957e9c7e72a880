"""Columns that are linearly dependent, which make ever smaller penalties look better."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .._runtime.threads import blas_limit
from .._types import Floats, Labels

#: The share of a column's variance that is left by rounding it to float32 or to six digits.
ROUNDING_VARIANCE = 1e-11
_INVOLVED = 1e-4  # a smaller coefficient in a dependence is that rounding's doing
_MOST_NAMED = 10
_MERELY_REPEATED = 0.25  # share of distinct rows; under it they are the few that the columns allow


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
