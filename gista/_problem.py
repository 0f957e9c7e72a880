"""One component of a problem, and the proven answer to some components."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ._types import Floats, Indices, Penalty, Rows


class Problem:
    """Rows and columns `index` of `S` and `alpha`, which are shared and never written.

    The optimal precision has a positive diagonal, so the diagonal's penalty is a linear term.
    `diagonal` is S's with that penalty added, and the diagonals of `S` and `alpha` go unused.
    """

    __slots__ = ("S", "alpha", "diagonal", "index", "scale", "size", "unit", "variables")

    def __init__(
        self, S: Floats, alpha: Penalty, index: Indices, diagonal: Floats, variables: Indices
    ) -> None:
        self.S, self.alpha, self.index, self.diagonal = S, alpha, index, diagonal
        self.variables = variables  # as the caller numbers them
        self.size = len(index)
        self.unit = np.sqrt(diagonal)
        self.scale = 1 / self.unit  # to a unit diagonal

    @classmethod
    def whole(cls, S: Floats, alpha: Penalty, diagonal: Floats) -> Problem:
        everyone = np.arange(len(S))
        return cls(S, alpha, everyone, diagonal, everyone)

    def reordered(self, order: Indices) -> Problem:
        return Problem(
            self.S, self.alpha, self.index[order], self.diagonal[order], self.variables[order]
        )


@dataclass(slots=True)
class Piece:
    """The answer on whole components, which lie one after another in `variables`."""

    variables: Indices
    sizes: Indices
    precision: Rows  # numbered by position in `variables`
    dual: Floats  # each component's block, flattened
    gap: float
    objective: float | None  # None while no factorisation has been needed
    linear: float  # the objective without its log-determinant
    n_iter: int = 0
    solver: str = ""


def to_scipy(rows: Rows) -> sparse.csr_array:
    indptr, indices, values = rows
    return sparse.csr_array((values, indices, indptr), shape=(len(indptr) - 1,) * 2)


def from_scipy(matrix: sparse.csr_array) -> Rows:
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intc), matrix.data


def diagonal_rows(values: Floats) -> Rows:
    return np.arange(len(values) + 1), np.arange(len(values), dtype=np.intc), values
