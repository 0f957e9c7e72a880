"""A penalty that is one number for all pairs but a few."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._runtime.memory import ensure_memory
from .._types import Floats, Indices


@dataclass(frozen=True, eq=False)
class SparsePenalty:
    """With an infinite `level` it is a known graph, whose edges are the exceptions.

    The diagonal is not penalised. Each exception is listed once, with ``row < column``.
    """

    size: int  # the number of variables
    level: float
    rows: Indices
    columns: Indices
    values: Floats

    def to_dense(self) -> Floats:
        p = self.size
        ensure_memory(8 * p * p, f"a dense {p} x {p} matrix of penalties", "Use edge_table().")
        matrix = np.full((p, p), self.level)
        matrix[self.rows, self.columns] = self.values
        matrix[self.columns, self.rows] = self.values
        np.fill_diagonal(matrix, 0)
        return matrix
