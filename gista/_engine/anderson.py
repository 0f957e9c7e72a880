"""Anderson's acceleration of a fixed-point iteration: the mix of recent steps that moves least."""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_blas_funcs
from scipy.linalg.lapack import dposv

from .._types import Floats

MEMORY = 8  # steps; more saves few iterations, and each costs two copies of the state
_RIDGE = 1e-5  # keeps the weights moderate where steps are nearly parallel
_TOLERATED_GROWTH = 4.0  # of the squared residual, before a mix is taken back


class Anderson:
    def __init__(self, like: Floats, memory: int = MEMORY) -> None:
        self.gemv, self.dot = get_blas_funcs(("gemv", "dot"), (like,))
        # Differences between successive residuals and images, in a ring.
        self.turns, self.moves = np.empty((2, memory, like.size), like.dtype)
        self.products = np.zeros((memory, memory))
        self.forget()

    def forget(self) -> None:
        self.count = 0
        self.last: tuple[Floats, Floats, float] | None = None

    def advance(self, point: Floats, image: Floats) -> tuple[Floats, float]:
        """The next point to try, and the squared distance from `point` to its `image`."""
        residual = (image - point).ravel()
        size = float(self.dot(residual, residual))
        last, self.last = self.last, (residual, image, size)
        if last is None:
            return image, size
        if self.count and not size <= _TOLERATED_GROWTH * last[2]:
            self.forget()
            return last[1], size
        slot, n = self.count % len(self.turns), min(self.count + 1, len(self.turns))
        self.count += 1
        np.subtract(residual, last[0], out=self.turns[slot])
        np.subtract(image.ravel(), last[1].ravel(), out=self.moves[slot])
        turns = self.turns[:n].T
        column = self.gemv(1.0, turns, self.turns[slot], trans=1)
        self.products[slot, :n] = self.products[:n, slot] = column
        self.products[slot, slot] += _RIDGE * (column[slot] + size)
        _, weights, failed = dposv(self.products[:n, :n], self.gemv(1.0, turns, residual, trans=1))
        if failed:
            self.count = 0
            return image, size
        return image - self.gemv(1.0, self.moves[:n].T, weights).reshape(image.shape), size
