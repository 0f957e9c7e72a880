"""Polychoric correlations in two steps: thresholds from margins, then each pair's ρ alone."""

from __future__ import annotations

from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from ..._types import Floats, Indices
from .bivariate import LARGEST_CORRELATION, excess_probability, most_likely
from .levels import MOST_TERMS, Items

# A cell's probability is a difference of four numbers near 1: below this it is mostly rounding.
_TINY_PROBABILITY = 1e-12
# Up to each |ρ|, so many terms of the series leave under 1e-7 of its sum.
_SERIES = ((0.25, 12), (0.6, MOST_TERMS))
_MOST_SURPRISE = 30  # a cell's count over its expected count, which magnifies that error
_PAIRS_AT_ONCE = 1024  # their work then stays in the cache


def polychoric(groups: list[Items], weights: Floats | None, matrices: Floats) -> None:
    """Write the correlations among the columns of `groups` into each resample's matrix."""
    m = len(matrices)
    for first, second in combinations_with_replacement(groups, 2):
        if first is second:
            i, j = np.triu_indices(len(first.columns), 1)
        else:
            i, j = np.indices((len(first.columns), len(second.columns))).reshape(2, -1)
        tables = first.tables(second, i, j, weights)
        _fill_empty_corner(tables, np.tile((first.sizes[i] == 2) & (second.sizes[j] == 2), m))
        rows, columns = first.columns[i], second.columns[j]
        i = (i + len(first.columns) * np.arange(m)[:, None]).ravel()
        j = (j + len(second.columns) * np.arange(m)[:, None]).ravel()
        rho = np.empty(len(tables))
        for top in range(0, len(tables), _PAIRS_AT_ONCE):
            part = slice(top, top + _PAIRS_AT_ONCE)
            start = _first_guess(tables[part], first.scores[i[part]], second.scores[j[part]])
            derivatives = partial(_derivatives, tables[part], first, second, i[part], j[part])
            rho[part] = most_likely(derivatives, start)
        matrices[:, rows, columns] = matrices[:, columns, rows] = rho.reshape(m, -1)


def _fill_empty_corner(tables: Floats, binary: NDArray[np.bool_]) -> None:
    """Move half a row into the one empty cell of a 2 x 2 table, keeping its margins."""
    if not binary.any():
        return
    corners = tables[:, :2, :2]
    lacking = binary & ((corners == 0).sum(axis=(1, 2)) == 1)
    cells = corners[lacking]
    half = 0.5 * cells.min(axis=(1, 2), where=cells > 0, initial=1)  # weights can be under 1
    sign = np.where(cells[:, 0, 0] * cells[:, 1, 1] == 0, 1, -1)
    corners[lacking] += (sign * half)[:, None, None] * np.array([[1, -1], [-1, 1]])


def _first_guess(tables: Floats, x: Floats, y: Floats) -> Floats:
    """The scores' correlation without its attenuation; NaN for a table of one row or column."""
    rows, columns = np.einsum("pab->pa", tables), np.einsum("pab->pb", tables)
    # The scores' variances are their reliabilities.
    variances = (rows * x**2).sum(axis=1) * (columns * y**2).sum(axis=1)
    guess = np.einsum("pa,pab,pb->p", x, tables, y) * rows.sum(axis=1) / variances
    guess = guess.clip(-0.95, 0.95)
    # If no two rows disagree on the direction, the likelihood flattens towards ±1: start there.
    for sign in (1, -1):
        turned = tables[:, :, ::sign]
        pairs = np.flatnonzero(turned[:, 0, -1] * turned[:, -1, 0] == 0)
        ordered = turned[pairs] > 0
        above = np.logical_or.accumulate(ordered[:, :-1, :0:-1], axis=1)
        beyond = np.logical_or.accumulate(above, axis=2)[:, :, ::-1]
        guess[pairs[~(ordered[:, 1:, :-1] & beyond).any(axis=(1, 2))]] = sign * LARGEST_CORRELATION
    varied = ((rows > 0).sum(axis=1) > 1) & ((columns > 0).sum(axis=1) > 1)
    return np.where(varied, guess, np.nan)


