"""Correlations of ratings, or of columns with holes, made fit for testing."""

from __future__ import annotations

import numpy as np

from ..._data.information import unreliability
from ..._types import Floats
from .statistic import RIDGE


def column_noise(information: Floats, n_rows: Floats) -> Floats:
    """For each column in a stack, the variance of the noise that would cost it as much information.

    Noise of variances a and b leaves a pair ``n / ((1 + a) (1 + b))`` rows' worth.
    """
    p = information.shape[1]
    own = (information.sum(axis=2) - information.diagonal(axis1=1, axis2=2)) / max(p - 1, 1)
    whole = np.sqrt(n_rows[:, None] * own.mean(axis=1, keepdims=True))
    return np.maximum(whole / np.maximum(own, 1) - 1, 0)


def nearest_semidefinite(S: Floats, information: Floats, noise: Floats | None = None) -> Floats:
    """The stack without negative eigenvalues, which correlations taken pair by pair can have.

    With `noise`, it is the stack with that noise added which has none. Far less must then change.
    """
    steps = np.arange(S.shape[1])
    near = S.copy()
    if information.shape[1:] != (1, 1):
        # A wild correlation from a few rows must not drag the other entries with it.
        near *= 1 - unreliability(information)
    variances = np.ones(S.shape[:2]) if noise is None else 1 + noise
    near[:, steps, steps] = variances + RIDGE / 2
    for matrix, own_variances in zip(near, variances, strict=True):
        try:
            np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(matrix)
            vectors *= np.sqrt(np.maximum(values, 0))
            vectors *= (np.sqrt(own_variances) / np.linalg.norm(vectors, axis=1))[:, None]
            matrix[:] = vectors @ vectors.T
    near[:, steps, steps] = 1
    return near
