"""The duality gap of several graphs, and the proof that they have no solution.

With U in the dual ball of the penalty P, W = S + U / w is feasible. For any definite V ⪯ W,

    gap <= P(Θ) - Σ w <V - S, Θ> + Σ w (<V, Θ> - p - logdet Θ - logdet V),

and each term of the last sum is the plain gap of Θ for the covariance V with no penalty. Some
balls are flat, so no float need lie in them. V is therefore the computed W, with enough taken
off its diagonal to dominate its distance from a feasible one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels import rules
from ..._kernels.backend import kernels
from ..._kernels.component import Component
from ..._types import Floats
from ..plain.proofs.gap import Answer, Candidate, prove
from .triangles import Triangles


class Pair(NamedTuple):
    """A solver's estimates of Θ and U, as triangles."""

    precision: Floats
    subgradient: Floats


@dataclass(slots=True)
class JointAnswer:
    """The groups' objectives share the penalty, so that their weighted sum is `objective`."""

    groups: list[Answer]
    gap: float
    objective: float | None
    allowance: float
    definite: bool
    n_iter: int = 0
    solver: str = ""


def is_definite(block: Triangles, triangles: Floats, n_threads: int) -> bool:
    """Whether every matrix is proven positive definite."""
    work = kernels.matrix(block.size, block.size, float)
    shift, ones = rules.cholesky_shift(block.size), np.ones(block.size)
    return not any(
        math.isnan(kernels.dense_logdet(block.unpack(one), ones, shift, work, n_threads))
        for one in triangles
    )


def _below_feasible(block: Triangles, U: Floats) -> tuple[Floats, Floats]:
    """W, and the diagonal of V."""
    W = block.dual(U)
    # The cube of alpha lies in every ball, and one group's way to it does not depend on the others.
    to_cube = np.maximum(abs(U) - block.alpha, 0) + np.finfo(float).tiny
    to_ball = block.coupling.distance(U, block.alpha, block.beta)
    moves = np.where(to_cube.max(axis=0) <= to_ball, to_cube, to_ball)
    errors = (moves + 2.0**-52 * abs(U)) / block.weights
    errors += 2.0**-52 * abs(W)
    diagonal = W[:, block.diagonal]
    unit = np.sqrt(diagonal)
    sums = [
        np.einsum("ij,j->i", block.unpack(one), 1 / u) for one, u in zip(errors, unit, strict=True)
    ]
    return W, diagonal - 1.01 * unit * sums


def prove_joint(block: Triangles, pair: Pair, n_threads: int, tol: float = math.inf) -> JointAnswer:
    """Bound the pair's error. As in `prove`, one above `tol` may come back as an estimate."""
    x, weights = pair.precision, block.weights[:, 0]
    with np.errstate(all="ignore"):
        V, lowered = _below_feasible(block, block.project(pair.subgradient))
        if not (feasible := bool((lowered > 0).all())):
            V, lowered = block.from_diagonal(block.variances), block.variances
        diagonals = V[:, block.diagonal] * block.unit**2
        V[:, block.diagonal] = lowered
        penalty, products = block.penalty(x), (V - block.S) * x * block.count
        slack = abs(penalty - (block.weights * products).sum(axis=0)).sum()
        mass = penalty.sum() + (weights * abs(products).sum(axis=1)).sum()
        allowance = rules.rounding_allowance((len(x) + 4) * float(mass))
        shares = (penalty.sum() / weights.sum() - products.sum(axis=1)).tolist()
        V *= block.outer(block.unit)

    work, everyone = kernels.matrix(block.size, block.size, float), np.arange(block.size)

    def prove_group(k: int, tol: float) -> Answer:
        work[...] = block.unpack(x[k])
        precision = kernels.compress(work, 1 / block.unit, n_threads)
        fixed = Component(block.unpack(V[k]), 0.0, everyone, V[k, block.diagonal], block.variables)
        # With no penalty the only feasible matrix is V, whatever estimate `work` holds.
        answer = prove(Candidate(fixed, precision, work, fixed.unit, work), n_threads, tol=tol)
        np.fill_diagonal(fixed.S, diagonals[k])
        answer.dual = fixed.S.ravel()  # W itself
        answer.linear += shares[k]
        answer.objective = None if answer.objective is None else answer.objective + shares[k]
        return answer

    def weighted(field: str) -> float:
        return sum(w * getattr(one, field) for w, one in zip(weights.tolist(), groups, strict=True))

    groups = [prove_group(k, tol / weights.sum()) for k in range(len(x))]
    if slack + weighted("gap") <= tol < math.inf:  # some took more than their share
        groups = [one if one.definite else prove_group(k, math.inf) for k, one in enumerate(groups)]
    gap = (1 + 1e-9) * (float(slack) + allowance + weighted("gap"))
    return JointAnswer(
        groups,
        gap if feasible and gap < math.inf else math.inf,
        None if any(one.objective is None for one in groups) else weighted("objective"),
        allowance + weighted("allowance"),
        all(one.definite for one in groups),
    )


def _growth(block: Triangles, D: Floats) -> float:
    """An upper bound on Σ w <S, D> + P(D)."""
    terms, penalty = block.weights * block.S * D * block.count, block.penalty(D)
    mass = float(abs(terms).sum() + penalty.sum())
    total = math.fsum((terms.sum(axis=0) + penalty).tolist()) if mass < math.inf else math.inf
    return total + rules.rounding_allowance((len(D) + 4) * mass)


def refutes_joint(block: Triangles, direction: Floats, n_threads: int) -> bool:
    """Whether the objective falls without end along `direction`, with the ridge it can afford."""
    if not (growth := _growth(block, direction)) < 0:
        return False
    ridge = block.from_diagonal(1 / block.variances.max(axis=0))
    D = direction - 0.9 * growth / abs(_growth(block, ridge)) * ridge
    return _growth(block, D) < 0 and is_definite(block, D, n_threads)
