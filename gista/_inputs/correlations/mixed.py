"""Polychoric, polyserial or Pearson correlations, as each pair's columns are ordinal or not."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import Floats, Indices
from ..samples import column_chunks
from .bivariate import most_likely
from .levels import Items, group_items
from .pearson import column_moments, pearson
from .polychoric import polychoric

_WORK_ARRAYS = 8  # roughly how many times `_derivatives` copies its columns
# lavaan leaves out rows of negligible joint density, some five deviations out. Its bound, 1.5e-8,
# is in the data's units; this one is in standard units, and agrees for deviations near ten.
_OUTLYING_DENSITY = 2e-7


def mixed(samples: Floats, weights: Floats | None, ordinal: NDArray[np.bool_]) -> Floats:
    n, p = samples.shape
    groups = group_items(samples, np.flatnonzero(ordinal), weights)
    if ordinal.all():
        matrix = np.full((p, p), np.nan)
    else:
        matrix = pearson(samples, weights)  # also says which pairs have no correlation
        continuous = np.flatnonzero(~ordinal)
        for chunk in column_chunks(_WORK_ARRAYS * n, len(continuous)):
            _polyserial(samples, weights, continuous[chunk], groups, matrix)
    polychoric(groups, weights, matrix)
    return matrix


def _polyserial(
    samples: Floats, weights: Floats | None, others: Indices, groups: list[Items], matrix: Floats
) -> None:
    """Replace Pearson's correlations between the continuous `others` and the ordinal columns."""
    location, deviations = column_moments(samples[:, others], weights)
    standard = ((samples[:, others] - location) / deviations).T
    counted = ~np.isnan(standard) * (1.0 if weights is None else weights)
    standard = np.nan_to_num(standard)
    for items in groups:
        for item, column in enumerate(items.columns):
            rows = ~np.isnan(items.values[item])
            codes = np.searchsorted(items.levels[item], items.values[item, rows])
            edges = items.thresholds[item, [codes, codes + 1]]
            reliability = items.shares[item] @ items.scores[item] ** 2
            start = (matrix[column, others] / np.sqrt(reliability)).clip(-0.95, 0.95)
            rho = _fit(standard[:, rows], counted[:, rows], edges[:, None], start)
            matrix[column, others] = matrix[others, column] = rho


def _fit(z: Floats, counted: Floats, edges: Floats, start: Floats) -> Floats:
    """One ordinal column's ρ with each row of z; once more without outliers, if there are any."""
    rho = most_likely(partial(_derivatives, z, counted, edges), start)
    r = rho[:, None]
    log_density = _log_mass((edges - r * z) / np.sqrt(1 - r**2)) - z**2 / 2
    outlying = (log_density < np.log(_OUTLYING_DENSITY * np.sqrt(2 * np.pi))) & (counted > 0)
    again = outlying.any(axis=1)
    derivatives = partial(_derivatives, z[again], (counted * ~outlying)[again], edges)
    rho[again] = most_likely(derivatives, rho[again])
    return rho


def _log_mass(u: Floats) -> Floats:
    """The log of the normal mass between u[0] and u[1]."""
    # Reflecting an interval to the left of zero keeps its mass accurate however far out it lies.
    lower, upper = special.log_ndtr(np.where(u[0] + u[1] > 0, -u[::-1], u))
    return upper + np.log1p(-np.exp(lower - upper))


def _derivatives(
    standard: Floats, counted: Floats, edges: Floats, pairs: Indices, rho: Floats
) -> tuple[Floats, Floats]:
    """The slope and curvature of the log-likelihood of answers, given continuous values."""
    z, r = standard[pairs], rho[:, None]
    root = np.sqrt(1 - r**2)
    # Each answer's lower and upper edge in units of its conditional distribution.
    u = (edges - r * z) / root
    speed = (r * edges - z) / root**3
    acceleration = edges / root**3 + 3 * r * speed / root**2
    density = np.exp(-0.5 * u**2 - _log_mass(u)) / np.sqrt(2 * np.pi)
    first, second = density * speed, density * (acceleration - u * speed**2)
    slopes = first[1] - first[0]
    curvatures = second[1] - second[0] - slopes**2
    # NaN marks a level whose weight is so slight that its two edges coincide.
    return np.nansum(counted[pairs] * slopes, 1), np.nansum(counted[pairs] * curvatures, 1)
