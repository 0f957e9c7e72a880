"""Every check of a table that has been read."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._runtime.errors import name_of, warn_caller
from ..._types import Floats, Labels
from ..information import LITTLE
from ..table import Table
from .artefacts import warn_of_artefacts

_FEW_SHARED_ROWS = 30  # with more, a correlation is within about 0.35 of the truth


def diagnose(table: Table, X: Any) -> None:
    """Warn of what would mislead. `X` is the caller's table, which gives the rows their labels."""
    reading, labels = table.reading, table.labels
    warn_of_artefacts(
        X,
        table.values,
        labels,
        reading=reading,
        adjusted=None if table.covariates is None else table.adjusted().values,
        weights=table.weights,
        groups=table.groups,
    )
    if table.has_holes:
        for part in [table] if table.groups is None else table.by_group():
            warn_of_few_shared_rows(part.counted().values, labels)


def warn_of_few_shared_rows(values: Floats, labels: Labels) -> None:
    present = ~np.isnan(values)
    holed = np.flatnonzero(~present.all(axis=0))
    if present.sum(axis=0).min() * 2 - len(values) >= _FEW_SHARED_ROWS or not len(holed):
        return
    shared = present[:, holed].T.astype(np.float32) @ present.astype(np.float32)
    shared[np.arange(len(holed)), holed] = np.inf
    typical = np.square(present.mean()) * len(values)
    few = (shared >= 2) & (shared < min(_FEW_SHARED_ROWS, LITTLE * typical))
    if few.any():
        i, j = divmod(int(np.where(few, shared, np.inf).argmin()), shared.shape[1])
        first, second = (name_of(k, labels) for k in sorted([int(holed[i]), j]))
        others = int(few.sum() - few[:, holed].sum() // 2) - 1
        warn_caller(
            f"{first} and {second} share only {shared[i, j]:.0f} rows"
            + f", and {others} other pair{'s' * (others > 1)} hardly more" * (others > 0)
            + ". Chance alone gives large correlations from so few, and the estimators keep only "
            "what exceeds it. Read the lack of an edge there as unknown, or drop one of the two."
        )
