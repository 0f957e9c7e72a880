"""Stability under subsampling (StARS), as a scorer and as a way to choose."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._data.information import Estimate
from .._data.table import Table
from .._engine.walk import Segment
from .._problem.options import Options
from .._types import Floats, Indices
from .choice import Choice
from .scoring import Scorer
from .search import COSTLY_VARIABLES, Search

_MOST_REPEATED_ROWS = 10**7  # drawing from more would need too long a permutation
# Edges of like strength enter within this ratio of penalties; noise takes a far wider one.
_HUMP_RATIO = 0.5
_CLEAR_FALL = 0.5  # of the threshold: a curve that merely wavers about it has not fallen
_ROUGH_GAP_PER_VARIABLE = 1e-4  # which leaves the counts of edges within a percent or so
_PLAINLY_UNSTABLE = 1.1  # times the threshold, which is beyond that error
_SCOUTS = 4  # subsamples, which show about four fifths of the instability of all
_SPARSE = 0.5  # of the pairs: denser networks grow stable just by filling up


class _Point(NamedTuple):
    """What the subsamples show at one penalty, over the pairs that may be linked."""

    instability: float
    density: float  # the mean frequency of a link


def rows_to_draw(table: Table) -> tuple[Table, Indices]:
    """The rows that count. Whole weights repeat them; other weights stay with the rows drawn."""
    rows = np.arange(len(table.values))
    weights = table.weights
    if weights is None:
        return table, rows
    if (weights == weights.round()).all() and weights.sum() <= _MOST_REPEATED_ROWS:
        return replace(table, weights=None), rows.repeat(weights.astype(np.intp))
    return table, rows[weights > 0]


def default_size(n_rows: int) -> int:
    """huge's size of a subsample."""
    return math.isqrt(100 * n_rows) if n_rows > 144 else 4 * n_rows // 5


@dataclass(frozen=True, eq=False)
class EdgeCounts(Scorer):
    """Its values are, for all subsamples together, how many link each pair at each penalty."""

    n_subsamples: int
    variances: Floats  # of all rows

    fewest_draws = 2

    @property
    def needs_losses(self) -> bool:
        return False

    @property
    def needs_precisions(self) -> bool:
        return True

    def read(self, table: Table, draws: Sequence[Indices]) -> tuple[Estimate, None]:
        fitted = Estimate.stack([table.take(rows).estimate() for rows in draws])
        # A column that happens to be constant here is evidence for no edge.
        for S in np.nan_to_num(fitted.S, copy=False):
            np.fill_diagonal(S, np.where(S.diagonal(), S.diagonal(), self.variances))
        return fitted, None

    def blank(self, n_draws: int, n_penalties: int, p: int) -> NDArray[Any]:
        return np.zeros((1, n_penalties, p, p), np.min_scalar_type(self.n_subsamples))

    def enter(
        self,
        values: NDArray[Any],
        segment: Segment,
        fitted: Estimate,
        held_out: Any,
        options: Options,
    ) -> None:
        values[0, segment.columns] += np.sum(segment.precisions != 0, axis=0, dtype=values.dtype)

    def join(self, values: NDArray[Any], more: NDArray[Any]) -> NDArray[Any]:
        return values + more


@dataclass(frozen=True)
class Stability:
    """The rule: the last penalty before the instability reaches `threshold` and stays there."""

    threshold: float
    empty_from: float  # from this penalty up there is no edge, so any stable network is better

    def choose(self, grid: Floats, curve: list[_Point]) -> tuple[int, int]:
        """The choice from the grid's first penalties, and how many it needs to be settled."""
        chosen = 0
        has_edges = False
        rose_at = None  # the penalty at which the present rise began
        for k, alpha in enumerate(grid):
            is_past_hump = rose_at is not None and alpha < _HUMP_RATIO * rose_at
            if is_past_hump and has_edges:
                return chosen, k
            if k == len(curve):
                top = alpha if rose_at is None else rose_at
                within_hump = int((grid >= _HUMP_RATIO * top).sum())
                return chosen, max(k + 1, within_hump)
            if is_past_hump and curve[k].density > _SPARSE:
                return chosen, k
            limit = self.threshold
            if rose_at is not None and has_edges:
                limit *= _CLEAR_FALL
            if curve[k].instability < limit:
                chosen = k
                has_edges = alpha < self.empty_from
                rose_at = None
            elif rose_at is None:
                rose_at = alpha
        return chosen, len(grid)


