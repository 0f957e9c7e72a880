"""A warm start."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ._backend import kernels
from ._problem import from_scipy
from ._types import Floats, Indices, Rows


@dataclass(frozen=True)
class Start:
    """A symmetric positive definite precision and, if known, the dual that went with it."""

    precision: sparse.csr_array
    dual: Floats | None = None

    def restrict(self, variables: Indices) -> Start:
        dual = None
        if self.dual is not None:
            size = len(variables)
            dual = kernels.pack(self.dual, variables, np.array([size], np.intp)).reshape(size, size)
        return Start(self.precision[variables][:, variables], dual)

    def rows(self) -> Rows:
        return from_scipy(self.precision.sorted_indices())

    def dual_estimate(self, n_threads: int) -> Floats:
        return inverse(self.rows(), n_threads) if self.dual is None else self.dual


def factor(precision: Rows, n_threads: int) -> tuple[Floats, float]:
    """The Cholesky factor in a work matrix, and the log-determinant (NaN if not definite)."""
    size = len(precision[0]) - 1
    work = kernels.matrix(size, size, float)
    return work, kernels.sparse_logdet(precision, np.ones(size), work, n_threads)


def inverse(precision: Rows, n_threads: int) -> Floats:
    """The inverse in a work matrix; zeros if `precision` is not definite."""
    work, logdet = factor(precision, n_threads)
    if math.isnan(logdet):
        work[...] = 0
    else:
        kernels.invert(work, n_threads)
        kernels.mirror(work, n_threads)
    return work
