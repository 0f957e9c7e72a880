"""One component's solver, certified when its gap is likely to be small enough."""

from __future__ import annotations

import math
from typing import Any, Generic, Protocol, TypeVar

from .._kernels.rules import corrected_forecast
from .protocol import Solver, Steps


class Proof(Protocol):
    """What the run loop needs of a model's answer. `Answer` explains the fields."""

    gap: float
    objective: float | None
    allowance: float
    definite: bool
    n_iter: int
    solver: str


P = TypeVar("P", bound=Proof)
P_co = TypeVar("P_co", bound=Proof, covariant=True)


class Prover(Protocol[P_co]):
    """How a model turns its solvers' candidates into answers."""

    @property
    def size(self) -> int:
        """The number of variables, over all its matrices."""

    def prove(self, candidate: Any, tol: float) -> P_co:
        """The candidate's gap, only as tight as `tol` calls for."""

    def salvage(self, candidate: Any | None, near: bool) -> P_co:
        """A definite answer from any candidate or none, which may be `near` the optimum."""


class Iteration(Generic[P]):
    def __init__(self, prover: Prover[P], steps: Steps, name: str, tol: float) -> None:
        self.prover, self.steps, self.tol = prover, steps, tol
        self.solver: Solver | None = None
        self.name = name  # of the solver that made the latest iteration, or was to
        self.n_iter = 0
        self.answer: P | None = None  # set once the run is over
        self.best: P | None = None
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
        if self.estimate <= max(self.tol, 1e-16 * self.prover.size):
            self._certify(solver, residual)
        return True

    def _certify(self, solver: Solver, residual: float) -> None:
        proof = self.prover.prove(solver.candidate(), self.tol)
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
        candidate = self.solver.candidate() if self.solver else None
        proof = self.prover.salvage(candidate, self.estimate < 1)
        self._finish(self.best if self.best and self.best.gap < proof.gap else proof)

    def _finish(self, answer: P) -> None:
        self.answer = answer
        answer.n_iter, answer.solver = self.n_iter, self.name
        self.objective, self.gap, self.estimate = answer.objective, answer.gap, answer.gap
        self.steps, self.solver, self.best = iter(()), None, None  # frees the work matrices
