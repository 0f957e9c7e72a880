"""A penalty without a search: what chance alone would give each pair, relaxed on the edges found.

The relaxation is the minimax concave penalty (Zhang, 2010) on regression coefficients, reached by
a few weighted graphical lassos (Zou and Li, 2008). A gap proves the last of them, and no more.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._data.information import chance_level, unreliability
from .._engine.walk import walk
from .._kernels.backend import kernels
from .._models.plain.model import PlainModel, Series
from .._models.plain.result import Solution
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._runtime.errors import UnsolvedError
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
_ROUGH_GAP_PER_VARIABLE = 1e-4

_DENSE_MATRICES = 14  # held at once
_MORE_BY_PAIR = 9  # where pairs differ in their information


class ChanceFit(NamedTuple):
    penalties: Floats
    alpha: float  # the median over pairs of what chance would give, before any weight
    solution: Solution  # of the graphical lasso with those penalties
    timed_out: bool = False  # then they are an earlier step's, even if the solution has converged


class _Entries(NamedTuple):
    """The non-zeros of a stack of symmetric matrices, on both sides of the diagonal."""

    matrices: Indices
    rows: Indices
    columns: Indices
    values: Floats

    @classmethod
    def stack(cls, singles: list[_Entries]) -> _Entries:
        numbered = [one._replace(matrices=one.matrices + k) for k, one in enumerate(singles)]
        return cls(*map(np.concatenate, zip(*numbered, strict=True)))

    @property
    def places(self) -> tuple[Indices, Indices, Indices]:
        return self.matrices, self.rows, self.columns


@dataclass(eq=False)
class ChanceFits:
    """Each array has an entry for each matrix."""

    penalties: Floats
    alphas: Floats
    entries: _Entries  # of the precisions
    gaps: Floats  # NaN where there is no answer
    solutions: dict[int, Any]  # the full solver's latest, which need not be of the last problem
    timed_out: bool = False

    @classmethod
    def blank(cls, n_matrices: int, p: int) -> ChanceFits:
        matrices, steps = np.divmod(np.arange(n_matrices * p), p)
        identities = _Entries(matrices, steps, steps, np.ones(n_matrices * p))
        penalties = np.empty((n_matrices, p, p))
        return cls(penalties, np.empty(n_matrices), identities, np.empty(n_matrices), {})

    @property
    def precisions(self) -> Floats:
        dense = np.zeros(self.penalties.shape)
        dense[self.entries.places] = self.entries.values
        return dense


class Rule(NamedTuple):
    """What the caller asks of the penalties, and knows of the matrices."""

    fdr: float = FDR
    weights: Floats | None = None  # which scale the penalties
    signs: Floats | None = None
    alpha: float | None = None  # stands in for what chance gives
    is_semidefinite: bool = False  # as the products of complete columns are


_PLAIN_RULE = Rule()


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
    rule: Rule = _PLAIN_RULE,
    labels: Labels = None,
) -> ChanceFit:
    """`fit_stack_by_chance` for one matrix, with the whole solution of its last problem."""
    ensure_room(len(S))
    information = np.array(information, dtype=float, ndmin=3)
    model = PlainModel([labels])
    if len(S) <= _MOST_IN_GIVEN_ORDER:
        fits = _reweight(model, S[None], information, rule, options)
    else:
        fits = _reweight_in_own_order(model, S, information[0], rule, options)
    penalties = fits.penalties[0]
    solution = fits.solutions.get(0)
    if solution is None or solution.gap != fits.gaps[0]:  # a kernel took it, or time ran out
        penalty = PenaltyPattern(penalties, False, signs=rule.signs)
        solution = model.solve(S, penalty, 1.0, 0.0, options, solution)
    timed_out = fits.timed_out or solution._stopped == "max_time"
    return ChanceFit(penalties, float(fits.alphas[0]), solution, timed_out)


def fit_stack_by_chance(
    S: Floats, information: ArrayLike, options: Options, rule: Rule = _PLAIN_RULE
) -> ChanceFits:
    """Fit finite correlation matrices, each with penalties from what chance would give its pairs.

    `information` is each pair's effective number of rows, and broadcasts against the (m, p, p)
    stack.
    """
    n_matrices, p, _ = S.shape
    ensure_room(p, n_matrices)
    information = np.array(information, dtype=float, ndmin=3)
    if p <= _MOST_IN_GIVEN_ORDER:
        return _reweight(PlainModel(), S, information, rule, options)
    information = np.broadcast_to(information, (n_matrices, *information.shape[1:]))
    each = [
        _reweight_in_own_order(PlainModel(), S[i], information[i], rule, options)
        for i in range(n_matrices)
    ]
    return ChanceFits(
        penalties=np.concatenate([fit.penalties for fit in each]),
        alphas=np.concatenate([fit.alphas for fit in each]),
        entries=_Entries.stack([fit.entries for fit in each]),
        gaps=np.concatenate([fit.gaps for fit in each]),
        solutions={},
        timed_out=any(fit.timed_out for fit in each),
    )


def _reweight_in_own_order(
    model: PlainModel, S: Floats, information: Floats, rule: Rule, options: Options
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
    fits.penalties = _permuted(fits.penalties[0], np.argsort(order))[None]
    entries = fits.entries
    fits.entries = entries._replace(rows=order[entries.rows], columns=order[entries.columns])
    for solution in fits.solutions.values():
        solution._renumber(order, labels)
    return fits


def _permuted(matrix: Any, order: Indices) -> Any:
    if matrix is None or matrix.size == 1:  # the same for all pairs
        return matrix
    p = len(order)
    packed = kernels.pack(np.ascontiguousarray(matrix), order, np.array([p], np.intp))
    return packed.reshape(p, p)


def _reweight(
    model: PlainModel, S: Floats, information: Floats, rule: Rule, options: Options
) -> ChanceFits:
    n_matrices, p, _ = S.shape
    tested = _tested_pairs(p, rule.weights)
    n_pairs = max(np.count_nonzero(tested) / 2, 1)
    typical_information = _median_over_pairs(information)
    interim = _interim_options(options, p)
    share, strengths = _first_guess(S, information, tested, n_pairs, rule)
    fits = ChanceFits.blank(n_matrices, p)
    solve = partial(_solve_stack, model)
    if p > _MOST_SOLVED_CLOSELY:
        solve = partial(_solve_in_series, model.select(0))

    for step in range(_SOLVES):
        if rule.alpha is None:
            level = chance_level(share, information)
            typical = chance_level(share, typical_information).clip(0, 1)
        else:
            level = typical = np.full((n_matrices, 1, 1), rule.alpha)
        if step == 0:
            ridge = np.maximum(_LEAST_SHARE * typical / 2, _LEAST_RIDGE)
            floors = _Floors(S, information, ridge, rule.is_semidefinite)
        if rule.weights is not None:
            level = np.asarray(PenaltyPattern(rule.weights, False).at(level))
        fits.alphas[:] = typical.ravel()
        _set_penalties(fits.penalties, level, strengths, floors, tested)

        is_last = step == _SOLVES - 1
        now = options if is_last else interim
        failed = solve(S, fits, rule.signs, now)
        if failed:
            # Free pairs that no definite matrix can match need their floor too.
            fits.penalties[failed] = np.maximum(fits.penalties[failed], floors.whole()[failed])
            solve(S, fits, rule.signs, now)
        is_unfinished = not is_last or np.isnan(fits.gaps).any()
        fits.timed_out = bool(is_unfinished and options.deadline.has_passed())
        if is_last or fits.timed_out:
            break
        entries = fits.entries
        is_edge = tested[entries.rows, entries.columns]
        n_edges = np.bincount(entries.matrices[is_edge], minlength=n_matrices) / 2
        share = _chance_share(n_edges, n_pairs, rule.fdr)
        strengths = _strengths(entries, n_matrices, p)
    return fits


def _interim_options(options: Options, p: int) -> Options:
    """For the solves that only set the next penalties."""
    if p <= _MOST_SOLVED_CLOSELY:
        return options._replace(tol=max(options.tol, _CLOSE_GAP_PER_VARIABLE * p), callback=None)
    # Under a time limit, any of them may turn out to be the answer.
    return options._replace(
        tol=max(options.tol, _ROUGH_GAP_PER_VARIABLE * p),
        callback=None,
        needs_proof=options.deadline.is_set,
    )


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


def _chance_share(n_edges: Floats, n_pairs: float, fdr: float) -> Floats:
    """The share of the pairs that may pass by chance, which grows with each matrix's edges."""
    return fdr * np.maximum(n_edges, 1)[:, None, None] / n_pairs


