"""A penalty that is one number for all pairs but a few."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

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
        return self.block(slice(0, p), slice(0, p))

    def block(self, rows: slice, columns: slice) -> Floats:
        """The penalty of each of `rows` with each of `columns`."""
        block = np.full((rows.stop - rows.start, columns.stop - columns.start), float(self.level))
        steps = np.arange(self.size)
        for i, j, values in (
            (self.rows, self.columns, self.values),
            (self.columns, self.rows, self.values),
            (steps, steps, np.zeros(self.size)),
        ):
            inside = (rows.start <= i) & (i < rows.stop) & (columns.start <= j) & (j < columns.stop)
            block[i[inside] - rows.start, j[inside] - columns.start] = values[inside]
        return block

    def select(self, kept: NDArray[np.bool_]) -> SparsePenalty:
        """With only some of the exceptions."""
        return replace(
            self, rows=self.rows[kept], columns=self.columns[kept], values=self.values[kept]
        )

    def exceptions_among(self, variables: Indices) -> NDArray[np.bool_]:
        is_chosen = np.zeros(self.size, bool)
        is_chosen[variables] = True
        return is_chosen[self.rows] & is_chosen[self.columns]

    def restrict(self, variables: Indices) -> SparsePenalty:
        """The penalty of these variables alone, which must ascend."""
        own = self.select(self.exceptions_among(variables))
        rows = np.searchsorted(variables, own.rows)
        columns = np.searchsorted(variables, own.columns)
        return SparsePenalty(len(variables), self.level, rows, columns, own.values)
