"""Block coordinate ascent on the joint dual, in the compiled kernels."""

from __future__ import annotations

import math

import numpy as np

from ..._engine.protocol import Stall, Steps
from ..._kernels import rules
from .admm import reconcile
from .couplings import LARGEST_PENALTY
from .gap import Pair
from .triangles import Triangles

_REDUCTION = 0.015  # of a column's squared move; its neighbours' next moves would undo any more
# Over-relaxation saves a fifth of the sweeps. More, or sooner, can leave W indefinite.
_OMEGA, _SETTLED = 1.25, 0.01
_FIRST_GAP_FACTOR = 5.0  # inexact columns leave more than the plain forecast


class JointColumns:
    name = "columns"
    last_resort = False
    objective: float | None = None

    def __init__(self, block: Triangles, start: Pair) -> None:
        """The dual of `start` must be definite."""
        from ..._kernels.joint import JointRegressions

        self.block, self.gap_per_residual = block, _FIRST_GAP_FACTOR
        self.broke_down = False
        self.regressions = JointRegressions(
            block.coupling.code,
            block.unpack(block.S),
            block.unpack(np.minimum(block.alpha, LARGEST_PENALTY)),
            block.unpack(np.minimum(block.beta, LARGEST_PENALTY)),
            block.weights[:, 0],
            block.unpack(start.precision),
            block.unpack(block.dual(start.subgradient)),
        )

    def candidate(self) -> Pair:
        block, estimates = self.block, self.regressions.precision
        mean = block.pack(estimates + estimates.transpose(0, 2, 1)) / 2
        return reconcile(block, mean, block.pack(self.regressions.dual))

    def steps(self, stall: Stall) -> Steps:
        last_change, omega = math.inf, 1.0
        while True:
            position, change = self.regressions.sweep(0, _REDUCTION, omega)
            while position < self.block.size:
                yield self, None
                position, more = self.regressions.sweep(position, _REDUCTION, omega)
                change += more
            if not change < math.inf:
                self.broke_down = True
                return
            yield self, rules.sweep_gap(change, last_change)
            if stall.after(change):
                return
            settled = min(last_change, _SETTLED * self.block.weights.sum() * self.block.size)
            omega = _OMEGA if change < settled else 1.0
            last_change = change
