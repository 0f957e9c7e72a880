"""The run loop: independent runs advanced in step, with one history."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Generic, NamedTuple

from .._problem.options import Options
from .iteration import Iteration, P

#: Shares of `tol` are shaved, so that rounding cannot take their sum over it.
SHAVED = 1 - 1e-9


class Record(NamedTuple):
    """The state after one iteration.

    Attributes
    ----------
    iteration : int
        How many have been made.
    seconds : float
        Since the call began.
    objective, gap : float or None
        None where they were not computed.
    gap_estimate : float
        The solver's cheap forecast of the gap. It proves nothing.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> last = gista.solve(S, 0.2, solver="ista").history[-1]
    >>> last.gap <= 1e-6
    True
    """

    iteration: int
    seconds: float
    objective: float | None
    gap: float | None
    gap_estimate: float


Record.__module__ = "gista"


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


def iterate(outcome: Progress[P], runs: list[Iteration[P]], options: Options) -> None:
    """Advance all runs in step, so that a record speaks of the whole problem."""
    settled, active, iteration = list(outcome.answers), runs, 0

    def record(iteration: int) -> None:
        objective = _total([one.objective for one in settled] + [run.objective for run in runs])
        proven = [answer.gap for answer in settled]
        gap = _total([*proven, *(run.gap for run in runs)])
        estimate = sum(proven + [run.estimate for run in runs])
        seconds = options.deadline.elapsed()
        outcome.record(Record(iteration, seconds, objective, gap, estimate), options)

    while active:
        for run in active:
            while not (limit := options.limit_hit(iteration)) and not run.advance():
                pass
            # Stopping with the last iteration lets its record hold the final gap.
            if run.answer is None and (limit := limit or options.limit_hit(run.n_iter)):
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
