"""A giant component whose W stays dense, as in gene expression: S and W in float32, and no more.

The certificate takes S's memory for its own, and forms each tile of S again in float64.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from contextlib import AbstractContextManager

import numpy as np
from scipy import sparse

from .._engine.iteration import Iteration
from .._engine.protocol import Steps
from .._engine.schedule import iterate
from .._kernels.backend import kernels
from .._kernels.component import Component
from .._kernels.rows import diagonal_rows, symmetric_from_entries, to_scipy
from .._kernels.rules import float32_is_safe
from .._kernels.twins.bounds import edge_of_box
from .._models.plain.components import Outcome
from .._models.plain.panels.solver import PanelSolver, Work
from .._models.plain.panels.sources import ProductSource
from .._models.plain.proofs.gap import Answer, Candidate
from .._models.plain.solvers.columns import QUICK, ColumnSolver, QuickStall, is_too_dense_for_sweeps
from .._models.plain.solvers.plan import scattered_order
from .._models.plain.solvers.workspace import Workspace
from .._problem.deadline import Deadline
from .._problem.products import ProductCovariance
from .._runtime.memory import ensure_memory
from .._runtime.progress import progress_bar
from .._runtime.threads import share_threads
from .._types import Floats, Indices
from .._validation.samples import column_chunks
from .gap import NO_EDGES, Support, joined, prove_dense
from .settings import Settings

_BYTES_PER_COEFFICIENT = 100  # at the peak of a certificate
_FLOAT32_ROUNDS = 3  # of sweeps, each until they stall or reach what float32 is thought to allow


class _Float32Workspace(Workspace):
    """A workspace that loads S from the samples, and may give it up for a while."""

    def __init__(self, problem: Component, columns: ProductCovariance, n_threads: int) -> None:
        self.problem, self.columns, self.n_threads = problem, columns, n_threads
        self.weights = kernels.matrix(1, problem.size, np.float32)
        self.weights[0] = np.minimum(np.sqrt(problem.alpha) * problem.scale, 1e18)
        self.loaded = False

    def load(self, deadline: Deadline) -> bool:
        """False if time ran out first."""
        p, scale = self.problem.size, self.problem.scale
        S = kernels.matrix(p, p, np.float32)
        for rows, columns, tile in self.columns.tiles():
            if deadline.has_passed():
                return False
            tile *= scale[columns]
            np.multiply(tile, scale[rows, None], out=S[rows, columns])
        kernels.mirror(S, self.n_threads)
        np.fill_diagonal(S, 1)
        self.S, self.loaded = S, True
        return True

    def unload(self) -> None:
        self.S, self.loaded = self.weights, False  # which still tells the float width


class Float32Solver:
    """The solver's steps, and their `Prover`."""

    def __init__(
        self,
        columns: ProductCovariance,
        variables: Indices,
        settings: Settings,
        ordinary_fits: bool,
    ) -> None:
        order, self.size = scattered_order(len(variables)), len(variables)
        variables, self.settings = variables[order], settings
        self.ordinary_fits = ordinary_fits
        self.init = settings.init.restrict(order).rows() if settings.init else None
        diagonal = settings.diagonal(columns)[variables]
        problem = Component(np.empty((0, 0)), settings.alpha, order, diagonal, variables)
        self.n_threads = share_threads(settings.options.n_threads, self.size)[0]
        self.space = _Float32Workspace(problem, columns.restrict(variables), self.n_threads)
        self.gave_up = False

    def solve(self, progress: bool | str) -> Outcome | None:
        """None if float32 sweeps are not the way, and the ordinary solver fits."""
        outcome, options = Outcome(), self.settings.options
        run = Iteration(self, self._steps(), "columns", options.tol, checkpoints=False)
        with progress_bar(progress, None, "Giant component, sweeps") as bar:
            options = options._replace(callback=lambda _: bar.update(1))
            iterate(outcome, [run], options)
        if self.settings.options.deadline.has_passed():
            outcome.stopped = "max_time"
        return None if self.gave_up else outcome

    def _steps(self) -> Steps:
        is_for_float64 = yield from self._panel_steps()
        if is_for_float64 and self.ordinary_fits:
            self.gave_up = True
            return
        yield from self._ordinary_steps()

    def _panel_steps(self) -> Generator[Work, None, bool]:
        """Returns whether float32 can do no more. Otherwise whole rows may still get further."""
        columns = self.space.columns
        by_row = np.empty(columns.samples.shape[::-1])
        for chunk in column_chunks(*columns.samples.shape):
            by_row[chunk] = columns.take(chunk).T
        source = ProductSource(self.space.problem, by_row, self.n_threads)
        panels = PanelSolver(source, self.settings.options.deadline)
        if self.init is not None:
            panels.regressions.start_from(self.init, self.space.problem.scale)
        with self._one_blas_thread():
            for work in panels.steps(None):
                self._ensure_room(panels.regressions.n_coefficients())
                yield work
        if panels.is_sound:
            self.init = panels.precision()
        panels.release()
        panels.W = np.empty(0)  # the run loop refers to this solver until the next one's first step
        panels.is_sound = False
        return panels.is_at_float32_limit

    def _ordinary_steps(self) -> Steps:
        space, deadline = self.space, self.settings.options.deadline
        if not space.load(deadline):
            return
        space.dual = space.new_matrix()
        space.start_cold()
        solver = ColumnSolver(space, self.init)
        with self._one_blas_thread():
            solver.advance(kernels.BLOCK, QUICK)
        degree = solver.regressions.n_coefficients() / (self.size if self.init else kernels.BLOCK)
        if self.ordinary_fits and (
            not float32_is_safe(space.room) or is_too_dense_for_sweeps(degree, self.size)
        ):
            self.gave_up = True
            return
        self._ensure_room(degree * self.size / 2)  # the first columns find more than will stay
        for _ in range(_FLOAT32_ROUNDS):
            steps = solver.steps(QUICK, QuickStall(solver))
            while not solver.broke_down and (space.loaded or space.load(deadline)):
                with self._one_blas_thread():
                    step = next(steps, None)
                if step is None:
                    break
                self._ensure_room(solver.regressions.n_coefficients())
                yield step
            if not solver.at_float32_limit:
                break
        self.gave_up = self.ordinary_fits and not deadline.has_passed()

    def _ensure_room(self, n_coefficients: float) -> None:
        subject = f"the precision of a connected component of {self.size:,} variables"
        ensure_memory(int(_BYTES_PER_COEFFICIENT * n_coefficients), subject, "Raise alpha.")

    def _one_blas_thread(self) -> AbstractContextManager[None]:
        return share_threads(self.settings.options.n_threads, self.size)[1]

    def prove(self, candidate: Candidate | PanelSolver, tol: float) -> Answer:
        if isinstance(candidate, PanelSolver):
            return candidate.prove(tol)
        self.space.unload()
        support, exact, dual_norm = self._fit_dual(candidate)
        deadline = self.settings.options.deadline
        return prove_dense(support, candidate.dual, exact, dual_norm, tol, deadline, self.n_threads)

    def salvage(self, candidate: Candidate | PanelSolver | None, near: bool) -> Answer:
        """Only a small gap can be proven here. Any other answer is made definite, and unproven."""
        problem = self.space.problem
        if isinstance(candidate, PanelSolver) and not candidate.is_sound:
            candidate = None
        if candidate is None or self.gave_up:
            support = self._support(1 / problem.diagonal, NO_EDGES)
        elif isinstance(candidate, PanelSolver):
            if near and not self.settings.options.deadline.has_passed():
                answer = candidate.prove(math.inf)
                if answer.definite:
                    return answer
            support = self._support_of(candidate)
        else:
            self.space.unload()
            support, exact, dual_norm = self._fit_dual(candidate)
            deadline = self.settings.options.deadline
            if near and not deadline.has_passed():
                answer = prove_dense(
                    support, candidate.dual, exact, dual_norm, math.inf, deadline, self.n_threads
                )
                if answer.definite:
                    return answer
        return support.dominant().answer((None, problem.unit, diagonal_rows(problem.diagonal)))

    def _support(self, diagonal: Floats, edges: Sequence[np.ndarray]) -> Support:
        problem = self.space.problem
        return Support(problem.variables, self.settings.alpha, problem.diagonal, diagonal, *edges)

    def _support_of(self, panels: PanelSolver) -> Support:
        precision = panels.precision()
        indptr, columns, values = precision
        rows = np.repeat(np.arange(self.size, dtype=np.intc), np.diff(indptr))
        edges = rows, columns, values, panels.source.covariances(precision)
        return self._support(values[rows == columns], [part[rows < columns] for part in edges])

    def _fit_dual(self, candidate: Candidate) -> tuple[Support, sparse.csr_array, float]:
        """Θ's support, the entries of W that must move to the box's edge, and a bound on |W|."""
        problem, alpha = self.space.problem, self.settings.alpha
        theta = to_scipy(candidate.precision)
        upper, unit = sparse.csr_array(sparse.triu(theta, 1)), problem.unit
        edges, clipped, totals = [], [], np.zeros(self.size)
        for rows, columns, S in self.space.columns.tiles():
            if rows == columns:
                strip = upper[rows].tocsc()
            scaled, linked = candidate.dual[rows, columns], strip[:, columns].tocoo()
            sizes = abs(scaled)
            totals[rows] += sizes.sum(axis=1, dtype=float)
            totals[columns] += 0 if rows == columns else sizes.sum(axis=0, dtype=float)
            offset = np.multiply.outer(unit[rows], unit[columns])
            offset *= scaled
            offset -= S
            outside = ~(abs(offset) < alpha)
            outside[linked.row, linked.col] = False
            i, j = np.nonzero(np.triu(outside, 1) if rows == columns else outside)
            edge = edge_of_box(S[i, j], np.copysign(alpha, offset[i, j]))
            clipped.append((i + rows.start, j + columns.start, edge))
            i, j = linked.row, linked.col
            edges.append((i + rows.start, j + columns.start, linked.data, S[i, j]))
        support = self._support(theta.diagonal(), joined(edges))
        clipped.append((support.rows, support.columns, support.edge_of_box()))
        exact = symmetric_from_entries(joined(clipped), problem.diagonal)
        totals += abs(exact) @ problem.scale * problem.scale
        return support, exact, float(totals.max())
