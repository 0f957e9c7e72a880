"""The search over alpha and beta: for each beta, a descent in alpha."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._engine.pool import Pool, start_pool
from .._runtime.errors import UnsolvedError
from .._runtime.memory import has_room
from .._runtime.threads import thread_count
from .._types import Floats
from .choice import Choice
from .search import Problem, Search

# Dense fits cost the most, so a descent in alpha ends once its score has worsened this often.
_WORSENINGS = 3
_NEGLIGIBLE = 2.0  # of the deviance: what one idle parameter gains or loses
_MOST_EXTENSIONS = 12
_MOST_THREADS = 4  # more would only queue for Python's lock
_WORK_MATRICES = 40  # of a solve, for each matrix that it is given
_ROUGH_VARIABLES = 64  # with more, the grid is first solved roughly
_ROUGH_GAP_PER_VARIABLE = 1e-3
# That leaves the scores out by under this share of their range; or by this many times any seen.
_ROUGH_SHARE, _ROUGH_MARGIN = 0.01, 3
_LONGEST_STEP = 0.01  # the steps in beta lengthen, since its effect levels out towards zero


class _Descent(NamedTuple):
    totals: Floats  # NaN where none ran
    gaps: Floats
    unconverged: int
    error: UnsolvedError | None
    timed_out: bool


def _descend(search: Search, alphas: Floats, beta: float, tol: float) -> _Descent:
    scorer: Any = search.pool.shared.scorer
    for stack in search.stacks if len(alphas) > 1 else ():
        stack.starts.clear()  # the last descent ended far from this one's top
    (totals, gaps), unconverged = np.full((2, len(alphas)), np.nan), 0
    for i in range(len(alphas)):
        scores = search.score(alphas[i : i + 1], beta, tol)
        if not scores.solved.all():
            break
        totals[i], gaps[i] = scorer.totals(scores)[0], scores.gaps.max()
        unconverged += int(scores.unconverged.sum())
        if (np.diff(totals[: i + 1])[-_WORSENINGS:] > 0).sum() == _WORSENINGS:
            break
    return _Descent(totals, gaps, unconverged, scores.error, search.timed_out)


def _descend_alone(
    search: Search, alphas: Floats, tol: float, problem: Problem, beta: float, n_threads: int | None
) -> _Descent:
    stacks = [replace(stack, starts={}) for stack in search.stacks]
    alone = replace(search, pool=Pool(problem, n_threads), stacks=stacks)
    return _descend(alone, alphas, beta, tol)


def _descents(search: Search, alphas: Floats, betas: Floats, tol: float) -> list[_Descent]:
    """These models' solvers use one thread, so the others take descents of their own."""
    if len(betas) == 1 or (search.pool.size == 1 and tol == search.options.tol):
        return [_descend(search, alphas, beta, tol) for beta in betas.tolist()]
    task = partial(_descend_alone, replace(search, pool=None, bar=None), alphas, tol)  # type: ignore[arg-type]
    pool, found = search.pool, []
    with ExitStack() as stack:
        if pool.size == 1:
            threads = min(thread_count(pool.n_threads), _MOST_THREADS)
            if has_room(threads * _WORK_MATRICES * pool.shared.read(search.stacks[0])[0].S.nbytes):
                pool = stack.enter_context(start_pool(pool.shared, 1, threads, or_threads=True))
        for descent in pool.map(task, betas.tolist()):
            found.append(descent)
            if search.bar is not None:
                search.bar.update(len(alphas) * sum(len(one.draws) or 1 for one in search.stacks))
    return found


