"""Solving independent components: the small ones in batches, the rest an iteration at a time."""

from __future__ import annotations

import math
from dataclasses import replace

from ..._engine.iteration import Iteration
from ..._engine.schedule import SHAVED, Progress, Record, iterate
from ..._kernels.backend import kernels
from ..._kernels.component import Component
from ..._problem.options import ISTA, Options
from ..._runtime.fallback import note_work
from ..._runtime.memory import ensure_memory, solve_bytes
from ..._runtime.threads import share_threads
from .batches import Batch, Trace
from .kept import SMALLEST_KEPT, Kept
from .panels.plan import plan_with_panels, suits_panels
from .proofs.gap import Answer
from .prover import Forecaster, PlainProver
from .solvers.plan import plan
from .solvers.warm_start import WarmStart

_THREADED_ITERATION = 128  # variables; a smaller sweep is over before a thread has woken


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
    kept: Kept | None = None,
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
            unsolved, trace = _solve_small(outcome, small, share, options, n_threads)
            if not (large := large + unsolved):
                _replay(outcome, trace, options)
                return outcome
            tol = max(tol - sum(answer.gap for answer in outcome.answers), share)
        share = tol / sum(component.size for component in large)
        runs = [_begin(one, share * one.size, options, start, n_threads, kept) for one in large]
        del start  # which may be large
        iterate(outcome, runs, options)
    if not options.needs_proof:
        outcome.answers = [replace(answer, gap=math.inf) for answer in outcome.answers]
    return outcome


def _solve_small(
    outcome: Outcome, small: Batch, share: float, options: Options, n_threads: int
) -> tuple[list[Component], Trace]:
    """Keep what the batches prove. Returns the rest, and the trace of the longest."""
    unsolved: list[Component] = []
    longest: Trace = []
    n_iter = 0
    for part in small.parts():
        if late := options.deadline.has_passed():
            outcome.stopped = "max_time"
        answer, rest, trace = part.solve(share, options.most_iterations, n_threads, late=late)
        unsolved += rest
        if answer is not None:
            outcome.answers.append(answer)
            if answer.n_iter > n_iter:
                n_iter, longest = answer.n_iter, trace[: answer.n_iter - 1]
    return unsolved, longest


def _replay(outcome: Outcome, trace: Trace, options: Options) -> None:
    """The history of a problem that batches solved whole: that of its largest component."""
    for iteration, (clock, estimate) in enumerate(trace, 1):
        outcome.record(
            Record(iteration, clock - options.deadline.began, None, None, estimate), options
        )
    gap = objective = 0.0
    n_iter = 0
    for answer in outcome.answers:
        gap, objective = gap + answer.gap, objective + (answer.objective or 0.0)
        n_iter = max(n_iter, answer.n_iter)
    outcome.record(Record(n_iter, options.deadline.elapsed(), objective, gap, gap), options)


def _takes_panels(component: Component, options: Options, kept: Kept | None) -> bool:
    if kept is not None and (kept.holds_dual or kept.panels_gave_up):
        return kept.panels is not None
    return suits_panels(component, options)


def _begin(
    component: Component,
    tol: float,
    options: Options,
    start: WarmStart | None,
    n_threads: int,
    kept: Kept | None,
) -> Iteration[Answer]:
    n_threads = n_threads if component.size >= _THREADED_ITERATION else 1
    solver = options.solver
    name = "ista" if isinstance(solver, ISTA) else "dual" if solver == "dual" else "columns"
    takes_panels = _takes_panels(component, options, kept)
    if component.size < max(len(component.S), SMALLEST_KEPT):
        kept = None
    if takes_panels:
        steps = plan_with_panels(component, options, start, n_threads, kept)
    else:
        steps = plan(component, solver, start, n_threads, kept)
    if not options.needs_proof:
        return Iteration(Forecaster(component, n_threads), steps, name, tol, checkpoints=False)
    return Iteration(PlainProver(component, n_threads), steps, name, tol)