def most_stable(
    search: Search, grid: Floats, rule: Stability, *, early_stop: bool, roughly: bool = False
) -> tuple[Choice, Floats, Floats]:
    """The choice, the instabilities, and the share of subsamples that link each pair there.

    With `roughly`, large problems are solved less tightly while they are plainly unstable.
    """
    rough_gap = _ROUGH_GAP_PER_VARIABLE * search.n_variables
    roughly = roughly and _gains_by_rough_solves(search, rough_gap)
    may_scout = early_stop and not search.options.deadline.is_set
    counts: list[NDArray[Any]] = []
    curve: list[_Point] = []
    choice = Choice(grid, 0, len(grid))
    is_unstable = False
    chosen, needed = rule.choose(grid, curve)
    while len(curve) < needed:
        first = len(curve)
        stop = needed if early_stop else len(grid)
        if roughly:  # each penalty says how tightly to solve the next
            stop = first + 1
        scores = search.score(grid[first:stop], tol=rough_gap if is_unstable else None)
        choice = choice._replace(unconverged=choice.unconverged + int(scores.unconverged.sum()))
        reached = int(scores.solved.min())
        if not scores.is_whole:
            choice = choice._replace(solved=first + reached, error=scores.error)
        points = [_summarise(search, count) for count in scores.values[0, :reached]]
        if is_unstable and points and points[0].instability < _PLAINLY_UNSTABLE * rule.threshold:
            is_unstable = False
            continue  # and solve it again, in full
        counts += list(scores.values[0, :reached])
        curve += points
        if roughly and curve:
            is_unstable = curve[-1].instability >= rule.threshold
        chosen, needed = rule.choose(grid[: choice.solved], curve)
        if not early_stop:
            needed = choice.solved
        if is_unstable and may_scout and len(curve) < needed:
            may_scout = False
            ahead = _scout(search, grid[len(curve) : needed], rule.threshold)
            if ahead and rule.choose(grid, curve + ahead) == (chosen, needed):
                break
    if choice.error is not None and not choice.solved:
        raise type(choice.error)(
            f"A subsample finds no solution even at alpha={grid[0]:.4g}. Use larger alphas, "
            "weights or subsamples."
        ) from choice.error
    choice = choice._replace(
        chosen=chosen, timed_out=search.timed_out, draws_used=search.draws_used
    )
    instabilities = np.array([point.instability for point in curve])
    return choice, instabilities, counts[chosen] / search.n_draws


def _gains_by_rough_solves(search: Search, rough_gap: float) -> bool:
    """They go a penalty at a time, which pays only if the subsamples stay in memory meanwhile."""
    stay = search.pool.threaded and all(stack.keep for stack in search.stacks)
    return stay and search.n_variables > COSTLY_VARIABLES and rough_gap > search.options.tol


def _summarise(search: Search, count: NDArray[Any]) -> _Point:
    """Also clears the count's diagonal."""
    np.fill_diagonal(count, 0)
    n_pairs = count.size - len(count)
    weights = search.problem.penalty.weights
    if weights is not None:
        forbidden = np.isinf(weights)
        n_pairs -= int(forbidden.sum() - forbidden.diagonal().sum())
    n_pairs = max(n_pairs, 1)
    frequencies = count[count > 0] / search.n_draws
    instability = (4 * frequencies * (1 - frequencies)).sum() / n_pairs
    return _Point(instability, frequencies.sum() / n_pairs)


def _scout(search: Search, alphas: Floats, threshold: float) -> list[_Point]:
    """The curve from a few subsamples, if even they are plainly unstable; else nothing."""
    sizes = np.cumsum([len(stack) for stack in search.stacks])
    few = replace(search, stacks=search.stacks[: np.searchsorted(sizes, _SCOUTS) + 1])
    scores = few.score(alphas, tol=_ROUGH_GAP_PER_VARIABLE * search.n_variables)
    curve = [_summarise(few, count) for count in scores.values[0]]
    if scores.is_whole and all(point.instability >= threshold for point in curve):
        return curve
    return []
