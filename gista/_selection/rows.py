"""The search over a fine grid of two penalties, for a model that solves many alphas in one call."""

from __future__ import annotations

import math
from dataclasses import replace
from time import time
from typing import Any

import numpy as np

from .._types import Floats
from .choice import Choice
from .search import Search

_STRIDE = 8  # alphas by which a descent goes on
_HOPELESS = 1.5  # edges' worth of EBIC for each column; the humps on the way to its least are lower
_FEWEST_HOPELESS = 50
_ROUGH_DEVIANCE = 0.02  # for each column: what a rough fit's gap may come to, over all rows
_NEAR = 3  # edges' worth, by which a rough fit's score may be too high
_TIE = 1e-4  # graphicalVAR's; the smallest alpha wins, then the smallest beta
_LEVEL = 2.0  # of the deviance: what one idle parameter gains or loses


def _reach(totals: Floats, margin: float) -> int | None:
    """How many scores it takes to rise `margin` above the least so far, or to have none."""
    lost = ~(totals <= np.fmin.accumulate(totals) + margin) | np.isinf(totals)
    return int(lost.argmax()) + 1 if lost.any() else None


def search_rows(search: Search, alphas: Floats, betas: Floats) -> tuple[Choice, Choice, Floats]:
    """The choices by EBIC, and the scores by alpha and beta.

    Dense fits cost the most, so a descent in either ends once it is far above its best. The fits
    are rough at first, and only those that might win are solved to tol.
    """
    problem: Any = search.pool.shared
    fitted: Any = search.stacks[0].fitted
    n, size = fitted.n_samples[0], fitted.S.shape[-1]
    cost, rough = problem.scorer.edge_cost(n, size), _ROUGH_DEVIANCE * size / n
    margin = cost * max(_HOPELESS * size, _FEWEST_HOPELESS)
    deadline, search = search.deadline, replace(search, deadline=math.inf)
    totals, reach, timed_out = np.full((len(alphas), len(betas)), np.nan), _STRIDE, False

    def score(rows: Any, j: int, tol: float) -> int:
        problem.model.beta = float(betas[j])
        scores = search.score(alphas[rows], problem.model.beta, max(tol, search.options.tol))
        totals[rows, j] = problem.scorer.totals(scores)
        return int(scores.unconverged.sum())

    for j in range(len(betas)):
        if timed_out := j > 0 and time() > deadline:
            break
        done, end = 0, None
        while end is None and done < len(alphas):
            score(more := slice(done, max(done + _STRIDE, reach + 1)), j, rough)
            done, end = more.stop, _reach(totals[: more.stop, j], margin)
        reach = end or len(alphas)
        if _reach(np.fmin.reduce(totals[:, : j + 1]), margin):
            break
    problem.model.latest.clear()
    exact, unconverged, search.bar = np.zeros(totals.shape, bool), 0, None
    while (near := ~exact & (totals <= np.fmin.reduce(totals, axis=None) + _NEAR * cost)).any():
        j = int(near.any(axis=0).argmax())
        unconverged += score(near[:, j], j, 0.0)
        exact[near[:, j], j] = True
    tied = np.argwhere(totals <= np.fmin.reduce(totals, axis=None) + _TIE)
    best, choices = tied[-1] if len(tied) else (0, 0), []
    for axis, (name, grid) in enumerate((("alpha", alphas), ("beta", betas))):
        profile = np.fmin.reduce(totals, axis=1 - axis)
        level = len(grid) > 1 and profile[-2] - profile[-1] < _LEVEL
        advice = None if level else f"A smaller one may be better: lower min_ratio or {name}s."
        top = f"The data may hold no such edges, or call for other {name}s."
        choices.append(
            Choice(grid, int(best[axis]), len(grid), name=name, at_top=top, at_bottom=advice)
        )
    alpha, beta = choices
    alpha = alpha._replace(unconverged=unconverged)
    return alpha, beta._replace(timed_out=timed_out), totals
