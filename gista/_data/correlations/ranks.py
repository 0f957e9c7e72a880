"""Correlations of ranks. A row of weight w counts as w tied rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import Floats
from .pearson import pearson


class Ranking:
    """One sort of each column, which then ranks any subset or weighting of the rows."""

    def __init__(self, samples: Floats) -> None:
        columns = np.ascontiguousarray(samples.T)
        self.present = ~np.isnan(columns)
        self.order = np.argsort(columns, axis=1)
        n = len(samples)
        sorted_entries = self.order + n * np.arange(len(columns))[:, None]
        ordered = columns.take(sorted_entries)
        smaller_values = np.zeros(columns.shape, np.intp)
        np.cumsum(ordered[:, 1:] != ordered[:, :-1], axis=1, out=smaller_values[:, 1:])
        #: By column and row, how many distinct values are smaller. Each hole is larger than all.
        self.codes = np.empty(columns.shape, np.intp)
        self.codes.ravel()[sorted_entries] = smaller_values

    def balance(self, columns: Any, weights: NDArray[Any] | None) -> NDArray[Any]:
        """The weight below each value less that above it: twice its centred mean rank.

        `weights` has a row for each of the columns, or many rows for one. None needs no holes.
        """
        codes = self.codes[columns]
        n_lines, n = codes.shape if weights is None else weights.shape
        keys = codes + n * np.arange(n_lines)[:, None]
        tied = np.bincount(keys.ravel(), None if weights is None else weights.ravel(), keys.size)
        tied = tied.reshape(keys.shape)
        balance = tied.cumsum(axis=1)
        larger = balance[:, -1:] - balance
        balance -= tied
        balance -= larger
        return balance.take(keys)

    def quantiles(self, weights: Floats | None) -> Floats:
        """Samples by variables: rank / (n + 1) among a column's present values, else NaN."""
        counted = self.present if weights is None else self.present * weights
        totals = counted.sum(axis=1, keepdims=True)
        quantiles = _quantile(self.balance(slice(None), counted), totals)
        quantiles[~self.present] = np.nan
        return quantiles.T

    def normal_scores(self, weights: Floats | None) -> Floats:
        """The standard normal values with the same quantiles."""
        total = len(self.codes.T) if weights is None else weights.sum()
        is_whole = weights is None or (weights == weights.round()).all()
        if not (is_whole and 2 * total < self.codes.size and self.present.all()):
            return special.ndtri(self.quantiles(weights))
        # All columns then draw on the same few scores.
        scores = special.ndtri(_quantile(np.arange(-total, total + 1), total))
        counted = None if weights is None else np.broadcast_to(weights, self.codes.shape)
        places = self.balance(slice(None), counted).astype(np.intp, copy=False)
        places += int(total)
        return scores.take(places).T


def _quantile(balance: NDArray[Any], total: Any) -> Floats:
    return 0.5 + 0.5 * (balance / (total + 1))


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
