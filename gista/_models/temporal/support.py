"""Coefficients that are free on chosen arrows, and zero elsewhere."""

from __future__ import annotations

import numpy as np

from ..._types import Floats
from .gap import Prover, least_eigenvalue
from .lasso import Lagged

_MOST_STEPS = 200  # before Θ gets its turn
_PROGRESS = 0.03  # of the first residual; Θ then moves, so more would be wasted


class Support:
    """Follows `CoefficientPenalty`, for a stack of one. Entry (j, i) lets j act on i."""

    def __init__(self, data: Lagged, arrows: np.ndarray) -> None:
        self.arrows = arrows
        width = max(int(arrows.sum(axis=0).max()), 1)
        # Each outcome's causes, padded with other variables up to one width for all.
        self._causes = np.argsort(~arrows.T, axis=1, kind="stable")[:, :width]
        self._outcomes = np.arange(data.p)[:, None]
        is_real = arrows[self._causes, self._outcomes]
        both_real = is_real[:, :, None] & is_real[:, None, :]
        among = data.xx[self._causes[:, :, None], self._causes[:, None, :]]
        among = np.where(both_real, among, np.eye(width))
        self._inverses = np.linalg.pinv(among, hermitian=True) * both_real
        self._convexity = max(float(least_eigenvalue(among).min()), 0)

    def regress(self, products: Floats) -> Floats:
        """Each outcome's least squares on its own causes, from their products with it."""
        B = np.zeros(products.shape)
        own = products[self._causes, self._outcomes]
        B[self._causes, self._outcomes] = np.einsum("ijk,ik->ij", self._inverses, own)
        return B

    def improve(self, data: Lagged, B: Floats, theta: Floats) -> Floats:
        """By conjugate gradients, with each outcome's own regression as the preconditioner."""
        B = B[0].copy()
        theta = theta[0]
        pull = data.pull(B, theta)
        direction = self.regress(pull) / theta.diagonal()
        size = np.vdot(pull, direction)
        enough = _PROGRESS**2 * size
        for _ in range(_MOST_STEPS):
            if size <= enough:
                break
            bend = data.xx @ direction @ theta
            length = size / np.vdot(direction, bend)
            B += length * direction
            pull -= length * bend
            step = self.regress(pull) / theta.diagonal()
            new_size = np.vdot(pull, step)
            direction = step + new_size / size * direction
            size = new_size
        return B[None]

    def gap(self, prover: Prover, B: Floats, theta: Floats, S_B: Floats) -> Floats:
        return prover.support_gap(B, theta, self.arrows, self._convexity)

    def cost(self, B: Floats) -> Floats:
        return np.zeros(len(B))