def _first_guess(
    S: Floats, information: Floats, tested: NDArray[np.bool_], n_pairs: float, rule: Rule
) -> tuple[Floats, _Entries]:
    """The share of chance edges to allow, and the edges' strengths, from the plain correlations."""
    n_matrices, p, _ = S.shape
    sizes = abs(S)
    if rule.signs is not None:
        sizes[rule.signs * S < 0] = 0
    # Benjamini and Hochberg's rule gives a first count of edges, of p at most.
    share = _chance_share(np.full(n_matrices, min(n_pairs, p)), n_pairs, rule.fdr)
    while True:
        passing = sizes > chance_level(share, information)
        passing &= tested
        n_passing = np.array([np.count_nonzero(one) for one in passing]) / 2
        smaller = _chance_share(np.minimum(n_passing, p), n_pairs, rule.fdr)
        if not (smaller < share).any():
            break
        share = smaller
    return _HEAD_START * share, _spanning_tree(sizes, passing)


def _spanning_tree(sizes: Floats, passing: NDArray[np.bool_]) -> _Entries:
    """The entries on each matrix's heaviest tree of passing pairs.

    These are the likeliest direct links (Chow and Liu, 1968). A plain lasso would spread a hub's
    edges among its neighbours, and no reweighting undoes that.
    """
    partners, weights = kernels.heaviest_trees(sizes, passing.view(np.uint8))
    matrices, ends = np.nonzero(weights)
    others = partners[matrices, ends]
    return _Entries(
        np.tile(matrices, 2),
        np.concatenate([ends, others]),
        np.concatenate([others, ends]),
        np.tile(weights[matrices, ends], 2),
    )


