"""The Gaussian likelihood of rows that may have holes."""

from __future__ import annotations

import math

import numpy as np

from ..._types import Floats


def fill_holes(centred: Floats, precision: Floats) -> Floats:
    """Each hole as its conditional mean, given the rest of its row."""
    absent = np.isnan(centred)
    filled = np.where(absent, 0, centred)
    for row in np.flatnonzero(absent.any(axis=1)):
        holes = np.flatnonzero(absent[row])
        pull = precision[holes] @ filled[row]
        filled[row, holes] = -np.linalg.solve(precision[np.ix_(holes, holes)], pull)
    return filled


def marginal_terms(centred: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Each row's squared Mahalanobis distance and log-density, over the values it has."""
    absent = np.isnan(centred)
    filled = fill_holes(centred, precision)
    distances = (filled @ precision * filled).sum(axis=1)
    logdets = np.full(len(centred), np.linalg.slogdet(precision)[1])
    # The precision of what is present is the Schur complement of the holes' block.
    for row in np.flatnonzero(absent.any(axis=1)):
        holes = np.flatnonzero(absent[row])
        logdets[row] -= np.linalg.slogdet(precision[np.ix_(holes, holes)])[1]
    return distances, (logdets - distances - (~absent).sum(axis=1) * math.log(2 * math.pi)) / 2
