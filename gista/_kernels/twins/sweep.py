"""The column solver's sweep, with every lasso solved exactly and in float64."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import dgemv
from scipy.linalg.lapack import dposv

from ..._types import Floats, Rows
from .blocks import compress, scatter
from .core import clamp

__all__ = ["BLOCK", "Regressions"]

#: The columns that a sweep takes at a time.
BLOCK = 1
_MAX_STEPS_PER_VARIABLE = 20


def lasso(W: Floats, j: int, target: Floats, weight: Floats, beta: Floats) -> Floats | None:
    """Regress variable j on the others, from and into `beta`, by an active-set method.

    Returns W beta, or None if W is not positive definite.
    """
    signs = np.sign(beta)
    previous = None
    for _ in range(_MAX_STEPS_PER_VARIABLE * len(W)):
        support = signs.nonzero()[0]
        fitted = np.zeros(len(W))
        if len(support):
            rows, sign, old = W.take(support, axis=0), signs[support], beta[support]
            _, new, info = dposv(
                rows.take(support, axis=1), target[support] - weight[support] * sign
            )
            if info:
                return None
            crossing = (new * sign < 0) & (weight[support] > 0)
            if crossing.any():
                # Go as far as the signs hold. Entrants that point the wrong way leave at once.
                reach = np.where(crossing, old / np.where(crossing, old - new, 1), 1)
                share = reach.min()
                beta[support] = np.where(reach == share, 0, old + share * (new - old))
                signs[support[reach == share]] = 0
                continue
            beta[support] = new
            fitted = dgemv(1.0, rows.T, new)
        gradient = target - fitted
        excess = abs(gradient) - weight
        excess[support] = excess[j] = 0
        entrants = (excess > 1e-15 * (1 + abs(beta).sum())).nonzero()[0]
        # Some entrant always stays, so only rounding brings the same support back.
        if not len(entrants) or previous == (previous := signs.tobytes()):
            return fitted
        entrants = entrants[np.argsort(-excess[entrants])[: 8 + len(support) // 2]]
        signs[entrants] = np.sign(gradient[entrants])
    return dgemv(1.0, W.T, beta)


class Regressions:
    """Each variable's lasso coefficients on the others, kept between sweeps."""

    def __init__(self, size: int, n_threads: int) -> None:
        self.beta = np.zeros((size, size))
        self.diagonal, self.changes = np.ones(size), np.zeros(size)

    def start_from(self, precision: Rows, scale: Floats) -> None:
        """Take the coefficients of a precision matrix in the caller's units."""
        scatter(self.beta, precision, np.arange(len(scale)), 1)
        self.beta /= np.multiply.outer(scale, scale)
        self.diagonal = self.beta.diagonal().copy()
        self.beta /= -self.diagonal[:, None]
        np.fill_diagonal(self.beta, 0)

    def sweep(
        self,
        dual: Floats,
        S: Floats,
        weights: Floats,
        start: int,
        stop: int,
        reduction: float,
        ceiling: float,
        omega: float,
        in_groups: bool,
    ) -> bool:
        """Update columns `start` to `stop`, over-relaxed by omega. False if W is indefinite.

        The compiled twin solves each lasso only until its residual has shrunk by `reduction`
        and is under `ceiling`, and with `in_groups` solves unlinked columns at once.
        """
        for j in range(start, stop):
            weight = weights[0] * weights[0, j] if len(weights) == 1 else weights[j]
            fitted = lasso(dual, j, S[j], weight, self.beta[j])
            schur = math.nan if fitted is None else dual[j, j] - (fitted * self.beta[j]).sum()
            if fitted is None or not schur > 0:
                return False
            move = fitted - dual[j]
            move[j] = 0
            self.diagonal[j], self.changes[j] = 1 / schur, np.square(move).sum()
            dual[j] = dual[:, j] = clamp(dual[j] + omega * move, S[j] - weight, S[j] + weight)
        return True

    def change(self) -> float:
        """The squared change of W in the last sweep, weighted by the precision's diagonal."""
        return float((self.changes * self.diagonal**2).sum())

    def n_coefficients(self) -> int:
        return int(np.count_nonzero(self.beta))

    def precision(self, scale: Floats) -> Rows:
        """The average of the columns' two estimates of each entry, in the caller's units."""
        halves = self.beta * (-0.5 * self.diagonal[:, None])
        halves = halves + halves.T
        np.fill_diagonal(halves, self.diagonal)
        return compress(halves, scale, 1)
