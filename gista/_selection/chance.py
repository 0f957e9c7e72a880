"""A penalty without a search: what chance alone would give each pair, relaxed on the edges found.

The relaxation is the minimax concave penalty (Zhang, 2010) on regression coefficients, reached by
a few weighted graphical lassos (Zou and Li, 2008). A gap proves the last of them, and no more.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._data.information import chance_level, unreliability
from .._engine.walk import walk
from .._models.plain.model import PlainModel
from .._models.plain.result import Solution
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._runtime.memory import ensure_memory
from .._runtime.threads import blas_limit
from .._types import Floats, Indices, Labels

FDR = 0.1
_SOLVES = 5
_HEAD_START = 10  # the first solve is lenient, since later ones drop edges more readily than add
_CONCAVITY = 2  # an edge as strong as this many penalties is hardly penalised
_LEAST_SHARE = 0.05  # of its penalty stays on any edge, which keeps near copies well conditioned
_LEAST_RIDGE = 1e-4
_PRECISION_POWER = 0.75  # under 1, so that a coefficient of a precise regression counts for more
_WARY_ROWS = 1.5  # a floor distrusts a pair as if its rows were this many times fewer

# The solves that only set the next penalties may be rough, but a rough answer depends on the
# solver's route, and moves every later penalty. So they are close while that is cheap, and beyond
# a small size the variables are taken in an order that their correlations set.
_MOST_SOLVED_CLOSELY = 200
_MOST_IN_GIVEN_ORDER = 100
_CLOSE_GAP_PER_VARIABLE = 1e-8
_ROUGH_GAP_PER_VARIABLE = 1e-3

_DENSE_MATRICES = 14  # held at once
_MORE_BY_PAIR = 9  # where pairs differ in their information


class ChanceFit(NamedTuple):
    penalties: Floats
    alpha: float  # the median over pairs of what chance would give, before any weight
    solution: Solution  # of the graphical lasso with those penalties
    timed_out: bool = False  # then they are an earlier step's, even if the solution has converged


@dataclass(eq=False)
class ChanceFits:
    """Each array has an entry for each matrix."""

    penalties: Floats
    alphas: Floats
    precisions: Floats
    gaps: Floats  # NaN where there is no answer
    solutions: dict[int, Any]  # the full solver's latest, which need not be of the last problem
    timed_out: bool = False

    @classmethod
    def blank(cls, n_matrices: int, p: int) -> ChanceFits:
        precisions = np.zeros((n_matrices, p, p))
        precisions[:, np.arange(p), np.arange(p)] = 1
        alphas = np.empty(n_matrices)
        return cls(np.empty_like(precisions), alphas, precisions, np.empty(n_matrices), {})


class _Rule(NamedTuple):
    """What the caller asks of the penalties. See `fit_stack_by_chance`."""

    fdr: float
    weights: Floats | None
    signs: Floats | None
    alpha: float | None


def ensure_room(p: int, m: int = 1, by_pair: bool = False) -> None:
    n_matrices = _DENSE_MATRICES + _MORE_BY_PAIR if by_pair else _DENSE_MATRICES
    ensure_memory(
        n_matrices * 8 * m * p * p,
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
    penalties = fits.penalties[0]
    solution = fits.solutions.get(0)
    if solution is None or solution.gap != fits.gaps[0]:  # a kernel took it, or time ran out
        penalty = PenaltyPattern(penalties, False, signs=signs)
        solution = model.solve(S, penalty, 1.0, 0.0, options, solution)
    timed_out = fits.timed_out or solution._stopped == "max_time"
    return ChanceFit(penalties, float(fits.alphas[0]), solution, timed_out)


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
    n_matrices, p, _ = S.shape
    ensure_room(p, n_matrices)
    information = np.array(information, dtype=float, ndmin=3)
    rule = _Rule(fdr, weights, signs, alpha)
    model = model or PlainModel()
    if p <= _MOST_IN_GIVEN_ORDER:
        return _reweight(model, S, information, rule, options)
    information = np.broadcast_to(information, (n_matrices, *information.shape[1:]))
    each = [
        _reweight_in_own_order(model.select(i), S[i], information[i], rule, options)
        for i in range(n_matrices)
    ]
    if n_matrices == 1:
        return each[0]
    return ChanceFits(
        penalties=np.concatenate([fit.penalties for fit in each]),
        alphas=np.concatenate([fit.alphas for fit in each]),
        precisions=np.concatenate([fit.precisions for fit in each]),
        gaps=np.concatenate([fit.gaps for fit in each]),
        solutions={i: fit.solutions[0] for i, fit in enumerate(each) if fit.solutions},
        timed_out=any(fit.timed_out for fit in each),
    )


def _reweight_in_own_order(
    model: PlainModel, S: Floats, information: Floats, rule: _Rule, options: Options
) -> ChanceFits:
    """One matrix's fit, with the variables that correlate most taken first."""
    order = np.argsort(-np.einsum("ij,ij->i", S, S), kind="stable")
    labels = model.labels[0] if model.labels else None
    names = labels or range(len(S))
    fits = _reweight(
        PlainModel([tuple(names[j] for j in order.tolist())]),
        _permuted(S, order)[None],
        _permuted(information, order)[None],
        rule._replace(weights=_permuted(rule.weights, order), signs=_permuted(rule.signs, order)),
        options,
    )
    back = np.argsort(order)
    fits.penalties = _permuted(fits.penalties[0], back)[None]
    fits.precisions = _permuted(fits.precisions[0], back)[None]
    for solution in fits.solutions.values():
        _renumber(solution, order, labels)
    return fits


