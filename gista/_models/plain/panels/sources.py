"""Where the tiles of S and of the penalty come from, and their exact entries for the proof."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...._kernels.backend import kernels
from ...._kernels.component import Component
from ...._types import Floats, Indices, Rows

_LARGEST_WEIGHT = 1e18  # whose square float32 still holds
_PRODUCTS_AT_ONCE = 4e9  # multiplications between two looks at the clock


class MatrixSource:
    """A component of a dense S."""

    def __init__(self, problem: Component, n_threads: int) -> None:
        self.problem = problem
        self.n_threads = n_threads

    def load(self, S: Floats) -> Iterator[None]:
        """Fill in the scaled S, with a pause now and then."""
        problem = self.problem
        kernels.load_tiles(S, problem.S, problem.index, problem.scale, self.n_threads)
        yield

    def penalty(self, room: Floats | None = None) -> Floats:
        """Scaled, as the kernels take it. `room` is an earlier one, which may be overwritten."""
        problem = self.problem
        if isinstance(problem.alpha, float):
            weights = np.sqrt(problem.alpha) * problem.scale
            return kernels.tile_weights(np.minimum(weights, _LARGEST_WEIGHT))
        has_room = room is not None and room.ndim == 3
        tiles: Any = room if has_room else kernels.new_tiles(problem.size)
        kernels.load_tiles(tiles, problem.alpha, problem.index, problem.scale, self.n_threads)
        return tiles

    def covariances(self, precision: Rows) -> Floats:
        """For each entry of the precision, in the caller's units. The diagonal's go unused."""
        return self.problem.S[self._places(precision)]

    def penalties(self, precision: Rows) -> Floats | float:
        alpha = self.problem.alpha
        return alpha if isinstance(alpha, float) else alpha[self._places(precision)]

    def _places(self, precision: Rows) -> tuple[Indices, Indices]:
        indptr, indices, _ = precision
        index = self.problem.index
        return index.repeat(np.diff(indptr)), index[indices]


class ProductSource(MatrixSource):
    """A component whose S is the products of its columns, with one number for a penalty."""

    def __init__(self, problem: Component, columns: Floats, n_threads: int) -> None:
        super().__init__(problem, n_threads)
        self.columns = columns  # one in each row

    def load(self, S: Floats) -> Iterator[None]:
        scale = self.problem.scale
        step = int(_PRODUCTS_AT_ONCE * self.n_threads / self.columns.size) + 1
        for start in range(0, len(scale), step):
            kernels.multiply_tiles(S, self.columns, scale, start, start + step, self.n_threads)
            yield

    def covariances(self, precision: Rows) -> Floats:
        return kernels.paired_products(self.columns, precision, self.n_threads)
