"""The sweep by phases, on whole matrices, and with every lasso solved exactly."""

from __future__ import annotations

import numpy as np

from ..._types import Floats
from .sweep import Regressions, lasso
from .tiles import TILE_SIDE, retile, untile, whole_penalty

__all__ = ["PanelRegressions"]


class PanelRegressions(Regressions):
    """For S, W and the penalty in tiles."""

    def offer_strongest(self, S: Floats, penalty: Floats) -> None:
        """Prepare the first lassos' working sets, which only the compiled twin keeps."""

    def sweep_phase(
        self,
        W: Floats,
        S: Floats,
        penalty: Floats,
        first: int,
        stop: int,
        reduction: float,
        ceiling: float,
        omega: float,
    ) -> int:
        """Solve the lassos of panels `first` to `stop`, and then update their rows and columns.

        Returns how many lassos found W indefinite, and kept their earlier answers.
        """
        size = len(self.beta)
        dual = untile(W, size).astype(float)
        centre = untile(S, size)
        width = whole_penalty(penalty, size)
        own = np.arange(first * TILE_SIDE, min(stop * TILE_SIDE, size))
        n_indefinite = sum(not self._solve(dual, j, centre[j], width[j]) for j in own.tolist())

        def update_rows(matrix: Floats, columns: np.ndarray | slice) -> Floats:
            before = matrix[own]
            for j in own:
                moved = matrix[j] + omega * (self.beta[j] @ matrix - matrix[j])
                moved = moved.clip(centre[j] - width[j], centre[j] + width[j])
                moved[j] = 1
                matrix[j, columns] = moved[columns]
            return np.square((matrix[own] - before) / omega).sum(
                axis=1
            )  # less what the box held back

        self.changes[own] = update_rows(dual, slice(None))
        dual[:, own] = dual[own].T
        update_rows(dual, own)
        retile(W, dual)
        return n_indefinite

    def _solve(self, dual: Floats, j: int, target: Floats, weight: Floats) -> bool:
        beta = self.beta[j].copy()
        fitted = lasso(dual, j, target, weight, beta)
        if fitted is None or not fitted @ beta < 1:
            return False
        self.beta[j] = beta
        self.diagonal[j] = 1 / (1 - fitted @ beta)
        return True
