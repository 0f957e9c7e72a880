"""Sample statistics and likelihoods, computed so as not to slow the solves around them.

After a threaded product NumPy's BLAS threads spin, and take cores from the solver's.
"""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._inputs.penalties import PenaltyPattern
from .._pipeline.solution import Solution
from .._runtime.threads import blas_limit
from .._types import Floats

_WORTH_THREADS = 2e9  # multiplications


def blas_for(samples: NDArray[Any]) -> AbstractContextManager[Any]:
    """Keep BLAS on one thread unless the covariance of these samples is a large product."""
    n, p = samples.shape
    return blas_limit(1) if n * p * p < _WORTH_THREADS else nullcontext()


def sample_covariance(samples: NDArray[Any], assume_centered: bool = False) -> Floats:
    centred = np.asarray(samples, dtype=float)
    if not assume_centered:
        centred = centred - centred[0]  # exactly zero for a constant column
        centred -= centred.mean(axis=0)
    with blas_for(samples):
        return centred.T @ centred / len(centred)


def inner_product(covariance: Floats, precision: sparse.csr_array) -> float:
    entries = precision.tocoo()
    return float((covariance[entries.row, entries.col] * entries.data).sum())


def misfit(solution: Solution, alpha: float, penalty: PenaltyPattern) -> float:
    """``<S, Θ> - logdet Θ`` for the S that was solved, without a factorisation."""
    return solution.objective - penalty.cost(alpha, solution.sparse_precision)
