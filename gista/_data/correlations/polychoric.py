"""Polychoric correlations in two steps: thresholds from margins, then each pair's ρ alone."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from ..._kernels.backend import kernels
from ..._types import Floats, Indices
from .levels import Items, threads_for


def polychoric(
    groups: list[Items], weights: Floats | None, matrices: Floats, n_threads: int | None
) -> None:
    """Write the correlations among the columns of `groups` into each resample's matrix."""
    n_resamples = len(matrices)
    for first, second in combinations_with_replacement(groups, 2):
        if first is second:
            i, j = np.triu_indices(len(first.columns), 1)
        else:
            i, j = np.indices((len(first.columns), len(second.columns))).reshape(2, -1)
        tables = first.tables(second, i, j, weights)
        binary = (first.sizes[i] == 2) & (second.sizes[j] == 2)
        _fill_empty_corner(tables, np.tile(binary, n_resamples))

        first_items = _in_each_resample(i, first, n_resamples)
        second_items = _in_each_resample(j, second, n_resamples)
        rho = kernels.polychoric_correlations(
            tables, first, second, first_items, second_items, threads_for(tables.size, n_threads)
        )
        rows = first.columns[i]
        columns = second.columns[j]
        matrices[:, rows, columns] = matrices[:, columns, rows] = rho.reshape(n_resamples, -1)


def _in_each_resample(items: Indices, group: Items, n_resamples: int) -> Indices:
    """Where the items are in the group's lists, which hold one resample after another."""
    offsets = len(group.columns) * np.arange(n_resamples)
    return (offsets[:, None] + items).ravel()


def _fill_empty_corner(tables: Floats, binary: NDArray[np.bool_]) -> None:
    """Move half a row into the one empty cell of a 2 x 2 table, keeping its margins."""
    if not binary.any():
        return
    corners = tables[:, :2, :2]
    lacking = binary & ((corners == 0).sum(axis=(1, 2)) == 1)
    cells = corners[lacking]
    half = 0.5 * cells.min(axis=(1, 2), where=cells > 0, initial=1)  # weights can be under 1
    empty_on_diagonal = cells[:, 0, 0] * cells[:, 1, 1] == 0
    to_diagonal = np.where(empty_on_diagonal, half, -half)
    corners[lacking] += to_diagonal[:, None, None] * np.array([[1, -1], [-1, 1]])
