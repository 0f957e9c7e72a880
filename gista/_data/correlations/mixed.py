"""Polychoric, polyserial or Pearson correlations, as each pair's columns are ordinal or not."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import Floats, Indices
from ..._validation.samples import column_chunks
from .bivariate import most_likely
from .levels import Items, group_items, tally
from .pearson import column_moments, pearson
from .polychoric import polychoric
from .ranks import Ranking

_WORK_ARRAYS = 8  # roughly how many times `_derivatives` copies its cells
_FEWEST_RESAMPLES = 4  # which pay for listing each row's cells
_MOST_RESAMPLES = 128  # at once, whose tables take up to 64 MiB
_MOST_COUNTS = 1 << 20
_MOST_SCORES = 1 << 23


def mixed(samples: Floats, weights: Floats | None, ordinal: NDArray[np.bool_]) -> Floats:
    groups = group_items(samples, np.flatnonzero(ordinal), weights)
    return _matrices(samples, weights, ordinal, groups)[0]


def resampled_mixed(
    samples: Floats, ordinal: NDArray[np.bool_], row_sets: Sequence[Indices], ranked: bool = False
) -> list[Floats | None]:
    """Each set's correlations; None where they are better computed from its own rows.

    If `ranked`, the other columns enter by their normal scores within each set.
    """
    (n, p), m = samples.shape, len(row_sets)
    most = min(_MOST_RESAMPLES, _MOST_COUNTS // n, _MOST_SCORES // max(n * (~ordinal).sum(), 1))
    if min(m, most) < _FEWEST_RESAMPLES:
        return [None] * m
    samples, results = np.asarray(samples, dtype=float), []
    for batch in np.array_split(np.arange(m), -(-m // most)):
        counts = np.array([np.bincount(row_sets[k], minlength=n) for k in batch], np.float32)
        with np.errstate(all="ignore"):
            groups = group_items(samples, np.flatnonzero(ordinal), counts)
            matrices = _matrices(samples, counts, ordinal, groups, ranked).clip(-1, 1)
        matrices[:, np.arange(p), np.arange(p)] = 1
        sound = ~np.isnan(matrices).any(axis=(1, 2))
        for items in groups:  # an item left with two levels has its empty corners filled
            left = np.count_nonzero(items.shares, axis=1).reshape(len(batch), -1)
            sound &= ((left > 2) | (left == items.sizes)).all(axis=1)
        results += [matrix if kept else None for matrix, kept in zip(matrices, sound, strict=True)]
    return results


def _matrices(
    samples: Floats,
    weights: Floats | None,
    ordinal: NDArray[np.bool_],
    groups: list[Items],
    ranked: bool = False,
) -> Floats:
    """A matrix for each row of `weights`, with NaN for pairs that have no correlation."""
    n, p = samples.shape
    counts = np.ones((1, n)) if weights is None else np.atleast_2d(weights)
    matrices = np.full((len(counts), p, p), np.nan)
    polychoric(groups, weights, matrices)
    if len(others := np.flatnonzero(~ordinal)):
        # One float cannot hold the mean of values far from zero, so shift them first.
        values = samples[:, others] - np.fmin.reduce(samples[:, others])
        ranking = Ranking(samples[:, others]) if ranked else None
        standard = np.empty((len(counts), *values.shape))
        for matrix, row, z in zip(matrices, counts.astype(float), standard, strict=True):
            z[:] = ranking.normal_scores(row) if ranking else values
            counted = z[row > 0], None if weights is None else row[row > 0]
            matrix[np.ix_(others, others)] = pearson(*counted)
            location, deviations = column_moments(*counted)
            z[:] = (z - location) / deviations
        for items in groups:
            rho = _polyserial(items, samples[:, others], counts, standard)
            matrices[:, items.columns[:, None], others] = rho
            matrices[:, others, items.columns[:, None]] = rho
    return matrices


def _polyserial(items: Items, values: Floats, counts: Floats, standard: Floats) -> Floats:
    """The correlations by resample, item and continuous column, from each resample's z-scores."""
    (m, n), (size, width) = counts.shape, items.levels.shape
    # Rows with the same level and value form one cell. The first such row stands for a value.
    twins = np.empty(values.shape, np.intp)
    most = 0
    for twin, column in zip(twins.T, values.T, strict=True):
        _, first, inverse = np.unique(column, return_index=True, return_inverse=True)
        twin[:], most = first[inverse], max(most, len(first))
    item, other = np.indices((size, values.shape[1])).reshape(2, -1)
    rho = np.empty((m, len(item)))
    for chunk in column_chunks(max(n, _WORK_ARRAYS * m * min(n, width * most)), len(item)):
        i, j = item[chunk], other[chunk]
        keys = (np.arange(len(i)) * n + twins[:, j]) * width + items.codes[:, i]
        hole = len(i) * n * width
        keys[(items.codes[:, i] >= width) | np.isnan(values[:, j])] = hole
        cells, inverse = np.unique(keys.ravel(), return_inverse=True)
        totals = tally(inverse.reshape(keys.shape), int(cells.searchsorted(hole)), counts)
        resample, cell = np.nonzero(totals)
        pair, row, level = np.unravel_index(cells[cell], (len(i), n, width))
        i, j, owner = resample * size + i[pair], j[pair], resample * len(i) + pair
        z = standard[resample, row, j]
        weight, score = totals[resample, cell].astype(float), items.scores[i, level]
        sums = partial(np.bincount, minlength=rho[:, chunk].size)
        # A level's mean value is ρ times its score.
        start = (sums(owner, weight * score * z) / sums(owner, weight * score**2)).clip(-0.95, 0.95)
        for side in (row, level):  # each must vary on the rows that they share
            start[sums(owner[1:][(np.diff(owner) == 0) & (np.diff(side) != 0)]) == 0] = np.nan
        edges = items.thresholds[i, [level, level + 1]]
        derivatives = partial(_derivatives, owner, z, weight, edges, len(start))
        rho[:, chunk] = most_likely(derivatives, start).reshape(m, -1)
    return rho.reshape(m, size, -1)


