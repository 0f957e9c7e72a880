"""Correlations of ranks. A row of weight w counts as w tied rows."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from ..._types import Floats, Indices
from .pearson import pearson

_SIGNS_PER_PRODUCT = 2**21  # under 2**24, so float32 counts them exactly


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
        first = np.maximum.accumulate(np.where(starts, np.arange(n + 1), 0), axis=1)
        last = np.minimum.accumulate(np.where(starts, np.arange(n + 1), n)[:, ::-1], axis=1)
        self.below, self.through = self._unsorted(first[:, :-1]), self._unsorted(last[:, -2::-1])

    def _unsorted(self, ordered: Indices) -> Indices:
        result = np.empty_like(self.order)
        np.put_along_axis(result, self.order, ordered, 1)
        return result

    def balance(self, columns: Any, weights: NDArray[Any]) -> Floats:
        """The weight below each value less that above it: twice its centred mean rank."""
        seen = np.zeros((len(weights), weights.shape[1] + 1))
        np.cumsum(np.take_along_axis(weights, self.order[columns], 1), axis=1, out=seen[:, 1:])
        smaller = np.take_along_axis(seen, self.below[columns], 1)
        return smaller - (seen[:, -1:] - np.take_along_axis(seen, self.through[columns], 1))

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
        return special.ndtri(self.quantiles(weights))


def nonparanormal(samples: Floats, weights: Floats | None) -> Floats:
    return pearson(Ranking(samples).normal_scores(weights), weights)


def spearman(samples: Floats, weights: Floats | None) -> Floats:
    ranking = Ranking(samples)
    matrix = pearson(ranking.quantiles(weights), weights)
    pending = np.ones(len(matrix), dtype=bool)
    # Each pair with a hole is ranked afresh on the rows it shares.
    for column in np.flatnonzero(~ranking.present.all(axis=1)):
        others = np.flatnonzero(pending)
        pending[column] = False
        shared = ranking.present[others] & ranking.present[column]
        counted = shared if weights is None else shared * weights
        own, theirs = ranking.balance([column], counted), ranking.balance(others, counted)
        norms = np.sqrt((counted * own**2).sum(axis=1) * (counted * theirs**2).sum(axis=1))
        products = (counted * own * theirs).sum(axis=1)
        matrix[column, others] = matrix[others, column] = products / norms
    return 2 * np.sin(np.pi / 6 * matrix)


def kendall(samples: Floats, weights: Floats | None) -> Floats:
    # For one pair of columns, products take n² / 2 steps where sorting takes n log n, but
    # their steps are thousands of times cheaper once enough columns share the signs.
    n, p = samples.shape
    products_are_cheaper = n * (1 + 200 / p) < 20_000
    tau = _kendall_by_products if products_are_cheaper else _kendall_by_sorting
    return np.sin(np.pi / 2 * tau(samples, weights))


def _kendall_by_products(samples: Floats, weights: Floats | None) -> Floats:
    """Tau-b as the cosine between the columns' signs of differences, over all pairs of rows."""
    n, p = samples.shape
    dtype: Any = np.float32 if weights is None else np.float64
    ranks = np.where(np.isnan(samples), np.nan, Ranking(samples).below.T).astype(dtype, order="C")
    incomplete = np.isnan(ranks).any()
    concordance, untied = np.zeros((p, p)), np.zeros((p, p))
    buffer = np.empty((max(n, _SIGNS_PER_PRODUCT // p), p), dtype=dtype)
    pair_weights = np.empty((len(buffer), 1))
    filled = 0
    for lag in range(1, n):
        rows = slice(filled, filled := filled + n - lag)
        np.subtract(ranks[lag:], ranks[:-lag], out=buffer[rows])
        if weights is not None:
            pair_weights[rows, 0] = weights[lag:] * weights[:-lag]
        if lag < n - 1 and filled + n - lag - 1 <= len(buffer):
            continue
        # Distinct ranks differ by at least 1, so clipping gives the sign.
        signs = np.clip(buffer[:filled], -1, 1, out=buffer[:filled])
        if incomplete:
            absent = np.isnan(signs)
            signs[absent] = 0
        weighted = signs if weights is None else signs * pair_weights[:filled]
        if incomplete:
            untied += np.abs(weighted).T @ (~absent).astype(dtype)
        concordance += weighted.T @ signs
        filled = 0
    if not incomplete:
        untied[:] = concordance.diagonal()
    return concordance / np.sqrt(untied * untied.T)


def _kendall_by_sorting(samples: Floats, weights: Floats | None) -> Floats:
    columns = np.ascontiguousarray(samples.T)
    present = ~np.isnan(columns)
    matrix = np.full((len(columns), len(columns)), np.nan)
    for i, j in combinations(range(len(columns)), 2):
        shared = present[i] & present[j]
        x, y = columns[i, shared], columns[j, shared]
        if len(x) < 2 or np.ptp(x) == 0 or np.ptp(y) == 0:
            continue
        if weights is None:
            tau = stats.kendalltau(x, y)
        else:  # rank=False hands the weigher each row's index
            weigher = weights[shared].tolist().__getitem__
            tau = stats.weightedtau(x, y, rank=False, weigher=weigher, additive=False)
        matrix[i, j] = matrix[j, i] = tau.statistic
    return matrix
