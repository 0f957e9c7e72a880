"""The final fit of the estimators that stand in for scikit-learn's."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ..._data.table import Table
from ..._engine.schedule import Record
from ..._models.plain.model import PlainModel
from ..._models.plain.refine import LARGEST_POLISHED, Polished, polish
from ..._models.plain.result import Solution
from ..._models.plain.signs import Box, has_signs
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._problem.penalties import check_diagonal
from ..._types import Floats
from .base import NetworkEstimator

EPS = float(np.finfo(np.float64).eps)


class DropInEstimator(NetworkEstimator):
    """Adds scikit-learn's solver arguments, its `costs_`, and the polish."""

    def _options(self) -> Options:
        if self.mode not in ("cd", "lars"):
            raise ValueError(f"mode must be 'cd' or 'lars', got {self.mode!r}.")
        return super()._options()

    def _talking(self) -> Options:
        return self._options()._replace(callback=_print_record if self.verbose else None)

    def _fit_matrix(self, table: Table, S: Floats, penalty: PenaltyPattern, alpha: float) -> None:
        solution = PlainModel([table.labels]).solve(S, penalty, alpha, 0, self._talking(), None)
        self._store_polished(table, S, penalty, alpha, solution)

    def _store_polished(
        self, table: Table, S: Floats, penalty: PenaltyPattern, alpha: float, solution: Solution
    ) -> None:
        final: Solution | Polished = solution
        if solution.converged and len(S) <= LARGEST_POLISHED:
            polished = _polish(S, penalty, alpha, solution)
            if polished is not None and polished.gap <= self.tol:
                final = polished
        self._store(table, final, penalty.floor)
        self._store_costs(solution.history, final.objective)

    def _store_costs(self, history: Iterable[Record], objective: float) -> None:
        improving: list[tuple[float, float]] = []
        for record in history:
            if record.objective is None or record.gap is None:
                continue
            if objective < record.objective < (improving[-1][0] if improving else math.inf):
                improving.append((record.objective, record.gap))
        improving.append((objective, self.gap_))
        offset = 2 * self.n_features_in_ * math.log(2 * math.pi)  # as scikit-learn reports it
        self.costs_ = [(float(cost + offset), float(gap)) for cost, gap in improving]


def _polish(S: Floats, penalty: PenaltyPattern, alpha: float, start: Solution) -> Polished | None:
    alphas, on_diagonal, signs = penalty.at(alpha), penalty.penalize_diagonal, penalty.signs
    if signs is None:
        return polish(S, alphas, on_diagonal, start)
    box = Box.of(S, alphas, check_diagonal(S.diagonal(), alphas, on_diagonal, None), signs)
    found = polish(box.S, box.alpha, on_diagonal, start)
    if found is None or not has_signs(precision := found.sparse_precision.toarray(), signs):
        return None
    return found._replace(gap=box.gap(found.gap, precision))


def _print_record(record: Record) -> None:
    gap = "" if record.gap is None else f", gap {record.gap:.3e}"
    print(f"[graphical_lasso] iteration {record.iteration}{gap}")
