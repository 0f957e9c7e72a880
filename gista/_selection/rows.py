"""EBIC over a fine grid of two penalties, for a model that solves many alphas in one call."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Floats
from .choice import Choice
from .search import Search

_STRIDE = 8  # alphas by which a descent goes on
_HOPELESS = 0.75  # edges for each column; the humps on the way to EBIC's least are lower
_FEWEST_HOPELESS = 50
_ROUGH_DEVIANCE = 0.02  # for each column: what a rough fit's gap may come to, over all rows
_NEAR = 3  # edges' worth, by which a rough fit's score may be too high
_TIE = 1e-4  # graphicalVAR's; the smallest alpha wins, then the smallest beta
_NEGLIGIBLE = 2.0  # of the deviance: what one idle parameter gains or loses
_MOST_EXTENSIONS, _EXTENSION = 4, 16  # times, and penalties each time


class _Grid:
    """EBIC and the count of edges, by alpha and beta, as far as they are known."""

    def __init__(self, search: Search, alphas: Floats, betas: Floats) -> None:
        problem: Any = search.pool.shared
        fitted: Any = search.stacks[0].fitted
        n, size = fitted.n_samples[0], fitted.S.shape[-1]
        self.model, self.cost = problem.model, problem.scorer.edge_cost(n, size)
        self.rough = max(_ROUGH_DEVIANCE * size / n, search.options.tol)
        self.margin = max(_HOPELESS * size, _FEWEST_HOPELESS)
        self.search = replace(search, options=search.options.unhurried())
        self.deadline = search.options.deadline
        self.axes, self.unconverged, self.timed_out = [alphas, betas], 0, False
        self.cells = np.full((3, len(alphas), len(betas)), np.nan)  # EBIC, edges, and their tol

    def extend(self, axis: int) -> None:
        grid = self.axes[axis]
        more = grid[-1] * (grid[-1] / grid[-2]) ** np.arange(1, _EXTENSION + 1)
        self.axes[axis] = np.append(grid, more)
        room = [(0, 0), (0, _EXTENSION * (1 - axis)), (0, _EXTENSION * axis)]
        self.cells = np.pad(self.cells, room, constant_values=np.nan)

    def _score(self, rows: Any, j: int, tol: float) -> int:
        self.model.beta = beta = float(self.axes[1][j])
        scores = self.search.score(self.axes[0][rows], beta, tol)
        self.cells[:2, rows, j], self.cells[2, rows, j] = scores.values[0].T, tol
        return int(scores.unconverged.sum())

    def _end(self, totals: Floats, edges: Floats) -> int | None:
        """How far a descent gets: to no score, or to far more edges and a far higher score."""
        least = np.fmin.accumulate(totals)
        leader = np.maximum.accumulate((totals == least) * np.arange(len(totals)))
        worse = (totals > least + self.margin * self.cost) & (edges > edges[leader] + self.margin)
        lost = worse | ~np.isfinite(totals)
        return int(lost.argmax()) + 1 if lost.any() else None

    def scan(self) -> None:
        """For each beta, a descent in alpha by rough fits. Dense ones cost the most."""
        (count, n_betas), reach = self.cells.shape[1:], _STRIDE
        for j in range(n_betas):
            self.timed_out = j > 0 and self.deadline.has_passed()
            if self.timed_out:
                return
            while True:
                done = np.count_nonzero(self.cells[2, :, j] > 0)
                if (end := self._end(*self.cells[:2, :done, j])) or done == count:
                    break
                self._score(slice(done, max(done + _STRIDE, reach + 1)), j, self.rough)
            reach, so_far = end or count, self.cells[:2, :, : j + 1]
            leaders = np.nan_to_num(so_far[0], nan=np.inf).argmin(axis=0)
            if self._end(*so_far[:, leaders, np.arange(j + 1)]):
                return

    def settle(self) -> tuple[int, ...]:
        """The place of the least score, once every fit that might win has reached tol."""
        (totals, _, tols), tol = self.cells, self.search.options.tol
        while True:
            least = np.fmin.reduce(totals, axis=None)
            if not (near := (tols > tol) & (totals <= least + _NEAR * self.cost)).any():
                tied = np.argwhere(totals <= least + _TIE).tolist()
                return tuple(tied[-1]) if tied and least < math.inf else (0, 0)
            j = int(near.any(axis=0).argmax())
            self.model.latest.clear()  # the final fit has no start either
            self.unconverged += self._score(near[:, j], j, tol)

    def choice(self, axis: int, best: tuple[int, ...]) -> Choice:
        name, grid, chosen = ("alpha", "beta")[axis], self.axes[axis], best[axis]
        profile = np.fmin.reduce(self.cells[0], axis=1 - axis)
        top = f"The data may hold no such edges, or call for other {name}s."
        bottom: str | None = f"A smaller one may be better: lower min_ratio or {name}s."
        if len(grid) < 2 or not profile[-2] - profile[-1] > _NEGLIGIBLE:
            bottom = None
        note = None
        if chosen + 1 < len(grid) and not (self.timed_out or profile[chosen + 1] < math.inf):
            note = (
                f"Below {name}={grid[chosen]:.4g} the fits could not be scored, since they are too "
                "dense for so few rows, or link columns that are copies. The network may lack "
                "edges. Use more rows or fewer variables."
            )
        solved = 1 if note else len(grid)
        return Choice(grid, chosen, solved, name=name, at_top=top, at_bottom=bottom, note=note)


def search_rows(
    search: Search, alphas: Floats, betas: Floats, extend: tuple[bool, bool]
) -> tuple[Choice, Choice, Floats]:
    """The choices, and the scores by alpha and beta.

    A grid that may `extend` grows past its smallest value for as long as that wins clearly.
    """
    grid = _Grid(search, alphas, betas)
    for count in range(_MOST_EXTENSIONS + 1):
        grid.scan()
        best = grid.settle()
        alpha, beta = choices = [grid.choice(axis, best) for axis in (0, 1)]
        growing = [
            axis
            for axis, one in enumerate(choices)
            if extend[axis] and one.at_bottom and one.chosen == len(one.grid) - 1
        ]
        if not growing or grid.timed_out or count == _MOST_EXTENSIONS:
            break
        for axis in growing:
            grid.extend(axis)
    alpha = alpha._replace(unconverged=grid.unconverged)
    return alpha, beta._replace(timed_out=grid.timed_out), grid.cells[0].copy()
