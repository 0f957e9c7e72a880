"""The search: walk each sample's path for any model, and let a scorer judge the fits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._data.information import Estimate
from .._data.table import Table
from .._engine.pool import Pool, start_pool
from .._engine.walk import Model, Segment, walk
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._runtime.errors import UnsolvedError
from .._runtime.fallback import note_work
from .._runtime.memory import has_room, solve_bytes
from .._runtime.progress import Bar, progress_bar
from .._runtime.threads import thread_count
from .._types import Floats, Indices

Item = TypeVar("Item")

# Many vectors' worth of small matrices, a few of 200 variables, and large ones singly.
_STACK_ENTRIES = 2**18
_MOST_MATRICES = 512  # each has its grid and its results too
#: Variables from which dense solutions are most of a search, and worth avoiding.
COSTLY_VARIABLES = 200


def in_stacks(items: Iterable[Item], p: int, share: float = math.inf) -> Iterator[list[Item]]:
    """Runs of items that each stand for a p x p matrix, none longer than one job's `share`."""
    size = math.ceil(min(max(_STACK_ENTRIES // p**2, 1), _MOST_MATRICES, share))
    remaining = iter(items)
    while stack := list(islice(remaining, size)):
        yield stack


@dataclass(eq=False)
class Samples:
    """Some folds, subsamples or resamples, which are solved together."""

    draws: Sequence[Any] = ()  # their rows, as the scorer drew them
    fitted: Estimate | None = None  # stacked, once they are read
    held_out: Any = None  # what the scorer judges their fits on
    starts: dict[int, Any] = field(default_factory=dict)  # each one's latest result
    keep: bool = True  # whether all this may stay in memory between rounds


class Scorer:
    """What judges the fits. Its values have an axis of samples, then one of penalties."""

    needs_losses, needs_precisions = True, False

    def read(self, table: Table, draws: Sequence[Any]) -> tuple[Estimate, Any]:
        """The fields `fitted` and `held_out` of `Samples`."""
        raise NotImplementedError

    def blank(self, m: int, k: int, p: int) -> NDArray[Any]:
        return np.full((m, k), np.nan)

    def enter(
        self,
        values: NDArray[Any],
        segment: Segment,
        fitted: Estimate,
        held_out: Any,
        options: Options,
    ) -> None:
        raise NotImplementedError

    def join(self, values: NDArray[Any], more: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([values, more])


class Scores(NamedTuple):
    values: NDArray[Any]
    solved: Indices  # for each sample, how many penalties come before the first without an answer
    gaps: Floats  # NaN where there is no answer
    unconverged: Indices
    errors: list[UnsolvedError | None]  # why that one has none, unless time ran out

    @property
    def error(self) -> UnsolvedError | None:
        return self.errors[self.solved.argmin()]


@dataclass(frozen=True, eq=False)
class Problem:
    """What every task of a search needs."""

    model: Model
    penalty: PenaltyPattern
    scorer: Scorer
    table: Table | None = None  # unless the samples come already read

    def read(self, samples: Samples) -> tuple[Estimate, Any]:
        if samples.fitted is not None:
            return samples.fitted, samples.held_out
        assert self.table is not None
        with self.table.limit_blas():
            found = self.scorer.read(self.table, samples.draws)
        if samples.keep:
            samples.fitted, samples.held_out = found
        return found

    def penalty_for(self, fitted: Estimate) -> PenaltyPattern:
        floor = fitted.floor()
        return self.penalty.with_floor(None if floor is None else self.model.floor(floor))


class _Task(NamedTuple):
    samples: Samples
    alphas: Floats  # one grid for all the samples, or one each
    beta: float
    options: Options


def _score(problem: Problem, task: _Task, n_threads: int | None, bar: Bar | None = None) -> Scores:
    (samples, alphas, beta, options), scorer = task, problem.scorer
    fitted, held_out = problem.read(samples)
    m, k, p = len(fitted.S), alphas.shape[-1], fitted.S.shape[-1]
    options = options._replace(n_threads=n_threads)
    values, gaps = scorer.blank(m, k, p), np.full((m, k), np.nan)
    errors: list[UnsolvedError | None] = [None] * m
    for segment in walk(
        problem.model,
        fitted.S,
        problem.penalty_for(fitted),
        np.broadcast_to(alphas, (m, k)),
        options,
        beta=beta,
        losses=scorer.needs_losses,
        precisions=scorer.needs_precisions,
        starts=samples.starts if samples.keep else None,
    ):
        gaps[segment.rows, segment.columns] = segment.gaps
        scorer.enter(values, segment, fitted, held_out, options)
        for (matrix, _), outcome in segment.outcomes.items():
            errors[matrix] = outcome if isinstance(outcome, UnsolvedError) else errors[matrix]
        if bar is not None:
            bar.update(segment.gaps.size)
    solved = np.logical_and.accumulate(~np.isnan(gaps), axis=1).sum(axis=1)
    return Scores(values, solved, gaps, (gaps > options.tol).sum(axis=1), errors)


@dataclass(eq=False)
class Search:
    pool: Pool[Problem]
    stacks: list[Samples]
    options: Options
    bar: Bar | None = None
    timed_out: bool = False
    has_scores: bool = False

    @classmethod
    def alone(cls, problem: Problem, fitted: Estimate, options: Options) -> Search:
        """In this process, on a stack of samples that are already read."""
        return cls(Pool(problem, options.n_threads), [Samples(fitted=fitted)], options)

    @property
    def n_variables(self) -> int:
        fitted, table = self.stacks[0].fitted, self.pool.shared.table
        return (fitted.S if fitted is not None else table.values).shape[-1]  # type: ignore[union-attr]

    def score(self, alphas: Floats, beta: float = 0.0, tol: float | None = None) -> Scores:
        """Score all samples at descending penalties, as far as time allows.

        Under a time limit the samples advance together, and the search's first penalty is
        finished in any case, so that there is something to choose.
        """
        options = self.options._replace(tol=tol or self.options.tol)
        if not options.deadline.is_set:
            return self._score_all(alphas, beta, options)
        parts, k = [], alphas.shape[-1]
        width = self.pool.size if len(self.stacks) == 1 else 1
        starts = sorted({0, *range(int(not self.has_scores), k, width)})
        for start, stop in zip(starts, [*starts[1:], k], strict=True):
            now = options if self.has_scores else options.unhurried()
            self.has_scores = True
            parts.append(last := self._score_all(alphas[..., start:stop], beta, now))
            if last.solved.min() < stop - start:
                self.timed_out |= last.error is None
                break
        values, solved, gaps, unconverged, _ = zip(*parts, strict=True)
        blank = self.pool.shared.scorer.blank(len(last.values), k - stop, last.values.shape[-1])
        return Scores(
            np.hstack([*values, blank]),
            np.sum(solved, axis=0),
            np.hstack([*gaps, np.full((len(last.gaps), k - stop), np.nan)]),
            np.sum(unconverged, axis=0),
            last.errors,
        )

    def detached(self) -> Search:
        """For later use in this process, whatever becomes of the caller's data."""
        stacks = [
            Samples(stack.draws, keep=False) if stack.draws else Samples(fitted=stack.fitted)
            for stack in self.stacks
        ]
        problem, stacks = deepcopy((self.pool.shared, stacks))
        return Search(Pool(problem, self.options.n_threads), stacks, self.options.unhurried())

    def _score_all(self, alphas: Floats, beta: float, options: Options) -> Scores:
        pool, k = self.pool, alphas.shape[-1]
        tasks = [_Task(stack, alphas, beta, options) for stack in self.stacks]
        if pool.size == 1:
            return self._join(_score(pool.shared, task, pool.n_threads, self.bar) for task in tasks)
        if len(tasks) > 1 or k == 1:
            return self._join(self._on_workers(tasks))
        # Small penalties cost the most, so one sample's grid is dealt out in turn.
        jobs = min(pool.size, k)
        hands = [
            tasks[0]._replace(
                samples=replace(self.stacks[0], starts={}), alphas=alphas[..., j::jobs]
            )
            for j in range(jobs)
        ]
        parts = list(self._on_workers(hands))
        order = np.argsort(np.concatenate([np.arange(k)[j::jobs] for j in range(jobs)]))
        ends = np.array([j + jobs * part.solved for j, part in enumerate(parts)])
        return Scores(
            np.hstack([part.values for part in parts])[:, order],
            ends.min(axis=0).clip(max=k),
            np.hstack([part.gaps for part in parts])[:, order],
            np.sum([part.unconverged for part in parts], axis=0),
            [parts[j].errors[i] for i, j in enumerate(ends.argmin(axis=0))],
        )

    def _on_workers(self, tasks: list[_Task]) -> Iterator[Scores]:
        for task, scores in zip(tasks, self.pool.map(_score, tasks), strict=True):
            if self.bar is not None:
                self.bar.update(len(scores.solved) * task.alphas.shape[-1])
            yield scores

    def _join(self, parts: Iterator[Scores]) -> Scores:
        whole, join = next(parts), self.pool.shared.scorer.join
        for values, solved, gaps, unconverged, errors in parts:
            whole = Scores(
                join(whole.values, values),
                np.append(whole.solved, solved),
                np.vstack([whole.gaps, gaps]),
                np.append(whole.unconverged, unconverged),
                whole.errors + errors,
            )
        return whole


@contextmanager
def start_search(
    problem: Problem,
    samples: Estimate | Sequence[Any],
    options: Options,
    n_jobs: int | None,
    progress: bool | str,
    n_penalties: int,
) -> Iterator[Search]:
    """On the whole table's estimate, or on the scorer's draws of its rows."""
    count = 1 if isinstance(samples, Estimate) else len(samples)
    p = (samples.S if isinstance(samples, Estimate) else problem.table.values).shape[-1]  # type: ignore[union-attr]
    # Threads that each take whole samples never wait for one another.
    threads = thread_count(options.n_threads)
    apart = p > COSTLY_VARIABLES and count >= 2 * threads and has_room(4 * threads * solve_bytes(p))
    with (
        start_pool(problem, n_jobs, options.n_threads, or_threads=apart) as pool,
        progress_bar(progress, count * n_penalties, "solves") as bar,
    ):
        if isinstance(samples, Estimate):
            stacks = [Samples(fitted=Estimate.stack([samples]))]
        else:
            assert problem.table is not None
            groups = len(problem.table.group_names) or 1
            keep = has_room(4 * 32 * count * groups * p * p)  # a quarter of what is free, at most
            stacks = [Samples(run, keep=keep) for run in in_stacks(samples, p, count / pool.size)]
        if not pool.threaded:  # other processes leave the notice to this one
            note_work(count * n_penalties * p**3)
        yield Search(pool, stacks, options, bar)
