"""The search over alpha and beta.

For each beta it descends in alpha by rough fits, then solves in full the points that may be the
best. A default grid grows for as long as its smallest penalty wins. A `Pace` sets the step sizes.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._engine.pool import Pool, start_pool
from .._runtime.errors import UnsolvedError
from .._runtime.memory import has_room
from .._runtime.threads import thread_count
from .._types import Floats, Indices
from .choice import Choice
from .paces import Pace, pace_for
from .scoring import Problem
from .search import Search

_NAMES = ("alpha", "beta")  # of the axes
_NEGLIGIBLE = 2.0  # of the deviance: what one idle parameter gains or loses
_MOST_THREADS = 4  # more would only queue for Python's lock
_WORK_MATRICES = 40  # of a solve, for each matrix that it is given

_POINT = np.dtype([("total", float), ("n_edges", float), ("tried", bool), ("rough", bool)])


def _untried(*shape: int) -> np.ndarray:
    return np.full(shape, np.array((np.nan, np.nan, False, False), _POINT))


@dataclass(eq=False)
class _Column:
    """What is known at one beta: a point for each alpha, and how their solves went."""

    beta: float
    points: np.ndarray
    unconverged: int = 0
    error: UnsolvedError | None = None
    timed_out: bool = False

    def solve(self, search: Search, alphas: Floats, which: Indices, tol: float) -> None:
        scores = search.score(alphas[which], self.beta, tol, at_once=True)
        totals = search.problem.scorer.totals(scores)
        full_tol = search.options.tol
        # Where a full solve fails, or has no time, the rough score stands.
        scored = ~np.isnan(totals)
        self.points["total"][which[scored]] = totals[scored]
        self.points["n_edges"][which] = search.problem.scorer.n_edges(scores)
        self.points["tried"][which] = True
        self.points["rough"][which] = (tol > full_tol) & (scores.gaps.max(axis=0) > full_tol)
        if tol == full_tol:
            self.unconverged += int(scores.unconverged.sum())
        self.error = self.error or scores.error
        self.timed_out |= search.timed_out

    def descend(self, search: Search, pace: Pace, alphas: Floats, expected: int = 0) -> int:
        """Go down the alphas until the pace calls a halt, and say how far that was.

        The first call takes the `expected` number at once.
        """
        if len(alphas) > 1:
            search.forget_starts()  # the last descent ended far from this one's top
        pace.prepare(self.beta, afresh=False)
        while True:
            done = int(self.points["tried"].sum())
            known = self.points[:done]
            length = pace.descent_length(known["total"], known["n_edges"])
            if length or done == len(alphas):
                return length or done
            stop = min(max(done + pace.stride, expected), len(alphas))
            self.solve(search, alphas, np.arange(done, stop), pace.rough_tol)


def _descend_alone(
    search: Search,
    pace: Pace,
    alphas: Floats,
    problem: Problem,
    column: _Column,
    n_threads: int | None,
) -> _Column:
    """A worker's task, which shares no starts with the others."""
    stacks = [replace(stack, starts={}) for stack in search.stacks]
    alone = replace(search, pool=Pool(problem, n_threads), stacks=stacks)
    column = replace(column, points=column.points.copy())
    column.descend(alone, pace, alphas)
    return column