def _permuted(matrix: Any, order: Indices) -> Any:
    if matrix is None or matrix.size == 1:  # the same for all pairs
        return matrix
    permuted = np.empty(matrix.shape)
    for row, source in zip(permuted, order.tolist(), strict=True):
        np.take(matrix[source], order, out=row, mode="clip")  # which alone needs no buffer
    return permuted


def _renumber(solution: Solution, order: Indices, labels: Labels) -> None:
    """Give back their own numbers to variables that were solved in this order."""
    solution._answers = [replace(one, variables=order[one.variables]) for one in solution._answers]
    solution._cache = {"n_threads": solution._cache.get("n_threads")}
    solution.labels = labels


def _reweight(
    model: PlainModel, S: Floats, information: Floats, rule: _Rule, options: Options
) -> ChanceFits:
    n_matrices, p, _ = S.shape
    tested = _tested_pairs(p, rule.weights)
    typical_information = _median_over_pairs(information)
    gap = _CLOSE_GAP_PER_VARIABLE if p <= _MOST_SOLVED_CLOSELY else _ROUGH_GAP_PER_VARIABLE
    interim = options._replace(tol=max(options.tol, gap * p), callback=None)
    share, strengths = _first_guess(S, information, tested, rule)
    fits = ChanceFits.blank(n_matrices, p)

    for step in range(_SOLVES):
        if rule.alpha is None:
            level = chance_level(share, information)
            typical = chance_level(share, typical_information).clip(0, 1)
        else:
            level = typical = np.full((n_matrices, 1, 1), rule.alpha)
        if step == 0:
            ridge = np.maximum(_LEAST_SHARE * typical / 2, _LEAST_RIDGE)
            floors = _floors(S, information, ridge)
        if rule.weights is not None:
            level = np.asarray(PenaltyPattern(rule.weights, False).at(level))
        fits.alphas[:] = typical.ravel()
        _relax(level, strengths, out=fits.penalties)
        np.maximum(fits.penalties, floors, out=fits.penalties, where=tested)
        fits.penalties[:, np.arange(p), np.arange(p)] = 0

        is_last = step == _SOLVES - 1
        now = options if is_last else interim
        failed = _solve(model, S, fits, rule.signs, now)
        if failed:
            # Free pairs that no definite matrix can match need their floor too.
            fits.penalties[failed] = np.maximum(fits.penalties[failed], floors[failed])
            _solve(model, S, fits, rule.signs, now)
        is_unfinished = not is_last or np.isnan(fits.gaps).any()
        fits.timed_out = bool(is_unfinished and options.deadline.has_passed())
        if is_last or fits.timed_out:
            break
        share = _chance_share(fits.precisions != 0, tested, rule.fdr)
        strengths = _strengths(fits.precisions)
    return fits


def _tested_pairs(p: int, weights: Floats | None) -> NDArray[np.bool_]:
    """Those that are neither free nor forbidden."""
    tested = ~np.eye(p, dtype=bool)
    if weights is not None:
        tested &= (weights > 0) & (weights < np.inf)
    return tested


def _median_over_pairs(information: Floats) -> Floats:
    p = information.shape[-1]
    if p == 1:
        return information
    return np.median(information[:, ~np.eye(p, dtype=bool)], axis=1)[:, None, None]


