"""Correlations of ranks. A row of weight w counts as w tied rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import Floats, Indices
from .pearson import pearson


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
