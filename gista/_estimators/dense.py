"""Dense matrices from a sparse precision, refused when they would not fit."""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from .._memory import ensure_memory
from .._types import Floats


def to_dense(matrix: sparse.csr_array) -> Floats:
    p = matrix.shape[0]
    ensure_memory(8 * p * p, f"a dense {p} x {p} matrix", "Use sparse_precision_ or edges().")
    return matrix.toarray()


def dense_inverse(precision: sparse.csr_array) -> Floats:
    """Invert one connected component at a time."""
    matrix = to_dense(precision)
    _, component = connected_components(precision, directed=False)
    sizes = np.bincount(component)
    alone = np.flatnonzero(sizes[component] == 1)
    matrix[alone, alone] = 1 / matrix[alone, alone]
    for members in np.split(np.argsort(component, kind="stable"), np.cumsum(sizes)[:-1]):
        if len(members) > 1:
            block = np.ix_(members, members)
            matrix[block] = symmetric_inverse(matrix[block])
    return matrix


def symmetric_inverse(matrix: Floats) -> Floats:
    """Raises LinAlgError unless the matrix is positive definite."""
    inverse = linalg.cho_solve(linalg.cho_factor(matrix), np.eye(len(matrix)))
    return (inverse + inverse.T) / 2
