"""Compressed sparse rows as the kernels take them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Floats, Rows


def to_scipy(rows: Rows) -> sparse.csr_array:
    indptr, indices, values = rows
    return sparse.csr_array((values, indices, indptr), shape=(len(indptr) - 1,) * 2)


def from_scipy(matrix: sparse.csr_array) -> Rows:
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intc), matrix.data


def as_graph(matrix: sparse.csr_array) -> sparse.csr_matrix:
    """With 32-bit indices wherever they fit, since older SciPy's graph searches take no others."""
    return sparse.csr_matrix((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)


def diagonal_rows(values: Floats) -> Rows:
    return np.arange(len(values) + 1), np.arange(len(values), dtype=np.intc), values


def symmetric_from_entries(entries: Sequence[Any], diagonal: Floats) -> sparse.csr_array:
    """The symmetric matrix with these (rows, columns, values) on either side of its diagonal."""
    rows, columns, values = entries
    steps = np.arange(len(diagonal), dtype=rows.dtype)
    places = np.concatenate([rows, columns, steps]), np.concatenate([columns, rows, steps])
    return sparse.csr_array(
        (np.concatenate([values, values, diagonal]), places), shape=(len(steps),) * 2
    )
