"""Polyserial correlations: of an ordinal column's latent variable with a continuous column."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats, Indices
from .bivariate import LARGEST_START, CutNormals, most_likely

__all__ = ["polyserial_correlations"]

_ENTRIES_AT_ONCE = 1 << 18  # of rows in pairs, whose cells `_derivatives` copies several times


class _Cells(NamedTuple):
    """The rows of a pair that have the same level and value form one cell. Sorted by pair."""

    pair: Indices
    weight: Floats
    z: Floats  # the continuous value, standardised
    edges: Floats  # the level's lower and upper threshold, as two rows


def polyserial_correlations(
    items: CutNormals, order: Indices, counts: Floats, z_scores: Floats, n_threads: int
) -> Floats:
    """The correlations by resample, item and continuous column; NaN unless both vary.

    `counts` has each resample's weights of the rows, and `z_scores` its standardised values, by
    column and row. Each row of `order` sorts a column's values in all resamples.
    """
    n_items = items.codes.shape[1]
    n_levels = items.scores.shape[1]
    n_columns, n = order.shape
    rho = np.empty((len(counts), n_items, n_columns))
    step = max(_ENTRIES_AT_ONCE // (n * n_items), 1)
    for resample, weights in enumerate(counts):
        for top in range(0, n_columns, step):
            columns = slice(top, top + step)
            pair, level, weight, z = _count_cells(
                items.codes, n_levels, order[columns], weights, z_scores[resample, columns]
            )
            item = resample * n_items + pair % n_items
            cells = _Cells(pair, weight, z, items.thresholds[item, [level, level + 1]])
            n_pairs = n_items * len(order[columns])
            start = _first_guess(cells, items.scores[item, level], n_pairs)
            start[~_varies(z, pair, n_pairs)] = np.nan
            start[~_varies(level, pair, n_pairs)] = np.nan
            found = most_likely(partial(_derivatives, cells, n_pairs), start)
            rho[resample, :, columns] = found.reshape(-1, n_items).T
    return rho


def _count_cells(
    codes: np.ndarray, n_levels: int, order: Indices, weights: Floats, z_scores: Floats
) -> tuple[np.ndarray, ...]:
    """The pair, level, weight and value of each cell that is not empty."""
    n_items = codes.shape[1]
    parts = []
    for column, (rows, z) in enumerate(zip(order, z_scores, strict=True)):
        rows = rows[(weights[rows] > 0) & ~np.isnan(z[rows])]
        is_new = np.diff(z[rows], prepend=np.nan) != 0
        distinct = z[rows[is_new]]
        # One spare level takes the holes.
        shape = (n_items, len(distinct), n_levels + 1)
        item_and_value = np.arange(n_items) * len(distinct) + is_new.cumsum()[:, None] - 1
        keys = item_and_value * (n_levels + 1) + np.minimum(codes[rows], n_levels)
        totals = np.bincount(keys.ravel(), weights[rows].repeat(n_items), math.prod(shape))
        totals = totals.reshape(shape)[:, :, :n_levels]
        item, value, level = np.nonzero(totals)
        parts.append((column * n_items + item, level, totals[item, value, level], distinct[value]))
    return tuple(np.concatenate(part) for part in zip(*parts, strict=True))


def _first_guess(cells: _Cells, scores: Floats, n_pairs: int) -> Floats:
    """A level's mean value is ρ times its score, so regress the one on the other."""
    products = np.bincount(cells.pair, cells.weight * scores * cells.z, n_pairs)
    squares = np.bincount(cells.pair, cells.weight * scores**2, n_pairs)
    return (products / squares).clip(-LARGEST_START, LARGEST_START)


def _varies(keys: np.ndarray, pair: Indices, n_pairs: int) -> np.ndarray:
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
