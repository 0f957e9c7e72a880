"""Sample statistics and likelihoods, computed so as not to slow the solves around them.

After a threaded product NumPy's BLAS threads spin, and take cores from the solver's.
"""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from .._inputs.correlations import Recipe
from .._runtime.threads import blas_limit
from .._types import Floats

_WORTH_THREADS = 2e9  # multiplications


def blas_for(samples: Floats) -> AbstractContextManager[None]:
    """Keep BLAS on one thread unless the covariance of these samples is a large product."""
    n, p = samples.shape
    return blas_limit(1) if n * p * p < _WORTH_THREADS else nullcontext()


def sample_mean(samples: Floats, weights: Floats | None) -> Floats:
    if weights is None:
        return samples.mean(axis=0, dtype=float)
    return np.average(samples[weights > 0], axis=0, weights=weights[weights > 0])


def weighted_rows(samples: Floats, weights: Floats | None, assume_centered: bool) -> Floats:
    """Rows whose plain mean product is the weighted covariance."""
    rows = np.asarray(samples, dtype=float)
    if weights is not None:
        rows, weights = rows[weights > 0], weights[weights > 0]
    if not assume_centered:
        rows = rows - rows[0]  # exactly zero for a constant column
        rows -= sample_mean(rows, weights)
    return rows if weights is None else rows * np.sqrt(weights / weights.mean())[:, None]


def sample_covariance(
    samples: Floats, weights: Floats | None, assume_centered: bool = False
) -> Floats:
    rows = weighted_rows(samples, weights, assume_centered)
    with blas_for(rows):
        return rows.T @ rows / len(rows)


def is_plain(samples: Floats, recipe: Recipe) -> bool:
    """Whether the recipe comes to the ordinary correlation of complete rows."""
    return recipe.method == "pearson" and (recipe.missing == "raise" or not np.isnan(samples).any())


def estimate_matrix(
    samples: Floats, weights: Floats | None, recipe: Recipe, standardize: bool
) -> Floats:
    """The recipe's correlations, or else its covariances; NaN where there is none."""
    if standardize:
        return recipe.correlate(samples, weights)
    if is_plain(samples, recipe):
        return sample_covariance(samples, weights)
    deviations = recipe.moments(samples, weights)[1]
    return recipe.correlate(samples, weights) * np.outer(deviations, deviations)


def marginal_terms(centred: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Each row's squared Mahalanobis distance and log-density, over the values it has."""
    absent = np.isnan(centred)
    filled = np.where(absent, 0, centred)
    pull = filled @ precision
    distances = (pull * filled).sum(axis=1)
    logdets = np.full(len(centred), np.linalg.slogdet(precision)[1])
    # The precision of what is present is the Schur complement of the holes' block.
    for row in np.flatnonzero(absent.any(axis=1)):
        holes = np.flatnonzero(absent[row])
        block = precision[np.ix_(holes, holes)]
        distances[row] -= pull[row, holes] @ np.linalg.solve(block, pull[row, holes])
        logdets[row] -= np.linalg.slogdet(block)[1]
    return distances, (logdets - distances - (~absent).sum(axis=1) * math.log(2 * math.pi)) / 2
