"""How the run loop proves the plain solvers' candidates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._kernels.component import Component
from ..._kernels.rows import diagonal_rows
from .panels.plan import as_candidate
from .panels.solver import PanelSolver
from .proofs.gap import Answer, Candidate, prove
from .solvers.workspace import Workspace


@dataclass(slots=True)
class PlainProver:
    """The `Prover` of the graphical lasso itself."""

    problem: Component
    n_threads: int

    @property
    def size(self) -> int:
        return self.problem.size

    def prove(self, candidate: Candidate | PanelSolver, tol: float) -> Answer:
        if isinstance(candidate, PanelSolver):
            return candidate.prove(tol)
        return prove(candidate, self.n_threads, tol=tol)

    def _cold_start(self, problem: Component) -> Candidate:
        return Workspace(problem, float, self.n_threads).candidate()

    def salvage(self, candidate: Candidate | PanelSolver | None, near: bool) -> Answer:
        """Far from the optimum either estimate may be indefinite: fall back until both serve."""
        if isinstance(candidate, PanelSolver):
            if near and candidate.is_sound:
                proof = candidate.prove(math.inf)
                if proof.definite:
                    return proof
            candidate = as_candidate(candidate)
        candidate = candidate or self._cold_start(self.problem)
        problem = candidate.problem  # in the solver's order
        # Moving W to the box's edge tightens the gap near the optimum, but spoils W far from it.
        proof = prove(candidate, self.n_threads, snap=near)
        if not proof.definite:
            indptr, indices, values = candidate.precision
            off_diagonal = indices != np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))
            shrunk = (indptr, indices, np.where(off_diagonal, 0.7 * values, values))
            for precision in (shrunk, diagonal_rows(1 / problem.diagonal)):
                candidate = candidate._replace(precision=precision)
                if (proof := prove(candidate, self.n_threads, snap=False)).definite:
                    break
        elif near and proof.gap == math.inf:
            proof = prove(candidate._replace(logdet=proof.logdet), self.n_threads, snap=False)
        if proof.gap == math.inf:
            cold = self._cold_start(problem)
            cold = cold._replace(precision=candidate.precision, logdet=proof.logdet)
            proof = prove(cold, self.n_threads, snap=False)
        return proof


class Forecaster(PlainProver):
    """For a solve that only prepares the next: it takes the solver's forecast at its word."""

    def prove(self, candidate: Candidate | PanelSolver, tol: float) -> Answer:
        problem = candidate.problem
        if isinstance(candidate, PanelSolver):
            precision = candidate.precision()
            W = None if candidate.is_kept else candidate.W  # a series holds its own start
        else:
            precision = candidate.precision
            W = candidate.dual
        dual = W, problem.unit, diagonal_rows(problem.diagonal)
        sizes = np.array([problem.size], np.intp)
        return Answer(problem.variables, sizes, precision, dual, tol, None, math.nan)
