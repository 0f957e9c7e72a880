"""One component's solver, certified when its gap is likely to be small enough."""

from __future__ import annotations

import math
from typing import Any, Generic, Protocol, TypeVar

from .._kernels.rules import corrected_forecast
from .protocol import Solver, Steps

# Beyond any of these a run is no ordinary one, and rounding may undo its progress.
_LONG_RUN, _FAILED_PROOFS, _TIGHT_TOL = 100, 2, 1e-11
_PROGRESS = 0.1  # of the best gap so far; a forecast under it is worth a checkpoint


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
    """A run. One that is in difficulty proves checkpoints on its way, and ends with the best.

    So a `tol` that is out of reach does not lose what a looser one would have returned. Without
    `checkpoints` no proof is kept, for a prover whose answers share the solver's memory.
    """

    def __init__(
        self, prover: Prover[P], steps: Steps, name: str, tol: float, *, checkpoints: bool = True
    ) -> None:
        self.prover, self.steps, self.tol, self.checkpoints = prover, steps, tol, checkpoints
        self.solver: Solver | None = None
        self.name = name  # of the solver that made the latest iteration, or was to
        self.n_iter = 0
        self.answer: P | None = None  # set once the run is over
        self.best: P | None = None
        self.n_failed, self.wary = 0, checkpoints and tol < _TIGHT_TOL
        # The next checkpoint is for a forecast under `goal`, from iteration `due` on.
        self.goal, self.due, self.wait = _PROGRESS, 0, 1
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
        if solver is not self.solver:
            self.solver, self.due, self.wait = solver, 0, 1
        if residual is None:
            return False
        self.n_iter, self.name = self.n_iter + 1, solver.name
        self.objective, self.gap = solver.objective, None
        self.estimate = solver.gap_per_residual * residual
        if solver.last_resort or self.n_iter >= _LONG_RUN or self.n_failed >= _FAILED_PROOFS:
            self.wary = self.checkpoints
        # Rounding hides anything smaller, so waiting for it would prove nothing more.
        if self.estimate <= max(self.tol, 1e-16 * self.prover.size):
            self._certify(solver, residual)
        elif self.wary and self.estimate < self.goal and self.n_iter >= self.due:
            self._check(solver, residual)
        return True

    def _check(self, solver: Solver, residual: float) -> None:
        gap = self._prove(solver).gap
        # A forecast that stayed so hopeful would call for a checkpoint at every iteration.
        if residual > 0 and self.estimate < _PROGRESS * gap < _PROGRESS:
            solver.gap_per_residual = corrected_forecast(solver.gap_per_residual, residual, gap)

    def _certify(self, solver: Solver, residual: float) -> None:
        proof = self._prove(solver)
        gap, tol = proof.gap, self.tol
        at_floor = tol < proof.allowance and gap <= 2 * proof.allowance < math.inf
        if proof.definite and (gap <= tol or at_floor):
            self._finish(proof)
        elif self.best and self.best.gap <= tol:
            self._finish(self.best)
        else:
            self.n_failed += 1
            if residual > 0:
                solver.gap_per_residual = corrected_forecast(solver.gap_per_residual, residual, gap)
                self.estimate = solver.gap_per_residual * residual

    def _prove(self, solver: Solver) -> P:
        proof = self.prover.prove(solver.candidate(), math.inf if self.wary else self.tol)
        # Forecasts that mislead are heeded ever more rarely.
        self.due, self.wait = self.n_iter + self.wait, self.wait + 1
        if proof.definite:
            self.objective, self.gap = proof.objective, proof.gap
            if self.wary and proof.gap < (self.best.gap if self.best else math.inf):
                self.best, self.due, self.wait = proof, 0, 1
                self.goal = _PROGRESS * min(max(proof.gap, self.estimate), 1)
        return proof

    def stop(self) -> None:
        """End with the best that can be proven now."""
        candidate = self.solver.candidate() if self.solver else None
        self._finish(self.prover.salvage(candidate, self.estimate < 1))

    def _finish(self, answer: P) -> None:
        if self.best and not answer.gap <= self.best.gap:
            answer = self.best
        self.answer = answer
        answer.n_iter, answer.solver = self.n_iter, self.name
        self.objective, self.gap, self.estimate = answer.objective, answer.gap, answer.gap
        self.steps, self.solver, self.best = iter(()), None, None  # frees the work matrices
