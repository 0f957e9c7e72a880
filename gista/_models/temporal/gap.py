"""The gap of each block given the other, with allowances for rounding.

Both hold for the covariance of the pairs as it is stored. If rounding has left that slightly
indefinite, they hold for it with the least share added to its diagonal that repairs this.
"""

from __future__ import annotations

import numpy as np

from ..._types import Floats
from .lasso import Lagged, inner

_EPS = 2.0**-52
_NEAR = 0.19  # under 1/2 - 1 - log(1/2): with a smaller gap, the inverse of W is below 2 Θ


def _least_eigenvalue(A: Floats) -> Floats:
    """A lower bound, for each matrix."""
    values = np.linalg.eigvalsh(A)
    return values[..., 0] - 4 * (A.shape[-1] + 4) * _EPS * abs(values).max(axis=-1)


class Prover:
    def __init__(self, data: Lagged) -> None:
        self.data, self.units = data, np.sqrt(data.S.diagonal())
        divisors = np.where(self.units > 0, self.units, 1)
        shortfall = -_least_eigenvalue(data.S / np.outer(divisors, divisors))
        # An entry of a product is off by at most this share of the product of absolute values.
        self.share = (2 * data.p + 16) * _EPS + max(float(shortfall), 0)
        self.convexity = float(_least_eigenvalue(data.xx))

    def _reach(self, B: Floats) -> Floats:
        """The deviation of each residual, if none of its terms cancelled."""
        return self.units[self.data.p :] + self.units[: self.data.p] @ abs(B)

    def precision_gap(self, B: Floats, theta: Floats, gaps: Floats) -> Floats:
        """From the plain model's `gaps`, which hold for the rounded S_B.

        The error in S_B lies between ± p share diag(reach²). Moving the dual point by that error
        keeps it feasible, and costs its log-determinant at most four times `error`.
        """
        p = self.data.p
        error = p * self.share * (self._reach(B) ** 2 * theta.diagonal(0, 1, 2)).sum(axis=1)
        return np.where((gaps < _NEAR) & (error < 0.25), gaps + 5 * error, np.inf)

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
            convexity = max(self.convexity, 0) * np.maximum(_least_eigenvalue(theta), 0)
            return (1 + 1e-9) * np.fmin(by_duality, inner(excess, excess) / convexity)
