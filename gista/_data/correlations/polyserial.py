"""Polyserial correlations: of an ordinal column's latent variable with a continuous column."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats, Indices
from ..._validation.samples import column_chunks
from .bivariate import LARGEST_START, most_likely
from .levels import Items, tally

_WORK_ARRAYS = 8  # roughly how many times `_derivatives` copies its cells


class _Cells(NamedTuple):
    """The rows of a pair that have the same level and value form one cell. Sorted by pair."""

    pair: Indices  # numbered through all resamples
    weight: Floats
    z: Floats  # the continuous value, standardised
    edges: Floats  # the level's lower and upper threshold, as two rows


def polyserial(items: Items, values: Floats, counts: Floats, z_scores: Floats) -> Floats:
    """The correlations by resample, item and continuous column.

    `counts` has each resample's weights of the rows, and `z_scores` its standardised `values`.
    """
    n_resamples, n = counts.shape
    n_items, n_levels = items.levels.shape
    first_rows, most_values = _first_rows_with_value(values)
    pair_items, pair_columns = np.indices((n_items, values.shape[1])).reshape(2, -1)
    entries_each = max(n, _WORK_ARRAYS * n_resamples * min(n, n_levels * most_values))
    rho = np.empty((n_resamples, len(pair_items)))
    for chunk in column_chunks(entries_each, len(pair_items)):
        i = pair_items[chunk]
        j = pair_columns[chunk]
        present = (items.codes[:, i] < n_levels) & ~np.isnan(values[:, j])
        resample, pair, row, level, weight = _count_cells(
            first_rows[:, j], items.codes[:, i], present, n_levels, counts
        )
        item = resample * n_items + i[pair]
        cells = _Cells(
            pair=resample * len(i) + pair,
            weight=weight,
            z=z_scores[resample, row, j[pair]],
            edges=items.thresholds[item, [level, level + 1]],
        )
        n_pairs = n_resamples * len(i)
        start = _first_guess(cells, items.scores[item, level], n_pairs)
        # Both columns must vary on the rows that they share.
        start[~_varies(row, cells.pair, n_pairs)] = np.nan
        start[~_varies(level, cells.pair, n_pairs)] = np.nan
        found = most_likely(partial(_derivatives, cells, n_pairs), start)
        rho[:, chunk] = found.reshape(n_resamples, -1)
    return rho.reshape(n_resamples, n_items, -1)


def _first_rows_with_value(values: Floats) -> tuple[Indices, int]:
    """For each entry, the first row with its value; and the most values that a column has."""
    first_rows = np.empty(values.shape, np.intp)
    most_values = 0
    for j, column in enumerate(values.T):
        _, first, inverse = np.unique(column, return_index=True, return_inverse=True)
        first_rows[:, j] = first[inverse]
        most_values = max(most_values, len(first))
    return first_rows, most_values


def _count_cells(
    first_rows: Indices, codes: np.ndarray, present: np.ndarray, n_levels: int, counts: Floats
) -> tuple[Indices, Indices, Indices, Indices, Floats]:
    """The resample, pair, first row, level and weight of each cell that is not empty.

    The first three arguments have a column for each pair.
    """
    n, n_pairs = codes.shape
    keys = (np.arange(n_pairs) * n + first_rows) * n_levels + codes
    hole = n_pairs * n * n_levels  # beyond every other key
    keys[~present] = hole
    distinct, cell_of_entry = np.unique(keys.ravel(), return_inverse=True)
    n_cells = int(distinct.searchsorted(hole))
    totals = tally(cell_of_entry.reshape(keys.shape), n_cells, counts)
    resample, cell = np.nonzero(totals)
    pair, row, level = np.unravel_index(distinct[cell], (n_pairs, n, n_levels))
    return resample, pair, row, level, totals[resample, cell].astype(float)


def _first_guess(cells: _Cells, scores: Floats, n_pairs: int) -> Floats:
    """A level's mean value is ρ times its score, so regress the one on the other."""
    products = np.bincount(cells.pair, cells.weight * scores * cells.z, n_pairs)
    squares = np.bincount(cells.pair, cells.weight * scores**2, n_pairs)
    return (products / squares).clip(-LARGEST_START, LARGEST_START)


def _varies(keys: Indices, pair: Indices, n_pairs: int) -> np.ndarray:
    """Whether each pair's cells have more than one of these keys."""
    changes = (np.diff(pair) == 0) & (np.diff(keys) != 0)
    return np.bincount(pair[1:][changes], minlength=n_pairs) > 0


def _derivatives(cells: _Cells, n_pairs: int, pairs: Indices, rho: Floats) -> tuple[Floats, Floats]:
    """The slope and curvature of some pairs' log-likelihoods of answers, given the values."""
    if len(pairs) < n_pairs:
        cells = _cells_of(pairs, cells, n_pairs)
    r = rho[cells.pair]
    variance = 1 - r * r
    deviation = np.sqrt(variance)
    # Each answer's edges in units of its conditional distribution, and their derivatives in ρ.
    u = (cells.edges - r * cells.z) / deviation
    speed = (r * cells.edges - cells.z) / (deviation * variance)
    acceleration = (cells.edges / deviation + 3 * r * speed) / variance
    relative_density = np.exp(-0.5 * u**2 - _log_mass(u)) / np.sqrt(2 * np.pi)
    first = relative_density * speed
    second = relative_density * (acceleration - u * speed**2)
    slopes = first[1] - first[0]
    curvatures = second[1] - second[0] - slopes**2
    return _sum_by_pair(slopes, cells, len(pairs)), _sum_by_pair(curvatures, cells, len(pairs))


def _cells_of(pairs: Indices, cells: _Cells, n_pairs: int) -> _Cells:
    """Those of some pairs, which are numbered afresh."""
    new_number = np.full(n_pairs, -1)
    new_number[pairs] = np.arange(len(pairs))
    pair = new_number[cells.pair]
    kept = np.flatnonzero(pair >= 0)
    return _Cells(pair[kept], cells.weight[kept], cells.z[kept], cells.edges.take(kept, axis=1))


def _log_mass(u: Floats) -> Floats:
    """The log of the normal mass between u[0] and u[1]."""
    # Reflecting an interval to the left of zero keeps its mass accurate however far out it lies.
    lower, upper = special.log_ndtr(np.where(u[0] + u[1] > 0, -u[::-1], u))
    return upper + np.log1p(-np.exp(lower - upper))


def _sum_by_pair(terms: Floats, cells: _Cells, n_pairs: int) -> Floats:
    # NaN marks a level whose weight is so slight that its two edges coincide.
    weighted = np.where(np.isnan(terms), 0, cells.weight * terms)
    return np.bincount(cells.pair, weighted, n_pairs).astype(float)
