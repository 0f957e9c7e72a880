"""One task of a search: solve a stack of draws along a grid, and let a scorer judge the fits.

A draw is one choice of rows: a fold, a subsample, a resample, or the whole table.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.information import Estimate
from .._data.table import Table
from .._engine.walk import Model, Segment, walk
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._runtime.errors import UnsolvedError
from .._runtime.progress import Bar
from .._types import Floats, Indices


@dataclass(eq=False)
class DrawStack:
    """Some draws, which are solved together."""

    draws: Sequence[Any] = ()  # their rows, unless they came already read
    fitted: Estimate | None = None  # stacked, once they are read
    held_out: Any = None  # what the scorer judges their fits on
    starts: dict[int, Any] = field(default_factory=dict)  # each one's latest result
    keep: bool = True  # whether all this may stay in memory between rounds

    def __len__(self) -> int:
        return len(self.draws) if self.fitted is None else len(self.fitted.S)


class Scores(NamedTuple):
    """Each field has an entry for each draw. `values` and `gaps` then have one for each penalty."""

    values: NDArray[Any]
    solved: Indices  # how many penalties come before the first without an answer
    gaps: Floats  # NaN where there is no answer
    unconverged: Indices
    errors: list[UnsolvedError | None]  # why that penalty has no answer, unless time ran out

    @property
    def error(self) -> UnsolvedError | None:
        """That of the draw which ended first."""
        return self.errors[self.solved.argmin()]

    @property
    def is_whole(self) -> bool:
        return bool(self.solved.min() == self.gaps.shape[1])


class Scorer:
    """What judges the fits. Its values have an axis of draws, then one of penalties."""

    fewest_draws = 1  # that make a score, when time is short

    @property
    def needs_losses(self) -> bool:
        return True

    @property
    def needs_precisions(self) -> bool:
        return False

    def read(self, table: Table, draws: Sequence[Any]) -> tuple[Estimate, Any]:
        """The fields `fitted` and `held_out` of a `DrawStack`."""
        raise NotImplementedError

    def blank(self, n_draws: int, n_penalties: int, p: int) -> NDArray[Any]:
        """The values before any fit is entered."""
        raise NotImplementedError

    def enter(
        self,
        values: NDArray[Any],
        segment: Segment,
        fitted: Estimate,
        held_out: Any,
        options: Options,
    ) -> None:
        """Score the segment's fits, into `values`."""
        raise NotImplementedError

    def join(self, values: NDArray[Any], more: NDArray[Any]) -> NDArray[Any]:
        """The values of two stacks together."""
        return np.concatenate([values, more])

    def totals(self, scores: Scores) -> Floats:
        """For each penalty, the deviance that a search for two penalties minimises."""
        raise NotImplementedError

    def n_edges(self, scores: Scores) -> Floats:
        """For each penalty, the edges that the score counted; NaN if it counts none."""
        return np.full(scores.gaps.shape[1], np.nan)


@dataclass(frozen=True, eq=False)
class Problem:
    """What every task of a search needs."""

    model: Model
    penalty: PenaltyPattern
    scorer: Scorer
    table: Table | None = None  # unless the draws come already read

    def read(self, stack: DrawStack) -> tuple[Estimate, Any]:
        if stack.fitted is not None:
            return stack.fitted, stack.held_out
        assert self.table is not None
        with self.table.limit_blas():
            fitted, held_out = self.scorer.read(self.table, stack.draws)
        if stack.keep:
            stack.held_out = held_out  # first, since another thread goes by `fitted`
            stack.fitted = fitted
        return fitted, held_out

    def n_variables(self, stack: DrawStack) -> int:
        if stack.fitted is not None:
            return stack.fitted.S.shape[-1]
        assert self.table is not None
        return self.table.values.shape[1]

    def penalty_for(self, fitted: Estimate) -> PenaltyPattern:
        floor = fitted.floor()
        return self.penalty.with_floor(None if floor is None else self.model.floor(floor))


class Task(NamedTuple):
    stack: DrawStack
    alphas: Floats  # one grid for all the draws, or one each
    beta: float
    options: Options


def no_scores(problem: Problem, stack: DrawStack, n_penalties: int) -> Scores:
    n_draws = len(stack)
    return Scores(
        values=problem.scorer.blank(n_draws, n_penalties, problem.n_variables(stack)),
        solved=np.zeros(n_draws, np.intp),
        gaps=np.full((n_draws, n_penalties), np.nan),
        unconverged=np.zeros(n_draws, np.intp),
        errors=[None] * n_draws,
    )


def score_task(
    problem: Problem, task: Task, n_threads: int | None, bar: Bar | None = None
) -> Scores:
    scorer = problem.scorer
    stack = task.stack
    options = task.options._replace(n_threads=n_threads)
    scores = no_scores(problem, stack, task.alphas.shape[-1])
    if options.deadline.has_passed():  # reading can cost far more than solving
        return scores
    fitted, held_out = problem.read(stack)
    segments = walk(
        problem.model,
        fitted.S,
        problem.penalty_for(fitted),
        np.broadcast_to(task.alphas, scores.gaps.shape),
        options,
        beta=task.beta,
        losses=scorer.needs_losses,
        precisions=scorer.needs_precisions,
        starts=stack.starts if stack.keep else None,
    )
    for segment in segments:
        scorer.enter(scores.values, segment, fitted, held_out, options)
        scores.gaps[segment.rows, segment.columns] = segment.gaps
        for (draw, _), outcome in segment.outcomes.items():
            if isinstance(outcome, UnsolvedError):
                scores.errors[draw] = outcome
        if bar is not None:
            bar.update(segment.gaps.size)
    answered = np.logical_and.accumulate(~np.isnan(scores.gaps), axis=1)
    return scores._replace(
        solved=answered.sum(axis=1), unconverged=(scores.gaps > options.tol).sum(axis=1)
    )
