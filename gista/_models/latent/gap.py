"""The duality gap with hidden variables, where Θ = A - L for a sparse A and a semidefinite L.

With Θ and W positive definite, U = W - S within the penalty and U + β I semidefinite,

    gap = (<Λ, |A|> - <U, A>) + <U + β I, L> + (<W, Θ> - p - logdet Θ - logdet W).

The last term is the plain gap of Θ for the covariance W and no penalty, so `prove` bounds it.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dgemm, dsyrk
from scipy.sparse.linalg import LinearOperator, cg

from ..._kernels import rules
from ..._kernels.backend import kernels
from ..._kernels.component import Component
from ..._kernels.twins.bounds import edge_of_box
from ..._kernels.twins.core import clamp
from ..._runtime.errors import NoSolutionError
from ..._types import Floats
from ..plain.proofs.gap import Answer, Candidate, prove

_CUTS = 2.0 ** np.arange(-62, 1)  # to try on U, of which the last leaves nothing
_CUT_SHARE = 0.02  # of tol, which a cut may cost without a search for a smaller one
_LEAST_PRICE = 1e-305  # the inverse of a smaller one may overflow, so it affords nothing
_NEARLY_HELD = 0.999  # of the penalty; such an entry of U has no room to move
_ALIGNING_STEPS = 8  # twice as many saved no iteration


class LatentProblem(NamedTuple):
    """`plain` is the problem without L. `price` is β plus the penalty on A's diagonal."""

    plain: Component
    price: Floats


class Parts(NamedTuple):
    """A solver's estimates in the caller's units: A, the Z of L = Z Zᵀ, and U. All are dense."""

    sparse: Floats
    loadings: Floats
    shift: Floats


@dataclass(slots=True)
class LatentAnswer:
    """A, the Z and the L that goes with it, a feasible W, and their gap. See `Answer`."""

    sparse: Floats
    loadings: Floats
    low_rank: Floats
    dual: Floats
    gap: float
    objective: float | None
    linear: float
    allowance: float = 0.0
    definite: bool = True
    n_iter: int = 0
    solver: str = ""


def prove_latent(problem: LatentProblem, parts: Parts, tol: float = math.inf) -> LatentAnswer:
    """Bound the error of `parts`, as `prove` does."""
    plain, p = problem.plain, problem.plain.size
    A, L = parts.sparse, _gram(parts.loadings)
    W, U = _feasible_dual(problem, parts.shift, tol)
    ones, unpenalized = np.ones(p), Component.whole(W, 0.0, plain.diagonal)
    estimate = kernels.matrix(p, p, float)
    precision = kernels.compress(np.subtract(A, L, out=estimate), ones, 1)
    estimate[...] = W
    fit = prove(Candidate(unpenalized, precision, estimate, ones, estimate), 1, tol=tol, snap=False)

    cost, paired = _cost(problem, A, L), U * (A - L)
    slack = cost - _total(paired)
    allowance = rules.rounding_allowance((p + 8) * (cost + _total(abs(paired))))
    gap = fit.gap + abs(slack) + allowance
    if parts.loadings.size:
        gap += _cost_of_rounding(fit, _lost_in_subtracting(A, L), W)
        # Proving that β affords U takes a cut of about the shift.
        allowance += 4 * rules.cholesky_shift(p) * cost
    return LatentAnswer(
        A,
        parts.loadings,
        L,
        W,
        gap if gap < math.inf else math.inf,
        None if fit.objective is None else fit.objective + slack,
        fit.linear + slack,
        fit.allowance + allowance,
        fit.definite,
    )


def mirrored(upper: Floats) -> Floats:
    """The symmetric matrix with this upper triangle, below which lie zeros."""
    whole = upper + upper.T
    np.fill_diagonal(whole, upper.diagonal())
    return whole


def _gram(loadings: Floats) -> Floats:
    return mirrored(dsyrk(1.0, loadings)) if loadings.size else np.zeros((len(loadings),) * 2)


def aligned(problem: LatentProblem, parts: Parts, scale: Floats) -> Parts:
    """Move U onto the faces that A and L point to, which leaves a gap of second order.

    On A's support that is the box's edge. Elsewhere U moves as little as makes Zᵀ (U + β I) Z
    vanish, in the units of `scale`, by conjugate gradients on a matrix of the size of the rank.
    """
    sparse, loadings, shift = parts
    shift = np.where(sparse == 0, shift, np.copysign(problem.plain.alpha, sparse))
    np.fill_diagonal(shift, 0)
    free = abs(shift) < _NEARLY_HELD * problem.plain.alpha
    np.fill_diagonal(free, False)
    if not (rank := loadings.shape[1]):
        return Parts(sparse, loadings, shift)
    basis = linalg.qr(loadings / scale[:, None], mode="economic", check_finite=False)[0]

    def restrict(matrix: Floats) -> Floats:
        return dgemm(1.0, basis, dgemm(1.0, matrix.T, basis), trans_a=True).ravel()

    def spread(small: Floats) -> Floats:
        return dgemm(1.0, dgemm(1.0, basis, small.reshape(rank, -1)), basis, trans_b=True).T * free

    units = np.outer(scale, scale)
    operator = LinearOperator((rank**2,) * 2, lambda small: restrict(spread(small)), dtype=float)
    with np.errstate(all="ignore"):
        excess = restrict((shift + np.diag(problem.price)) * units)
        move = spread(cg(operator, excess, atol=0, maxiter=_ALIGNING_STEPS)[0])
        move = (move + move.T) / (2 * units)
    return Parts(sparse, loadings, shift - move if np.isfinite(move).all() else shift)


