"""The penalties that tie groups together.

Each acts on one entry's values in all K groups: a column of the arrays here. The whole penalty of
an entry is ``alpha |x|₁ + beta C(x)``, and its dual ball is the set of its subgradients at zero.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._kernels.backend import kernels
from ..._kernels.rules import rounding_allowance
from ..._kernels.twins import joint
from ..._types import Floats

#: Solvers take a larger penalty for this one, so that zero times it is zero.
LARGEST_PENALTY = 1e100


class Coupling(ABC):
    name: str
    code: int  # for the kernels
    #: Whether C penalises size, and not only differences.
    shrinks = False

    @abstractmethod
    def spread(self, x: Floats) -> Floats:
        """C(x), within 2 K roundings."""

    @abstractmethod
    def _excess(self, U: Floats, alpha: Floats, beta: Floats) -> Floats:
        """How far U is outside the ball, within K + 8 roundings of its largest value."""

    def prox(self, y: Floats, h: Floats, alpha: Floats, beta: Floats) -> Floats:
        """The minimum of ``Σ (h x² / 2 - y x)`` plus the penalty. ``y - h x`` is a subgradient."""
        capped = np.minimum(alpha, LARGEST_PENALTY), np.minimum(beta, LARGEST_PENALTY)
        return kernels.joint_prox(self.code, y, h, *capped)

    def penalty(self, x: Floats, alpha: Floats, beta: Floats) -> Floats:
        total = np.zeros(x.shape[1])
        used = np.flatnonzero(x.any(axis=0))
        spread = self.spread(x[:, used])
        total[used] = alpha[used] * abs(x[:, used]).sum(axis=0)
        total[used] += np.where(spread > 0, beta[used], 0) * spread
        return total

    def distance(self, U: Floats, alpha: Floats, beta: Floats) -> Floats:
        """A bound on how far any value must move to bring U into the ball.

        It holds for all within a rounding or an underflow of U, and so zero proves that they are
        inside. It is infinite where U is not finite, or its sums overflow.
        """
        largest = abs(U).max(axis=0)
        rounding = rounding_allowance(len(U) / 4 + 3) * largest + np.finfo(float).tiny
        distance = np.zeros(len(largest))
        with np.errstate(all="ignore"):
            at = np.flatnonzero(~(largest + rounding < alpha))
            excess = self._excess(U[:, at], alpha[at], beta[at]) + rounding[at]
        distance[at] = np.where(np.isnan(excess), np.inf, np.maximum(excess, 0))
        return distance


class Group(Coupling):
    """The Euclidean norm."""

    name, code, shrinks = "group", joint.GROUP, True

    def spread(self, x: Floats) -> Floats:
        return np.hypot.reduce(abs(x), axis=0)

    def _excess(self, U: Floats, alpha: Floats, beta: Floats) -> Floats:
        largest = abs(U).max(axis=0)
        beyond = np.maximum(abs(U) - alpha, 0) / largest
        norm = np.sqrt(np.square(beyond).sum(axis=0))
        return np.where(norm > 0, beyond.max(axis=0) * (largest - beta / norm), -beta)


class Fused(Coupling):
    """The differences of all pairs. No set of groups may sum to more than its cut can carry."""

    name, code = "fused", joint.FUSED

    def spread(self, x: Floats) -> Floats:
        below = np.arange(1, len(x))[:, None]
        return (below * (len(x) - below) * np.diff(np.sort(x, axis=0), axis=0)).sum(axis=0)

    def _excess(self, U: Floats, alpha: Floats, beta: Floats) -> Floats:
        ordered, count = np.sort(U, axis=0), np.arange(1, len(U) + 1)[:, None]
        means = np.maximum(-ordered.cumsum(axis=0), ordered[::-1].cumsum(axis=0)) / count
        means[:-1] -= beta * (len(U) - count[:-1])
        return means.max(axis=0) - alpha


class Sequential(Coupling):
    """The differences of neighbours. No stretch may sum to more than its ends can carry."""

    name, code = "sequential", joint.SEQUENTIAL

    def spread(self, x: Floats) -> Floats:
        return abs(np.diff(x, axis=0)).sum(axis=0)

    def _excess(self, U: Floats, alpha: Floats, beta: Floats) -> Floats:
        sums, excess = U.copy(), np.full(len(alpha), -np.inf)
        for length in range(1, len(U)):
            at_an_end = np.maximum(abs(sums[0]), abs(sums[-1])) - beta
            inner = abs(sums).max(axis=0) - 2 * beta
            excess = np.maximum(excess, np.maximum(at_an_end, inner) / length)
            sums = sums[:-1]
            sums += U[length:]
        return np.maximum(excess, abs(sums[0]) / len(U)) - alpha


COUPLINGS = {one.name: one for one in (Group(), Fused(), Sequential())}


def check_coupling(name: Any) -> Coupling:
    if not (isinstance(name, str) and name in COUPLINGS):
        raise ValueError(f"coupling must be one of {tuple(COUPLINGS)}, not {name!r}")
    return COUPLINGS[name]
