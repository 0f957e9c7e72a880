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
_TIE = 1e-4  # graphicalVAR's; the smallest alpha wins, then the smallest beta
_LEVEL = 2.0  # of the deviance: what one idle parameter gains or loses


def _reach(totals: Floats, margin: float) -> int | None:
    """How many scores it takes to rise `margin` above the least so far, or to have none."""
    lost = ~(totals <= np.fmin.accumulate(totals) + margin) | np.isinf(totals)
    return int(lost.argmax()) + 1 if lost.any() else None


def search_rows(
    search: Search, alphas: Floats, betas: Floats, margin: float
) -> tuple[Choice, Choice, Floats]:
    """The choices, and the scores by alpha and beta.

    Dense fits cost the most, so a descent in either ends once it is `margin` above its best.
    """
    problem: Any = search.pool.shared
    deadline, search = search.deadline, replace(search, deadline=math.inf)
    totals, reach = np.full((len(alphas), len(betas)), np.nan), _STRIDE
    unconverged, timed_out = 0, False
    for j, beta in enumerate(betas.tolist()):
        if timed_out := j > 0 and time() > deadline:
            break
        problem.model.beta, done, end = beta, 0, None
        while end is None and done < len(alphas):
            more = slice(done, max(done + _STRIDE, reach + 1))
            scores = search.score(alphas[more], beta)
            totals[more, j], done = problem.scorer.totals(scores), more.stop
            unconverged, end = (
                unconverged + scores.unconverged.sum(),
                _reach(totals[:done, j], margin),
            )
        reach = end or len(alphas)
        if _reach(np.fmin.reduce(totals[:, : j + 1]), margin):
            break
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
    alpha = alpha._replace(unconverged=int(unconverged))
    return alpha, beta._replace(timed_out=timed_out), totals
