"""Proofs that no positive definite W lies within the penalty of S.

One is a positive definite D with <S, D> + <Λ, |D|> < 0. No feasible W has <W, D> above that, yet a
definite one has it above zero. S and `weights` are a float64 box on a unit diagonal.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from ...._kernels import rules
from ...._kernels.backend import kernels
from ...._kernels.twins.core import penalty_rows, row_bands
from ...._runtime.errors import NoSolutionError, UnsolvedError
from ...._types import Floats
from ...._validation.matrices import impossible_correlation

_FORBIDDEN = 1e290  # a box holds an infinite penalty as a number above this
_NO_MATRIX = "The problem has no solution: no positive definite matrix lies within alpha of S"
_REMEDY = (
    "Raise alpha, set penalize_diagonal=True with a positive alpha, or shrink S towards its "
    "diagonal."
)


def no_solution(S: Floats | None = None) -> NoSolutionError:
    cause = "" if S is None else impossible_correlation(S)
    return NoSolutionError(
        f"{_NO_MATRIX}. S is indefinite, and the penalty too small to make up for it. "
        f"{cause}{_REMEDY}"
    )


def for_signed_problem(error: NoSolutionError) -> NoSolutionError:
    """Without the entries that `no_solution` quotes, which are not the caller's under signs."""
    if not str(error).startswith(_NO_MATRIX):
        return error
    return NoSolutionError(f"{_NO_MATRIX}, even on the sides that the signs leave. {_REMEDY}")


def undecided() -> UnsolvedError:
    return UnsolvedError(
        "float64 cannot tell whether this problem has a solution: the best matrix found within "
        f"alpha of S is singular to working precision. {_REMEDY} If the variances are large beside "
        "alpha, standardize the variables or use their correlations."
    )


def _pairing(S: Floats, weights: Floats, D: Floats) -> tuple[float, float]:
    """<S, D> + <Λ, |D|>, and the sum of its terms' sizes."""
    total = mass = float(D.trace())
    for rows in row_bands(len(S)):
        terms = S[rows] * D[rows]
        np.fill_diagonal(terms[:, rows], 0)
        penalty = float((penalty_rows(weights, rows) * abs(D[rows])).sum(axis=1).sum())
        total += float(terms.sum(axis=1).sum()) + penalty
        mass += float(abs(terms).sum()) + penalty
    return total, mass


def eigenvalue_bound(S: Floats, weights: Floats, D: Floats) -> float:
    """For a semidefinite D, about the most that a feasible W's smallest eigenvalue can be."""
    with np.errstate(all="ignore"):
        return _pairing(S, weights, D)[0] / float(D.trace())


def refutes(S: Floats, weights: Floats, direction: Floats, n_threads: int) -> bool:
    """Whether `direction` is a proof, once as much is added to its diagonal as it can afford."""
    p = len(S)
    D = kernels.matrix(p, p, float)
    D[...] = direction
    kernels.mirror(D, n_threads)
    with np.errstate(all="ignore"):
        for rows in row_bands(p):
            D[rows][penalty_rows(weights, rows) > _FORBIDDEN] = 0
        total, mass = _pairing(S, weights, D)
    spare = -(total + rules.rounding_allowance((p + 8) * mass)) / p
    if not (spare > 0 and D.diagonal().min() >= 0):
        return False
    np.fill_diagonal(D, (D.diagonal() + 0.9 * spare) * (1 - rules.cholesky_shift(p)))
    return not math.isnan(kernels.cholesky(D, n_threads))


def refuse_unpenalized(block: Floats) -> UnsolvedError:
    """The error for a block without penalty that is not clearly definite. Every W holds it."""
    size = len(block)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(block)
    order, rank = pivots - 1, min(rank, size - 1)
    # The variable that the others explain best, less its regression on them.
    last = rank + int(np.square(factor[:rank, rank:]).sum(axis=0).argmax())
    chosen = np.append(order[:rank], order[last])
    slopes = linalg.solve_triangular(factor[:rank, :rank], factor[:rank, last], check_finite=False)
    vector = np.append(-slopes, 1)
    block, free = block[np.ix_(chosen, chosen)], np.zeros((1, rank + 1))
    with np.errstate(all="ignore"):
        D = np.multiply.outer(vector, vector)
        total, mass = _pairing(block, free, D)
    if refutes(block, free, D, 1):
        return no_solution(block)
    if total > rules.rounding_allowance(4 * mass):
        return undecided()
    return NoSolutionError(
        "Where the penalty is zero, S is singular to within the rounding of its own entries: "
        f"float64 cannot tell it from a matrix that has no solution. {_REMEDY}"
    )
