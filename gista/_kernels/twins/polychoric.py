"""The most likely correlation behind each of many tables of counts."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._types import Floats, Indices
from .bivariate import (
    LARGEST_CORRELATION,
    LARGEST_START,
    MOST_TERMS,
    CutNormals,
    excess_probability,
    most_likely,
)

__all__ = ["polychoric_correlations"]

# A cell's probability is a difference of four numbers near 1: below this it is mostly rounding.
TINY_PROBABILITY = 1e-12
# Up to each |ρ|, so many terms of the series leave under 1e-7 of its sum.
SERIES = ((0.25, 12), (0.6, MOST_TERMS))
MOST_SURPRISE = 30  # a cell's count over its expected count, which magnifies that error
_PAIRS_AT_ONCE = 1024  # their work then stays in the cache


def polychoric_correlations(
    tables: Floats, first: CutNormals, second: CutNormals, i: Indices, j: Indices, n_threads: int
) -> Floats:
    """The correlation of each table, whose rows are the levels of i, and columns those of j.

    It is NaN if only one row or column has counts.
    """
    rho = np.empty(len(tables))
    for top in range(0, len(tables), _PAIRS_AT_ONCE):
        part = slice(top, top + _PAIRS_AT_ONCE)
        start = _first_guess(tables[part], first.scores[i[part]], second.scores[j[part]])
        derivatives = partial(_derivatives, tables[part], first, second, i[part], j[part])
        rho[part] = most_likely(derivatives, start)
    return rho


def _first_guess(tables: Floats, row_scores: Floats, column_scores: Floats) -> Floats:
    """The scores' correlation without its attenuation; NaN for a table of one row or column."""
    row_totals = np.einsum("pab->pa", tables)  # faster than sum() over a short axis
    column_totals = np.einsum("pab->pb", tables)
    products = np.einsum("pa,pab,pb->p", row_scores, tables, column_scores)
    # The scores' variances are their reliabilities.
    row_squares = (row_totals * row_scores**2).sum(axis=1)
    column_squares = (column_totals * column_scores**2).sum(axis=1)
    guess = products * row_totals.sum(axis=1) / (row_squares * column_squares)
    guess = guess.clip(-LARGEST_START, LARGEST_START)

    # If no two samples disagree on the direction, the likelihood flattens towards ±1: start there.
    guess[_without_discord(tables)] = LARGEST_CORRELATION
    guess[_without_discord(tables[:, :, ::-1])] = -LARGEST_CORRELATION
    varied = ((row_totals > 0).sum(axis=1) > 1) & ((column_totals > 0).sum(axis=1) > 1)
    return np.where(varied, guess, np.nan)


def _without_discord(tables: Floats) -> Indices:
    """The tables in which no sample lies above and to the right of another."""
    candidates = np.flatnonzero(tables[:, 0, -1] * tables[:, -1, 0] == 0)
    filled = tables[candidates] > 0
    # Spread each filled cell downwards, then leftwards, which is rightwards in the mirror image.
    mirrored = filled[:, :-1, :0:-1]
    above = np.logical_or.accumulate(mirrored, axis=1)
    above_right = np.logical_or.accumulate(above, axis=2)[:, :, ::-1]
    discordant = (filled[:, 1:, :-1] & above_right).any(axis=(1, 2))
    return candidates[~discordant]


def _derivatives(
    tables: Floats,
    first: CutNormals,
    second: CutNormals,
    i: Indices,
    j: Indices,
    pairs: Indices,
    rho: Floats,
) -> tuple[Floats, Floats]:
    """The slope and curvature of the log-likelihood of some pairs' tables."""
    result = np.full((2, len(pairs)), np.nan)
    rule_of = np.searchsorted([limit for limit, _ in SERIES], abs(rho))
    for rule, (_, n_terms) in enumerate(SERIES):
        chosen = rule_of == rule
        some = pairs[chosen]
        if len(some):
            row_series = first.series[i[some], :n_terms]
            column_series = second.series[j[some], :n_terms]
            result[:, chosen] = _by_series(tables[some], row_series, column_series, rho[chosen])

    unsolved = np.isnan(result[0])
    some = pairs[unsolved]
    if len(some):
        independent = first.shares[i[some], :, None] * second.shares[j[some], None, :]
        h = first.thresholds[i[some], 1:-1]
        k = second.thresholds[j[some], 1:-1]
        result[:, unsolved] = _by_corners(tables[some], independent, h, k, rho[unsolved])
    return result[0], result[1]


