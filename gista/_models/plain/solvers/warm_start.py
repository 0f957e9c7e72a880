"""A warm start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...._kernels.backend import kernels
from ...._kernels.rows import from_scipy
from ...._types import Floats, Indices, Rows
from .inversion import inverse

#: A previous answer that must move further than this towards S is no help.
USEFUL_SHARE = 0.2


@dataclass(frozen=True)
class WarmStart:
    """A symmetric positive definite precision and, if known, the dual that went with it."""

    precision: sparse.csr_array
    dual: Floats | None = None

    def restrict(self, variables: Indices) -> WarmStart:
        dual = None
        if self.dual is not None:
            size = len(variables)
            dual = kernels.pack(self.dual, variables, np.array([size], np.intp)).reshape(size, size)
        return WarmStart(self.precision[variables][:, variables], dual)

    def rows(self) -> Rows:
        return from_scipy(self.precision.sorted_indices())

    def dual_estimate(self, n_threads: int) -> Floats:
        return inverse(self.rows(), n_threads) if self.dual is None else self.dual
