"""The Gaussian of greatest likelihood for samples with values missing at random, by EM."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._runtime.errors import ConvergenceWarning, warn_caller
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
    if not absent.any():
        return location, deviations, matrix

    row_weights = np.where(absent.all(axis=1), 0.0, 1.0 if weights is None else weights)
    shares = row_weights / row_weights.sum()
    mean, covariance = _iterate(np.where(absent, 0, standard), absent, shares)
    spread = np.sqrt(covariance.diagonal())
    location[varied] += deviations[varied] * mean
    deviations[varied] *= spread
    # Where a pair has no correlation on its own rows, EM's value is only a trace of its start.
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
    """The mean and covariance of standardised values. `shares` are the rows', and sum to 1."""
    p = values.shape[1]
    # Complete rows enter every step through the same sums.
    complete = ~absent.any(axis=1)
    fixed_mean = shares[complete] @ values[complete]
    fixed_products = (values[complete].T * shares[complete]) @ values[complete]
    values = values[~complete]
    absent = absent[~complete]
    shares = shares[~complete]
    groups = list(_group_holes(absent))

    mean = np.zeros(p)
    covariance = np.eye(p)
    for _ in range(_MOST_STEPS):
        precision = np.linalg.inv(covariance + _RIDGE * np.eye(p))
        pull = np.where(absent, 0, mean - values) @ precision
        products = fixed_products.copy()
        for holes in groups:
            products += _fill_holes(values, holes, mean, precision, pull, shares)
        products += (values.T * shares) @ values

        new_mean = fixed_mean + shares @ values
        new_covariance = (products + products.T) / 2 - np.outer(new_mean, new_mean)
        change = max(abs(new_mean - mean).max(), abs(new_covariance - covariance).max())
        mean = new_mean
        covariance = new_covariance
        if change < _TOLERANCE:
            return mean, covariance
    message = (
        f"missing='em' still moved by {change:.1e} after {_MOST_STEPS} steps: too few rows are "
        "observed together. Drop the emptiest columns, or use missing='pairwise'."
    )
    warn_caller(ConvergenceWarning(message))
    return mean, covariance


def _fill_holes(
    values: Floats, holes: _Holes, mean: Floats, precision: Floats, pull: Floats, shares: Floats
) -> Floats:
    """Write each hole's expected value, and return what their doubt adds to the products.

    `pull` is the precision times each row's distance below the mean, in its present columns.
    """
    p = len(mean)
    # Given the rest of a row, its holes' covariance is the inverse of their block of the precision.
    block_entries = holes.patterns[:, :, None] * p + holes.patterns[:, None, :]
    covariances = np.linalg.inv(precision.take(block_entries))
    rows = holes.rows[:, None]
    columns = holes.patterns[holes.pattern_of_row]
    shift = np.einsum("rij,rj->ri", covariances[holes.pattern_of_row], pull[rows, columns])
    values[rows, columns] = mean[columns] + shift

    pattern_shares = np.bincount(holes.pattern_of_row, shares[holes.rows])
    covariances *= pattern_shares[:, None, None]
    added = np.bincount(block_entries.ravel(), covariances.ravel(), p * p)
    return np.asarray(added, dtype=float).reshape(p, p)
