"""Ordinary correlations of many resamples of one complete table, from one matrix product."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._types import Floats, Indices
from .pearson import CANCELLED, column_moments

_MOST_ENTRIES = 2**21  # of the rows' products, and of their counts
_FEWEST_RESAMPLES = 16  # which pay for forming the products


def resampled_pearson(samples: Floats, row_sets: Sequence[Indices]) -> list[Floats | None]:
    """Each set's correlations; None where they are better computed from its own rows."""
    (n, p), m = samples.shape, len(row_sets)
    first, second = np.triu_indices(p + 1)
    if m < _FEWEST_RESAMPLES or n * max(len(first), m) > _MOST_ENTRIES:
        return [None] * m
    with np.errstate(all="ignore"):
        centred = samples.T - column_moments(samples, None)[0][:, None]
        columns = np.vstack([centred / abs(centred).max(axis=1, keepdims=True), np.ones(n)])
        products, top = np.empty((len(first), n)), 0
        for i, column in enumerate(columns):
            np.multiply(column, columns[i:], out=products[top : top + p + 1 - i])
            top += p + 1 - i
        counts = np.array([np.bincount(rows, minlength=n) for rows in row_sets], float)
        sums = np.empty((m, p + 1, p + 1))
        sums[:, first, second] = sums[:, second, first] = counts @ products.T
        squares, totals = sums[:, :p, :p], sums[:, p, :p]
        spread = squares - totals[:, None] * totals[:, :, None] / sums[:, p:, p:]
        variances = spread.diagonal(axis1=1, axis2=2)
        sound = (variances > CANCELLED * squares.diagonal(axis1=1, axis2=2)).all(axis=1)
        norms = np.sqrt(variances)
        matrices = np.clip(spread / (norms[:, None] * norms[:, :, None]), -1, 1)
    matrices[:, np.arange(p), np.arange(p)] = 1
    return [matrix if kept else None for matrix, kept in zip(matrices, sound, strict=True)]
