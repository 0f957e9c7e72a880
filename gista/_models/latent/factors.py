"""The best L for a given A, which is factor analysis: a start for ADMM, and a finish for its L.

With B = S - β I, that L is Σ (1 - 1 / λ) z zᵀ over the solutions of B z = λ A⁻¹ z with λ > 1.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..._engine.protocol import Solver
from ..._engine.spectra import Pausing, PositivePart
from .gap import LatentProblem, Parts

_ROUNDS = 6  # each costs a fraction of one of ADMM's iterations, and together they spare twenty
_LEAST_UNIQUENESS = 1e-3  # of a variance; what is left to explain below that is ADMM's work


def factor_start(solver: Solver, problem: LatentProblem) -> Pausing[Parts]:
    """With no edge, alternate between the best loadings and the variance that they leave."""
    plain = problem.plain
    # On a unit diagonal, what hidden variables can explain at a profit.
    common = plain.S * np.outer(plain.scale, plain.scale)
    price = np.minimum(problem.price, plain.diagonal * plain.size) / plain.diagonal
    np.fill_diagonal(common, 1 - price)
    positive = PositivePart(tracks=True)
    uniqueness = np.ones(plain.size)
    for _ in range(_ROUNDS):
        root = np.sqrt(uniqueness)
        excess = common / np.outer(root, root) - np.eye(plain.size)
        factors = yield from positive.factors(solver, excess.astype(np.float32))
        eigenvalues = 1 + np.square(factors).sum(axis=0)
        explained = factors * root[:, None]
        left = np.maximum(1 - np.square(explained).sum(axis=1), _LEAST_UNIQUENESS)
        # Newton's step. At a high price the loadings grow with the uniqueness: `left` overshoots.
        damping = price[:, None] / (np.outer(uniqueness, eigenvalues) + price[:, None])
        slopes = 2 * (np.square(factors) * damping).sum(axis=1)
        uniqueness += (left - uniqueness) / (1 + slopes)
        yield solver, None
    # The factors are orthogonal, so Woodbury's identity inverts W column by column.
    loadings = factors / np.sqrt(eigenvalues) * (plain.scale / root)[:, None]
    explained *= plain.unit[:, None]
    shift = explained @ explained.T - plain.S
    np.fill_diagonal(shift, 0)
    return Parts(np.diag(np.square(plain.scale / root)), loadings, shift)


def with_best_strengths(problem: LatentProblem, parts: Parts) -> Parts:
    """Put in the best L within the span of the loadings, if A is definite.

    A strong hidden variable leaves A - L nearly singular, so its strength is the last thing that
    ADMM gets right, and until then the gap is infinite.
    """
    plain = problem.plain
    sparse, loadings, _ = parts
    if not loadings.size:
        return parts
    with np.errstate(all="ignore"):
        own_variances = plain.diagonal - problem.price - plain.S.diagonal()
        profit = loadings.T @ (plain.S @ loadings + own_variances[:, None] * loadings)
        try:
            whitened = linalg.solve_triangular(linalg.cholesky(sparse), loadings, trans="T")
            values, vectors = linalg.eigh(profit, whitened.T @ whitened)
        except (linalg.LinAlgError, ValueError):  # not definite, or not finite
            return parts
    kept = values > 1
    return parts._replace(loadings=loadings @ (vectors[:, kept] * np.sqrt(1 - 1 / values[kept])))
