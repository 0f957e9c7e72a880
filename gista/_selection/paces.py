"""How the search over two penalties spends its solves, which depends on what a solve costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._types import Floats
from .search import Search

_WORSENINGS = 3  # in a row end a descent, since the dense fits below cost the most
_SAME_SCORE = 1e-10  # a share of it
_ROUGH_VARIABLES = 64  # with more, the grid is first solved roughly
_ROUGH_GAP_PER_VARIABLE = 1e-3
# That leaves the scores out by under this share of their range, or this many times any error seen.
_ROUGH_SHARE = 0.01
_ROUGH_MARGIN = 3
_LEAST_RATIO = 0.01  # of a new penalty to the last

_HOPELESS_EDGES_PER_COLUMN = 0.75  # the humps on the way to EBIC's least are lower
_FEWEST_HOPELESS_EDGES = 50
_ROUGH_DEVIANCE = 0.02  # for each column: what a rough fit's gap may come to, over all rows
_ROUGH_EDGES = 3  # edges' worth, by which a rough fit's score may be too high
_STRIDED_GROWTH = 16  # penalties, a third of the default grid


class Pace(Protocol):
    stride: int  # how many alphas go into one call
    rough_tol: float  # of the first pass over the grid
    tie: float  # scores this close are equal, and then the smallest penalties win
    most_growths: int  # how often a grid may grow

    def prepare(self, beta: float, *, afresh: bool) -> None:
        """Make the model ready for a call; `afresh` for one that must not start from the last."""

    def descent_length(self, totals: Floats, n_edges: Floats) -> int | None:
        """How many of these scores a descent needs before it ends; None if it goes on."""

    def slack(self, spread: float, worst_error: float) -> float:
        """How far a rough score may be out, given the scores' range and the worst error seen."""

    def smaller(self, grid: Floats, axis: int) -> Floats:
        """The penalties by which a grid grows. Axis 0 is alpha, and axis 1 beta."""


@dataclass
class PointByPoint:
    """For a model whose every solve is dear: a coarse grid, and a descent that gives up early."""

    rough_tol: float
    stride: int = 1
    tie: float = 0.0
    most_growths: int = 12

    def prepare(self, beta: float, *, afresh: bool) -> None:
        """Nothing to do: such a model is told its beta and its start with each solve."""

    def descent_length(self, totals: Floats, n_edges: Floats) -> int | None:
        # Until an edge enters, the fits are the same but for rounding.
        rounding = _SAME_SCORE * abs(totals[0]) if len(totals) else 0
        rises = np.diff(totals)[-_WORSENINGS:] > rounding
        if np.isnan(totals).any() or rises.sum() == _WORSENINGS:
            return len(totals)
        return None

    def slack(self, spread: float, worst_error: float) -> float:
        return max(_ROUGH_SHARE * spread, _ROUGH_MARGIN * worst_error)

    def smaller(self, grid: Floats, axis: int) -> Floats:
        ratio = grid[-1] / grid[-2]
        if axis == 1:
            ratio = ratio**2  # beta's effect levels out towards zero, so its steps lengthen
        return np.array([max(ratio, _LEAST_RATIO) * grid[-1]])


@dataclass
class InStrides:
    """For a model that solves many alphas in one call: a fine grid, on which EBIC has humps."""

    model: Any
    rough_tol: float
    edge_cost: float
    hopeless_edges: float
    stride: int = 8
    tie: float = 1e-4  # as in R's graphicalVAR
    most_growths: int = 4

    def prepare(self, beta: float, *, afresh: bool) -> None:
        self.model.beta = beta
        if afresh:
            self.model.latest.clear()

    def descent_length(self, totals: Floats, n_edges: Floats) -> int | None:
        """It ends at no score, or at far more edges and a far higher score than the best has."""
        least = np.fmin.accumulate(totals)
        records = np.where(totals == least, np.arange(len(totals)), 0)
        leader = np.maximum.accumulate(records)
        far_higher = totals > least + self.hopeless_edges * self.edge_cost
        far_denser = n_edges > n_edges[leader] + self.hopeless_edges
        lost = (far_higher & far_denser) | ~np.isfinite(totals)
        return int(lost.argmax()) + 1 if lost.any() else None

    def slack(self, spread: float, worst_error: float) -> float:
        return _ROUGH_EDGES * self.edge_cost

    def smaller(self, grid: Floats, axis: int) -> Floats:
        ratio = grid[-1] / grid[-2]
        return grid[-1] * ratio ** np.arange(1, _STRIDED_GROWTH + 1)


def pace_for(search: Search) -> Pace:
    problem = search.problem
    options = search.options
    p = search.n_variables
    if not problem.model.points_per_call(p, options):
        if p <= _ROUGH_VARIABLES:
            return PointByPoint(options.tol)
        return PointByPoint(max(options.tol, _ROUGH_GAP_PER_VARIABLE * p))
    ebic: Any = problem.scorer
    fitted, _ = problem.read(search.stacks[0])
    n_samples = fitted.n_samples[0]
    return InStrides(
        problem.model,
        rough_tol=max(options.tol, _ROUGH_DEVIANCE * p / n_samples),
        edge_cost=ebic.edge_cost(n_samples, p),
        hopeless_edges=max(_HOPELESS_EDGES_PER_COLUMN * p, _FEWEST_HOPELESS_EDGES),
    )
