"""ADMM for several graphs. It needs no feasible start, and diverges along a proof if none exists.

The iterate is h Θ + U, which the proximal map splits. The metric h is rebalanced for each variable
of each group, so that units and weights do not matter, and Anderson's method extrapolates.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from .._inputs.triangles import Triangles
from .._proofs.joint_gap import Pair
from .._types import Floats
from .protocol import Solver, Steps

_DEPTH = 10  # of Anderson's memory
_ALLOWED_GROWTH = 2.0  # of the squared residual, before an extrapolation is taken back
_REBALANCE_EVERY = 10
_IMBALANCE = 1.5  # a smaller one is not worth the memory that rebalancing clears
_RHO = 1.0


def balance(variances: Floats, precisions: Floats) -> Floats:
    """For each variable, the geometric mean of its variance and its variance given the rest."""
    return np.sqrt(variances / precisions)


def reconcile(block: Triangles, x: Floats, W: Floats) -> Pair:
    """A proximal step from estimates of Θ and W, after which U is exactly a subgradient at Θ."""
    with np.errstate(all="ignore"):
        h = block.outer(balance(W[:, block.diagonal], x[:, block.diagonal]))
        return Pair(*block.split(block.weights * (h * x + W - block.S), block.weights * h))


class _Anderson:
    def __init__(self, size: int) -> None:
        self.turns, self.moves = np.empty((2, _DEPTH, size))
        self.gram = np.empty((_DEPTH, _DEPTH))
        self.forget()

    def forget(self) -> None:
        self.count = 0
        self.last: tuple[Floats, Floats, float] | None = None

    def next_point(self, image: Floats, residual: Floats) -> Floats:
        squares = float(residual @ residual)
        last, self.last = self.last, (image, residual, squares)
        if last is None:
            return image
        if self.count and not squares <= _ALLOWED_GROWTH * last[2]:
            self.forget()
            return last[0]
        slot, self.count = self.count % _DEPTH, self.count + 1
        n = min(self.count, _DEPTH)
        self.moves[slot], self.turns[slot] = image - last[0], residual - last[1]
        self.gram[slot, :n] = self.gram[:n, slot] = self.turns[:n] @ self.turns[slot]
        # The ridge keeps a steady drift, whose residuals hardly differ, from leaping.
        ridge = 1e-10 * self.gram[:n, :n].trace() + 1e-8 * squares + 1e-300
        mixture = np.linalg.solve(self.gram[:n, :n] + ridge * np.eye(n), self.turns[:n] @ residual)
        return image - mixture @ self.moves[:n]


class JointADMM:
    name = "admm"
    keep_best = True
    objective: float | None = None

    def __init__(self, block: Triangles, start: Pair) -> None:
        self.block, self.pair = block, start
        self.gap_per_residual = 1.0

    def candidate(self) -> Pair:
        return self.pair

    def _fit(
        self, scale: Floats
    ) -> Generator[tuple[Solver, None], None, tuple[Floats, Floats, float]]:
        """The likelihood's proximal map, times `scale`; its `balance`; and the pair's likely gap."""
        block = self.block
        precision, dual = self.pair.precision * scale, block.dual(self.pair.subgradient) / scale
        fitted, balanced, gap = np.empty_like(scale), np.empty_like(block.variances), 0.0
        for k, weight in enumerate(block.weights[:, 0].tolist()):
            theta, W = block.unpack(precision[k]), block.unpack(dual[k])
            error = theta @ W - np.eye(block.size)
            gap += weight * abs(float(np.einsum("ij,ji->", error, error))) / 2
            values, vectors = np.linalg.eigh(theta - W)
            roots = (abs(values) + np.hypot(values, 2)) / 2
            roots = np.where(values > 0, roots, 1 / roots)
            fitted[k] = block.pack((vectors * roots) @ vectors.T)
            vectors *= vectors
            balanced[k] = balance(vectors @ (1 / roots), vectors @ roots)
            yield self, None
        return fitted, balanced, gap

    def steps(self) -> Steps:
        """They end only if the iterates overflow."""
        block = self.block
        precisions = self.pair.precision[:, block.diagonal]
        metric = _RHO * balance(block.variances, precisions)
        anderson = _Anderson(block.S.size)
        while True:
            scale = block.outer(np.sqrt(metric))
            unit, h = block.weights * scale, block.weights * scale**2
            norm = np.sqrt(block.weights / block.weights.max() * block.count)
            point = (h * self.pair.precision + self.pair.subgradient) / unit
            anderson.forget()
            count, imbalance = 0, 0.0
            while count % _REBALANCE_EVERY or imbalance < math.log(_IMBALANCE):
                if not abs(point).max() < 1e100:
                    return
                self.pair = Pair(*block.split(point * unit, h))
                fitted, balanced, gap = yield from self._fit(scale)
                yield self, gap
                move = fitted - self.pair.precision * scale
                point = anderson.next_point((point + move).ravel(), (move * norm).ravel())
                point = point.reshape(move.shape)
                count, imbalance = count + 1, abs(np.log(_RHO * balanced)).max()
            metric *= _RHO * balanced