class _Surface:
    """The scores by alpha and beta, as far as they are known."""

    def __init__(self, search: Search, alphas: Floats, betas: Floats) -> None:
        self.search = search
        self.pace = pace_for(search)
        self.alphas = alphas
        self.columns = [_Column(beta, _untried(len(alphas))) for beta in betas.tolist()]
        self.spread = 0.0  # of the scores that the first scan found
        self.worst_error = 0.0  # of a rough score

    @property
    def points(self) -> np.ndarray:
        return np.column_stack([column.points for column in self.columns])

    @property
    def timed_out(self) -> bool:
        return any(column.timed_out for column in self.columns)

    def grid(self, axis: int) -> Floats:
        return np.array([column.beta for column in self.columns]) if axis else self.alphas

    def best(self) -> tuple[int, ...]:
        totals = self.points["total"]
        least = np.fmin.reduce(totals, axis=None)
        if not least < np.inf:
            return 0, 0
        tied = np.argwhere(totals <= least + self.pace.tie).tolist()
        return tuple(tied[-1] if self.pace.tie else tied[0])

    def profile(self, axis: int) -> Floats:
        """For each value of one penalty, the least score over the other."""
        return np.fmin.reduce(self.points["total"], axis=1 - axis)

    def last_wins_clearly(self, axis: int) -> bool:
        profile = self.profile(axis)
        if len(profile) < 2 or self.best()[axis] < len(profile) - 1:
            return False
        return bool(profile[-2] - profile[-1] >= _NEGLIGIBLE)

    def scan(self) -> None:
        """A descent for each beta."""
        if self.pace.stride > 1:
            self._scan_until_hopeless()
        else:
            self._scan_every_beta()
        top = self.columns[0]
        if top.error is not None and np.isnan(top.points["total"][0]):
            raise top.error  # smaller penalties have no solution either
        totals = self.points["total"]
        if np.isfinite(totals).any():
            self.spread = float(np.ptp(totals[np.isfinite(totals)]))

    def _scan_until_hopeless(self) -> None:
        """On a fine grid each descent is much like the last, and the betas make a descent too."""
        length = self.pace.stride
        leaders = _untried(len(self.columns))
        for j, column in enumerate(self.columns):
            length = column.descend(self.search, self.pace, self.alphas, expected=length + 1)
            leaders[j] = column.points[np.nan_to_num(column.points["total"], nan=np.inf).argmin()]
            so_far = leaders[: j + 1]
            if self.timed_out or self.pace.descent_length(so_far["total"], so_far["n_edges"]):
                return

    def _scan_every_beta(self) -> None:
        search = self.search
        is_cheap = search.pool.size == 1 and self.pace.rough_tol == search.options.tol
        if is_cheap or len(self.columns) == 1:
            for column in self.columns:
                column.descend(search, self.pace, self.alphas)
            return
        if search.options.deadline.is_set:
            # The first point settles which folds there is time for, so all workers need it done.
            self.columns[0].solve(search, self.alphas, np.arange(1), self.pace.rough_tol)
        self.columns = list(self._descents_on_workers())

    def _descents_on_workers(self) -> Iterator[_Column]:
        """These models' solvers use one thread, so the others take descents of their own."""
        search = self.search
        portable = replace(search, pool=None, bar=None)  # type: ignore[arg-type]
        task = partial(_descend_alone, portable, self.pace, self.alphas)
        pool = search.pool
        with ExitStack() as stack:
            if pool.size == 1:
                threads = min(thread_count(pool.n_threads), _MOST_THREADS)
                fitted, _ = search.problem.read(search.stacks[0])
                if has_room(threads * _WORK_MATRICES * fitted.S.nbytes):
                    pool = stack.enter_context(start_pool(pool.shared, 1, threads, or_threads=True))
            for column in pool.map(task, self.columns):
                search.advance_bar(len(self.alphas) * search.n_draws)
                yield column

    def sharpen(self) -> None:
        """Solve in full every point that may be the best, the likeliest first."""
        while True:
            points = self.points
            totals = points["total"]
            slack = self.pace.slack(self.spread, self.worst_error)
            near = points["rough"] & (totals - slack <= np.fmin.reduce(totals, axis=None))
            if self.timed_out or not near.any():
                return
            i, j = np.argwhere(near)[totals[near].argmin()]
            # A call in strides costs little more for all of a beta's points than for one.
            which = np.flatnonzero(near[:, j]) if self.pace.stride > 1 else np.array([i])
            self._solve(which, j, self.search.options.tol)

    def _solve(self, which: Indices, j: int, tol: float) -> None:
        column = self.columns[j]
        before = column.points["total"][which]
        self.pace.prepare(column.beta, afresh=True)  # the final fit has no start either
        column.solve(self.search, self.alphas, which, tol)
        with np.errstate(invalid="ignore"):
            errors = abs(column.points["total"][which] - before)
        self.worst_error = float(np.fmax.reduce(errors, initial=self.worst_error))

    def grow(self, axes: list[int]) -> None:
        """Add smaller penalties along these axes, and find the best again."""
        if self.pace.stride > 1:
            for axis in axes:
                self._append(axis)
            self.scan()
            self.sharpen()
            return
        axis = axes[0]
        place = list(self.best())
        place[axis] += 1
        self._append(axis)
        self._solve(np.array([place[0]]), place[1], self.search.options.tol)
        if not self.last_wins_clearly(axis):
            self._climb()

    def _append(self, axis: int) -> None:
        smaller = self.pace.smaller(self.grid(axis), axis)
        if axis == 1:
            self.columns += [_Column(beta, _untried(len(self.alphas))) for beta in smaller.tolist()]
            return
        self.alphas = np.append(self.alphas, smaller)
        for column in self.columns:
            column.points = np.append(column.points, _untried(len(smaller)))

    def _climb(self) -> None:
        """Go on until the best has no neighbour left to try."""
        while not self.timed_out:
            untried = np.argwhere(~self.points["tried"])
            neighbours = untried[abs(untried - self.best()).sum(axis=1) == 1]
            if not len(neighbours):
                return
            i, j = neighbours[0]
            self._solve(np.array([i]), j, self.pace.rough_tol)
            self.sharpen()

    def choice(self, axis: int, may_grow: bool) -> Choice:
        name = _NAMES[axis]
        grid = self.grid(axis)
        chosen = self.best()[axis]
        choice = Choice(
            grid,
            chosen,
            len(grid),
            name=name,
            at_top=f"The data may hold no such structure, or call for larger {name}s.",
            at_bottom=f"A smaller one may be better: pass other {name}s, or {name} itself.",
        )
        if self.timed_out:
            return choice._replace(solved=0)  # a search cut short says nothing of the grid's ends
        is_fine = self.pace.stride > 1
        if (may_grow or is_fine) and not self.last_wins_clearly(axis):
            choice = choice._replace(at_bottom=None)  # the scores have levelled out
        if is_fine and chosen + 1 < len(grid) and not self.profile(axis)[chosen + 1] < np.inf:
            note = (
                f"Below {name}={choice.value:.4g} the fits could not be scored, since they are too "
                "dense for so few rows, or link columns that are copies. The network may lack "
                "edges. Use more rows or fewer variables."
            )
            return choice._replace(solved=1, note=note)
        return choice


def search_both(
    search: Search, alphas: Floats, betas: Floats, may_grow: tuple[bool, bool]
) -> tuple[Choice, Choice, Floats]:
    """The choices of alpha and of beta, and the scores by alpha and beta.

    A grid that `may_grow` is extended past its smallest value for as long as that wins clearly.
    """
    surface = _Surface(search, alphas, betas)
    surface.scan()
    surface.sharpen()
    for _ in range(surface.pace.most_growths):
        axes = [axis for axis in (0, 1) if may_grow[axis] and surface.last_wins_clearly(axis)]
        if not axes or surface.timed_out:
            break
        surface.grow(axes)
    alpha = surface.choice(0, may_grow[0])._replace(
        unconverged=sum(column.unconverged for column in surface.columns),
        timed_out=surface.timed_out,
        draws_used=search.draws_used,
    )
    beta = surface.choice(1, may_grow[1])
    return alpha, beta, surface.points["total"].copy()