def _log_mass(u: Floats) -> Floats:
    """The log of the normal mass between u[0] and u[1]."""
    # Reflecting an interval to the left of zero keeps its mass accurate however far out it lies.
    lower, upper = special.log_ndtr(np.where(u[0] + u[1] > 0, -u[::-1], u))
    return upper + np.log1p(-np.exp(lower - upper))


def _derivatives(
    owner: Indices, z: Floats, weight: Floats, edges: Floats, size: int, pairs: Indices, rho: Floats
) -> tuple[Floats, Floats]:
    """The slope and curvature of the log-likelihood of answers, given continuous values."""
    place = np.full(size, -1)
    place[pairs] = np.arange(len(pairs))
    owner = place[owner]
    if len(pairs) < size:
        kept = np.flatnonzero(owner >= 0)
        owner, z, weight, edges = owner[kept], z[kept], weight[kept], edges.take(kept, axis=1)
    r = rho[owner]
    rest = 1 - r * r
    root = np.sqrt(rest)
    # Each answer's lower and upper edge in units of its conditional distribution.
    u = (edges - r * z) / root
    speed = (r * edges - z) / (root * rest)
    acceleration = (edges / root + 3 * r * speed) / rest
    density = np.exp(-0.5 * u**2 - _log_mass(u)) / np.sqrt(2 * np.pi)
    first, second = density * speed, density * (acceleration - u * speed**2)
    slopes = first[1] - first[0]
    curvatures = second[1] - second[0] - slopes**2
    # NaN marks a level whose weight is so slight that its two edges coincide.
    slope, curvature = (
        np.bincount(owner, np.where(np.isnan(terms), 0, weight * terms), len(pairs)).astype(float)
        for terms in (slopes, curvatures)
    )
    return slope, curvature
