"""The search: share the draws and the penalties among workers, within the time and the memory."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from .._data.information import Estimate
from .._engine.pool import Pool, start_pool
from .._problem.deadline import Deadline
from .._problem.options import Options
from .._runtime.fallback import note_work
from .._runtime.memory import has_room, solve_bytes
from .._runtime.progress import Bar, progress_bar
from .._runtime.threads import thread_count
from .._types import Floats
from .scoring import DrawStack, Problem, Scores, Task, no_scores, score_task

Item = TypeVar("Item")

# Many vectors' worth of small matrices, a few of 200 variables, and large ones singly.
_STACK_ENTRIES = 2**18
_MOST_MATRICES = 512  # each has its grid and its results too
#: Variables from which dense solutions are most of a search, and worth avoiding.
COSTLY_VARIABLES = 200
_KEPT_MATRICES = 4  # for a draw that stays in memory: its own, the held-out rows' and its start
_HEADROOM = 4  # what merely saves time may take a quarter of the free memory
_TIMED_STACKS = 20  # under a time limit, so that the clock is seen that often while they are read
_GRACE = 0.25  # of max_time, for the penalties, if the draws alone have used it up


def in_stacks(items: Iterable[Item], p: int, share: float = math.inf) -> Iterator[list[Item]]:
    """Runs of items that each stand for a p x p matrix, none longer than one job's `share`."""
    fitting = max(_STACK_ENTRIES // p**2, 1)
    size = math.ceil(min(fitting, _MOST_MATRICES, share))
    remaining = iter(items)
    while stack := list(islice(remaining, size)):
        yield stack


@dataclass(eq=False)
class Search:
    pool: Pool[Problem]
    stacks: list[DrawStack]
    options: Options
    bar: Bar | None = None
    timed_out: bool = False
    has_scores: bool = False
    draws_used: int | None = None  # if there was no time for all of them

    @classmethod
    def alone(cls, problem: Problem, fitted: Estimate, options: Options) -> Search:
        """In this process, on a stack of draws that are already read."""
        return cls(Pool(problem, options.n_threads), [DrawStack(fitted=fitted)], options)

    @property
    def problem(self) -> Problem:
        return self.pool.shared

    @property
    def n_variables(self) -> int:
        return self.problem.n_variables(self.stacks[0])

    @property
    def n_draws(self) -> int:
        return sum(map(len, self.stacks))

    def forget_starts(self) -> None:
        for stack in self.stacks:
            stack.starts.clear()

    def advance_bar(self, n_solves: int) -> None:
        if self.bar is not None:
            self.bar.update(n_solves)

    def detached(self) -> Search:
        """For later use in this process, whatever becomes of the caller's data."""
        stacks = [
            DrawStack(stack.draws, keep=False) if stack.draws else DrawStack(fitted=stack.fitted)
            for stack in self.stacks
        ]
        problem, stacks = deepcopy((self.problem, stacks))
        return Search(Pool(problem, self.options.n_threads), stacks, self.options.unhurried())

    def score(
        self, alphas: Floats, beta: float = 0.0, tol: float | None = None, *, at_once: bool = False
    ) -> Scores:
        """Score all draws at descending penalties, as far as time allows.

        Under a time limit the draws go down the grid together, in steps unless `at_once`.
        """
        tol = tol or self.options.tol
        if not self.options.deadline.is_set:
            return self._score_all(alphas, beta, tol)
        n_penalties = alphas.shape[-1]
        step = self.pool.size if len(self.stacks) == 1 else 1  # one stack's workers take one each
        if at_once:
            step = n_penalties
        parts: list[Scores] = []
        done = 0
        while done < n_penalties:
            if self.has_scores:
                part = self._score_all(alphas[..., done : done + step], beta, tol)
            else:
                part = self._score_first(alphas[..., :1], beta, tol)
            parts.append(part)
            done += part.gaps.shape[1]
            if not part.is_whole:
                self.timed_out |= _ran_out_of_time(part, self.options)
                break
        left = [no_scores(self.problem, stack, n_penalties - done) for stack in self.stacks]
        return _side_by_side([*parts, self._join(left)])._replace(errors=parts[-1].errors)

    def _score_first(self, alphas: Floats, beta: float, tol: float) -> Scores:
        """The search's first penalty, which settles how many draws there is time for.

        The fewest draws that make a score ignore the deadline, so that there is a choice to make.
        """
        self.has_scores = True
        hurried = self.options._replace(tol=tol)
        tasks = []
        n_draws = 0
        for stack in self.stacks:
            is_needed = n_draws < self.problem.scorer.fewest_draws
            tasks.append(Task(stack, alphas, beta, hurried.unhurried() if is_needed else hurried))
            n_draws += len(stack)
        parts = list(self._run(tasks))
        is_late = [
            _ran_out_of_time(part, task.options) for part, task in zip(parts, tasks, strict=True)
        ]
        if any(is_late):
            self.stacks = self.stacks[: is_late.index(True)]
            self.draws_used = self.n_draws
            self.timed_out = True
            max_time = hurried.deadline.end - hurried.deadline.began
            self.options = self.options._replace(deadline=Deadline(_GRACE * max_time))
        return self._join(parts[: len(self.stacks)])

    def _score_all(self, alphas: Floats, beta: float, tol: float) -> Scores:
        options = self.options._replace(tol=tol)
        tasks = [Task(stack, alphas, beta, options) for stack in self.stacks]
        if len(tasks) == 1 and self.pool.size > 1 and alphas.shape[-1] > 1:
            return self._deal_out(tasks[0])
        return self._join(self._run(tasks))

    def _deal_out(self, task: Task) -> Scores:
        """Small penalties cost the most, so one stack's grid is dealt to the workers in turn."""
        n_penalties = task.alphas.shape[-1]
        n_hands = min(self.pool.size, n_penalties)
        hands = [np.arange(first, n_penalties, n_hands) for first in range(n_hands)]
        tasks = [
            task._replace(stack=replace(task.stack, starts={}), alphas=task.alphas[..., hand])
            for hand in hands
        ]
        parts = list(self._run(tasks))
        dealt = _side_by_side(parts)
        order = np.argsort(np.concatenate(hands))
        # For each hand and draw, the place in the whole grid of its first penalty with no answer.
        ends = np.array([first + n_hands * part.solved for first, part in enumerate(parts)])
        return Scores(
            values=dealt.values[:, order],
            solved=ends.min(axis=0).clip(max=n_penalties),
            gaps=dealt.gaps[:, order],
            unconverged=dealt.unconverged,
            errors=[parts[hand].errors[draw] for draw, hand in enumerate(ends.argmin(axis=0))],
        )

    def _run(self, tasks: list[Task]) -> Iterator[Scores]:
        if self.pool.size == 1:
            for task in tasks:
                yield score_task(self.problem, task, self.pool.n_threads, self.bar)
            return
        for scores in self.pool.map(score_task, tasks):
            self.advance_bar(scores.gaps.size)
            yield scores

    def _join(self, parts: Iterable[Scores]) -> Scores:
        """The scores of several stacks at the same penalties."""
        remaining = iter(parts)
        whole = next(remaining)
        for part in remaining:
            whole = Scores(
                values=self.problem.scorer.join(whole.values, part.values),
                solved=np.append(whole.solved, part.solved),
                gaps=np.vstack([whole.gaps, part.gaps]),
                unconverged=np.append(whole.unconverged, part.unconverged),
                errors=whole.errors + part.errors,
            )
        return whole


def _ran_out_of_time(scores: Scores, options: Options) -> bool:
    return not scores.is_whole and scores.error is None and options.deadline.has_passed()


def _side_by_side(parts: list[Scores]) -> Scores:
    """The scores of the same draws at several runs of penalties."""
    return Scores(
        values=np.hstack([part.values for part in parts]),
        solved=np.sum([part.solved for part in parts], axis=0),
        gaps=np.hstack([part.gaps for part in parts]),
        unconverged=np.sum([part.unconverged for part in parts], axis=0),
        errors=parts[-1].errors,
    )


@contextmanager
def start_search(
    problem: Problem,
    draws: Estimate | Sequence[Any],
    options: Options,
    n_jobs: int | None,
    progress: bool | str,
    n_penalties: int,
) -> Iterator[Search]:
    """On the whole table's estimate, or on the scorer's draws of its rows."""
    if isinstance(draws, Estimate):
        everything = DrawStack(fitted=Estimate.stack([draws]))
    else:
        everything = DrawStack(draws)
    n_draws = len(everything)
    p = problem.n_variables(everything)
    # Threads that each take whole draws never wait for one another.
    threads = thread_count(options.n_threads)
    is_worth_threads = p > COSTLY_VARIABLES and n_draws >= 2 * threads
    or_threads = is_worth_threads and has_room(_HEADROOM * threads * solve_bytes(p))
    with (
        start_pool(problem, n_jobs, options.n_threads, or_threads=or_threads) as pool,
        progress_bar(progress, n_draws * n_penalties, "solves") as bar,
    ):
        stacks = [everything]
        if not isinstance(draws, Estimate):
            n_stacks = max(pool.size, _TIMED_STACKS) if options.deadline.is_set else pool.size
            stacks = _split(problem, draws, p, n_stacks)
        if not pool.threaded:  # other processes leave the notice to this one
            note_work(n_draws * n_penalties * p**3)
        yield Search(pool, stacks, options, bar)


def _split(problem: Problem, draws: Sequence[Any], p: int, n_stacks: int) -> list[DrawStack]:
    assert problem.table is not None
    n_groups = max(len(problem.table.group_names), 1)
    n_matrices = len(draws) * n_groups
    keep = has_room(_HEADROOM * _KEPT_MATRICES * n_matrices * 8 * p * p)
    return [DrawStack(run, keep=keep) for run in in_stacks(draws, p, len(draws) / n_stacks)]
