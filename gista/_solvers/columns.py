"""Block coordinate ascent on the dual: each column of W in turn, by a lasso on the others."""

from __future__ import annotations

import math
from collections.abc import Generator
from time import perf_counter
from typing import NamedTuple

from .._backend import kernels
from .._certificate import Candidate
from .._scaled import Scaled
from .._threads import THREADED_SIZE
from .._types import Rows
from .base import Solver, Stall, Steps
from .momentum import Momentum

BLOCK = 32  # the columns that the kernel takes at a time
_PAUSE_SECONDS = 0.05


class Care(NamedTuple):
    """How a sweep trades speed for safety."""

    reduction: float  # of each lasso's residual; zero solves it exactly
    in_groups: bool  # whether unlinked columns are solved at once, which can lose definiteness
    momentum: bool  # in place of over-relaxation


QUICK = Care(0.1, in_groups=True, momentum=False)
CLOSE = Care(0.02, in_groups=True, momentum=True)
EXACT = Care(0.0, in_groups=False, momentum=True)


class ColumnSolver:
    name = "columns"
    objective: float | None = None
    keep_best = False

    def __init__(self, scaled: Scaled, precision: Rows | None = None) -> None:
        self.scaled = scaled
        self.gap_per_residual = 0.008
        self.omega = 1.0
        self.broke_down = self.at_float32_limit = False
        self.position = 0
        self.regressions = kernels.Regressions(scaled.problem.size, scaled.n_threads)
        if precision is not None:
            self.regressions.start_from(precision, scaled.problem.scale)

    def candidate(self) -> Candidate:
        return self.scaled.candidate(self.regressions.precision(self.scaled.problem.scale))

    def advance(self, n_columns: int, care: Care) -> None:
        scaled = self.scaled
        start, p = self.position, scaled.problem.size
        self.position = min(start + n_columns, p)
        # An error in a column well under W's smallest eigenvalue leaves W definite.
        ceiling = 0.3 * (scaled.room or 0.01)
        self.broke_down = not self.regressions.sweep(
            scaled.dual,
            scaled.S,
            scaled.weights,
            start,
            self.position,
            care.reduction,
            ceiling,
            self.omega,
            care.in_groups and p >= THREADED_SIZE,
        )

    def sweep(self, care: Care) -> Generator[tuple[Solver, None], None, None]:
        """Update the columns that remain of this sweep, pausing now and then."""
        p = self.scaled.problem.size
        # Pausing inside a block would let the clock change the bits.
        least = BLOCK if care.in_groups and kernels.NAME == "compiled" else 1
        n_columns = p if p <= 128 else least
        while True:
            began = perf_counter()
            self.advance(n_columns, care)
            if self.broke_down or self.position == p:
                self.position = 0
                return
            growth = min(_PAUSE_SECONDS / (perf_counter() - began + 1e-9), 8)
            n_columns = least * max(int(growth * n_columns / least), 1)
            yield self, None

    def steps(self, care: Care, stall: Stall) -> Steps:
        momentum = Momentum(self.scaled) if care.momentum else None
        self.keep_best = care is EXACT
        if momentum:
            self.omega = 1.0
        narrow, last_change = self.scaled.S.itemsize == 4, math.inf
        while True:
            yield from self.sweep(care)
            if self.broke_down:
                return
            change = self.regressions.change()
            # What remains after a sweep is the smaller, the faster the sweeps converge.
            yield self, change * min(max(150 * change / last_change, 0.15), 1)
            self.at_float32_limit = narrow and change < 1e-13 * self.scaled.problem.size**2
            if stall.after(change) or self.at_float32_limit:
                return
            if momentum:
                momentum.extrapolate()
            elif last_change < math.inf:
                self.omega = _over_relaxation(self.omega, math.sqrt(change / last_change))
            last_change = change


def _over_relaxation(omega: float, rate: float) -> float:
    """The next sweep's factor, from the last one's `rate` of convergence.

    No factor gives a rate much under omega - 1, and the best one gives about that.
    """
    if omega == 1:
        return 1.0 if rate < 0.055 else 1.4
    shortfall = rate - (omega - 1)
    if rate > 1:
        return 1 + 0.8 * (omega - 1)
    return min(omega + (shortfall if shortfall > 0 else 0.2 * shortfall), 1.9)