def _by_series(
    counts: Floats, row_series: Floats, column_series: Floats, rho: Floats
) -> tuple[Floats, Floats]:
    """From the tetrachoric series, with no special function. NaN where it is not exact enough."""
    n_pairs, n_terms, _ = row_series.shape
    # The powers of ρ, and their first and second derivatives.
    degrees = np.arange(1, n_terms)
    powers = np.zeros((3, n_pairs, n_terms))
    powers[0] = np.vander(rho, n_terms, increasing=True)
    powers[1, :, 1:] = degrees * powers[0, :, :-1]
    powers[2, :, 1:] = degrees * powers[1, :, :-1]
    scaled = np.ascontiguousarray(row_series.transpose(0, 2, 1)) * powers[:, :, None]
    probability, first, second = (scaled @ column_series).reshape(3, n_pairs, -1)

    counts = counts.reshape(n_pairs, -1)
    probability[counts == 0] = 1  # an empty cell adds nothing, and may have no probability
    ratios = counts / probability
    slope = np.einsum("pc,pc->p", ratios, first)
    surprising = abs(ratios).max(axis=1) > MOST_SURPRISE * np.einsum("pc->p", counts)
    slope[surprising] = np.nan
    second -= first * first / probability
    return slope, np.einsum("pc,pc->p", ratios, second)


def _by_corners(
    counts: Floats, independent: Floats, h: Floats, k: Floats, rho: Floats
) -> tuple[Floats, Floats]:
    """From the distribution function at the corners, where the thresholds h and k cross."""
    n_pairs, height, width = counts.shape
    inner_shape = (n_pairs, height - 1, width - 1)
    h = h.repeat(width - 1, axis=1)
    k = np.tile(k, height - 1)
    r = rho[:, None]
    variance = 1 - r**2
    distance = (h * h + k * k - 2 * r * h * k) / variance
    density = np.exp(-0.5 * distance) / (2 * np.pi * np.sqrt(variance))
    growth = (r + h * k - r * distance) / variance  # the derivative of the log density in ρ

    # The distribution function and its two derivatives, differenced over each cell's corners.
    corners = np.zeros((3, n_pairs, height + 1, width + 1))
    corners[0, :, 1:-1, 1:-1] = excess_probability(h, k, rho).reshape(inner_shape)
    corners[1, :, 1:-1, 1:-1] = density.reshape(inner_shape)
    corners[2, :, 1:-1, 1:-1] = (density * growth).reshape(inner_shape)
    probability, first, second = np.diff(np.diff(corners, axis=2), axis=3)
    probability += independent
    tiny = probability < TINY_PROBABILITY
    probability[tiny] = np.inf
    slopes = first / probability
    curvatures = second / probability - slopes**2

    # A stray answer far from a narrow ridge: its cell's mass is the density at the nearest
    # corner times about (1 - ρ²)².
    distance = distance.reshape(inner_shape)
    growth = growth.reshape(inner_shape)
    for pair, row, column in np.argwhere(tiny & (counts > 0)):
        its_corners = np.s_[pair, max(row - 1, 0) : row + 1, max(column - 1, 0) : column + 1]
        nearest = distance[its_corners].argmin()
        cell_slope = growth[its_corners].flat[nearest] - 4 * rho[pair] / variance[pair, 0]
        slopes[pair, row, column] = cell_slope
        curvatures[pair, row, column] = -2 * abs(cell_slope) / (1 - abs(rho[pair]))

    slope = np.einsum("pab,pab->p", counts, slopes)
    slope[abs(slope) < TINY_PROBABILITY * counts.sum(axis=(1, 2))] = 0
    return slope, np.einsum("pab,pab->p", counts, curvatures)
