"""Polychoric correlations in two steps: thresholds from margins, then each pair's ρ alone."""

from __future__ import annotations

from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from ..._types import Floats, Indices
from .bivariate import LARGEST_CORRELATION, excess_probability, most_likely
from .levels import Items

# A cell's probability is a difference of four numbers near 1: below this it is mostly rounding.
_TINY_PROBABILITY = 1e-12


def polychoric(groups: list[Items], weights: Floats | None, matrix: Floats) -> None:
    """Write the correlations among the columns of `groups` into `matrix`."""
    for first, second in combinations_with_replacement(groups, 2):
        if first is second:
            i, j = np.triu_indices(len(first.columns), 1)
            tables = first.own_tables[i, :, j]
        else:
            i, j = np.indices((len(first.columns), len(second.columns))).reshape(2, -1)
            tables = first.crosstabs(second, weights)[i, :, j]
        _fill_empty_corner(tables, (first.sizes[i] == 2) & (second.sizes[j] == 2))
        start = _first_guess(tables, first.scores[i], second.scores[j])
        # Each pair's interior corners, and its cells' probabilities under independence.
        h = first.thresholds[i, 1:-1].repeat(tables.shape[2] - 1, axis=1)
        k = np.tile(second.thresholds[j, 1:-1], tables.shape[1] - 1)
        independent = first.shares[i, :, None] * second.shares[j, None, :]
        rho = most_likely(partial(_derivatives, tables, independent, h, k), start)
        rows, columns = first.columns[i], second.columns[j]
        matrix[rows, columns] = matrix[columns, rows] = rho


def _fill_empty_corner(tables: Floats, binary: NDArray[np.bool_]) -> None:
    """Move half a row into the one empty cell of a 2 x 2 table, keeping its margins."""
    corners = tables[:, :2, :2]
    lacking = binary & ((corners == 0).sum(axis=(1, 2)) == 1)
    cells = corners[lacking]
    half = 0.5 * cells.min(axis=(1, 2), where=cells > 0, initial=1)  # weights can be under 1
    sign = np.where(cells[:, 0, 0] * cells[:, 1, 1] == 0, 1, -1)
    corners[lacking] += (sign * half)[:, None, None] * np.array([[1, -1], [-1, 1]])


def _first_guess(tables: Floats, x: Floats, y: Floats) -> Floats:
    """The scores' correlation without its attenuation; NaN for a table of one row or column."""
    rows, columns = tables.sum(axis=2), tables.sum(axis=1)
    # The scores' variances are their reliabilities.
    variances = (rows * x**2).sum(axis=1) * (columns * y**2).sum(axis=1)
    guess = np.einsum("pa,pab,pb->p", x, tables, y) * rows.sum(axis=1) / variances
    guess = guess.clip(-0.95, 0.95)
    # If no two rows disagree on the direction, the likelihood flattens towards ±1: start there.
    seen = tables > 0
    for sign in (1, -1):
        ordered = seen[:, :, ::sign]
        above = np.logical_or.accumulate(ordered[:, :-1, :0:-1], axis=1)
        beyond = np.logical_or.accumulate(above, axis=2)[:, :, ::-1]
        guess[~(ordered[:, 1:, :-1] & beyond).any(axis=(1, 2))] = sign * LARGEST_CORRELATION
    varied = ((rows > 0).sum(axis=1) > 1) & ((columns > 0).sum(axis=1) > 1)
    return np.where(varied, guess, np.nan)


def _derivatives(
    tables: Floats, independent: Floats, h: Floats, k: Floats, pairs: Indices, rho: Floats
) -> tuple[Floats, Floats]:
    """The slope and curvature of the log-likelihood of some pairs' tables."""
    counts, h, k, r = tables[pairs], h[pairs], k[pairs], rho[:, None]
    m, a, b = counts.shape
    rest = 1 - r**2
    distance = (h * h + k * k - 2 * r * h * k) / rest
    density = np.exp(-0.5 * distance) / (2 * np.pi * np.sqrt(rest))
    growth = (r + h * k - r * distance) / rest  # the derivative of the log density in ρ
    # The distribution function and its two derivatives, differenced over each cell's corners.
    corners = np.zeros((3, m, a + 1, b + 1))
    for plane, inner in enumerate((excess_probability(h, k, rho), density, density * growth)):
        corners[plane, :, 1:-1, 1:-1] = inner.reshape(m, a - 1, b - 1)
    probability, first, second = np.diff(np.diff(corners, axis=2), axis=3)
    probability += independent[pairs]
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
