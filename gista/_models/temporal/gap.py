"""The gap of each block given the other, with allowances for rounding.

Both hold for the covariance of the pairs as it is stored. If rounding has left that slightly
indefinite, they hold for it with the least share added to its diagonal that repairs this.
"""

from __future__ import annotations

import numpy as np

from ..._types import Floats
from .lasso import Lagged, inner

_EPS = 2.0**-52
NEAR = 0.01  # with a smaller gap, the eigenvalues of Θ W lie between 0.86 and 1.15


def least_eigenvalue(A: Floats) -> Floats:
    """A lower bound, for each matrix."""
    values = np.linalg.eigvalsh(A)
    return values[..., 0] - 4 * (A.shape[-1] + 4) * _EPS * abs(values).max(axis=-1)


class Prover:
    def __init__(self, data: Lagged) -> None:
        self.data, self.units = data, np.sqrt(data.S.diagonal())
        divisors = np.where(self.units > 0, self.units, 1)
        shortfall = -least_eigenvalue(data.S / np.outer(divisors, divisors))
        # An entry of a product is off by at most this share of the product of absolute values.
        self.share = (2 * data.p + 16) * _EPS + max(float(shortfall), 0)
        self.convexity = float(least_eigenvalue(data.xx))

    def _reach(self, B: Floats) -> Floats:
        """The deviation of each residual, if none of its terms cancelled."""
        return self.units[self.data.p :] + self.units[: self.data.p] @ abs(B)

    def precision_gap(self, B: Floats, theta: Floats, moved: Floats, gaps: Floats) -> Floats:
        """From the `gaps` that Θ had before the rounded S_B `moved`.

        The dual point W stays feasible if it moves with S_B. If the eigenvalues of Θ times that
        move have the norm d, the gap grows by under 1.6 d √gap + 0.8 d², while both are small.
        """
        p, turned = self.data.p, moved @ theta
        # The rounding error in S_B lies between ± p share diag(reach²).
        rounding = p * (self._reach(B) ** 2 * theta.diagonal(0, 1, 2)).sum(axis=1)
        rounding += np.sqrt(inner(moved, moved) * inner(theta, theta))
        distance = np.sqrt(inner(turned, turned)) + self.share * rounding
        bound = (1 + 1e-9) * (np.sqrt(abs(gaps)) + distance) ** 2
        return np.where(bound < NEAR, bound, np.inf)

    def coefficient_gap(self, B: Floats, theta: Floats, S_B: Floats, beta: float) -> Floats:
        """The lesser of two bounds: by duality, and by strong convexity."""
        data, reach, sizes = self.data, self._reach(B), abs(B)
        pull, spread = data.pull(B, theta), reach[:, None] @ abs(theta)
        error = self.share * self.units[: data.p, None] * spread
        largest = abs(pull) + error
        with np.errstate(divide="ignore", invalid="ignore"):
            # The dual point is the residuals times Θ, shrunk until it is feasible.
            shrink = np.fmin((1 - 4 * _EPS) * beta / largest.max(axis=(1, 2)), 1)[:, None, None]
            fit = inner(S_B, theta) + data.p * self.share * (spread[:, 0] * reach).sum(axis=1)
            slack = beta * (1 + 4 * _EPS) - shrink * (np.sign(B) * pull - error)
            by_duality = (1 - shrink.ravel()) ** 2 * fit + 2 * inner(sizes, slack)
            excess = np.where(
                B == 0, np.maximum(largest - beta, 0), abs(pull - np.copysign(beta, B)) + error
            )
            convexity = max(self.convexity, 0) * np.maximum(least_eigenvalue(theta), 0)
            return (1 + 1e-9) * np.fmin(by_duality, inner(excess, excess) / convexity)

    def least_squares_gap(self, B: Floats, arrows: np.ndarray, convexity: Floats) -> float:
        """How much other weights on the `arrows` could lower the sum of the residual variances.

        By strong convexity. `convexity` bounds each outcome's curvature from below.
        """
        data = self.data
        error = self.share * np.outer(self.units[: data.p], self._reach(B))
        slopes = arrows * (abs(data.xy - data.xx @ B) + error)
        squares = (slopes**2).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (1 + 1e-9) * float(np.where(squares == 0, 0, squares / convexity).sum())
