"""One connected component, as a view of the caller's problem."""

from __future__ import annotations

import numpy as np

from .._types import Floats, Indices, Penalty


class Component:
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
    def whole(cls, S: Floats, alpha: Penalty, diagonal: Floats) -> Component:
        everyone = np.arange(len(S))
        return cls(S, alpha, everyone, diagonal, everyone)

    def reordered(self, order: Indices) -> Component:
        return Component(
            self.S, self.alpha, self.index[order], self.diagonal[order], self.variables[order]
        )
