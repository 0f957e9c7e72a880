"""Solving independent components: the small ones in batches, the rest an iteration at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from ._backend import kernels
from ._certificate import ROUNDING
from ._input import Options
from ._packed import Packed
from ._problem import Piece, Problem, from_scipy, to_scipy
from ._run import Run
from ._solution import Record
from ._solvers.ista import ISTA
from ._solvers.plan import plan
from ._start import Start

#: Components up to this size may share a batch.
BATCH_SIZE = 200
_BATCH_SWEEPS = 50
_DEFAULT_MAX_ITER = 20_000


@dataclass
class Outcome:
    pieces: list[Piece]
    history: list[Record]
    stopped: str | None  # the limit that was hit


def largest_batched(options: Options) -> int:
    """A batch runs the compiled column solver; otherwise it serves for the closed forms."""
    return BATCH_SIZE if kernels.NAME == "compiled" and options.solver in ("auto", "columns") else 2


class Driver:
    """Shares `tol`, the limits and one history among the components."""

    def __init__(self, options: Options, start: Start | None, n_threads: int, began: float) -> None:
        self.options, self.start, self.n_threads, self.began = options, start, n_threads, began
        self.deadline = math.inf if options.max_time is None else began + options.max_time
        self.max_iter = _DEFAULT_MAX_ITER if options.max_iter is None else options.max_iter
        self.outcome = Outcome([], [], None)
        self.batch_iterations = 0
        self.trace: list[tuple[float, float]] = []

    def solve(self, small: Packed | None, problems: list[Problem]) -> Outcome:
        tol = self.options.tol * (1 - 1e-9)  # so that rounding cannot take the shares' sum over
        if small is not None:
            p = len(small.variables) + sum([problem.size for problem in problems])
            for batch in small.batches():
                problems = problems + self._solve_batch(batch, tol / p)
            if not problems:
                self._replay_trace()
                return self.outcome
            tol = max(tol - sum(piece.gap for piece in self.outcome.pieces), tol / p)
        p = sum(problem.size for problem in problems)
        self._iterate([self._run(problem, tol * problem.size / p) for problem in problems])
        return self.outcome

    def _replay_trace(self) -> None:
        """The history of a problem that batches solved whole: that of its largest component."""
        earlier = self.trace[: max(self.batch_iterations - 1, 0)]
        for iteration, (clock, estimate) in enumerate(earlier, 1):
            self._record(Record(iteration, clock - self.began, None, None, estimate))
        gap = objective = 0.0
        for piece in self.outcome.pieces:
            gap, objective = gap + piece.gap, objective + (piece.objective or 0.0)
        seconds = perf_counter() - self.began
        self._record(Record(self.batch_iterations, seconds, objective, gap, gap))

    def _run(self, problem: Problem, tol: float) -> Run:
        n_threads = self.n_threads if problem.size >= 128 else 1
        solver = self.options.solver
        name = "ista" if isinstance(solver, ISTA) else "dual" if solver == "dual" else "columns"
        return Run(problem, plan(problem, solver, self.start, n_threads), name, tol, n_threads)

    def _solve_batch(self, batch: Packed, tol_per_variable: float) -> list[Problem]:
        """Keep what the batch proves, and return the components that need more care."""
        max_sweeps = min(self.max_iter, _BATCH_SWEEPS)
        if late := perf_counter() >= self.deadline:
            max_sweeps, self.outcome.stopped = 0, "max_time"
        precision, dual, reports, trace = kernels.solve_batch(
            batch.covariances,
            batch.alpha,
            batch.diagonal,
            batch.sizes,
            tol_per_variable,
            ROUNDING,
            max_sweeps,
            self.n_threads if len(batch.covariances) > 1000 else 1,
        )
        # For a few components, lists are quicker than NumPy's reductions.
        rows = reports.tolist()
        enough = max(tol_per_variable, 4 * ROUNDING)  # no solver could prove less
        kept = [
            gap < math.inf if late else gap <= enough * size
            for (gap, _, _), size in zip(rows, batch.sizes.tolist(), strict=True)
        ]
        unsolved = []
        if not all(kept):
            mask = np.array(kept)
            unsolved = batch.select(~mask).problems()
            if not any(kept):
                return unsolved
            variables = np.flatnonzero(np.repeat(mask, batch.sizes))
            precision = from_scipy(to_scipy(precision)[variables][:, variables])
            dual, rows = dual[np.repeat(mask, batch.sizes**2)], reports[mask].tolist()
            batch = batch.select(mask)
        gaps, objectives, sweeps = zip(*rows, strict=True)
        gap, objective, n_iter = sum(gaps), math.fsum(objectives), int(max(sweeps))
        solver = "columns" if n_iter or late else "closed form"
        if n_iter > self.batch_iterations:
            self.batch_iterations, self.trace = n_iter, trace
        self.outcome.pieces.append(
            Piece(
                batch.variables,
                batch.sizes,
                precision,
                dual,
                gap,
                objective,
                math.nan,
                n_iter,
                solver,
            )
        )
        return unsolved

    def _iterate(self, runs: list[Run]) -> None:
        """Advance all runs in step, so that a record speaks of the whole problem."""
        outcome, iteration = self.outcome, 0
        settled = list(outcome.pieces)
        active = runs
        while active:
            for run in active:
                while not (limit := self._limit_hit(iteration)) and not run.advance():
                    pass
                # Stopping with the last iteration lets its record hold the final gap.
                if run.piece is None and (limit := limit or self._limit_hit(run.n_iter)):
                    outcome.stopped = limit
                    run.stop()
            reached = max(run.n_iter for run in active)
            active = [run for run in active if run.piece is None]
            if active and reached > iteration:
                self._record(self._sum_up(reached, settled, runs))
            iteration = reached
        outcome.pieces += [run.piece for run in runs if run.piece is not None]
        self._record(self._sum_up(max(iteration, self.batch_iterations), settled, runs))

    def _limit_hit(self, iteration: int) -> str | None:
        if iteration >= self.max_iter:
            return "max_iter"
        return "max_time" if perf_counter() >= self.deadline else None

    def _sum_up(self, iteration: int, settled: list[Piece], runs: list[Run]) -> Record:
        objective = _total([piece.objective for piece in settled] + [run.objective for run in runs])
        proven = [piece.gap for piece in settled]
        gap = _total([*proven, *(run.gap for run in runs)])
        estimate = sum(proven + [run.estimate for run in runs])
        return Record(iteration, perf_counter() - self.began, objective, gap, estimate)

    def _record(self, record: Record) -> None:
        self.outcome.history.append(record)
        if self.options.callback is not None:
            self.options.callback(record)


def _total(parts: list[float | None]) -> float | None:
    return None if None in parts else sum(parts)  # type: ignore[arg-type]
