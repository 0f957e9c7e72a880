"""The duality gap, in float64, for every solver.

With Θ and W positive definite and |W - S| <= Λ, the objective at Θ exceeds the optimum by at most

    gap = <S, Θ> + <Λ, |Θ|> - p - logdet Θ - logdet W.

Every rounding error in evaluating this is bounded and added: docs/solvers.md has the derivation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._kernels import rules
from ...._kernels.backend import kernels
from ...._kernels.component import Component
from ...._kernels.rows import to_scipy
from ...._kernels.twins.core import log_product
from ...._types import Floats, Indices, Rows
from .exact import exact_residual
from .tiled import tiled_logdet

# Where the sparse product Θ W is cheaper than a factorisation.
_SPARSE_SIZE = 200
_SPARSE_DENSITY = 0.1
# From this size, and up to this many entries in a row, sparse elimination beats a dense factor.
_ELIMINATED_SIZE = 1500
_ELIMINATED_ROW = 6
_FLOAT32_EPS = 2.0**-23
_DOMINANCE_STEPS = 300  # a search that needs more is slower than a factorisation of a sparse Θ

#: A giant component's W, as plain data: a matrix on a unit diagonal or its float32 tiles, None for
#: zeros, or a known graph's `COMPLETION`; the roots of W's diagonal; and sparse entries in the
#: caller's units, which take precedence.
CompactDual: TypeAlias = tuple[Floats | str | None, Floats, Rows]


class Candidate(NamedTuple):
    """A solver's estimates. `dual` is a work matrix; times outer(unit, unit) it is in S's units."""

    problem: Component
    precision: Rows
    dual: Floats
    unit: Floats
    spare: Floats | None = None  # a work matrix that the certificate may overwrite
    logdet: float | None = None  # of the scaled precision, from an earlier proof


@dataclass(slots=True)
class Answer:
    """The answer on whole components, which lie one after another in `variables`."""

    variables: Indices
    sizes: Indices
    precision: Rows  # numbered by position in `variables`
    dual: Floats | CompactDual  # each component's block, flattened
    gap: float
    objective: float | None  # None while no factorisation has been needed
    linear: float  # the objective without its log-determinant
    n_iter: int = 0
    solver: str = ""
    # Known while the solver runs, and not stored.
    allowance: float = 0.0  # the part of the gap that stands for rounding
    definite: bool = True  # whether the precision is proven positive definite
    logdet: float | None = None  # a lower bound, for the scaled precision


class Sums(NamedTuple):
    """What one pass over Θ and a feasible W finds. The last three are on a unit diagonal."""

    linear: float  # <S, Θ> + <Λ, |Θ|> - p, by a compensated sum
    slack: float  # <S - W, Θ> + <Λ, |Θ|>, whose terms are not negative
    mass: float  # <|S| + Λ, |Θ|>
    trace: float  # of Θ
    squares: float  # of Θ's entries
    dual_norm: float  # the largest sum of a row of |W|


def prove(
    candidate: Candidate, n_threads: int, *, tol: float = math.inf, snap: bool = True
) -> Answer:
    """Bound the candidate's error. With `snap`, W goes to the box's edge on Θ's support.

    With a `tol`, the bound is only as tight as that calls for, and one above it may come back
    with `definite` false, as an estimate.
    """
    problem, precision = candidate.problem, candidate.precision
    p, shift = problem.size, rules.cholesky_shift(problem.size)
    dual, found = kernels.fit_dual(
        problem, precision, candidate.dual, candidate.unit, snap, n_threads
    )
    sums = Sums(*found)
    shift_cost = rules.shift_cost(p, sums.trace)
    gap, definite, logdet, objective = math.inf, False, None, None

    is_sparse = p >= _SPARSE_SIZE and len(precision[2]) <= _SPARSE_DENSITY * p * p
    if residual_first := is_sparse or shift_cost > tol / 4:
        gap, norm = _residual_gap(candidate, dual, sums, tol, n_threads)
        definite = is_sparse and gap <= tol and is_dominant(precision, problem.scale, sums, norm)
    if not definite and not tol < gap < math.inf:
        work = _work_matrix(candidate)
        logdet = _precision_logdet(candidate, shift, work, n_threads)
        if not (definite := not math.isnan(logdet)):
            gap, logdet = math.inf, None
        elif gap == math.inf:
            dual_logdet = kernels.dense_logdet(dual, problem.scale, shift, work, n_threads)
            gap = rules.factored_gap(sums.linear, logdet, dual_logdet, sums.mass, p)
            gap = math.inf if math.isnan(gap) else gap
            del work
            if not residual_first and _is_loose(gap, shift_cost, tol):
                gap = min(gap, _residual_gap(candidate, dual, sums, tol, n_threads)[0])

    if logdet is not None:
        objective = objective_from(logdet, sums, problem.diagonal, gap)
    sizes, linear = np.array([p], np.intp), sums.linear + p
    answer = Answer(problem.variables, sizes, precision, dual.reshape(-1), gap, objective, linear)
    answer.allowance = rules.rounding_allowance(sums.mass)
    answer.definite, answer.logdet = definite, logdet
    return answer


def objective_from(logdet: float, sums: Sums, diagonal: Floats, gap: float) -> float | None:
    """From the shifted factor of the scaled Θ, if a first-order term undoes the shift well."""
    p = len(diagonal)
    shift = rules.cholesky_shift(p)
    second_order = shift**2 * sums.squares * sums.dual_norm**2
    if not shift * sums.trace * math.sqrt(min(gap, 1)) + second_order < 1e-7:
        return None
    return sums.linear + p - (logdet + shift * sums.trace) + float(np.log(diagonal).sum())


def _is_loose(gap: float, rounding: float, tol: float) -> bool:
    """Whether a bound that owes this much to rounding is worth a costlier one."""
    return (gap > tol or tol == math.inf) and rounding > 0.01 * min(gap, 1)


def _work_matrix(candidate: Candidate) -> Floats:
    spare, size = candidate.spare, candidate.problem.size
    return spare if spare is not None and spare.itemsize == 8 else kernels.matrix(size, size, float)


def _precision_logdet(candidate: Candidate, shift: float, work: Floats, n_threads: int) -> float:
    """A lower bound for the scaled precision; NaN unless it is proven positive definite."""
    problem, (indptr, indices, values) = candidate.problem, candidate.precision
    if candidate.logdet is not None:
        return candidate.logdet
    steps = np.arange(problem.size + 1)
    if np.array_equal(indptr, steps) and np.array_equal(indices, steps[:-1]) and values.min() > 0:
        return log_product(values * problem.diagonal * (1 - shift))
    if problem.size >= _ELIMINATED_SIZE and len(values) <= _ELIMINATED_ROW * problem.size:
        scale = problem.scale
        scaled = values / (scale.repeat(np.diff(indptr)) * scale[indices])
        return tiled_logdet(to_scipy((indptr, indices, scaled)), shift)
    return kernels.sparse_logdet(candidate.precision, problem.scale, shift, work, n_threads)


def residual_error(terms: int, sums: Sums, squares: float) -> float:
    """A bound on the norm of the rounding in E = Θ W - I, whose entries sum this many terms."""
    error = rules.product_error(terms, math.sqrt(sums.squares), sums.dual_norm)
    return error + _FLOAT32_EPS * math.sqrt(squares)


def residual_bounds(sums: Sums, trace: float, squares: float, error: float) -> tuple[float, float]:
    """The gap if Θ is definite, and a bound on |E|, from the computed trace of E² and |E|².

    The eigenvalues of E are then real, and the trace of E² is the sum of their squares. Rounding
    in E enters the gap only through that square.
    """
    distance = math.sqrt(max(trace + rules.trace_error(squares, error), 0))
    gap = rules.residual_gap(sums.slack, distance, sums.mass) if distance < 0.5 else math.inf
    return gap if gap < math.inf else math.inf, math.sqrt(squares) + error


def _residual_gap(
    candidate: Candidate, dual: Floats, sums: Sums, tol: float, n_threads: int
) -> tuple[float, float]:
    """`residual_bounds`, from an exact product where a rounded one is too loose."""
    problem, precision = candidate.problem, candidate.precision
    trace, squares = kernels.residual(precision, dual, problem.scale, n_threads)
    error = residual_error(problem.size, sums, squares)
    found, doubt = residual_bounds(sums, trace, squares, error), rules.trace_error(squares, error)
    if _is_loose(found[0], doubt, tol) and trace - doubt < min(2 * tol, 0.25):
        return min(found, residual_bounds(sums, *exact_residual(precision, dual, problem.scale)))
    return found


def tolerated_shift(sums: Sums, norm: float) -> float:
    """How far from definite Θ need only be shown to be, where |Θ W - I| <= norm.

    If Θv = λv with -shift <= λ <= 0, then v'WΘv = λ v'Wv is at most shift times Gershgorin's bound
    on how negative W can be, yet at least 1 - norm. So Θ + shift I definite makes Θ so too.
    """
    return max(0.99 - norm, 0) / max(sums.dual_norm - 2, 1)


def is_dominant(precision: Rows, scale: Floats, sums: Sums, norm: float) -> bool:
    """Whether weighted diagonal dominance proves Θ definite, where |Θ W - I| <= norm."""
    p = len(scale)
    shift = tolerated_shift(sums, norm)
    longest = int(np.diff(precision[0]).max())
    # The search keeps a margin of 0.05 with weights under 1e6, which rounding must not use up.
    rounding = rules.product_error(longest, math.sqrt(sums.squares), 1e6 * (longest**0.5 + 1))
    return rounding < 0.04 and kernels.dominates(
        precision, scale, shift, min(p // 20, _DOMINANCE_STEPS)
    )
