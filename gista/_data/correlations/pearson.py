"""Weighted means, deviations and ordinary correlations, of columns that may have holes."""

from __future__ import annotations

import numpy as np

from ..._types import Floats

# Squares in this range have neither overflowed nor lost digits to underflow.
_LEAST_SQUARES = 1e-250
_GREATEST_SQUARES = 1e250
_ROOT_OF_ROUNDING = 2.0**-26  # of float64
# A spread that is a smaller share of the sum of squares may be little but rounding.
CANCELLED = 1e-6
_BAND = 128  # rows of a large matrix that are worked on together, in the cache


def _shares(n: int, weights: Floats | None) -> Floats:
    weights = np.ones(n) if weights is None else np.asarray(weights, dtype=float)
    return weights / weights.sum()


def _centre(samples: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """The means, the samples less them with zeros in the holes, and each column's total share."""
    centred = np.array(samples, dtype=float)
    present = ~np.isnan(samples)
    complete = present.all()
    if complete:
        totals = np.full(samples.shape[1], shares.sum())
    else:
        centred[~present] = 0
        totals = shares @ present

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
    squares = np.square(centred, out=centred)
    return location, sizes * np.sqrt(shares @ squares / totals)


def pearson(samples: Floats, weights: Floats | None) -> Floats:
    """Each pair's correlation on the rows that it shares; NaN if it has none."""
    n = len(samples)
    shares = _shares(n, weights)
    location = shares @ samples
    if not np.isfinite(location).all():
        return _pairwise(samples, shares)

    centred = samples - location
    if weights is not None:
        centred *= np.sqrt(n * shares)[:, None]
    products = centred.T @ centred
    squares = products.diagonal()
    # A mean is within n roundings, and the square of its error must be lost in the variance's.
    noise = n * (n * _ROOT_OF_ROUNDING * location) ** 2
    accurate = (squares > noise + _LEAST_SQUARES) & (squares < _GREATEST_SQUARES)
    if accurate.all():
        return _cosines(products)
    return _pairwise(samples, shares)


def _cosines(products: Floats) -> Floats:
    """In place, a band of rows at a time, since the matrix may be large."""
    norms = np.sqrt(products.diagonal())
    for top in range(0, len(norms), _BAND):
        band = slice(top, top + _BAND)
        products[band] /= np.outer(norms[band], norms)
    return products


def tidy_correlations(matrix: Floats) -> None:
    """Undo in place what rounding has done to the symmetry, the bounds and the diagonal."""
    for top in range(0, len(matrix), _BAND):
        rows = slice(top, top + _BAND)
        mean = matrix[rows, top:] + matrix[top:, rows].T
        mean *= 0.5
        mean.clip(-1, 1, out=mean)
        matrix[rows, top:] = mean
        matrix[top:, rows] = mean.T
    np.fill_diagonal(matrix, 1)


def _pairwise(samples: Floats, shares: Floats) -> Floats:
    """The careful way, for holes and for values that are huge, tiny or far from zero."""
    present = ~np.isnan(samples)
    _, values, _ = _centre(samples, shares)
    _normalize(values)
    weighted = values * np.sqrt(shares)[:, None]
    products = weighted.T @ weighted
    if present.all():
        return _cosines(products)

    # Entry (i, j) of each sums column i over the rows where j is present too.
    present_shares = present * shares[:, None]
    totals = present.T @ present_shares
    sums = values.T @ present_shares
    squares = (values**2).T @ present_shares
    spread = squares - sums**2 / totals
    matrix = (products - sums * sums.T / totals) / (np.sqrt(spread) * np.sqrt(spread.T))

    # A pair whose shared rows lie far from a column's mean is centred afresh on them.
    varied = values.any(axis=0)  # a constant column has no correlations, on whichever rows
    cancelled = (spread <= CANCELLED * squares) & np.outer(varied, varied)
    for i, j in np.argwhere(np.triu(cancelled | cancelled.T, 1)):
        shared = present[:, i] & present[:, j]
        pair = _pairwise(samples[:, [i, j]][shared], shares[shared])
        matrix[i, j] = matrix[j, i] = pair[0, 1]
    return matrix
