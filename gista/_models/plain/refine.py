"""A converged answer taken on to rounding: settle its support, polish it, certify it again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime.threads import blas_limit
from ..._types import Floats
from .certify import certify
from .result import Solution
from .solve import solve_quietly
from .solvers.polish import match_on_support

LARGEST_POLISHED = 100  # variables; beyond this the dense products outweigh the solve
_SETTLED_GAP = 1e-10
_SETTLING_ITERATIONS = 200


class Polished(NamedTuple):
    sparse_precision: sparse.csr_array
    covariance: Floats
    gap: float
    objective: float
    n_iter: int  # before the polish
    converged: bool = True


def polish(
    S: Floats, alpha: float | Floats, penalize_diagonal: bool, solution: Solution
) -> Polished | None:
    """A finer answer with a certificate of its own, or None if none was found."""
    settled = solution
    if solution.gap > _SETTLED_GAP:
        settled = solve_quietly(
            S,
            alpha,
            penalize_diagonal=penalize_diagonal,
            tol=_SETTLED_GAP,
            max_iter=_SETTLING_ITERATIONS,
            init=solution,
            n_threads=1,
        )
    penalties = np.where(settled.precision != 0, alpha, 0.0)
    if not penalize_diagonal:
        np.fill_diagonal(penalties, 0)
    target = S + penalties * np.sign(settled.precision)
    with blas_limit(1):
        try:
            precision, covariance = match_on_support(settled.precision, target)
        except np.linalg.LinAlgError:
            return None
        gap = certify(S, alpha, precision, penalize_diagonal=penalize_diagonal, dual=covariance)
        # A wrong support or sign shows here, as a worse gap.
        if not gap <= max(solution.gap, _SETTLED_GAP):
            return None
        linear = (S * precision + penalties * np.abs(precision)).sum()
        objective = linear - np.linalg.slogdet(precision)[1]
    return Polished(sparse.csr_array(precision), covariance, gap, objective, solution.n_iter)
