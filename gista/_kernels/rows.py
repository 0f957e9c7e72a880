"""Compressed sparse rows as the kernels take them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._types import Floats, Rows


def to_scipy(rows: Rows) -> sparse.csr_array:
    indptr, indices, values = rows
    return sparse.csr_array((values, indices, indptr), shape=(len(indptr) - 1,) * 2)


def from_scipy(matrix: sparse.csr_array) -> Rows:
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intc), matrix.data


def diagonal_rows(values: Floats) -> Rows:
    return np.arange(len(values) + 1), np.arange(len(values), dtype=np.intc), values
