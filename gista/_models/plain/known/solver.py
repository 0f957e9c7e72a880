"""The sweeps for a known graph, on a component whose dense penalty forbids most edges."""

from __future__ import annotations

import numpy as np

from ...._engine.protocol import Steps
from ...._kernels.component import Component
from ...._kernels.rows import from_scipy
from ...._kernels.twins.core import row_bands
from ...._types import Floats, Indices, Rows
from ..proofs.gap import Candidate
from ..solvers.warm_start import WarmStart
from .graph import EdgeBoxes, KnownGraph
from .sweeps import GAP_PER_RESIDUAL, GraphSweeps

_SMALLEST = 64  # variables; the general solver is done with fewer before a graph is taken apart
_SAMPLED_ROWS = 16
_MOST_ALLOWED = 0.2  # of their pairs. Then the penalty is not worth reading whole.


def forbids_most_pairs(problem: Component) -> bool:
    """As far as a few rows of the penalty tell."""
    alpha = problem.alpha
    if isinstance(alpha, float) or problem.size < _SMALLEST:
        return False
    sampled = problem.index[:: problem.size // _SAMPLED_ROWS]
    allowed = alpha[np.ix_(sampled, problem.index)] < _forbidding(problem)
    return bool(allowed.mean() <= _MOST_ALLOWED)


def _forbidding(problem: Component) -> float:
    """No covariance can be this far from another, so such a penalty acts as an infinite one."""
    return 2 * float(problem.diagonal.max())


def find_known_graph(problem: Component) -> KnownGraph | None:
    """The graph of the pairs that may be linked, if its own sweeps suit it."""
    alpha = problem.alpha
    if isinstance(alpha, float) or not forbids_most_pairs(problem):
        return None
    rows, columns = _pairs_under(alpha, problem.index, _forbidding(problem))
    places = problem.index[rows], problem.index[columns]
    scale = problem.scale[rows] * problem.scale[columns]
    with np.errstate(over="ignore"):
        lower = (problem.S[places] - alpha[places]) * scale
        upper = (problem.S[places] + alpha[places]) * scale
    boxes = EdgeBoxes(problem.size, rows, columns, lower, upper)
    if len(boxes.perfect_pairs()):
        return None
    graph = KnownGraph(boxes)
    return graph if graph.is_sparse() else None


def _pairs_under(alpha: Floats, index: Indices, level: float) -> tuple[Indices, Indices]:
    """Each pair among `index` whose penalty is under `level`, once, by position in `index`."""
    position = np.full(len(alpha), -1)
    position[index] = np.arange(len(index))
    found = [
        band.start * len(alpha) + np.flatnonzero(alpha[index[band]] < level)
        for band in row_bands(len(index))
    ]
    rows, others = np.divmod(np.concatenate(found), len(alpha))
    columns = position[others]
    is_upper = rows < columns
    return rows[is_upper], columns[is_upper]


class KnownGraphSolver:
    gap_per_residual = GAP_PER_RESIDUAL
    objective: float | None = None
    last_resort = False

    def __init__(
        self, problem: Component, graph: KnownGraph, start: WarmStart | None, n_threads: int
    ) -> None:
        self.name = "columns" if graph.core_size else "closed form"
        self.problem = problem.reordered(graph.order)
        self.graph = graph
        self.sweeps = GraphSweeps(graph, n_threads)
        if start is not None and graph.core_size:
            covariance = start.restrict(self.problem.variables).dual_estimate(n_threads)
            self.sweeps.start_from(covariance[: graph.core_size, : graph.core_size])

    def steps(self) -> Steps:
        for residual in self.sweeps.residuals():
            yield self, residual

    def precision(self) -> Rows:
        diagonal, values = self.graph.with_trees(*self.sweeps.core_precision())
        return from_scipy(self.graph.precision(diagonal, values, self.problem.scale))

    def candidate(self) -> Candidate:
        return Candidate(
            self.problem, self.precision(), self.sweeps.whole_dual(), self.problem.unit
        )
