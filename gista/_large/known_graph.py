"""A large component of a known graph, fitted and proven from S on its edges alone.

The only dense matrix is the W of the graph's core, in float32 while that serves.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from .._engine.iteration import Iteration
from .._engine.protocol import Steps
from .._kernels import rules
from .._kernels.backend import kernels
from .._kernels.rows import as_graph, diagonal_rows, from_scipy, symmetric_from_entries, to_scipy
from .._kernels.twins.bounds import edge_of_box
from .._kernels.twins.core import row_bands
from .._models.plain.known.completion import COMPLETION
from .._models.plain.known.graph import EdgeBoxes, KnownGraph
from .._models.plain.known.sweeps import GAP_PER_RESIDUAL, GraphSweeps
from .._models.plain.proofs.gap import Answer, Sums, residual_error
from .._models.plain.proofs.tiled import tiled_logdet
from .._problem.deadline import Deadline
from .._problem.sparse_penalty import SparsePenalty
from .._types import Floats, Indices

_SUSPECTS = 100  # enough to hold a clique or a short cycle, and few enough to refute in a moment
_GRACE = 1.0  # seconds that a factor may take after the deadline, to keep the latest answer
_UNIT_ROUNDOFF = 2.0**-53
_BYTES_PER_ENTRY = 8.2  # of the core: W and the proof's residual in float32, and their padding


@dataclass(frozen=True, eq=False)
class GraphProblem:
    """All that a known graph's fit depends on."""

    penalty: SparsePenalty  # whose exceptions are the edges, and finite
    variances: Floats
    covariances: Floats  # on each edge
    signs: Floats  # that each edge's partial correlation may have, or 0 for either

    def sides(self) -> tuple[Floats, Floats]:
        """The least and the most that W may be on each edge, rounded inwards."""
        lower = edge_of_box(self.covariances, -self.penalty.values)
        upper = edge_of_box(self.covariances, self.penalty.values)
        return np.where(self.signs < 0, -np.inf, lower), np.where(self.signs > 0, np.inf, upper)

    def edge_scale(self) -> Floats:
        """What takes each edge's covariance to a correlation."""
        scale = 1 / np.sqrt(self.variances)
        return scale[self.penalty.rows] * scale[self.penalty.columns]

    def boxes(self) -> EdgeBoxes:
        penalty = self.penalty
        lower, upper = self.sides()
        with np.errstate(over="ignore"):
            lower *= self.edge_scale()
            upper *= self.edge_scale()
        return EdgeBoxes(penalty.size, penalty.rows, penalty.columns, lower, upper)


def bytes_needed(graph: KnownGraph) -> int:
    return int(_BYTES_PER_ENTRY * graph.core_size**2)


