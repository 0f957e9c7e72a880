"""Solving independent components: the small ones in batches, the rest an iteration at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from ._backend import kernels
from ._certificate import ROUNDING
from ._input import Options
from ._problem import Piece, Problem, from_scipy, to_scipy
from ._run import Run
from ._solution import Record
from ._solvers.plan import plan
from ._start import Start
from ._types import Floats, Indices, Penalty

#: Components up to this size may share a batch.
BATCH_SIZE = 63
_BATCH_SWEEPS = 50
_BATCH_CELLS = 2**20  # a fraction of a second's work, so that Ctrl-C is heard
_DEFAULT_MAX_ITER = 20_000


@dataclass
class Outcome:
    pieces: list[Piece]
    history: list[Record]
    stopped: str | None  # the limit that was hit


@dataclass
class Packed:
    """Components whose blocks lie flattened, one after another."""

    covariances: Floats
    alpha: Penalty
    diagonal: Floats
    variables: Indices
    sizes: Indices

    def select(self, chosen: np.ndarray) -> Packed:
        cells, rows = np.repeat(chosen, self.sizes**2), np.repeat(chosen, self.sizes)
        alpha = self.alpha if isinstance(self.alpha, float) else self.alpha[cells]
        return Packed(
            self.covariances[cells],
            alpha,
            self.diagonal[rows],
            self.variables[rows],
            self.sizes[chosen],
        )

    def split(self, stops: Iterable[int]) -> list[Packed]:
        """Views of the runs of components that end at `stops`."""
        parts, first, row, cell = [], 0, 0, 0
        for stop in stops:
            sizes = self.sizes[first:stop]
            rows, cells = slice(row, row + sizes.sum()), slice(cell, cell + (sizes**2).sum())
            alpha = self.alpha if isinstance(self.alpha, float) else self.alpha[cells]
            parts.append(
                Packed(
                    self.covariances[cells], alpha, self.diagonal[rows], self.variables[rows], sizes
                )
            )
            first, row, cell = stop, rows.stop, cells.stop
        return parts

    def batches(self) -> list[Packed]:
        if len(self.covariances) <= _BATCH_CELLS:
            return [self]
        batch_numbers = np.cumsum(self.sizes**2) // _BATCH_CELLS
        return self.split([*(np.flatnonzero(np.diff(batch_numbers)) + 1), len(self.sizes)])

    def problems(self) -> list[Problem]:
        problems = []
        for one in self.split(range(1, len(self.sizes) + 1)):
            p = len(one.variables)
            alpha = one.alpha if isinstance(one.alpha, float) else one.alpha.reshape(p, p)
            S = one.covariances.reshape(p, p)
            problems.append(Problem(S, alpha, np.arange(p), one.diagonal, one.variables))
        return problems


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

    def solve(self, small: Packed | None, problems: list[Problem]) -> Outcome:
        pieces, tol = self.outcome.pieces, self.options.tol * (1 - 1e-9)
        if small is not None:
            p = len(small.variables) + sum(problem.size for problem in problems)
            for batch in small.batches():
                problems = problems + self._solve_batch(batch, tol / p)
            tol = max(tol - sum(piece.gap for piece in pieces), tol / p)
        p = sum(problem.size for problem in problems)
        self._iterate([self._run(problem, tol * problem.size / p) for problem in problems])
        return self.outcome

    def _run(self, problem: Problem, tol: float) -> Run:
        n_threads = self.n_threads if problem.size >= 128 else 1
        return Run(
            problem, plan(problem, self.options.solver, self.start, n_threads), tol, n_threads
        )

    def _solve_batch(self, batch: Packed, tol_per_variable: float) -> list[Problem]:
        """Keep what the batch proves, and return the components that need more care."""
        max_sweeps = min(self.max_iter, _BATCH_SWEEPS)
        if late := perf_counter() >= self.deadline:
            max_sweeps, self.outcome.stopped = 0, "max_time"
        precision, dual, reports = kernels.solve_batch(
            batch.covariances,
            batch.alpha,
            batch.diagonal,
            batch.sizes,
            tol_per_variable,
            ROUNDING,
            max_sweeps,
            self.n_threads if len(batch.covariances) > 1000 else 1,
        )
        kept = reports[:, 0] < math.inf if late else reports[:, 0] <= tol_per_variable * batch.sizes
        unsolved = []
        if not kept.all():
            unsolved = batch.select(~kept).problems()
            if not kept.any():
                return unsolved
            rows = np.flatnonzero(np.repeat(kept, batch.sizes))
            precision = from_scipy(to_scipy(precision)[rows][:, rows])
            dual, reports = dual[np.repeat(kept, batch.sizes**2)], reports[kept]
            batch = batch.select(kept)
        gap, objective, _ = reports.sum(axis=0).tolist()
        n_iter = int(reports[:, 2].max())
        solver = "columns" if n_iter or late else "closed form"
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
        batch_iterations = max((piece.n_iter for piece in settled), default=0)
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
                self._record(reached, settled, runs)
            iteration = reached
        outcome.pieces += [run.piece for run in runs if run.piece is not None]
        self._record(max(iteration, batch_iterations), settled, runs)

    def _limit_hit(self, iteration: int) -> str | None:
        if iteration >= self.max_iter:
            return "max_iter"
        return "max_time" if perf_counter() >= self.deadline else None

    def _record(self, iteration: int, settled: list[Piece], runs: list[Run]) -> None:
        objective = _total([piece.objective for piece in settled] + [run.objective for run in runs])
        proven = [piece.gap for piece in settled]
        gap = _total([*proven, *(run.gap for run in runs)])
        estimate = sum(proven + [run.estimate for run in runs])
        record = Record(iteration, perf_counter() - self.began, objective, gap, estimate)
        self.outcome.history.append(record)
        if self.options.callback is not None:
            self.options.callback(record)


def _total(parts: list[float | None]) -> float | None:
    return None if None in parts else sum(parts)  # type: ignore[arg-type]
