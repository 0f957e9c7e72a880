"""A penalty without a search: what chance alone would give each pair, relaxed on the edges found.

The relaxation is the minimax concave penalty (Zhang, 2010) on regression coefficients, reached by
a few weighted graphical lassos (Zou and Li, 2008). A gap proves the last of them, and no more.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data.information import chance_level, unreliability
from .._engine.walk import walk
from .._models.plain.model import PlainModel
from .._models.plain.result import Solution
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._runtime.memory import ensure_memory
from .._runtime.threads import blas_limit
from .._types import Floats, Labels

FDR = 0.1
_SOLVES = 5
_HEAD_START = 10  # the first solve is lenient, since later ones drop edges more readily than add
_CONCAVITY = 2  # an edge as strong as this many penalties is hardly penalised
_LEAST_SHARE = 0.05  # of its penalty stays on any edge, which keeps near copies well conditioned
_LEAST_RIDGE = 1e-4
_LOOSE_GAP = 1e-3  # for each variable, in solves that only set the next penalties
# Rough answers differ in their count of edges, which moves every later penalty. Small problems
# feel one edge, and are cheap to solve well.
_SMALL, _CLOSE_GAP = 100, 1e-8
_DENSE_MATRICES = 14  # held at once
_MORE_BY_PAIR = 9  # where pairs differ in their information


class ChanceFit(NamedTuple):
    penalties: Floats
    alpha: float  # the median over pairs of what chance would give, before any weight
    solution: Solution  # of the graphical lasso with those penalties


class ChanceFits(NamedTuple):
    """Each array has an entry for each matrix."""

    penalties: Floats
    alphas: Floats
    precisions: Floats
    gaps: Floats  # NaN where time ran out
    solutions: dict[int, Any]  # the full solver's latest, which need not be of the last problem


def ensure_room(p: int, m: int = 1, by_pair: bool = False) -> None:
    ensure_memory(
        (_DENSE_MATRICES + _MORE_BY_PAIR * by_pair) * 8 * m * p * p,
        f"a penalty for each pair of {p} variables",
        "Keep fewer columns, or choose one penalty and call gista.solve_data(X, alpha, "
        "standardize=True), which forms no p x p matrix.",
    )


def fit_by_chance(
    S: Floats,
    information: ArrayLike,
    options: Options,
    *,
    fdr: float = FDR,
    weights: Floats | None = None,
    signs: Floats | None = None,
    alpha: float | None = None,
    labels: Labels = None,
) -> ChanceFit:
    """`fit_stack_by_chance` for one matrix, with the whole solution of its last problem."""
    model = PlainModel([labels])
    fits = fit_stack_by_chance(
        S[None],
        information,
        options,
        fdr=fdr,
        weights=weights,
        signs=signs,
        alpha=alpha,
        model=model,
    )
    penalties, solution = fits.penalties[0], fits.solutions.get(0)
    if solution is None or solution.gap != fits.gaps[0]:  # a kernel took it, or time ran out
        penalty = PenaltyPattern(penalties, False, signs=signs)
        solution = model.solve(S, penalty, 1.0, 0.0, options, solution)
    return ChanceFit(penalties, float(fits.alphas[0]), solution)


def fit_stack_by_chance(
    S: Floats,
    information: ArrayLike,
    options: Options,
    *,
    fdr: float = FDR,
    weights: Floats | None = None,
    signs: Floats | None = None,
    alpha: float | None = None,
    model: PlainModel | None = None,
) -> ChanceFits:
    """Fit finite correlation matrices, so that about a share `fdr` of the edges is due to chance.

    `information` is each pair's effective number of rows, and broadcasts against the (m, p, p)
    stack. `weights` scale the penalties, and `alpha`, if given, stands in for what chance gives.
    """
    m, p, _ = S.shape
    ensure_room(p, m)
    rows = np.array(information, dtype=float, ndmin=3)
    pattern, apart = PenaltyPattern(weights, False), ~np.eye(p, dtype=bool)
    tested = apart if weights is None else apart & (weights > 0) & (weights < np.inf)
    n_pairs, typical_rows = max(tested.sum() / 2, 1), _median(rows, apart)
    rough = p * (_CLOSE_GAP if p <= _SMALL else _LOOSE_GAP)
    loose = options._replace(tol=max(options.tol, rough), callback=None)
    fits = ChanceFits(np.empty_like(S), np.empty(m), np.tile(np.eye(p), (m, 1, 1)), np.empty(m), {})

    def share_among(linked: Any, most: float = np.inf) -> Floats:
        """The more edges there are, the more pairs may pass by chance."""
        n_edges = np.count_nonzero(linked & tested, axis=(1, 2)) / 2
        return fdr * n_edges.clip(1, most)[:, None, None] / n_pairs

    # Benjamini and Hochberg's rule on the plain correlations gives a first count, of p at most.
    sizes = abs(S) if signs is None else abs(S) * (signs * S >= 0)
    share, before = share_among(np.ones(S.shape, bool), p), np.full((m, 1, 1), np.inf)
    while (share < before).any():
        share, before = share_among(sizes > chance_level(share, rows), p), share
    strengths = _spanning_tree(sizes * (tested & (sizes > chance_level(share, rows))))
    del sizes
    share = _HEAD_START * share

    for step in range(_SOLVES):
        if alpha is None:
            level, typical = chance_level(share, rows), chance_level(share, typical_rows).clip(0, 1)
        else:
            level = typical = np.full((m, 1, 1), alpha)
        if step == 0:
            floors = _floors(S, rows, np.maximum(_LEAST_SHARE * typical / 2, _LEAST_RIDGE))
        fits.alphas[:] = typical.ravel()
        if weights is not None:
            level = np.multiply(level, weights, out=np.tile(pattern.at(1), (m, 1, 1)), where=tested)
        relaxed = np.maximum(level - strengths / _CONCAVITY, _LEAST_SHARE * level)
        fits.penalties[:] = np.maximum(relaxed, floors * tested)
        fits.penalties[:, ~apart] = 0
        now = options if step == _SOLVES - 1 else loose
        if failed := _solve(model or PlainModel(), S, fits, signs, now):
            # Free pairs that no definite matrix can match need their floor too.
            fits.penalties[failed] = np.maximum(fits.penalties[failed], floors[failed])
            _solve(model or PlainModel(), S, fits, signs, now)
        share, strengths = share_among(fits.precisions != 0), _strengths(fits.precisions)
    return fits


def _median(rows: Floats, apart: Any) -> Floats:
    if rows.shape[1:] == (1, 1):
        return rows
    return np.median(rows[:, apart], axis=1)[:, None, None]


def _spanning_tree(sizes: Floats) -> Floats:
    """Keep the entries on each matrix's heaviest tree, by Prim's method on the whole stack at once.

    These are the likeliest direct links (Chow and Liu, 1968). A plain lasso would spread a hub's
    edges among its neighbours, and no reweighting undoes that.
    """
    (m, p, _), tree = sizes.shape, np.zeros_like(sizes)
    each, new, outside = np.arange(m), np.zeros(m, np.intp), np.ones((m, p), bool)
    best, partner = np.zeros((m, p)), np.zeros((m, p), np.intp)
    for _ in range(p - 1):
        outside[each, new] = False
        partner = np.where(sizes[each, new] > best, new[:, None], partner)
        best = np.maximum(best, sizes[each, new])
        new = np.where(outside, best, -1).argmax(axis=1)
        tree[each, new, partner[each, new]] = best[each, new]
    return tree + tree.transpose(0, 2, 1)


def _strengths(precisions: Floats) -> Floats:
    """For each pair, the larger coefficient that either has in the regression for the other.

    It is raised a little where that regression is precise. A partial correlation would not do: a
    hub's are small however strong its edges, and a chain's never pass a half.
    """
    coefficients = abs(precisions) / precisions.diagonal(axis1=1, axis2=2)[:, None] ** 0.75
    return np.maximum(coefficients, coefficients.transpose(0, 2, 1))


@blas_limit(1)
def _floors(S: Floats, rows: Floats, ridge: Floats) -> Floats:
    """Each entry's distance from a well-conditioned matrix: such penalties ensure a solution."""
    steps = np.arange(S.shape[1])
    # A wild correlation from a few rows must not drag the other entries with it.
    near = S * (1 - unreliability(rows / 1.5)) * (1 - ridge)
    near[:, steps, steps] = 1 - ridge[:, 0] / 2
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(near)  # so no eigenvalue is under half the ridge
        near[:, steps, steps] = 1
        return abs(S - near)
    near[:, steps, steps] = 1
    values, vectors = np.linalg.eigh(near)
    vectors *= np.sqrt(np.maximum(values, ridge[:, 0] / 2))[:, None]
    vectors /= np.linalg.norm(vectors, axis=2, keepdims=True)
    near = vectors @ vectors.transpose(0, 2, 1)
    near[:, steps, steps] = 1
    return abs(S - (near + near.transpose(0, 2, 1)) / 2)


def _solve(
    model: PlainModel, S: Floats, fits: ChanceFits, signs: Floats | None, options: Options
) -> list[int]:
    """Bring `fits` up to date with its penalties, and return the matrices without an answer."""
    penalty = PenaltyPattern(fits.penalties, False, signs=signs)
    ones, failed = np.ones((len(S), 1)), []
    fits.gaps[:] = np.nan
    for part in walk(model, S, penalty, ones, options, precisions=True, starts=fits.solutions):
        assert part.precisions is not None
        fits.gaps[part.rows], solved = part.gaps[:, 0], ~np.isnan(part.gaps[:, :, None])
        np.copyto(fits.precisions[part.rows], part.precisions[:, 0], where=solved)
        failed += [i for (i, _), one in part.outcomes.items() if not isinstance(one, Solution)]
    return failed
