"""One component's solver, certified when its gap is likely to be small enough."""

from __future__ import annotations

import math

import numpy as np

from .._kernels.component import Component
from .._kernels.rows import diagonal_rows
from .._kernels.rules import corrected_forecast
from .._proofs.gap import Answer, Candidate, prove
from .._solvers.protocol import Solver, Steps
from .._solvers.workspace import Workspace


class Iteration:
    def __init__(
        self, problem: Component, steps: Steps, name: str, tol: float, n_threads: int
    ) -> None:
        self.problem, self.steps, self.tol, self.n_threads = problem, steps, tol, n_threads
        self.solver: Solver | None = None
        self.name = name  # of the solver that made the latest iteration, or was to
        self.n_iter = 0
        self.answer: Answer | None = None  # set once the run is over
        self.best: Answer | None = None
        # Of the latest iterate, where known.
        self.objective: float | None = None
        self.gap: float | None = None
        self.estimate = math.inf

    def advance(self) -> bool:
        """Work for a while; True if that finished an iteration or the run."""
        step = next(self.steps, None)
        if step is None:
            self.stop()
            return True
        solver, residual = step
        self.solver = solver
        if residual is None:
            return False
        self.n_iter, self.name = self.n_iter + 1, solver.name
        self.objective, self.gap = solver.objective, None
        self.estimate = solver.gap_per_residual * residual
        # Rounding hides anything smaller, so waiting for it would prove nothing more.
        if self.estimate <= max(self.tol, 1e-16 * self.problem.size):
            self._certify(solver, residual)
        return True

    def _certify(self, solver: Solver, residual: float) -> None:
        proof = prove(solver.candidate(), self.n_threads, tol=self.tol)
        gap = proof.gap
        if proof.definite:
            self.objective, self.gap = proof.objective, gap
            if gap <= self.tol or (proof.allowance > self.tol and gap <= 2 * proof.allowance):
                self._finish(proof)
                return
            if solver.keep_best and gap < (self.best.gap if self.best else math.inf):
                self.best = proof
        if residual > 0:
            solver.gap_per_residual = corrected_forecast(solver.gap_per_residual, residual, gap)
            self.estimate = solver.gap_per_residual * residual

    def stop(self) -> None:
        """End with the best that can be proven now."""
        proof = self._salvage(self.solver.candidate() if self.solver else self._cold_start())
        self._finish(self.best if self.best and self.best.gap < proof.gap else proof)

    def _cold_start(self) -> Candidate:
        return Workspace(self.problem, float, self.n_threads).candidate()

    def _salvage(self, candidate: Candidate) -> Answer:
        """Far from the optimum either estimate may be indefinite: fall back until both serve."""
        self.problem = candidate.problem
        # Moving W to the box's edge tightens the gap near the optimum, but spoils W far from it.
        snap = self.estimate < 1
        proof = prove(candidate, self.n_threads, snap=snap)
        if not proof.definite:
            indptr, indices, values = candidate.precision
            off_diagonal = indices != np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
            shrunk = (indptr, indices, np.where(off_diagonal, 0.7 * values, values))
            for precision in (shrunk, diagonal_rows(1 / self.problem.diagonal)):
                candidate = candidate._replace(precision=precision)
                if (proof := prove(candidate, self.n_threads, snap=False)).definite:
                    break
        elif snap and proof.gap == math.inf:
            proof = prove(candidate._replace(logdet=proof.logdet), self.n_threads, snap=False)
        if proof.gap == math.inf:
            cold = self._cold_start()._replace(precision=candidate.precision, logdet=proof.logdet)
            proof = prove(cold, self.n_threads, snap=False)
        return proof

    def _finish(self, answer: Answer) -> None:
        self.answer = answer
        answer.n_iter, answer.solver = self.n_iter, self.name
        self.objective, self.gap, self.estimate = answer.objective, answer.gap, answer.gap
        self.steps, self.solver, self.best = iter(()), None, None  # frees the work matrices
