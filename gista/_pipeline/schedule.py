"""Solving independent components: the small ones in batches, the rest an iteration at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from time import perf_counter
from typing import Generic

from .._inputs.options import ISTA, Options
from .._kernels.backend import kernels
from .._kernels.component import Component
from .._proofs.gap import Answer
from .._runtime.fallback import note_work
from .._runtime.memory import ensure_memory, solve_bytes
from .._runtime.threads import share_threads
from .._solvers.plan import plan
from .._solvers.warm_start import WarmStart
from .batches import Batch, Trace
from .iteration import Iteration, P, PlainProver
from .solution import Record

#: Shares of `tol` are shaved, so that rounding cannot take their sum over it.
SHAVED = 1 - 1e-9
_THREADED_ITERATION = 128  # variables; a smaller sweep is over before a thread has woken


@dataclass
class Progress(Generic[P]):
    """The answers so far, with one history for all the components."""

    answers: list[P] = field(default_factory=list)
    history: list[Record] = field(default_factory=list)
    stopped: str | None = None  # the limit that was hit

    def record(self, record: Record, options: Options) -> None:
        self.history.append(record)
        if options.callback is not None:
            options.callback(record)


class Outcome(Progress[Answer]):
    """That of a plain solve."""


def largest_batched(options: Options) -> int:
    """A batch runs the column solver; for the other solvers it serves for the closed forms."""
    return kernels.can.largest_batched if options.solver in ("auto", "columns") else 2


def solve_components(
    small: Batch | None,
    large: list[Component],
    options: Options,
    start: WarmStart | None,
    began: float,
) -> Outcome:
    """Share `tol` by size, and the limits, among the components."""
    sizes = [component.size for component in large]
    if large:
        ensure_memory(
            sum(map(solve_bytes, sizes)),
            f"solving a connected component of {max(sizes)} variables",
            "A larger alpha splits the problem into smaller components.",
        )
        note_work(sum(size**3 for size in sizes))
    extent = 0 if small is None else math.isqrt(len(small.covariances))
    n_threads, blas = share_threads(options.n_threads, max([extent, *sizes]))
    outcome, tol = Outcome(), options.tol * SHAVED
    with blas:
        if small is not None:
            share = tol / (len(small.variables) + sum(sizes))
            unsolved, trace = _solve_small(outcome, small, share, options, n_threads, began)
            if not (large := large + unsolved):
                _replay(outcome, trace, options, began)
                return outcome
            tol = max(tol - sum(answer.gap for answer in outcome.answers), share)
        share = tol / sum(component.size for component in large)
        runs = [_begin(one, share * one.size, options, start, n_threads) for one in large]
        iterate(outcome, runs, options, began)
    return outcome


def _solve_small(
    outcome: Outcome, small: Batch, share: float, options: Options, n_threads: int, began: float
) -> tuple[list[Component], Trace]:
    """Keep what the batches prove. Returns the rest, and the trace of the longest."""
    unsolved: list[Component] = []
    longest: Trace = []
    n_iter = 0
    for part in small.parts():
        if late := options.limit_hit(-1, perf_counter() - began) is not None:
            outcome.stopped = "max_time"
        answer, rest, trace = part.solve(share, options.most_iterations, n_threads, late=late)
        unsolved += rest
        if answer is not None:
            outcome.answers.append(answer)
            if answer.n_iter > n_iter:
                n_iter, longest = answer.n_iter, trace[: answer.n_iter - 1]
    return unsolved, longest


def _replay(outcome: Outcome, trace: Trace, options: Options, began: float) -> None:
    """The history of a problem that batches solved whole: that of its largest component."""
    for iteration, (clock, estimate) in enumerate(trace, 1):
        outcome.record(Record(iteration, clock - began, None, None, estimate), options)
    gap = objective = 0.0
    n_iter = 0
    for answer in outcome.answers:
        gap, objective = gap + answer.gap, objective + (answer.objective or 0.0)
        n_iter = max(n_iter, answer.n_iter)
    outcome.record(Record(n_iter, perf_counter() - began, objective, gap, gap), options)


def _begin(
    component: Component, tol: float, options: Options, start: WarmStart | None, n_threads: int
) -> Iteration[Answer]:
    n_threads = n_threads if component.size >= _THREADED_ITERATION else 1
    solver = options.solver
    name = "ista" if isinstance(solver, ISTA) else "dual" if solver == "dual" else "columns"
    steps = plan(component, solver, start, n_threads)
    return Iteration(PlainProver(component, n_threads), steps, name, tol)


def iterate(outcome: Progress[P], runs: list[Iteration[P]], options: Options, began: float) -> None:
    """Advance all runs in step, so that a record speaks of the whole problem."""
    settled, active, iteration = list(outcome.answers), runs, 0

    def limit_hit(iteration: int) -> str | None:
        return options.limit_hit(iteration, perf_counter() - began)

    def record(iteration: int) -> None:
        objective = _total([one.objective for one in settled] + [run.objective for run in runs])
        proven = [answer.gap for answer in settled]
        gap = _total([*proven, *(run.gap for run in runs)])
        estimate = sum(proven + [run.estimate for run in runs])
        outcome.record(Record(iteration, perf_counter() - began, objective, gap, estimate), options)

    while active:
        for run in active:
            while not (limit := limit_hit(iteration)) and not run.advance():
                pass
            # Stopping with the last iteration lets its record hold the final gap.
            if run.answer is None and (limit := limit or limit_hit(run.n_iter)):
                outcome.stopped = limit
                run.stop()
        reached = max(run.n_iter for run in active)
        active = [run for run in active if run.answer is None]
        if active and reached > iteration:
            record(reached)
        iteration = reached
    outcome.answers += [run.answer for run in runs if run.answer is not None]
    record(max([iteration, *(answer.n_iter for answer in settled)]))


def _total(parts: list[float | None]) -> float | None:
    return None if None in parts else sum(parts)  # type: ignore[arg-type]
