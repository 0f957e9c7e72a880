"""A covariance matrix, whichever way it is held.

`DenseCovariance` holds its entries. `ProductCovariance` holds the columns whose products they are,
which for a wide table take far less memory.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Floats, Indices

#: The side of a tile: 2 MiB of float64, so that a few passes over it stay in the cache.
TILE = 512


class Covariance(ABC):
    """Each method returns a new float64 array, which the caller may write to."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of variables."""

    @abstractmethod
    def diagonal(self) -> Floats:
        """The variances."""

    @abstractmethod
    def block(self, rows: slice | Indices, columns: slice | Indices) -> Floats:
        """The covariance of each of `rows` with each of `columns`."""

    @abstractmethod
    def entries(self, rows: Indices, columns: Indices) -> Floats:
        """The covariance of ``rows[k]`` with ``columns[k]``, for each k."""

    @abstractmethod
    def restrict(self, variables: Indices) -> Covariance:
        """The covariance of these variables alone, in this order."""

    @abstractmethod
    def to_dense(self) -> Floats:
        """The whole matrix, exactly symmetric. Unlike the others, it must not be written to."""

    def tiles(self) -> Iterator[tuple[slice, slice, Floats]]:
        """The rows, columns and entries of each tile on and above the diagonal."""
        spans = tile_spans(self.size)
        for first, rows in enumerate(spans):
            for columns in spans[first:]:
                yield rows, columns, self.block(rows, columns)


def tile_spans(size: int) -> list[slice]:
    return [slice(start, min(start + TILE, size)) for start in range(0, size, TILE)]


@dataclass(frozen=True, eq=False)
class DenseCovariance(Covariance):
    matrix: Floats  # symmetric

    @property
    def size(self) -> int:
        return len(self.matrix)

    def diagonal(self) -> Floats:
        return self.matrix.diagonal().copy()

    def block(self, rows: slice | Indices, columns: slice | Indices) -> Floats:
        if isinstance(rows, slice) or isinstance(columns, slice):
            return np.array(self.matrix[rows, columns])
        return self.matrix[np.ix_(rows, columns)]

    def entries(self, rows: Indices, columns: Indices) -> Floats:
        return self.matrix[rows, columns]

    def restrict(self, variables: Indices) -> DenseCovariance:
        return DenseCovariance(self.block(variables, variables))

    def to_dense(self) -> Floats:
        return self.matrix
