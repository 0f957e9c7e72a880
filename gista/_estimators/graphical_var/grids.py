"""The penalties to try: those of R's graphicalVAR, wherever they serve."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from ..._problem.patterns import PenaltyPattern, make_grid
from ..._runtime.threads import blas_limit
from ..._types import Floats
from .moments import Moments

_IDLE_GRID = 4  # times the largest beta that matters; a grid from higher up is mostly wasted


@blas_limit(1)
def make_grids(
    moments: Moments, alphas: Any, betas: Any, min_ratio: float
) -> tuple[Floats, Floats]:
    """`alphas` and `betas` are counts or lists."""
    p = len(moments.scale)
    S = moments.estimate.S
    products = S + np.outer(moments.means, moments.means)  # graphicalVAR's are not centred
    later = products[p:, p:]
    first_edge = abs(np.triu(S[p:, p:], 1)).max()
    first_effect = abs(S[:p, p:] / S.diagonal()[p:]).max()

    top = 1.0
    if isinstance(betas, Integral):
        top = abs(np.linalg.lstsq(later, products[p:, :p], rcond=None)[0]).max()
        # Few rows or near copies inflate that, far beyond where the first effect enters.
        top = min(top, _IDLE_GRID * first_effect) or 1.0
    unit = np.sqrt(later.diagonal())
    alpha_grid = PenaltyPattern(None, False).grid(later / np.outer(unit, unit), alphas, min_ratio)
    beta_grid = make_grid("betas", betas, top, min_ratio)
    return _reaching(first_edge, alpha_grid, alphas), _reaching(first_effect, beta_grid, betas)


def _reaching(emptying: float, grid: Floats, given: Any) -> Floats:
    """A counted grid can fall just short of the empty network, which noise should get."""
    if grid[0] == np.inf:
        raise ValueError(f"alphas and betas must be finite, got {given!r}.")
    if isinstance(given, Integral):
        grid[0] = max(grid[0], emptying * (1 + 1e-9))
    return grid
