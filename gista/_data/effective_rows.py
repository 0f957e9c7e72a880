"""The number of independent Gaussian rows that each pair's correlation is worth."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Floats, Indices
from .information import Estimate
from .rarity import shown_by_levels, shown_by_ties
from .reading import as_counts
from .table import Table


def effective_rows(table: Table, fitted: Estimate, row_sets: Sequence[Indices]) -> Floats:
    """For a stack of estimates from these rows. The result broadcasts against its matrices."""
    information = fitted.information
    if information is None:
        information = fitted.n_samples[:, None, None]
    correlation = table.reading.correlation
    if correlation.has_ordinal or correlation.ranks_continuous:
        values = np.asarray(table.values, dtype=float)
        ordinal = np.array(table.reading.ordinal)
        counts = table.count_rows(row_sets)
        if table.weights is not None:
            counts *= as_counts(table.weights)
        information = information * shown_by_levels(fitted.S, values, counts, ordinal)
        if correlation.ranks_continuous:
            information = information * shown_by_ties(fitted.S, values, counts, ~ordinal)
    if table.discount is not None:
        information = information / table.discount
    return information
