"""Block coordinate ascent on the dual: each column of W in turn, by a lasso on the others."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from time import perf_counter
from typing import NamedTuple

from ...._engine.protocol import Solver, Stall, Steps
from ...._kernels import rules
from ...._kernels.abilities import THREADED_SIZE
from ...._kernels.backend import kernels
from ...._types import Rows
from ..proofs.gap import Candidate
from .extrapolation import Extrapolation, best_affordable
from .momentum import Momentum
from .workspace import Workspace

_PAUSE_SECONDS = 0.05  # short enough that Ctrl-C and max_time seem immediate
_DENSE = 0.2  # share of non-zeros from which an extrapolation costs little beside a sweep
_SLOW = 0.12  # of the last change; faster sweeps gain nothing from one

_QUICK_PROGRESS = 0.3  # quick sweeps are to take their change down to this share, again and again
_LEAST_PATIENCE = 4  # sweeps
_MOST_PATIENCE = 25  # by then over-relaxation has found its best factor
_ROWS_BESIDE_SUPPORT = 4  # that a column reads and writes in any case
_FACTOR_SPEED = 5  # a Cholesky factor costs about as much as combining p / 5 rows for each column


class SweepMode(NamedTuple):
    """How a sweep trades speed for safety."""

    reduction: float  # of each lasso's residual; zero solves it exactly
    in_groups: bool  # whether unlinked columns are solved at once, which can lose definiteness
    accelerator: Callable[[Workspace], Extrapolation | Momentum] | None  # or else over-relaxation


QUICK = SweepMode(rules.quick_reduction(), in_groups=True, accelerator=None)
CLOSE = SweepMode(0.02, in_groups=True, accelerator=best_affordable)
EXACT = SweepMode(0.0, in_groups=False, accelerator=Momentum)


def is_too_dense_for_sweeps(degree: float, p: int) -> bool:
    """Dense rows, or lassos too large for the cache."""
    return degree > 0.28 * p or degree > max(250, 0.05 * p)


class ColumnSolver:
    name = "columns"
    objective: float | None = None
    last_resort = False

    def __init__(self, space: Workspace, precision: Rows | None = None) -> None:
        self.space = space
        # The less room W has, the more a sweep leaves undone along its weak directions.
        self.gap_per_residual = (
            max(0.1 / space.room, 1.0) if rules.float32_is_safe(space.room) else 1.0
        )
        self.omega = 1.0
        self.broke_down = self.at_float32_limit = False
        self.position = self.n_sweeps = 0
        self.regressions = kernels.Regressions(space.problem.size, space.n_threads)
        if precision is not None:
            self.regressions.start_from(precision, space.problem.scale)

    def candidate(self) -> Candidate:
        return self.space.candidate(self.regressions.precision(self.space.problem.scale))

    def is_dense(self) -> bool:
        return self.regressions.n_coefficients() > _DENSE * self.space.problem.size**2

    def advance(self, n_columns: int, mode: SweepMode) -> None:
        space = self.space
        start, p = self.position, space.problem.size
        self.position = min(start + n_columns, p)
        self.broke_down = not self.regressions.sweep(
            space.dual,
            space.S,
            space.weights,
            start,
            self.position,
            mode.reduction,
            rules.lasso_ceiling(space.room or 0.01),
            self.omega,
            mode.in_groups and p >= THREADED_SIZE,
        )

    def sweep(self, mode: SweepMode) -> Generator[tuple[Solver, None], None, None]:
        """Update the columns that remain of this sweep, pausing now and then."""
        p = self.space.problem.size
        # Pausing inside a block would let the clock change the bits.
        least = kernels.BLOCK if mode.in_groups else 1
        n_columns = p if p <= 128 else least
        while True:
            began = perf_counter()
            self.advance(n_columns, mode)
            if self.broke_down or self.position == p:
                self.position = 0
                return
            growth = min(_PAUSE_SECONDS / (perf_counter() - began + 1e-9), 8)
            n_columns = least * max(int(growth * n_columns / least), 1)
            yield self, None

    def steps(self, mode: SweepMode, stall: Stall) -> Steps:
        accelerator = mode.accelerator(self.space) if mode.accelerator else None
        self.last_resort = mode is EXACT
        if accelerator:
            self.omega = 1.0
        narrow, last_change = self.space.S.itemsize == 4, math.inf
        while True:
            yield from self.sweep(mode)
            if self.broke_down:
                return
            self.n_sweeps += 1
            change = self.regressions.change()
            yield self, rules.sweep_gap(change, last_change)
            self.at_float32_limit = narrow and rules.is_at_float32_limit(
                change, self.space.problem.size
            )
            if stall.after(change) or self.at_float32_limit:
                return
            if accelerator:
                accelerator.extrapolate()
            elif self.n_sweeps > 2 and change > _SLOW * last_change and self.is_dense():
                accelerator, self.omega = best_affordable(self.space), 1.0
            elif last_change < math.inf:
                self.omega = rules.over_relaxation(self.omega, math.sqrt(change / last_change))
            last_change = change


class QuickStall(Stall):
    """Waits for as many quick sweeps as cost one sweep of the next stage, with its factor.

    Sparse, ill-conditioned problems converge slowly only until over-relaxation has risen.
    """

    def __init__(self, solver: ColumnSolver) -> None:
        super().__init__(_LEAST_PATIENCE, factor=_QUICK_PROGRESS)
        self.solver = solver

    def after(self, residual: float) -> bool:
        p = self.solver.space.problem.size
        rows_per_column = self.solver.regressions.n_coefficients() / p + _ROWS_BESIDE_SUPPORT
        sweeps_per_factor = int(p / (_FACTOR_SPEED * rows_per_column))
        self.patience = min(_LEAST_PATIENCE + sweeps_per_factor, _MOST_PATIENCE)
        return super().after(residual)