def _strengths(precisions: _Entries, n_matrices: int, p: int) -> _Entries:
    """For each pair, the larger coefficient that either has in the regression for the other.

    A partial correlation would not do: a hub's are small however strong its edges, and a chain's
    never pass a half.
    """
    matrices, rows, columns, values = precisions
    is_diagonal = rows == columns
    diagonals = np.ones((n_matrices, p))
    diagonals[matrices[is_diagonal], rows[is_diagonal]] = values[is_diagonal] ** _PRECISION_POWER
    smaller = np.minimum(diagonals[matrices, rows], diagonals[matrices, columns])
    return precisions._replace(values=abs(values) / smaller)


def _set_penalties(
    penalties: Floats,
    level: Floats,
    strengths: _Entries,
    floors: _Floors,
    tested: NDArray[np.bool_],
) -> None:
    """The minimax concave penalty's slope, for edges of these strengths, but at least the floor."""
    penalties[...] = level
    places = strengths.places
    own_level = penalties[places]
    relaxed = np.maximum(own_level - strengths.values / _CONCAVITY, _LEAST_SHARE * own_level)
    if floors.most() <= level.min():  # so only the edges can meet them
        is_tested = tested[strengths.rows, strengths.columns]
        penalties[places] = np.maximum(relaxed, floors.at(places) * is_tested)
    else:
        penalties[places] = relaxed
        np.maximum(penalties, floors.whole(), out=penalties, where=tested)
    steps = np.arange(penalties.shape[-1])
    penalties[:, steps, steps] = 0


class _Floors:
    """Each entry's distance from a well-conditioned matrix: such penalties ensure a solution."""

    def __init__(
        self, S: Floats, information: Floats, ridge: Floats, is_semidefinite: bool
    ) -> None:
        self.S = S
        # A wild correlation from a few rows must not drag the other entries with it.
        self.kept = (1 - unreliability(information / _WARY_ROWS)) * (1 - ridge)
        self.distances: Floats | None = None
        # One share of a semidefinite matrix, with a unit diagonal, is well conditioned as it is.
        if not (is_semidefinite and information.shape[-1] == 1):
            self.distances = _distances_from_definite(S, self.kept, ridge)

    def most(self) -> float:
        return float(1 - self.kept.min() if self.distances is None else self.distances.max())

    def at(self, places: tuple[Indices, Indices, Indices]) -> Floats:
        if self.distances is not None:
            return self.distances[places]
        kept = np.broadcast_to(self.kept, self.S.shape)[places]
        return abs(self.S[places]) * (1 - kept)

    def whole(self) -> Floats:
        if self.distances is None:
            self.distances = abs(self.S) * (1 - self.kept)
            np.einsum("mii->mi", self.distances)[...] = 0
        return self.distances


@blas_limit(1)
def _distances_from_definite(S: Floats, kept: Floats, ridge: Floats) -> Floats:
    steps = np.arange(S.shape[1])
    near = S * kept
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


def _solve_stack(
    model: PlainModel, S: Floats, fits: ChanceFits, signs: Floats | None, options: Options
) -> list[int]:
    """Bring `fits` up to date with its penalties, and return the matrices without an answer."""
    penalty = PenaltyPattern(fits.penalties, False, signs=signs)
    ones = np.ones((len(S), 1))
    precisions = fits.precisions
    failed = []
    fits.gaps[:] = np.nan
    for part in walk(model, S, penalty, ones, options, precisions=True, starts=fits.solutions):
        assert part.precisions is not None
        fits.gaps[part.rows] = part.gaps[:, 0]
        solved = ~np.isnan(part.gaps[:, :, None])
        np.copyto(precisions[part.rows], part.precisions[:, 0], where=solved)
        for (matrix, _), outcome in part.outcomes.items():
            if not isinstance(outcome, Solution):
                failed.append(matrix)
    matrices, rows, columns = np.nonzero(precisions)
    fits.entries = _Entries(matrices, rows, columns, precisions[matrices, rows, columns])
    return failed


def _solve_in_series(
    series: Series, S: Floats, fits: ChanceFits, signs: Floats | None, options: Options
) -> list[int]:
    """The same for one large matrix, whose precision is never dense."""
    penalty = PenaltyPattern(fits.penalties[0], False, signs=signs)
    fits.gaps[:] = np.nan
    try:
        solution = series.solve(S[0], penalty, 1.0, 0.0, options, fits.solutions.get(0))
    except UnsolvedError:
        return [0]
    if solution._stopped != "max_time":
        fits.solutions[0] = solution
        fits.gaps[0] = solution.gap
        theta = solution._build_sparse_precision().tocoo()
        fits.entries = _Entries(np.zeros(theta.nnz, np.intp), theta.row, theta.col, theta.data)
    return []
