"""Many small components in a few flat arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ._backend import kernels
from ._problem import Problem
from ._types import Floats, Indices, Penalty

_BATCH_CELLS = 2**20  # a fraction of a second's work, so that Ctrl-C is heard


@dataclass
class Packed:
    """Components whose blocks lie flattened, one after another."""

    covariances: Floats
    alpha: Penalty
    diagonal: Floats
    variables: Indices
    sizes: Indices

    @classmethod
    def gather(
        cls, S: Floats, alpha: Penalty, diagonal: Floats, variables: Indices, sizes: Indices
    ) -> Packed:
        if not isinstance(alpha, float):
            alpha = kernels.pack(alpha, variables, sizes)
        return cls(kernels.pack(S, variables, sizes), alpha, diagonal[variables], variables, sizes)

    def select(self, chosen: np.ndarray) -> Packed:
        cells, rows = np.repeat(chosen, self.sizes**2), np.repeat(chosen, self.sizes)
        alpha = self.alpha if isinstance(self.alpha, float) else self.alpha[cells]
        return Packed(
            self.covariances[cells],
            alpha,
            self.diagonal[rows],
            self.variables[rows],
            self.sizes[chosen],
        )

    def split(self, stops: Iterable[int]) -> list[Packed]:
        """Views of the runs of components that end at `stops`."""
        parts, first, row, cell = [], 0, 0, 0
        for stop in stops:
            sizes = self.sizes[first:stop]
            rows, cells = slice(row, row + sizes.sum()), slice(cell, cell + (sizes**2).sum())
            alpha = self.alpha if isinstance(self.alpha, float) else self.alpha[cells]
            parts.append(
                Packed(
                    self.covariances[cells], alpha, self.diagonal[rows], self.variables[rows], sizes
                )
            )
            first, row, cell = stop, rows.stop, cells.stop
        return parts

    def batches(self) -> list[Packed]:
        if len(self.covariances) <= _BATCH_CELLS:
            return [self]
        batch_numbers = np.cumsum(self.sizes**2) // _BATCH_CELLS
        return self.split([*(np.flatnonzero(np.diff(batch_numbers)) + 1), len(self.sizes)])

    def problems(self) -> list[Problem]:
        problems = []
        for one in self.split(range(1, len(self.sizes) + 1)):
            p = len(one.variables)
            alpha = one.alpha if isinstance(one.alpha, float) else one.alpha.reshape(p, p)
            S = one.covariances.reshape(p, p)
            problems.append(Problem(S, alpha, np.arange(p), one.diagonal, one.variables))
        return problems
