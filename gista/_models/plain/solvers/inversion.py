"""Factors and inverses of a sparse precision."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...._kernels.backend import kernels
from ...._kernels.rows import as_graph, from_scipy
from ...._runtime.threads import share_threads
from ...._types import Floats, Rows

_THREADED_INVERSE = 256  # variables; a smaller inversion is over before a thread has woken


def factor(precision: Rows, n_threads: int) -> tuple[Floats, float]:
    """The Cholesky factor in a work matrix, and the log-determinant (NaN if not definite)."""
    size = len(precision[0]) - 1
    work = kernels.matrix(size, size, float)
    return work, kernels.sparse_logdet(precision, np.ones(size), 0.0, work, n_threads)


def inverse(precision: Rows, n_threads: int) -> Floats:
    """The inverse in a work matrix; zeros if `precision` is not definite."""
    work, logdet = factor(precision, n_threads)
    if math.isnan(logdet):
        work[...] = 0
    else:
        kernels.invert(work, n_threads)
        kernels.mirror(work, n_threads)
    return work


def invert_by_component(precision: sparse.csr_array, out: Floats, n_threads: int | None) -> Floats:
    """Write the inverse to `out`, which holds zeros."""
    _, component = connected_components(as_graph(precision), directed=False)
    sizes = np.bincount(component)
    alone = np.flatnonzero(sizes[component] == 1)
    out[alone, alone] = 1 / precision.diagonal()[alone]
    order = np.argsort(component, kind="stable")
    indptr, indices, values = from_scipy(
        precision[order][:, order] if len(sizes) > 1 else precision
    )
    threads, blas = share_threads(n_threads, int(sizes.max()))
    with blas:
        for size, stop in zip(
            sizes[sizes > 1].tolist(), sizes.cumsum()[sizes > 1].tolist(), strict=True
        ):
            start = stop - size
            entries = slice(indptr[start], indptr[stop])
            rows = (
                indptr[start : stop + 1] - indptr[start],
                indices[entries] - start,
                values[entries],
            )
            block = inverse(rows, threads if size > _THREADED_INVERSE else 1)
            kernels.unpack(out, block.ravel(), order[start:stop], np.array([size], np.intp))
    return out
