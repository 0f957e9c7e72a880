"""The Gaussian likelihood of rows that may have holes."""

from __future__ import annotations

import math

import numpy as np

from .._types import Floats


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
