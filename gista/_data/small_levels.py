"""Holes beside a covariate whose levels have few rows, such as people with two visits each.

Each pair of columns then shares other rows of a level, and some levels not at all. So each pair
needs means of its own, and pays only for the levels that it sees.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._types import Floats, Indices
from .._validation.samples import column_chunks
from .correlations.pearson import CANCELLED
from .regression import Basis

# The share by which the columns' own means may shrink a correlation, before each pair gets its own.
_TOLERATED_SHRINKAGE = 0.01


def levels_are_small(holes: Floats, n_levels: int, n_rows: int) -> bool:
    """`holes` has each column's share of them."""
    return n_levels > 1 and bool(holes.max() * n_levels / n_rows > _TOLERATED_SHRINKAGE)


def _stacked_levels(levels: Indices, p: int) -> Iterator[Indices]:
    """The rows of levels of equal size, a level to a line, few enough for a p x p matrix each."""
    order = np.argsort(levels, kind="stable")
    sizes = np.bincount(levels)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        alike = order[starts[sizes == size, None] + np.arange(size)]
        for chunk in column_chunks(p * max(p, size), len(alike)):
            yield alike[chunk]


def shared_levels(values: Floats, basis: Basis) -> Floats:
    """For each pair, the number of levels with a row that has both."""
    present = 1 - np.isnan(values).astype(np.float32)
    p = values.shape[1]
    count = np.zeros((p, p))
    for rows in _stacked_levels(basis.levels, p):
        count += np.count_nonzero(present[rows].swapaxes(1, 2) @ present[rows], axis=0)
    return count


@np.errstate(invalid="ignore", divide="ignore")
def correlate_within_levels(residuals: Floats, basis: Basis) -> Floats:
    """Each pair's correlation about its levels' means on the rows it shares; NaN if it has none."""
    present = 1.0 - np.isnan(residuals)
    centred = np.nan_to_num(residuals - np.fmin.reduce(residuals))
    centred /= np.maximum(centred.max(axis=0), np.finfo(float).tiny)
    centred -= present * (basis.shares @ centred) / (basis.shares @ present)
    weighed = present * basis.shares[:, None]

    # Entry (i, j) of `squares` and `sums` is column i's, over the rows where j is present too.
    products = (centred.T * basis.shares) @ centred
    squares = np.square(centred).T @ weighed
    spread = squares.copy()
    for rows in _stacked_levels(basis.levels, len(products)):
        totals = present[rows].swapaxes(1, 2) @ weighed[rows]
        sums = centred[rows].swapaxes(1, 2) @ weighed[rows]
        means = np.nan_to_num(sums / totals)
        products -= (means * sums.swapaxes(1, 2)).sum(axis=0)
        spread -= (means * sums).sum(axis=0)
    spread[spread <= CANCELLED * squares] = np.nan
    matrix = products / np.sqrt(spread * spread.T)
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix
