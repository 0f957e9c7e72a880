"""The sweeps by panels, and when they give way to the ordinary ones."""

from __future__ import annotations

import math
from collections.abc import Generator
from itertools import count, pairwise
from typing import Any, TypeAlias

import numpy as np

from ...._engine.protocol import Solver, Stall, Steps
from ...._kernels import rules
from ...._kernels.backend import kernels
from ...._kernels.component import Component
from ...._kernels.twins.tiles import n_panels
from ...._problem.deadline import Deadline
from ...._types import Floats, Rows
from ..proofs.gap import Answer
from ..solvers.columns import is_too_dense_for_sweeps
from ..solvers.warm_start import USEFUL_SHARE, WarmStart
from .proof import finish_proof, measure_residual
from .sources import MatrixSource

Work: TypeAlias = tuple[Solver, float | None]

# Each phase reads all of W, so fewer are quicker. With four, the lassos lag too far behind W for
# over-relaxation: 5,000 gene probes took 28 sweeps, against 12 with eight or sixteen.
_FEWEST_PHASES = 8
_LONGEST_PHASE = 4096  # variables; their block of W is held twice, and Ctrl-C waits for a phase
_PATIENCE = 6  # sweeps, to take their change down to the next share
_PROGRESS = 0.3
_GAP_PER_CHANGE = 0.01  # gaps were 0.006 to 0.012 times the last sweep's change

# A phase's lassos do not see each other, so too much over-relaxation makes them overshoot together.
_SAFE_OMEGA = 1.4
_LARGEST_OMEGA = 1.6
_OMEGA_STEP = 0.1
_SETTLING_SWEEPS = 7  # until the supports have formed, a slow sweep is no sign of overshooting


def _next_omega(omega: float, rate: float, n_swept: int) -> float:
    proposed = rules.over_relaxation(omega, rate)
    if n_swept > _SETTLING_SWEEPS and proposed > omega >= _SAFE_OMEGA:
        return max(omega - _OMEGA_STEP, _SAFE_OMEGA)
    return min(proposed, _LARGEST_OMEGA)


class PanelSolver:
    """A `Solver` that is its own candidate, and proves itself.

    One that `is_kept` serves a series of problems with the same S. It keeps S loaded, and each
    problem starts where the last one ended.
    """

    name = "columns"
    objective: float | None = None
    last_resort = False

    def __init__(self, source: MatrixSource, deadline: Deadline, *, is_kept: bool = False) -> None:
        self.source = source
        self.deadline = deadline
        self.is_kept = is_kept
        self.regressions = kernels.PanelRegressions(self.problem.size, source.n_threads)
        self.S: Any = None  # the tiles, while they are loaded
        self.penalty = source.penalty()
        self.W = kernels.new_tiles(self.problem.size)
        self.spare: Floats | None = None  # for the proofs of a series
        self.room = 0.0
        self.gap_per_residual = 1.0
        self.n_sweeps = 0
        self.is_sound = False  # whether W and Θ are worth going on from
        self.is_at_float32_limit = False

    @property
    def problem(self) -> Component:
        return self.source.problem

    def move_to(self, source: MatrixSource, deadline: Deadline) -> None:
        """Take up another penalty, for the same S and the same variables."""
        if not np.array_equal(source.problem.diagonal, self.problem.diagonal):
            self.S = None  # it is scaled by the diagonal, with that penalty
        self.source = source
        self.deadline = deadline
        self.penalty = source.penalty(room=self.penalty)

    def release(self) -> None:
        """Free all but W and Θ."""
        self.S = self.spare = None
        self.penalty = np.empty(0)

    def candidate(self) -> PanelSolver:
        return self

    def precision(self) -> Rows:
        return self.regressions.precision(self.problem.scale)

    def steps(self, start: WarmStart | None) -> Steps:
        """Until they stall, or show that the problem is not for panels."""
        yield from self._load()
        self.room = self._share_kept(None)
        if not rules.float32_is_safe(self.room):
            self.is_sound = False
            return
        # The less room W has, the more a sweep leaves undone along its weak directions.
        self.gap_per_residual = max(0.1 / self.room, 1.0)
        self._start(start)
        del start
        yield from self._sweep_until_stalled()

    def _share_kept(self, W: Floats | None) -> float:
        """Of W's offset from S, or else the identity's, if it is to fit in the box."""
        size, n_threads = self.problem.size, self.source.n_threads
        return kernels.share_in_box(W, self.S, self.penalty, size, n_threads)

    def _start(self, start: WarmStart | None) -> None:
        problem, n_threads = self.problem, self.source.n_threads
        has_dual = self.is_sound
        if start is not None and not has_dual:
            precision = WarmStart(start.precision).restrict(problem.variables).rows()
            self.regressions.start_from(precision, problem.scale)
            if start.dual is not None:
                kernels.load_tiles(self.W, start.dual, problem.variables, problem.scale, n_threads)
                has_dual = True
        if not has_dual:
            self._start_cold()
        elif not isinstance(problem.alpha, float):
            # Where a few penalties have fallen far, a move towards S would move all other entries.
            kernels.clip_tiles(self.W, self.S, self.penalty, problem.size, n_threads)
        else:
            self._pull_inside()

    def _pull_inside(self) -> None:
        share = self._share_kept(self.W)
        if share < USEFUL_SHARE:
            self._start_cold()
        else:
            kernels.blend_tiles(
                self.W, self.S, share, self.problem.size, False, self.source.n_threads
            )

    def _start_cold(self) -> None:
        """W = (1 - room) S + room I, as for the ordinary sweeps."""
        size, n_threads = self.problem.size, self.source.n_threads
        kernels.blend_tiles(self.W, self.S, self.room, size, True, n_threads)
        self.regressions.offer_strongest(self.S, self.penalty)

    def _sweep_until_stalled(self) -> Steps:
        size = self.problem.size
        n_phases = max(_FEWEST_PHASES, math.ceil(size / _LONGEST_PHASE))
        stall = Stall(_PATIENCE, factor=_PROGRESS)
        omega = 1.0
        last_change = math.inf
        for n_swept in count(1):
            n_indefinite = yield from self._sweep(n_phases, omega)
            self.n_sweeps += 1
            change = self.regressions.change()
            self.is_sound = not n_indefinite and change < math.inf
            if not change < math.inf:
                return
            yield self, _GAP_PER_CHANGE * change if self.is_sound else math.inf
            self.is_at_float32_limit = self.is_sound and rules.is_at_float32_limit(change, size)
            degree = self.regressions.n_coefficients() / size
            if self.is_at_float32_limit or is_too_dense_for_sweeps(degree, size):
                return
            if stall.after(change):
                return
            if last_change < math.inf:
                omega = _next_omega(omega, math.sqrt(change / last_change), n_swept)
            last_change = change

    def _sweep(self, n_phases: int, omega: float) -> Generator[Work, None, int]:
        """Returns how many lassos found W indefinite."""
        yield from self._load()
        bounds = np.unique(np.arange(n_phases + 1) * n_panels(self.problem.size) // n_phases)
        reduction = rules.quick_reduction()
        ceiling = rules.lasso_ceiling(self.room)
        n_indefinite = 0
        for first, stop in pairwise(bounds.tolist()):
            if first:
                yield self, None
            n_indefinite += self.regressions.sweep_phase(
                self.W, self.S, self.penalty, first, stop, reduction, ceiling, omega
            )
        return n_indefinite

    def _load(self) -> Generator[Work, None, None]:
        if self.S is None:
            S = kernels.new_tiles(self.problem.size)
            for _ in self.source.load(S):
                yield self, None
            self.S = S

    def prove(self, tol: float) -> Answer:
        """A gap above `tol` stays an estimate, with `definite` false. W must be sound."""
        for _ in self._load():
            pass
        kernels.clip_tiles(self.W, self.S, self.penalty, self.problem.size, self.source.n_threads)
        residual = measure_residual(self.source, self.precision(), self.W, self._take_spare())
        # Sweeps go on after a checkpoint, which asks for any gap, and after an answer in a series.
        goes_on = self.is_kept or tol == math.inf
        answer = finish_proof(residual, tol, self.deadline, self.source.n_threads)
        if goes_on and answer.definite:
            _, unit, exact = answer.dual
            answer.dual = self.W.copy(), unit, exact
        return answer

    def _take_spare(self) -> Floats:
        """Tiles for the proof to overwrite: a single solve gives up S, which halves its peak."""
        if self.is_kept:
            if self.spare is None:
                self.spare = kernels.new_tiles(self.problem.size)
            return self.spare
        spare, self.S = self.S, None
        return spare