class GraphFit:
    """The `Solver` of one component, and its `Prover`. Its sweeps are its candidate."""

    # Hopeful, since large graphs have the smallest ratios, and a failed proof costs two sweeps.
    gap_per_residual = GAP_PER_RESIDUAL / 30
    objective: float | None = None
    last_resort = False

    def __init__(
        self, problem: GraphProblem, graph: KnownGraph, deadline: Deadline, n_threads: int
    ) -> None:
        self.name = "columns" if graph.core_size else "closed form"
        self.problem = problem
        self.graph = graph
        self.deadline = deadline
        self.size = graph.size
        self.variances = problem.variances[graph.order]
        self.sweeps = GraphSweeps(graph, n_threads)

    def run(self, tol: float) -> Iteration[Answer]:
        return Iteration(self, self._steps(), self.name, tol)

    def _steps(self) -> Steps:
        for residual in self.sweeps.residuals():
            yield self, residual

    def candidate(self) -> GraphSweeps:
        return self.sweeps

    def prove(self, candidate: GraphSweeps, tol: float) -> Answer:
        """By the residual. A gap above `tol` stays an estimate, with `definite` false."""
        graph = self.graph
        core_diagonal, core_values = self.sweeps.core_precision()
        diagonal, values = graph.with_trees(core_diagonal, core_values)
        answer = self._unproven_answer(diagonal, values)
        dual_entries = self._dual_on_edges(values)
        core_precision = self._on_core(core_diagonal, core_values)
        distance = self._core_distance(core_precision, dual_entries)
        distance += self._rounding_distance(diagonal, values)
        if not distance < 0.5:
            return answer

        slack, mass = self._slack_and_mass(diagonal, values, dual_entries)
        answer.gap = rules.residual_gap(slack, distance, mass)
        answer.allowance = rules.rounding_allowance(mass)
        answer.definite = answer.gap <= tol and self._is_definite(core_precision)
        edges = graph.boxes.rows, graph.boxes.columns, dual_entries
        on_graph = from_scipy(symmetric_from_entries(edges, self.variances))
        answer.dual = COMPLETION, np.sqrt(self.variances), on_graph
        return answer

    def salvage(self, candidate: GraphSweeps | None, near: bool) -> Answer:
        """Only a small gap can be proven here. Any other answer is made definite, and unproven."""
        if near or self.graph.core_size == 0:
            answer = self.prove(self.sweeps, math.inf)
            if answer.definite:
                return answer
        graph = self.graph
        diagonal, values = self.sweeps.core_precision()
        if not self._is_definite(self._on_core(diagonal, values)):
            # A dominant diagonal makes it so.
            sizes = abs(values[graph.edge_of_entry])
            diagonal = 1.0 + np.bincount(graph.sources, sizes, graph.core_size)
        answer = self._unproven_answer(*graph.with_trees(diagonal, values))
        answer.definite = True
        return answer

    def suspects(self) -> Indices:
        """The variable that its neighbours explain best, then those nearest to it in the graph."""
        graph = self.graph
        links = to_scipy((graph.indptr, graph.neighbours, np.ones(len(graph.neighbours))))
        worst = int(self.sweeps.variances.argmin())
        nearest = breadth_first_order(as_graph(links), worst, return_predecessors=False)
        return graph.order[nearest[:_SUSPECTS]]

    def _unproven_answer(self, diagonal: Floats, values: Floats) -> Answer:
        unit = np.sqrt(self.variances)
        precision = from_scipy(self.graph.precision(diagonal, values, 1 / unit))
        signed = np.copysign(self.problem.penalty.values, values)
        terms = 2 * (self.problem.covariances + signed) * (values * self.problem.edge_scale())
        return Answer(
            self.graph.order,
            np.array([self.size], np.intp),
            precision,
            (None, unit, diagonal_rows(self.variances)),
            gap=math.inf,
            objective=None,
            linear=float(terms.sum() + diagonal.sum()),
            definite=False,
        )

    def _dual_on_edges(self, values: Floats) -> Floats:
        """In the caller's units: exactly within the box, and at its side on Θ's support."""
        graph = self.graph
        estimate = np.zeros(len(values))
        estimate[graph.edge_of_entry] = self.sweeps.dual[graph.sources, graph.neighbours]
        estimate /= self.problem.edge_scale()
        estimate[values < 0] = -np.inf
        estimate[values > 0] = np.inf
        return np.clip(estimate, *self.problem.sides())

    def _on_core(self, diagonal: Floats, values: Floats) -> sparse.csr_array:
        graph = self.graph
        edges = graph.core_edges
        entries = graph.boxes.rows[edges], graph.boxes.columns[edges], values[edges]
        return symmetric_from_entries(entries, diagonal)

    def _core_distance(self, precision: sparse.csr_array, dual_entries: Floats) -> float:
        """A bound on the norm of the eigenvalues of the core's Θ W - I, if Θ is definite."""
        W = self.sweeps.dual
        if len(W) == 0:
            return 0.0
        ones = np.ones(len(W))
        exact = self._on_core(ones, dual_entries * self.problem.edge_scale())
        rows = from_scipy(precision)
        if W.itemsize == 4:
            overlay = from_scipy(exact)
        else:
            overlay = None
            W = W.copy()
            entries = exact.tocoo()
            W[entries.row, entries.col] = entries.data
        trace, squares = kernels.residual(rows, W, ones, self.sweeps.n_threads, overlay)

        row_sums = [abs(W[band]).sum(axis=1, dtype=float) for band in row_bands(len(W))]
        dual_norm = float((np.concatenate(row_sums) + abs(exact) @ ones).max())
        sums = Sums(0, 0, 0, 0, float(np.square(precision.data).sum()), dual_norm)
        error = residual_error(int(np.diff(precision.indptr).max()), sums, squares)
        return math.sqrt(max(trace + rules.trace_error(squares, error), 0))

    def _rounding_distance(self, diagonal: Floats, values: Floats) -> float:
        """What the trees and the caller's units add to that norm: exact arithmetic would add none.

        No correlation exceeds 1, so an error in an entry of Θ adds at most its own size.
        """
        # 40 roundings cover a tree edge's term, 12 the units, and each child takes one more.
        roundings = 52 + int(self.graph.boxes.degrees().max())
        return roundings * _UNIT_ROUNDOFF * float(abs(diagonal).sum() + 2 * abs(values).sum())

    def _slack_and_mass(
        self, diagonal: Floats, values: Floats, dual_entries: Floats
    ) -> tuple[float, float]:
        """As in `Sums`."""
        covariances = self.problem.covariances
        penalties = self.problem.penalty.values
        theta = values * self.problem.edge_scale()
        slack = 2 * ((covariances - dual_entries + np.copysign(penalties, theta)) * theta).sum()
        mass = 2 * ((abs(covariances) + penalties) * abs(theta)).sum() + abs(diagonal).sum()
        return float(slack), float(mass)

    def _is_definite(self, precision: sparse.csr_array) -> bool:
        """False also if time runs out."""
        size = precision.shape[0]
        if size == 0:
            return True
        deadline = Deadline(_GRACE) if self.deadline.has_passed() else self.deadline
        return not math.isnan(tiled_logdet(precision, rules.cholesky_shift(size), deadline))
