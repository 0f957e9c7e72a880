"""Correlations of ranks. A row of weight w counts as w tied rows."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from ..._types import Floats, Indices
from .pearson import pearson

_SIGNS_PER_PRODUCT = 2**21  # under 2**24, so float32 counts them exactly
# For one pair of columns, Kendall's tau takes n² / 2 steps by products and n log n by sorting. But
# the products' steps are thousands of times cheaper, once enough columns share the signs' cost.
_MOST_ROWS_FOR_PRODUCTS = 20_000
_SIGN_COST = 200  # of forming one column's signs, in products with other columns


class Ranking:
    """One sort of each column, which then ranks any subset or weighting of the rows."""

    def __init__(self, samples: Floats) -> None:
        columns = np.ascontiguousarray(samples.T)
        self.present = ~np.isnan(columns)
        self.order = np.argsort(columns, axis=1)
        ordered = np.take_along_axis(columns, self.order, 1)
        # Each value's run of ties fills the sorted positions from `below` up to `through`.
        n = len(samples)
        starts = np.ones((len(columns), n + 1), dtype=bool)
        starts[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
        positions = np.arange(n + 1)
        last_start = np.maximum.accumulate(np.where(starts, positions, 0), axis=1)
        backwards = np.where(starts, positions, n)[:, ::-1]
        next_start = np.minimum.accumulate(backwards, axis=1)[:, ::-1]
        self.below = self._unsorted(last_start[:, :-1])
        self.through = self._unsorted(next_start[:, 1:])

    def _unsorted(self, ordered: Indices) -> Indices:
        result = np.empty_like(self.order)
        np.put_along_axis(result, self.order, ordered, 1)
        return result

    def balance(self, columns: Any, weights: NDArray[Any]) -> Floats:
        """The weight below each value less that above it: twice its centred mean rank."""
        sorted_weights = np.take_along_axis(weights, self.order[columns], 1)
        cumulative = np.zeros((len(weights), weights.shape[1] + 1))
        np.cumsum(sorted_weights, axis=1, out=cumulative[:, 1:])
        smaller = np.take_along_axis(cumulative, self.below[columns], 1)
        larger = cumulative[:, -1:] - np.take_along_axis(cumulative, self.through[columns], 1)
        return smaller - larger

    def quantiles(self, weights: Floats | None) -> Floats:
        """Samples by variables: rank / (n + 1) among a column's present values, else NaN."""
        counted = self.present if weights is None else self.present * weights
        totals = counted.sum(axis=1, keepdims=True)
        if weights is None:  # holes sort last, so positions already count the rows
            balance: NDArray[Any] = self.below - (totals - self.through)
        else:
            balance = self.balance(slice(None), counted)
        return np.where(self.present, 0.5 + 0.5 * (balance / (totals + 1)), np.nan).T

    def normal_scores(self, weights: Floats | None) -> Floats:
        """The standard normal values with the same quantiles."""
        return special.ndtri(self.quantiles(weights))


def nonparanormal(samples: Floats, weights: Floats | None) -> Floats:
    """The correlations of the columns' normal scores."""
    return pearson(Ranking(samples).normal_scores(weights), weights)


def spearman(samples: Floats, weights: Floats | None) -> Floats:
    """The correlations of normal variables that have the columns' Spearman's rho."""
    ranking = Ranking(samples)
    matrix = pearson(ranking.quantiles(weights), weights)
    pending = np.ones(len(matrix), dtype=bool)
    # Each pair with a hole is ranked afresh on the rows it shares.
    for column in np.flatnonzero(~ranking.present.all(axis=1)):
        others = np.flatnonzero(pending)
        pending[column] = False
        shared = ranking.present[others] & ranking.present[column]
        counted = shared if weights is None else shared * weights
        own = ranking.balance([column], counted)
        theirs = ranking.balance(others, counted)
        norms = np.sqrt((counted * own**2).sum(axis=1) * (counted * theirs**2).sum(axis=1))
        products = (counted * own * theirs).sum(axis=1)
        matrix[column, others] = matrix[others, column] = products / norms
    return 2 * np.sin(np.pi / 6 * matrix)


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
    ranks = np.where(np.isnan(samples), np.nan, Ranking(samples).below.T).astype(dtype, order="C")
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
