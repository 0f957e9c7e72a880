"""Pairs of columns whose holes leave them only a few rows in common."""

from __future__ import annotations

import numpy as np

from ..._runtime.errors import name_of
from ..._types import Floats, Labels
from ..information import LITTLE
from .profile import some_of

_FEW_ROWS = 30  # with more, a correlation is within about 0.35 of the truth
_MOST_COMPARED = 512  # columns: those with most holes, and as many others


def describe_overlap(values: Floats, labels: Labels) -> str | None:
    present = ~np.isnan(values)
    n_present = present.sum(axis=0)
    typical = np.square(n_present.mean()) / len(values)
    few_rows = min(_FEW_ROWS, LITTLE * typical)
    # Two columns share at least the rows that the holes of both cannot cover.
    columns = np.flatnonzero(n_present + n_present.min() - len(values) < few_rows)
    is_complete = len(columns) <= 2 * _MOST_COMPARED
    if not is_complete:
        emptiest = np.argsort(n_present, kind="stable")[:_MOST_COMPARED]
        columns = np.union1d(emptiest, some_of(columns, _MOST_COMPARED))
    flags = present[:, columns].astype(np.float32)
    shared = flags.T @ flags
    is_few = np.triu((shared >= 2) & (shared < few_rows), 1)
    if not is_few.any():
        return None

    i, j = np.unravel_index(np.where(is_few, shared, np.inf).argmin(), shared.shape)
    first, second = (name_of(int(k), labels) for k in columns[[i, j]])
    message = f"{first} and {second} share only {shared[i, j]:.0f} rows"
    n_others = np.count_nonzero(is_few) - 1
    if n_others:
        count = n_others if is_complete else f"at least {n_others}"
        message += f", and {count} other {'pair' if n_others == 1 else 'pairs'} hardly more"
    return (
        f"{message}. Chance alone gives large correlations from so few, and the estimators keep "
        "only what exceeds it. Read the lack of an edge there as unknown, or drop one of the two."
    )
