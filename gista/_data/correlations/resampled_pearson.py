"""Ordinary correlations of many resamples of one complete table, from one matrix product."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._types import Floats, Indices
from .pearson import CANCELLED, column_moments

_MOST_ENTRIES = 2**21  # of the rows' products, and of their counts
_FEWEST_RESAMPLES = 16  # which pay for forming the products


def resampled_pearson(samples: Floats, row_sets: Sequence[Indices]) -> list[Floats | None]:
    """Each set's correlations; None where they are better computed from its own rows."""
    n, p = samples.shape
    m = len(row_sets)
    n_products = (p + 1) * (p + 2) // 2
    if m < _FEWEST_RESAMPLES or n * max(n_products, m) > _MOST_ENTRIES:
        return [None] * m
    counts = np.array([np.bincount(rows, minlength=n) for rows in row_sets], float)
    with np.errstate(all="ignore"):
        moments = _moments(samples, counts)
        products = moments[:, :p, :p]
        sums = moments[:, p, :p]
        n_rows = moments[:, p:, p:]
        centred = products - sums[:, None] * sums[:, :, None] / n_rows
        spreads = centred.diagonal(axis1=1, axis2=2)
        sound: Any = (spreads > CANCELLED * products.diagonal(axis1=1, axis2=2)).all(axis=1)
        norms = np.sqrt(spreads)
        matrices = np.clip(centred / (norms[:, None] * norms[:, :, None]), -1, 1)
    matrices[:, np.arange(p), np.arange(p)] = 1
    return [matrix if kept else None for matrix, kept in zip(matrices, sound, strict=True)]


def _moments(samples: Floats, counts: Floats) -> Floats:
    """Each resample's sums of products of the rescaled columns and of a last column of ones."""
    n, p = samples.shape
    location, _ = column_moments(samples, None)
    centred = samples.T - location[:, None]
    columns = np.vstack([centred / abs(centred).max(axis=1, keepdims=True), np.ones(n)])

    first, second = np.triu_indices(p + 1)
    products = np.empty((len(first), n))
    start = 0
    for i, column in enumerate(columns):
        stop = start + len(columns) - i
        np.multiply(column, columns[i:], out=products[start:stop])
        start = stop
    moments = np.empty((len(counts), p + 1, p + 1))
    moments[:, first, second] = moments[:, second, first] = counts @ products.T
    return moments