def is_affordable(problem: LatentProblem, shift: Floats) -> bool:
    """Whether U + β I is proven semidefinite, from the entries of U off the diagonal."""
    price, p = problem.price, len(shift)
    if price.min() == math.inf or not shift.any():
        return True
    if shift[free := price < _LEAST_PRICE].any():
        return False
    # A zero row is semidefinite with any diagonal, and a lower price only asks for more.
    diagonal = np.where(free, 1, np.minimum(price, 1e300))
    shifted, work = shift + np.diag(diagonal), kernels.matrix(p, p, float)
    with np.errstate(all="ignore"):
        logdet = kernels.dense_logdet(shifted, diagonal**-0.5, rules.cholesky_shift(p), work, 1)
    return not math.isnan(logdet)


def _total(terms: Floats) -> float:
    """By rows, so that rounding grows with p and not with p²."""
    return float(terms.sum(axis=-1).sum())


def _lost_in_subtracting(A: Floats, L: Floats) -> Floats:
    """A - L less its computed value, exactly (Dekker's two-sum)."""
    difference = A - L
    return np.where(abs(A) >= abs(L), (A - difference) - L, A - (difference + L))


def _cost_of_rounding(fit: Answer, E: Floats, W: Floats) -> float:
    """What the plain gap of Θ + E can exceed `fit`, that of Θ, where E is within a rounding of Θ.

    In the norm of Θ⁻¹, it is at most |Θ W - I| |E| + |E|², and the gap confines Θ W's eigenvalues.
    """
    if not (gap := fit.gap) <= 0.26 + fit.allowance:
        return fit.allowance  # so large a gap comes from a factor, whose shift covers E
    unit, root = np.sqrt(W.diagonal()), math.sqrt(2 * gap)
    units, lowest = np.outer(unit, unit), max(1 - root, math.exp(-1 - gap))
    with np.errstate(all="ignore"):
        size = (
            1.01 * np.sqrt(np.square(E * units).sum()) * abs(W / units).sum(axis=1).max() / lowest
        )
    return float((root + 2 * gap + size) * size) if size < 0.5 else math.inf


def _feasible_dual(problem: LatentProblem, shift: Floats, tol: float) -> tuple[Floats, Floats]:
    """W, and U off the diagonal, from about as much of `shift` as β affords."""
    plain, priced = problem.plain, problem.price >= _LEAST_PRICE
    shift = np.clip(shift, -plain.alpha, plain.alpha) * np.outer(priced, priced)
    np.fill_diagonal(shift, 0)
    # The edge is rounded towards S, so that W stays within the penalty.
    edge = edge_of_box(plain.S, shift)
    low, high = np.minimum(plain.S, edge), np.maximum(plain.S, edge)
    # Where β is small beside the variance, errors count for more and a cut costs less.
    with np.errstate(divide="ignore", over="ignore"):
        weights = np.minimum(1 + plain.diagonal / problem.price, 1e300)
    weights /= weights.min()

    def cut_by(cut: float) -> Floats:
        kept = np.maximum(1 - cut * weights, 0)
        return clamp(plain.S + np.outer(kept, kept) * shift, low, high)

    def affords(cut: float) -> bool:
        return is_affordable(problem, cut_by(cut) - plain.S)

    # A cut costs the gap about twice its share of the penalties, which come to at most p.
    harmless = _CUT_SHARE * tol / (2 * plain.size * float(weights.max())) if tol < 1 else 0.0
    cuts = [harmless, *_CUTS[harmless < _CUTS]]
    enough = 0 if affords(harmless) else bisect_left(cuts, True, lo=1, key=affords)
    W = cut_by(cuts[enough])
    U = W - plain.S
    np.fill_diagonal(W, plain.diagonal)
    return W, U


def _cost(problem: LatentProblem, A: Floats, L: Floats) -> float:
    """Both penalties, less that on Θ's diagonal. An infinite one on a zero costs nothing."""
    with np.errstate(over="ignore"):
        penalty = np.multiply(problem.plain.alpha, abs(A), out=np.zeros_like(A), where=A != 0)
        hidden = np.multiply(problem.price, L.diagonal(), out=np.zeros(len(A)), where=L.any(axis=0))
        np.fill_diagonal(penalty, abs(hidden))
        return _total(penalty)


def raise_if_unbounded(problem: LatentProblem, parts: Parts) -> None:
    """If A - L is definite and the objective's linear part negative, their multiples prove it.

    Diverging solvers find such parts, once as much is added to A's diagonal as they can afford.
    """
    plain, p, L = problem.plain, problem.plain.size, _gram(parts.loadings)
    with np.errstate(all="ignore"):
        precision, cost = parts.sparse - L, _cost(problem, parts.sparse, L)
        terms = plain.S * precision
        np.fill_diagonal(terms, plain.diagonal * precision.diagonal())
        # The computed L is semidefinite once p² roundings of its diagonal go to both parts.
        mass = (p + 8) * (_total(abs(terms)) + p * cost)
        spare = -(_total(terms) + cost + rules.rounding_allowance(mass)) / p
        if not spare > 0:
            return
        precision += np.diag(0.9 * spare / plain.diagonal)
        work = kernels.matrix(p, p, float)
        logdet = kernels.dense_logdet(precision, plain.unit, rules.cholesky_shift(p), work, 1)
    if not math.isnan(logdet):
        raise NoSolutionError(
            "The problem has no solution: S is indefinite, and no positive definite W within "
            "alpha of S has W - S + beta I semidefinite. Raise alpha or beta, set "
            "penalize_diagonal=True with a positive alpha, or shrink S towards its diagonal."
        )
