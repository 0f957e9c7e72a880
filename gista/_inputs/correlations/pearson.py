"""Weighted means, deviations and ordinary correlations, of columns that may have holes."""

from __future__ import annotations

import numpy as np

from ..._types import Floats

# Squares in this range have neither overflowed nor lost digits to underflow.
_SAFE_SQUARES = (1e-250, 1e250)
# A spread that is a smaller share of the sum of squares may be little but rounding.
CANCELLED = 1e-6


def column_moments(samples: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation over its present values."""
    weights = np.ones(len(samples)) if weights is None else weights
    absent = np.isnan(samples)
    totals = weights @ ~absent
    location = weights @ np.where(absent, 0, samples) / totals
    centred = np.where(absent, 0, samples - location)
    size = abs(centred).max(axis=0, initial=np.finfo(float).tiny)  # keeps the squares in range
    return location, size * np.sqrt(weights @ (centred / size) ** 2 / totals)


def pearson(samples: Floats, weights: Floats | None) -> Floats:
    """Each pair's correlation on the rows that it shares; NaN if it has none."""
    n = len(samples)
    shares = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    location = shares @ samples
    if np.isfinite(location).all():
        centred = samples - location
        if weights is not None:
            centred *= np.sqrt(n * shares)[:, None]
        products = centred.T @ centred
        squares = products.diagonal()
        # A constant column is left with the rounding error of its mean.
        noise = n * (CANCELLED * location) ** 2
        if ((squares > noise + _SAFE_SQUARES[0]) & (squares < _SAFE_SQUARES[1])).all():
            norms = np.sqrt(squares)
            return products / np.outer(norms, norms)
    return _pairwise(samples, shares)


def _pairwise(samples: Floats, shares: Floats) -> Floats:
    # Mapping to [0, 1] keeps squares in range, and makes a constant column exactly NaN.
    present = ~np.isnan(samples)
    lowest, highest = np.fmin.reduce(samples), np.fmax.reduce(samples)
    values = np.where(present, (samples - lowest) / (highest - lowest), 0)
    mask = present * shares[:, None]
    values -= present * (shares @ values / mask.sum(axis=0))
    products = (values * mask).T @ values
    if present.all():
        norms = np.sqrt(products.diagonal())
        return products / np.outer(norms, norms)

    # Entry (i, j) of each sums column i over the rows where j is present too.
    totals, sums, squares = present.T @ mask, values.T @ mask, (values**2).T @ mask
    spread = squares - sums**2 / totals
    matrix = (products - sums * sums.T / totals) / np.sqrt(spread * spread.T)
    cancelled = spread <= CANCELLED * squares
    for i, j in np.argwhere(np.triu(cancelled | cancelled.T, 1)):
        shared = present[:, i] & present[:, j]
        matrix[i, j] = matrix[j, i] = _pairwise(samples[:, [i, j]][shared], shares[shared])[0, 1]
    return matrix
