"""What covariates explain of each variable, by weighted least squares."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._types import Floats
from .correlations.incomplete import expectation_maximization
from .correlations.ranks import Ranking

#: The share of a column's variance that is left by rounding it to float32 or to six digits.
ROUNDING_VARIANCE = 1e-11
_COLLINEAR = 1e-6  # a smaller singular value, next to the largest, is the rounding of a float32


def whiten(design: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The design's mean, and the map from the centred design to uncorrelated unit variables.

    The map has a column for each degree of freedom, so it drops what is constant or collinear.
    """
    rows, shares = design[weights > 0], weights[weights > 0] / weights.sum()
    if not len(rows):
        return np.zeros(design.shape[1]), np.zeros((design.shape[1], 0))
    centre, spans = shares @ rows, np.ptp(rows, axis=0)
    spans[spans <= 2.0**-46 * abs(centre)] = np.inf
    scaled = (rows - centre) / spans * np.sqrt(shares)[:, None]
    _, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
    kept = sizes > _COLLINEAR * sizes[0]
    return centre, directions[kept].T / sizes[kept] / spans[:, None]


def regress(
    values: Floats, design: Floats, weights: Floats, em: bool = False
) -> tuple[Floats, Floats]:
    """The design's mean, and each variable's coefficients from the rows where it is present.

    With `em` they maximise the likelihood of all that is present instead.
    """
    centre, basis = whiten(design, weights)
    values, design, weights = (one[weights > 0] for one in (values, design, weights))
    absent, q = np.isnan(values), basis.shape[1]
    values, units = values - np.fmin.reduce(values), (design - centre) @ basis
    if em and absent.any():
        _, deviations, matrix = expectation_maximization(np.hstack([units, values]), weights)
        return centre, basis @ np.nan_to_num(matrix[:q, q:] * deviations[q:])
    coefficients = basis @ ((units.T * (weights / weights.sum())) @ values)
    for j in np.flatnonzero(absent.any(axis=0)):
        rows = ~absent[:, j]
        own = regress(values[rows, j, None], design[rows], weights[rows])[1] if rows.any() else 0
        coefficients[:, j, None] = own
    return centre, coefficients


def without_rounding(adjusted: Floats, values: Floats) -> Floats:
    """Make exactly constant the columns of which the covariates leave nothing but rounding."""
    left, whole = (np.fmax.reduce(one) - np.fmin.reduce(one) for one in (adjusted, values))
    explained = left <= np.sqrt(ROUNDING_VARIANCE) * whole
    adjusted[:, explained] = 0 * values[:, explained] + np.fmin.reduce(adjusted[:, explained])
    return adjusted


def normal_scores(values: Floats, weights: Floats | None) -> Floats:
    return special.ndtri(Ranking(values).quantiles(weights))
