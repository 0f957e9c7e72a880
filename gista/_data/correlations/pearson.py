"""Weighted means, deviations and ordinary correlations, of columns that may have holes."""

from __future__ import annotations

import numpy as np

from ..._types import Floats

# Squares in this range have neither overflowed nor lost digits to underflow.
_SAFE_SQUARES = (1e-250, 1e250)
# A spread that is a smaller share of the sum of squares may be little but rounding.
CANCELLED = 1e-6


def _shares(n: int, weights: Floats | None) -> Floats:
    weights = np.ones(n) if weights is None else np.asarray(weights, dtype=float)
    return weights / weights.sum()


def _centre(samples: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """The means, the samples less them with zeros in the holes, and each column's total share."""
    centred, present = np.array(samples, dtype=float), ~np.isnan(samples)
    if complete := present.all():
        totals = np.full(samples.shape[1], shares.sum())
    else:
        centred[~present], totals = 0, shares @ present

    def subtract(shift: Floats) -> None:
        np.subtract(centred, shift if complete else shift * present, out=centred)

    # Far from zero a sum loses digits, which the mean of what is left restores.
    rough = shares @ centred / totals
    subtract(rough)
    location = rough + shares @ centred / totals
    subtract(location - rough)  # which leaves a constant column exactly zero
    subtract(shares @ centred / totals)  # what the nearest float misses of the mean
    return location, centred, totals


def _normalize(centred: Floats) -> Floats:
    """Divide each column by its largest size, which keeps squares in range. Returns the sizes."""
    sizes = abs(centred).max(axis=0, initial=np.finfo(float).tiny)
    centred /= sizes
    return sizes


def column_moments(samples: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation over its present values."""
    shares = _shares(len(samples), weights)
    location, centred, totals = _centre(samples, shares)
    sizes = _normalize(centred)
    return location, sizes * np.sqrt(shares @ np.square(centred, out=centred) / totals)


def pearson(samples: Floats, weights: Floats | None) -> Floats:
    """Each pair's correlation on the rows that it shares; NaN if it has none."""
    n = len(samples)
    shares = _shares(n, weights)
    location = shares @ samples
    if np.isfinite(location).all():
        centred = samples - location
        if weights is not None:
            centred *= np.sqrt(n * shares)[:, None]
        products = centred.T @ centred
        squares = products.diagonal()
        # A mean is within n roundings, and the square of its error must be lost in the variance's.
        noise = n * (n * 2.0**-26 * location) ** 2
        if ((squares > noise + _SAFE_SQUARES[0]) & (squares < _SAFE_SQUARES[1])).all():
            norms = np.sqrt(squares)
            return products / np.outer(norms, norms)
    return _pairwise(samples, shares)


def _pairwise(samples: Floats, shares: Floats) -> Floats:
    present, values = ~np.isnan(samples), _centre(samples, shares)[1]
    _normalize(values)
    weighted = values * np.sqrt(shares)[:, None]
    products = weighted.T @ weighted
    if present.all():
        norms = np.sqrt(products.diagonal())
        return products / np.outer(norms, norms)

    # Entry (i, j) of each sums column i over the rows where j is present too.
    mask = present * shares[:, None]
    totals, sums, squares = present.T @ mask, values.T @ mask, (values**2).T @ mask
    spread = squares - sums**2 / totals
    matrix = (products - sums * sums.T / totals) / (np.sqrt(spread) * np.sqrt(spread.T))
    varied = values.any(axis=0)  # a constant column has no correlations, on whichever rows
    cancelled = (spread <= CANCELLED * squares) & np.outer(varied, varied)
    for i, j in np.argwhere(np.triu(cancelled | cancelled.T, 1)):
        shared = present[:, i] & present[:, j]
        matrix[i, j] = matrix[j, i] = _pairwise(samples[:, [i, j]][shared], shares[shared])[0, 1]
    return matrix
