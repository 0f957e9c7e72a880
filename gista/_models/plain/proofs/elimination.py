"""The first steps of a Cholesky factor of a very sparse matrix, which leave a far smaller one.

Variables with few neighbours, and no edge among them, are eliminated many at a time. Each entry
is the same sum as in a dense factor, in another order, so the same bound on rounding holds.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...._kernels.twins.core import log_product

_LONGEST_ROW = 40  # eliminating a longer one costs more in sparse arithmetic than it saves in dense
_SMALLEST = 400  # variables; their dense factor takes no longer than a round
_LEAST_SHARE = 0.02  # of the variables; a round that removes fewer does not pay


def eliminate_sparse_rows(matrix: sparse.csr_array) -> tuple[float, sparse.csr_array]:
    """The log-determinant's share from the eliminated variables, and the Schur complement.

    The share is NaN if the matrix has shown itself not to be definite.
    """
    logdets = []
    while matrix.shape[0] > _SMALLEST:
        if not (matrix.diagonal() > 0).all():
            return math.nan, matrix
        is_chosen = _sparsest_among_neighbours(matrix)
        if is_chosen.mean() < _LEAST_SHARE:
            break
        is_chosen[is_chosen.argmin()] = False  # so that something remains of a diagonal matrix
        chosen = np.flatnonzero(is_chosen)
        others = np.flatnonzero(~is_chosen)
        roots = np.sqrt(matrix.diagonal()[chosen])
        logdets.append(2 * log_product(roots))
        rest = matrix[others]
        factor = rest[:, chosen]
        factor.data /= roots[factor.indices]
        matrix = sparse.csr_array(rest[:, others] - factor @ factor.T)
    return math.fsum(logdets), matrix


def _sparsest_among_neighbours(matrix: sparse.csr_array) -> NDArray[np.bool_]:
    """The short rows that are shorter than all their neighbours'. No two of them are linked."""
    size = matrix.shape[0]
    lengths = np.diff(matrix.indptr).astype(np.int64)
    is_short = lengths <= min(2 * lengths.min() + 2, _LONGEST_ROW)
    # Ties are broken in a scattered order, or a chain would lose only its end.
    ranks = lengths * size + np.random.default_rng(0).permutation(size)
    rows = np.repeat(np.arange(size), lengths)
    beaten = np.where(ranks[rows] > ranks[matrix.indices], rows, matrix.indices)
    is_short[beaten[rows != matrix.indices]] = False
    return is_short