class _Surface:
    """The scores by alpha and beta, which can be sharpened and extended a point at a time."""

    def __init__(self, search: Search, alphas: Floats, betas: Floats, tol: float) -> None:
        self.search, self.grids, self.tol = search, [alphas, betas], tol
        self.descents = _descents(search, alphas, betas, tol)
        if np.isnan(self.descents[0].totals[0]) and (error := self.descents[0].error):
            raise error  # smaller penalties have no solution either
        self.totals = np.column_stack([one.totals for one in self.descents])
        gaps = np.column_stack([one.gaps for one in self.descents])
        self.rough = (gaps > search.options.tol) & (tol > search.options.tol)
        self.tried = np.zeros_like(self.rough)
        self.slack = _ROUGH_SHARE * float(np.nanmax(self.totals) - np.nanmin(self.totals))

    @property
    def best(self) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(np.nanargmin(self.totals), self.totals.shape)))

    @property
    def timed_out(self) -> bool:
        return any(one.timed_out for one in self.descents)

    def solve(self, i: int, j: int, *, roughly: bool = False) -> None:
        tol = self.tol if roughly else self.search.options.tol
        found = _descend(self.search, self.grids[0][[i]], self.grids[1][j], tol)
        self.descents.append(found)
        self.slack = np.fmax(self.slack, _ROUGH_MARGIN * abs(found.totals[0] - self.totals[i, j]))
        if not np.isnan(found.totals[0]):
            self.totals[i, j] = found.totals[0]
        self.rough[i, j], self.tried[i, j] = min(tol, found.gaps[0]) > self.search.options.tol, True

    def sharpen(self) -> None:
        """Solve in full every point that may be the best."""
        while (near := self.rough & (self.totals - self.slack <= np.nanmin(self.totals))).any():
            self.solve(*np.argwhere(near)[self.totals[near].argmin()])

    def is_falling(self, axis: int) -> bool | None:
        """Whether the last penalty wins clearly; None if it is not the best."""
        profile = np.fmin.reduce(self.totals, axis=1 - axis)
        if not self.best[axis] == len(profile) - 1 > 0:
            return None
        return bool(profile[-2] - profile[-1] >= _NEGLIGIBLE)

    def extend(self, axis: int) -> None:
        """Add a smaller penalty, and try it beside the best."""
        grid, place, more = self.grids[axis], list(self.best), [(0, 1 - axis), (0, axis)]
        step = max((grid[-1] / grid[-2]) ** (1 + axis), _LONGEST_STEP)
        self.grids[axis], place[axis] = np.append(grid, step * grid[-1]), len(grid)
        self.totals = np.pad(self.totals, more, constant_values=np.nan)
        self.rough, self.tried = np.pad(self.rough, more), np.pad(self.tried, more)
        self.solve(*place)

    def climb(self) -> None:
        """Go on until the best has no neighbour left to try."""
        while not self.timed_out:
            untried = np.argwhere(np.isnan(self.totals) & ~self.tried)
            if not len(beside := untried[abs(untried - self.best).sum(axis=1) == 1]):
                return
            self.solve(*beside[0], roughly=True)
            self.sharpen()


def search_both(
    search: Search, alphas: Floats, betas: Floats, extend: tuple[bool, bool]
) -> tuple[Choice, Choice, Floats]:
    """The choices, and the scores by alpha and beta.

    A grid that may `extend` grows past its smallest value for as long as that wins clearly.
    """
    p = search.n_variables
    roughly = p > _ROUGH_VARIABLES and not search.options.deadline.is_set
    tol = max(search.options.tol, roughly * _ROUGH_GAP_PER_VARIABLE * p)
    surface = _Surface(search, alphas, betas, tol)
    surface.sharpen()
    for _ in range(_MOST_EXTENSIONS):
        axes = [axis for axis in (0, 1) if extend[axis] and surface.is_falling(axis)]
        if not axes or surface.timed_out:
            break
        surface.extend(axes[0])
        if not surface.is_falling(axes[0]):
            surface.climb()
    grids, best, totals, timed_out = surface.grids, surface.best, surface.totals, surface.timed_out
    level = [extend[axis] and surface.is_falling(axis) is False for axis in (0, 1)]
    alpha, beta = (
        Choice(
            grid,
            chosen,
            len(grid),
            name=name,
            at_top=f"A larger one may be better: pass other {name}s, or {name} itself.",
            at_bottom=None
            if flat
            else f"A smaller one may be better: pass other {name}s, or {name} itself.",
        )
        for name, grid, chosen, flat in zip(("alpha", "beta"), grids, best, level, strict=True)
    )
    unconverged = sum(one.unconverged for one in surface.descents)
    alpha = alpha._replace(unconverged=unconverged, timed_out=timed_out)
    return alpha, beta._replace(solved=0) if timed_out else beta, totals
