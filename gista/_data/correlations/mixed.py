"""Polychoric, polyserial or Pearson correlations, as each pair's columns are ordinal or not."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..._kernels.backend import kernels
from ..._types import Floats, Indices
from .levels import Items, group_items, threads_for
from .pearson import column_moments, pearson
from .polychoric import polychoric
from .ranks import Ranking

_FEWEST_RESAMPLES = 4  # which pay for listing each row's cells
_MOST_RESAMPLES = 128  # at once, whose tables take up to 64 MiB
_MOST_COUNTS = 1 << 20  # of rows in the resamples of one batch: 4 MiB
_MOST_SCORES = 1 << 23  # of continuous values in them: 64 MiB


def mixed(
    samples: Floats,
    weights: Floats | None,
    ordinal: NDArray[np.bool_],
    n_threads: int | None = None,
) -> Floats:
    """The correlation matrix, with NaN for pairs that have none."""
    groups = group_items(samples, np.flatnonzero(ordinal), weights)
    return _matrices(samples, weights, ordinal, groups, n_threads)[0]


def resampled_mixed(
    samples: Floats,
    ordinal: NDArray[np.bool_],
    row_sets: Sequence[Indices],
    ranked: bool = False,
    n_threads: int | None = None,
) -> list[Floats | None]:
    """Each set's correlations; None where they are better computed from its own rows.

    If `ranked`, the other columns enter by their normal scores within each set.
    """
    n = len(samples)
    m = len(row_sets)
    scores_each = max(n * int(np.count_nonzero(~ordinal)), 1)
    batch_size = min(_MOST_RESAMPLES, _MOST_COUNTS // n, _MOST_SCORES // scores_each)
    if min(m, batch_size) < _FEWEST_RESAMPLES:
        return [None] * m
    samples = np.asarray(samples, dtype=float)
    results = []
    for batch in np.array_split(np.arange(m), math.ceil(m / batch_size)):
        counts = np.array([np.bincount(row_sets[k], minlength=n) for k in batch], np.float32)
        results += _resampled_batch(samples, counts, ordinal, ranked, n_threads)
    return results


def _resampled_batch(
    samples: Floats, counts: Floats, ordinal: NDArray[np.bool_], ranked: bool, n_threads: int | None
) -> list[Floats | None]:
    with np.errstate(all="ignore"):
        groups = group_items(samples, np.flatnonzero(ordinal), counts)
        matrices = _matrices(samples, counts, ordinal, groups, n_threads, ranked).clip(-1, 1)
    diagonal = np.arange(samples.shape[1])
    matrices[:, diagonal, diagonal] = 1
    sound = ~np.isnan(matrices).any(axis=(1, 2))
    for items in groups:
        # An item that a resample leaves with two levels needs its empty corners filled.
        levels_left = np.count_nonzero(items.shares, axis=1).reshape(len(counts), -1)
        sound &= ((levels_left > 2) | (levels_left == items.sizes)).all(axis=1)
    return [matrix if kept else None for matrix, kept in zip(matrices, sound, strict=True)]


def _matrices(
    samples: Floats,
    weights: Floats | None,
    ordinal: NDArray[np.bool_],
    groups: list[Items],
    n_threads: int | None,
    ranked: bool = False,
) -> Floats:
    """A matrix for each row of `weights`, with NaN for pairs that have no correlation."""
    n, p = samples.shape
    counts = np.ones((1, n)) if weights is None else np.atleast_2d(weights)
    matrices = np.full((len(counts), p, p), np.nan)
    polychoric(groups, weights, matrices, n_threads)
    continuous = np.flatnonzero(~ordinal)
    if not len(continuous):
        return matrices

    values = samples[:, continuous]
    # One float cannot hold the mean of values far from zero, so shift them first.
    shifted = values - np.fmin.reduce(values)
    ranking = Ranking(values) if ranked else None
    counts = np.ascontiguousarray(counts, dtype=float)
    z_scores = np.empty((len(counts), len(continuous), n))
    for matrix, row_weights, z in zip(matrices, counts, z_scores.swapaxes(1, 2), strict=True):
        z[:] = ranking.normal_scores(row_weights) if ranking else shifted
        counted = row_weights > 0
        counted_values = z[counted]
        counted_weights = None if weights is None else row_weights[counted]
        matrix[np.ix_(continuous, continuous)] = pearson(counted_values, counted_weights)
        location, deviations = column_moments(counted_values, counted_weights)
        z -= location
        z /= deviations

    order = ranking.order if ranking else np.argsort(np.ascontiguousarray(values.T), axis=1)
    for items in groups:
        threads = threads_for(z_scores.size * len(items.columns), n_threads)
        rho = kernels.polyserial_correlations(items, order, counts, z_scores, threads)
        matrices[:, items.columns[:, None], continuous] = rho
        matrices[:, continuous, items.columns[:, None]] = rho
    return matrices
