"""Projected gradient ascent on the dual: W <- clip(W + step W⁻¹), with Barzilai-Borwein steps."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ...._engine.protocol import Stall, Steps
from ...._kernels.backend import kernels
from ..proofs.gap import Candidate
from .workspace import Workspace

_MAX_BACKTRACKS = 30
_SUFFICIENT_INCREASE = 1e-4


class DualGradient:
    name = "dual"
    last_resort = False
    objective: float | None = None

    def __init__(self, space: Workspace) -> None:
        self.space = space
        self.gap_per_residual = 0.5
        self.step = 0.0
        self.started = False

    def candidate(self) -> Candidate:
        """Θ is W⁻¹ on the entries that the box holds back."""
        space, n_threads = self.space, self.space.n_threads
        kernels.mirror(space.dual, n_threads)
        if not self.started:
            return space.candidate()
        kernels.dual_mask(self.trial, space.dual, self.inverse, space.S, space.weights, n_threads)
        kernels.mirror(self.trial, n_threads)
        precision = kernels.compress(self.trial, space.problem.scale, n_threads)
        return space.candidate(precision, spare=self.trial)

    def steps(self, *stalls: Stall) -> Steps:
        self.inverse, self.trial = self.space.new_matrix(), self.space.new_matrix()
        yield from self._ascend(*stalls)

    def hand_over(self) -> None:
        """Leave W whole for another solver or float width, and free the work matrices."""
        kernels.mirror(self.space.dual, self.space.n_threads)
        self.started = False
        del self.inverse, self.trial

    def _try(self, step: float) -> tuple[float, float]:
        """The log-determinant after a step, and its increase to first order."""
        space = self.space
        slope = kernels.dual_trial(
            self.trial, space.dual, self.inverse, space.S, space.weights, step, space.n_threads
        )
        return kernels.cholesky(self.trial, space.n_threads), slope

    def _accept(self, step: float) -> list[float]:
        space = self.space
        kernels.invert(self.trial, space.n_threads)
        sums = kernels.dual_accept(
            space.dual, self.inverse, self.trial, space.S, space.weights, step, space.n_threads
        )
        self.inverse, self.trial = self.trial, self.inverse
        return sums

    def _ascend(self, *stalls: Stall) -> Steps:
        space = self.space
        self.inverse[...] = 0
        logdet, _ = self._try(0.0)
        self.started = not math.isnan(logdet)
        if not self.started:
            return
        residual = self._accept(0.0)[3]
        step = self.step or float(self.inverse.diagonal().max()) ** -2
        noise = 4 * float(np.finfo(space.S.dtype).eps) * space.problem.size
        recent, short_steps = deque([logdet], maxlen=10), deque[float](maxlen=5)
        while True:
            yield self, residual
            if any(stall.after(residual) for stall in stalls):
                return
            for _ in range(_MAX_BACKTRACKS):
                logdet, slope = self._try(step)
                if logdet >= min(recent) + _SUFFICIENT_INCREASE * slope - noise:
                    break
                step *= 0.3
                yield self, None
            else:
                return
            recent.append(logdet)
            moves, curvature, turns, residual = self._accept(step)
            if curvature > 0 and turns > 0:
                long, short = moves / curvature, curvature / turns
                short_steps.append(short)
                self.step = step = min(short_steps) if short < 0.6 * long else long
