"""G-ISTA: Algorithm 1 of Guillot, Rajaratnam, Rolfs, Maleki and Wong (2012)."""

from __future__ import annotations

import math

import numpy as np

from ...._engine.protocol import Stall, Steps
from ...._kernels.backend import kernels
from ...._kernels.component import Component
from ...._kernels.rows import to_scipy
from ...._problem.options import ISTA
from ...._types import Rows
from ..proofs.gap import Candidate
from .workspace import largest_eigenvalue, load_box

_BACKTRACKS_BEFORE_SAFE_STEP = 10


class IstaSolver:
    name = "ista"
    last_resort = False

    def __init__(
        self, problem: Component, options: ISTA, start: Rows | None, n_threads: int
    ) -> None:
        self.problem, self.options, self.n_threads = problem, options, n_threads
        self.gap_per_residual = 1.0
        self.objective: float | None = None
        p = problem.size
        self.ones = np.ones(p)
        self.box = load_box(problem, self.ones, float, n_threads)
        self.precision, self.inverse, self.trial = (kernels.matrix(p, p, float) for _ in range(3))
        if start is None:
            self.precision[...], self.inverse[...] = 0, 0
            np.fill_diagonal(self.precision, 1 / problem.diagonal)
            np.fill_diagonal(self.inverse, problem.diagonal)
            self.logdet = -float(np.log(problem.diagonal).sum())
        else:
            self.precision[...] = self.inverse[...] = to_scipy(start).toarray()
            self.logdet = kernels.cholesky(self.inverse, n_threads)
            kernels.invert(self.inverse, n_threads)

    def candidate(self) -> Candidate:
        kernels.mirror(self.precision, self.n_threads)
        kernels.mirror(self.inverse, self.n_threads)
        precision = kernels.compress(self.precision, self.ones, self.n_threads)
        return Candidate(self.problem, precision, self.inverse, self.ones, spare=self.trial)

    def _show_iterate(self) -> None:
        if self.options.observer is not None:
            kernels.mirror(self.precision, self.n_threads)
            self.options.observer(self.precision.copy())

    def _try(self, step: float) -> float:
        """The log-determinant after a step; NaN if it is indefinite or over the quadratic bound."""
        slope, squares = kernels.primal_trial(
            self.trial, self.precision, self.inverse, *self.box, step, self.n_threads
        )
        logdet = kernels.cholesky(self.trial, self.n_threads)
        self.squares = squares
        # Near the optimum both sides are smaller than the rounding in the log-determinants.
        noise = 1e-15 * (self.problem.size + abs(logdet))
        # <S, move> is on both sides of f(new) <= Q(new, old), and cancels.
        holds = self.logdet - logdet + slope <= squares / (2 * step) + noise
        return logdet if holds and squares < math.inf else math.nan

    def _safe_step(self) -> float:
        """λmin(Θ)², by power iteration on Θ⁻¹. It may be too long: backtracking goes on from it."""
        kernels.mirror(self.inverse, self.n_threads)
        largest = largest_eigenvalue(self.inverse)
        return 1 / largest / largest

    def steps(self) -> Steps:
        options = self.options
        step = options.constant_step or options.first_step
        stall = Stall(200, growth=1.0, factor=1.0)
        lowest = math.inf
        self._show_iterate()
        yield self, None
        while True:
            n_backtracks = 0
            while math.isnan(logdet := self._try(step)):
                step *= options.backtrack
                n_backtracks += 1
                if n_backtracks == _BACKTRACKS_BEFORE_SAFE_STEP:
                    step = min(step, self._safe_step())
                if step < 1e-300:
                    return
                yield self, None

            yield self, None
            kernels.invert(self.trial, self.n_threads)
            curvature, linear, slack = kernels.primal_accept(
                self.precision, self.inverse, self.trial, *self.box, step, self.n_threads
            )
            self.inverse, self.trial = self.trial, self.inverse
            self.logdet, self.objective = logdet, linear - logdet
            self._show_iterate()
            # The slack is the paper's gap to first order, and costs no factorisation.
            # The curvature along the step stands in for the rest.
            residual = abs(slack) + abs(curvature)
            yield self, residual

            if self.objective < lowest - 1e-14 * abs(self.objective):
                lowest, stall.best = self.objective, math.inf
            if stall.after(residual) or self.squares == 0:
                return
            if options.constant_step:
                step = options.constant_step
            elif curvature > 0 and self.squares / curvature < math.inf:
                step = self.squares / curvature
