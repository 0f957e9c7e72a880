"""How the run loop proves the plain solvers' candidates."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._kernels.component import Component
from ..._kernels.rows import diagonal_rows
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

    def prove(self, candidate: Candidate, tol: float) -> Answer:
        return prove(candidate, self.n_threads, tol=tol)

    def _cold_start(self, problem: Component) -> Candidate:
        return Workspace(problem, float, self.n_threads).candidate()

    def salvage(self, candidate: Candidate | None, near: bool) -> Answer:
        """Far from the optimum either estimate may be indefinite: fall back until both serve."""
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