def _chance_share(
    linked: NDArray[np.bool_], tested: NDArray[np.bool_], fdr: float, most_edges: float = np.inf
) -> Floats:
    """The share of the pairs that may pass by chance, which grows with the edges."""
    n_pairs = max(np.count_nonzero(tested) / 2, 1)
    n_edges = np.count_nonzero(linked & tested, axis=(1, 2)) / 2
    return fdr * n_edges.clip(1, most_edges)[:, None, None] / n_pairs


def _first_guess(
    S: Floats, information: Floats, tested: NDArray[np.bool_], rule: _Rule
) -> tuple[Floats, Floats]:
    """The share of chance edges to allow, and the edges' strengths, from the plain correlations."""
    p = S.shape[-1]
    sizes = abs(S)
    if rule.signs is not None:
        sizes[rule.signs * S < 0] = 0
    # Benjamini and Hochberg's rule gives a first count of edges, of p at most.
    share = _chance_share(np.ones(S.shape, bool), tested, rule.fdr, most_edges=p)
    while True:
        passing = sizes > chance_level(share, information)
        smaller = _chance_share(passing, tested, rule.fdr, most_edges=p)
        if not (smaller < share).any():
            break
        share = smaller
    sizes *= tested & passing
    return _HEAD_START * share, _spanning_tree(sizes)


def _relax(level: Any, strengths: Floats, out: Floats) -> None:
    """The minimax concave penalty's slope, for edges of these strengths."""
    np.divide(strengths, -_CONCAVITY, out=out)
    out += level
    np.maximum(out, _LEAST_SHARE * level, out=out)


def _spanning_tree(sizes: Floats) -> Floats:
    """Keep the entries on each matrix's heaviest tree, by Prim's method on the whole stack at once.

    These are the likeliest direct links (Chow and Liu, 1968). A plain lasso would spread a hub's
    edges among its neighbours, and no reweighting undoes that.
    """
    n_matrices, p, _ = sizes.shape
    tree = np.zeros(sizes.shape)
    each = np.arange(n_matrices)
    newest = np.zeros(n_matrices, np.intp)
    outside = np.ones((n_matrices, p), bool)
    # Each variable's heaviest link to the tree so far, and the other end of that link.
    heaviest = np.zeros((n_matrices, p))
    partner = np.zeros((n_matrices, p), np.intp)
    for _ in range(p - 1):
        outside[each, newest] = False
        links = sizes[each, newest]
        partner = np.where(links > heaviest, newest[:, None], partner)
        heaviest = np.maximum(heaviest, links)
        newest = np.where(outside, heaviest, -1).argmax(axis=1)
        other = partner[each, newest]
        tree[each, newest, other] = tree[each, other, newest] = heaviest[each, newest]
    return tree


def _strengths(precisions: Floats) -> Floats:
    """For each pair, the larger coefficient that either has in the regression for the other.

    A partial correlation would not do: a hub's are small however strong its edges, and a chain's
    never pass a half.
    """
    matrix, i, j = np.nonzero(precisions)
    diagonals = precisions.diagonal(axis1=1, axis2=2) ** _PRECISION_POWER
    smaller = np.minimum(diagonals[matrix, i], diagonals[matrix, j])
    strengths = np.zeros(precisions.shape)
    strengths[matrix, i, j] = abs(precisions[matrix, i, j]) / smaller
    return strengths


@blas_limit(1)
def _floors(S: Floats, information: Floats, ridge: Floats) -> Floats:
    """Each entry's distance from a well-conditioned matrix: such penalties ensure a solution."""
    steps = np.arange(S.shape[1])
    # A wild correlation from a few rows must not drag the other entries with it.
    near = S * (1 - unreliability(information / _WARY_ROWS)) * (1 - ridge)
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
    ones = np.ones((len(S), 1))
    failed = []
    fits.gaps[:] = np.nan
    for part in walk(model, S, penalty, ones, options, precisions=True, starts=fits.solutions):
        assert part.precisions is not None
        fits.gaps[part.rows] = part.gaps[:, 0]
        solved = ~np.isnan(part.gaps[:, :, None])
        np.copyto(fits.precisions[part.rows], part.precisions[:, 0], where=solved)
        for (matrix, _), outcome in part.outcomes.items():
            if not isinstance(outcome, Solution):
                failed.append(matrix)
    return failed