def _derivatives(
    tables: Floats, first: Items, second: Items, i: Indices, j: Indices, pairs: Indices, rho: Floats
) -> tuple[Floats, Floats]:
    """The slope and curvature of the log-likelihood of some pairs' tables."""
    result = np.full((2, len(pairs)), np.nan)
    rule_of = np.searchsorted([limit for limit, _ in _SERIES], abs(rho))
    for rule, (_, terms) in enumerate(_SERIES):
        if len(some := pairs[chosen := rule_of == rule]):
            x, y = first.series[i[some], :terms], second.series[j[some], :terms]
            result[:, chosen] = _by_series(tables[some], x, y, rho[chosen])
    if len(some := pairs[chosen := np.isnan(result[0])]):
        independent = first.shares[i[some], :, None] * second.shares[j[some], None, :]
        h, k = first.thresholds[i[some], 1:-1], second.thresholds[j[some], 1:-1]
        result[:, chosen] = _by_corners(tables[some], independent, h, k, rho[chosen])
    return result[0], result[1]


def _by_series(counts: Floats, x: Floats, y: Floats, rho: Floats) -> tuple[Floats, Floats]:
    """From the tetrachoric series, with no special function. NaN where it is not exact enough."""
    m, terms, _ = x.shape
    degrees, powers = np.arange(1, terms), np.zeros((3, m, terms))
    powers[0] = np.vander(rho, terms, increasing=True)
    powers[1, :, 1:] = degrees * powers[0, :, :-1]
    powers[2, :, 1:] = degrees * powers[1, :, :-1]
    scaled = np.ascontiguousarray(x.transpose(0, 2, 1)) * powers[:, :, None]
    probability, slopes, second = (scaled @ y).reshape(3, m, -1)
    counts = counts.reshape(m, -1)
    probability[counts == 0] = 1
    ratios = counts / probability
    slope = np.einsum("pc,pc->p", ratios, slopes)
    slope[abs(ratios).max(axis=1) > _MOST_SURPRISE * np.einsum("pc->p", counts)] = np.nan
    second -= slopes * slopes / probability
    return slope, np.einsum("pc,pc->p", ratios, second)


def _by_corners(
    counts: Floats, independent: Floats, h: Floats, k: Floats, rho: Floats
) -> tuple[Floats, Floats]:
    """From the distribution function at the corners, where the thresholds h and k cross."""
    m, a, b = counts.shape
    h, k, r = h.repeat(b - 1, axis=1), np.tile(k, a - 1), rho[:, None]
    rest = 1 - r**2
    distance = (h * h + k * k - 2 * r * h * k) / rest
    density = np.exp(-0.5 * distance) / (2 * np.pi * np.sqrt(rest))
    growth = (r + h * k - r * distance) / rest  # the derivative of the log density in ρ
    # The distribution function and its two derivatives, differenced over each cell's corners.
    corners = np.zeros((3, m, a + 1, b + 1))
    for plane, inner in enumerate((excess_probability(h, k, rho), density, density * growth)):
        corners[plane, :, 1:-1, 1:-1] = inner.reshape(m, a - 1, b - 1)
    probability, first, second = np.diff(np.diff(corners, axis=2), axis=3)
    probability += independent
    tiny = probability < _TINY_PROBABILITY
    probability[tiny] = np.inf
    slopes = first / probability
    curvatures = second / probability - slopes**2

    # A stray answer far from a narrow ridge: its cell's mass is the density at the nearest
    # corner times about (1 - ρ²)².
    for pair, row, column in np.argwhere(tiny & (counts > 0)):
        around = slice(max(row - 1, 0), row + 1), slice(max(column - 1, 0), column + 1)
        nearest = distance[pair].reshape(a - 1, b - 1)[around].argmin()
        slope = growth[pair].reshape(a - 1, b - 1)[around].flat[nearest]
        slope -= 4 * rho[pair] / rest[pair, 0]
        slopes[pair, row, column] = slope
        curvatures[pair, row, column] = -2 * abs(slope) / (1 - abs(rho[pair]))

    slope = np.einsum("pab,pab->p", counts, slopes)
    slope[abs(slope) < _TINY_PROBABILITY * counts.sum(axis=(1, 2))] = 0
    return slope, np.einsum("pab,pab->p", counts, curvatures)
