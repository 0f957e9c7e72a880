"""The lasso in the coefficients B, given the precision Θ, for a stack of problems.

It minimises ``<S_B, Θ> + 2 beta |B|``, where S_B is the covariance of ``Y - X B``.
"""

from __future__ import annotations

import numpy as np

from ..._types import Floats

_MOST_STEPS = 200  # before Θ gets its turn
_PROGRESS = 0.1  # of the first residual; Θ then moves, so more would be wasted
_MEMORY = 8  # a step may raise the objective, but not above the last few


class Lagged:
    """The covariance S of the pairs ``[X | Y]``, by blocks."""

    def __init__(self, S: Floats) -> None:
        self.p = p = len(S) // 2
        self.S, self.xx, self.xy, self.yy = S, S[:p, :p].copy(), S[:p, p:].copy(), S[p:, p:].copy()

    def residual_covariance(self, B: Floats) -> Floats:
        half = B.swapaxes(1, 2) @ (self.xy - 0.5 * (self.xx @ B))
        return self.yy - (half + half.swapaxes(1, 2))

    def pull(self, B: Floats, theta: Floats) -> Floats:
        """Minus half the gradient, which at the optimum is beta times a subgradient of |B|."""
        return (self.xy - self.xx @ B) @ theta


def inner(A: Floats, B: Floats) -> Floats:
    return np.einsum("kij,kij->k", A, B)


def descend(data: Lagged, B: Floats, theta: Floats, beta: float) -> Floats:
    """A better B, by proximal gradient steps of Barzilai and Borwein's length."""
    if beta == 0:  # least squares, whatever Θ is
        return np.linalg.lstsq(data.xx, data.xy, rcond=None)[0] + np.zeros_like(B)
    variances = data.xx.diagonal()
    curvatures = np.where(variances > 0, variances, 1)[:, None] * theta.diagonal(0, 1, 2)[:, None]
    pull, lengths, enough = data.pull(B, theta), np.ones(len(B)), None
    heights, sizes = np.zeros((_MEMORY, len(B))), abs(B)  # past objectives, less the present one
    for count in range(_MOST_STEPS):
        steps = lengths[:, None, None] / curvatures
        moved, widths = B + steps * pull, steps * beta
        trial = moved - np.minimum(np.maximum(moved, -widths), widths)
        change, new_sizes = trial - B, abs(trial)
        bend = data.xx @ change @ theta
        squares, curvature = inner(change, curvatures * change), inner(change, bend)
        rise = curvature - 2 * inner(change, pull) + 2 * beta * (new_sizes - sizes).sum(axis=(1, 2))
        if (refused := rise > heights.max(axis=0)).any():
            trial[refused], new_sizes[refused] = B[refused], sizes[refused]
            bend[refused] = rise[refused] = 0
        B, sizes, pull = trial, new_sizes, pull - bend
        heights -= rise
        heights[count % _MEMORY] = 0
        residuals = squares / np.minimum(lengths, 1) ** 2
        enough = _PROGRESS**2 * residuals + 1e-30 if enough is None else enough
        enough[residuals <= enough] = np.inf  # its residual may rise again while others go on
        if enough.min() == np.inf:
            break
        lengths = np.divide(squares, curvature, np.ones(len(B)), where=curvature > 0)
    return B
