"""Kendall's tau. A row of weight w counts as w tied rows."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from ..._types import Floats
from .ranks import Ranking

_SIGNS_PER_PRODUCT = 2**21  # under 2**24, so float32 counts them exactly
# For one pair of columns, Kendall's tau takes n² / 2 steps by products and n log n by sorting. But
# the products' steps are thousands of times cheaper, once enough columns share the signs' cost.
_MOST_ROWS_FOR_PRODUCTS = 20_000
_SIGN_COST = 200  # of forming one column's signs, in products with other columns


def kendall(samples: Floats, weights: Floats | None) -> Floats:
    """The correlations of normal variables that have the columns' Kendall's tau."""
    n, p = samples.shape
    if n * (1 + _SIGN_COST / p) < _MOST_ROWS_FOR_PRODUCTS:
        tau = _kendall_by_products(samples, weights)
    else:
        tau = _kendall_by_sorting(samples, weights)
    return np.sin(np.pi / 2 * tau)


def _kendall_by_products(samples: Floats, weights: Floats | None) -> Floats:
    """Tau-b as the cosine between the columns' signs of differences, over all pairs of rows."""
    p = samples.shape[1]
    dtype: Any = np.float32 if weights is None else np.float64
    ranks = np.where(np.isnan(samples), np.nan, Ranking(samples).codes.T).astype(dtype, order="C")
    has_holes = np.isnan(ranks).any()
    concordance = np.zeros((p, p))
    untied = np.zeros((p, p))  # pairs of rows that differ in column i, and are present in j
    for differences, pair_weights in _differences(ranks, weights):
        # Distinct ranks differ by at least 1, so clipping gives the sign.
        signs = np.clip(differences, -1, 1, out=differences)
        if has_holes:
            absent = np.isnan(signs)
            signs[absent] = 0
        weighted = signs if weights is None else signs * pair_weights
        if has_holes:
            untied += np.abs(weighted).T @ (~absent).astype(dtype)
        concordance += weighted.T @ signs
    if not has_holes:
        untied[:] = concordance.diagonal()
    return concordance / np.sqrt(untied * untied.T)


def _differences(ranks: Floats, weights: Floats | None) -> Iterator[tuple[Floats, Floats]]:
    """The differences of all pairs of rows and any weights of the pairs, in one reused buffer."""
    n, p = ranks.shape
    buffer = np.empty((max(n, _SIGNS_PER_PRODUCT // p), p), dtype=ranks.dtype)
    pair_weights = np.empty((len(buffer), 1))
    filled = 0
    for lag in range(1, n):
        n_pairs = n - lag
        if filled + n_pairs > len(buffer):
            yield buffer[:filled], pair_weights[:filled]
            filled = 0
        rows = slice(filled, filled + n_pairs)
        np.subtract(ranks[lag:], ranks[:-lag], out=buffer[rows])
        if weights is not None:
            pair_weights[rows, 0] = weights[lag:] * weights[:-lag]
        filled += n_pairs
    yield buffer[:filled], pair_weights[:filled]


def _kendall_by_sorting(samples: Floats, weights: Floats | None) -> Floats:
    columns = np.ascontiguousarray(samples.T)
    present = ~np.isnan(columns)
    matrix = np.full((len(columns), len(columns)), np.nan)
    for i, j in combinations(range(len(columns)), 2):
        shared = present[i] & present[j]
        x = columns[i, shared]
        y = columns[j, shared]
        if len(x) < 2 or np.ptp(x) == 0 or np.ptp(y) == 0:
            continue
        if weights is None:
            tau = stats.kendalltau(x, y)
        else:  # rank=False hands the weigher each row's index
            weigher = weights[shared].tolist().__getitem__
            tau = stats.weightedtau(x, y, rank=False, weigher=weigher, additive=False)
        matrix[i, j] = matrix[j, i] = tau.statistic
    return matrix
