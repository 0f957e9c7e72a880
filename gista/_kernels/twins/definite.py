"""A Cholesky factor in float32, with a bound on its own rounding."""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import sgemm, strsm
from scipy.linalg.lapack import spotrf

from ..._types import Indices, Rows
from ..rows import to_scipy

__all__ = ["FACTOR_BLOCK", "Float32Factor"]

#: The columns of one step. No sum in a step has more terms, which bounds its rounding.
FACTOR_BLOCK = 192


class Float32Factor:
    """The factor L of a sparse matrix less `shift` times the identity, with its rows in `order`.

    The compiled twin skips empty blocks, and sets L's entries under 1e-15 to zero.
    """

    def __init__(self, precision: Rows, order: Indices, shift: float, n_threads: int) -> None:
        shifted = to_scipy(precision)[order][:, order].toarray() - shift * np.eye(len(order))
        self.remainder = shifted.astype(np.float32)
        self.row_sums = np.zeros(len(order))

    def advance(self) -> bool:
        """Eliminate a block of columns. False if the matrix shows itself not to be definite."""
        rest = self.remainder
        corner, failed = spotrf(rest[:FACTOR_BLOCK, :FACTOR_BLOCK], lower=True)
        if failed:
            return False
        below = rest[FACTOR_BLOCK:, :FACTOR_BLOCK]
        self.remainder = rest[FACTOR_BLOCK:, FACTOR_BLOCK:]
        if len(below):
            below = strsm(1.0, corner, below, side=1, lower=True, trans_a=True)
            self.remainder = self.remainder - sgemm(1.0, below, below, trans_b=True)
        sizes = abs(np.vstack([corner, below])).astype(float)
        self.row_sums[-len(rest) :] += (sizes * sizes.sum(axis=0)).sum(axis=1)
        return bool(np.isfinite(sizes).all())

    @property
    def is_finished(self) -> bool:
        return not len(self.remainder)

    def largest_row_sum(self) -> float:
        """Of ``|L| |L|'``, to within a thousandth. It bounds that matrix's norm."""
        return float(self.row_sums.max())
