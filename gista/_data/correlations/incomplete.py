"""The Gaussian of greatest likelihood for samples with values missing at random, by EM."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._runtime.errors import ConvergenceWarning
from ..._types import Floats, Indices
from ..._validation.samples import column_chunks
from .pearson import column_moments, pearson

_TOLERANCE = 1e-9  # on the change of a standardised mean or covariance in one step
_MOST_STEPS = 2000  # enough when 99% of the information about a parameter is missing
_RIDGE = 1e-10  # lets linearly dependent columns be inverted, and is below the tolerance


class _Holes(NamedTuple):
    """Rows that lack equally many values, so that one batched inversion serves them."""

    rows: Indices
    patterns: Indices  # the distinct sets of absent columns
    pattern_of_row: Indices


def expectation_maximization(samples: Floats, weights: Floats | None) -> tuple[Floats, ...]:
    """The means, standard deviations and correlations; NaN where the data say nothing."""
    location, deviations = column_moments(samples, weights)
    matrix = pearson(samples, weights)
    varied = np.fmin.reduce(samples) < np.fmax.reduce(samples)
    standard = (samples[:, varied] - location[varied]) / deviations[varied]
    absent = np.isnan(standard)
    if absent.any():
        shares = ~absent.all(axis=1) * (1.0 if weights is None else weights)
        mean, covariance = _iterate(np.where(absent, 0, standard), absent, shares / shares.sum())
        spread = np.sqrt(covariance.diagonal())
        location[varied] += deviations[varied] * mean
        deviations[varied] *= spread
        block = np.ix_(varied, varied)
        estimate = covariance / np.outer(spread, spread)
        matrix[block] = np.where(np.isnan(matrix[block]), np.nan, estimate)
    return location, deviations, matrix


def _group_holes(absent: NDArray[np.bool_]) -> Iterator[_Holes]:
    counts = absent.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for chunk in column_chunks(count**2, len(alike)):
            columns = absent[alike[chunk]].nonzero()[1].reshape(-1, count)
            patterns, pattern_of_row = np.unique(columns, axis=0, return_inverse=True)
            yield _Holes(alike[chunk], patterns, pattern_of_row.ravel())


def _iterate(values: Floats, absent: NDArray[np.bool_], shares: Floats) -> tuple[Floats, Floats]:
    p = values.shape[1]
    # Complete rows enter every step through the same sums.
    complete = ~absent.any(axis=1)
    fixed_mean = shares[complete] @ values[complete]
    fixed_products = (values[complete].T * shares[complete]) @ values[complete]
    values, absent, shares = values[~complete], absent[~complete], shares[~complete]
    groups = list(_group_holes(absent))

    mean, covariance = np.zeros(p), np.eye(p)
    for _ in range(_MOST_STEPS):
        precision = np.linalg.inv(covariance + _RIDGE * np.eye(p))
        pull = np.where(absent, 0, mean - values) @ precision
        products = fixed_products.copy()
        for rows, patterns, pattern_of_row in groups:
            # Given the rest of a row, its holes have this covariance.
            cells = patterns[:, :, None] * p + patterns[:, None, :]
            conditional = np.linalg.inv(precision.take(cells))
            holes = rows[:, None], patterns[pattern_of_row]
            shift = np.einsum("rij,rj->ri", conditional[pattern_of_row], pull[holes])
            values[holes] = mean[holes[1]] + shift
            conditional *= np.bincount(pattern_of_row, shares[rows])[:, None, None]
            products += np.bincount(cells.ravel(), conditional.ravel(), p * p).reshape(p, p)
        products += (values.T * shares) @ values
        before = mean, covariance
        mean = fixed_mean + shares @ values
        covariance = (products + products.T) / 2 - np.outer(mean, mean)
        change = max(abs(mean - before[0]).max(), abs(covariance - before[1]).max())
        if change < _TOLERANCE:
            return mean, covariance
    warnings.warn(
        f"missing='em' still moved by {change:.1e} after {_MOST_STEPS} steps: too few rows are "
        "observed together. Drop the emptiest columns, or use missing='pairwise'.",
        ConvergenceWarning,
        stacklevel=2,
    )
    return mean, covariance
