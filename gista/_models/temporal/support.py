"""Each variable's least squares on its chosen causes.

Weighting by Θ, as the lasso does, would spread every weak effect that was left out over the
variables linked to its target. On brain scans that predicted worse.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import Floats
from .gap import least_eigenvalue
from .lasso import Lagged


class Regressions(NamedTuple):
    B: Floats
    convexity: Floats  # for each outcome: a bound below the eigenvalues of its causes' covariance


def regress_on_causes(data: Lagged, arrows: np.ndarray) -> Regressions:
    """Entry (j, i) of `arrows`, as of B, lets j act on i."""
    width = max(int(arrows.sum(axis=0).max()), 1)
    # Each outcome's causes, padded with other variables up to one width for all.
    causes = np.argsort(~arrows.T, axis=1, kind="stable")[:, :width]
    outcomes = np.arange(data.p)[:, None]
    is_real = arrows[causes, outcomes]
    among = data.xx[causes[:, :, None], causes[:, None, :]]
    among = np.where(is_real[:, :, None] & is_real[:, None, :], among, np.eye(width))
    inverses = np.linalg.pinv(among, hermitian=True)
    slopes = np.einsum("ijk,ik->ij", inverses, is_real * data.xy[causes, outcomes])
    B = np.zeros(arrows.shape)
    B[causes, outcomes] = np.where(is_real, slopes, 0)
    return Regressions(B, np.maximum(least_eigenvalue(among), 0))
