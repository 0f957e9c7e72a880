"""The search over alpha and beta: for each beta, a descent in alpha."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._engine.pool import Pool
from .._runtime.errors import UnsolvedError
from .._types import Floats
from .choice import Choice
from .search import Problem, Search

# Dense fits cost the most, so a descent in alpha ends once its score has worsened this often.
_WORSENINGS = 3
_NEGLIGIBLE = 2.0  # of the deviance: what one idle parameter gains or loses
_MOST_EXTENSIONS = 12
_LONGEST_STEP = 0.1  # the steps in beta lengthen, since its effect levels out towards zero


class _Descent(NamedTuple):
    totals: Floats  # NaN where none ran
    unconverged: int
    error: UnsolvedError | None
    timed_out: bool


def _descend(search: Search, alphas: Floats, beta: float) -> _Descent:
    scorer: Any = search.pool.shared.scorer
    totals, unconverged, tops = np.full(len(alphas), np.nan), 0, None
    for i in range(len(alphas)):
        scores = search.score(alphas[i : i + 1], beta)
        if not scores.solved.all():
            break
        tops = tops or [dict(stack.starts) for stack in search.stacks]
        totals[i], unconverged = scorer.totals(scores)[0], unconverged + scores.unconverged.sum()
        if (np.diff(totals[: i + 1])[-_WORSENINGS:] > 0).sum() == _WORSENINGS:
            break
    for stack, starts in zip(search.stacks, tops or (), strict=False):
        stack.starts = starts  # the next descent begins beside this one's top
    return _Descent(totals, int(unconverged), scores.error, search.timed_out)


def _descend_alone(
    search: Search, alphas: Floats, problem: Problem, beta: float, n_threads: int | None
) -> _Descent:
    stacks = [replace(stack, starts={}) for stack in search.stacks]
    return _descend(replace(search, pool=Pool(problem, n_threads), stacks=stacks), alphas, beta)


def _descents(search: Search, alphas: Floats, betas: Floats) -> list[_Descent]:
    if search.pool.size == 1 or len(betas) == 1:
        return [_descend(search, alphas, beta) for beta in betas.tolist()]
    task = partial(_descend_alone, replace(search, pool=None, bar=None), alphas)  # type: ignore[arg-type]
    found = []
    for descent in search.pool.map(task, betas.tolist()):
        found.append(descent)
        if search.bar is not None:
            search.bar.update(len(alphas) * sum(len(one.draws) or 1 for one in search.stacks))
    return found


def search_both(
    search: Search, alphas: Floats, betas: Floats, extend: tuple[bool, bool]
) -> tuple[Choice, Choice, Floats]:
    """The choices, and the scores by alpha and beta.

    A grid that may `extend` grows past its smallest value for as long as that wins clearly.
    """
    descents = _descents(search, alphas, betas)
    if np.isnan(descents[0].totals[0]) and (error := descents[0].error):
        raise error  # smaller penalties have no solution either
    grids, totals = [alphas, betas], np.column_stack([one.totals for one in descents])
    level = [False, False]  # whether the scores have levelled out towards the smallest value
    for count in range(_MOST_EXTENSIONS + 1):
        best = np.unravel_index(np.nanargmin(totals), totals.shape)
        timed_out = any(one.timed_out for one in descents)
        for axis in (0, 1):
            profile = np.fmin.reduce(totals, axis=1 - axis)
            at_end = extend[axis] and best[axis] == len(profile) - 1 > 0
            level[axis] = bool(at_end and profile[-2] - profile[-1] < _NEGLIGIBLE)
            if at_end and not (level[axis] or timed_out or count == _MOST_EXTENSIONS):
                break
        else:
            break
        step = max((grids[axis][-1] / grids[axis][-2]) ** (1 + axis), _LONGEST_STEP)
        grids[axis] = np.append(grids[axis], step * grids[axis][-1])
        # The grid was searched up to here, so only the best's neighbourhood can still win.
        near = slice(max(int(best[1 - axis]) - 2, 0), None if axis else int(best[1]) + 3)
        new = (near, slice(-1, None)) if axis else (slice(-1, None), near)
        more = _descents(search, grids[0][new[0]], grids[1][new[1]])
        totals = np.pad(totals, [(0, 1 - axis), (0, axis)], constant_values=np.nan)
        totals[new], descents = np.column_stack([one.totals for one in more]), descents + more

    alpha, beta = (
        Choice(
            grid,
            int(chosen),
            len(grid),
            name=name,
            at_top=f"A larger one may be better: pass other {name}s, or {name} itself.",
            at_bottom=None
            if flat
            else f"A smaller one may be better: pass other {name}s, or {name} itself.",
        )
        for name, grid, chosen, flat in zip(("alpha", "beta"), grids, best, level, strict=True)
    )
    unconverged = sum(one.unconverged for one in descents)
    alpha = alpha._replace(unconverged=unconverged, timed_out=timed_out)
    return alpha, beta._replace(solved=0) if timed_out else beta, totals
