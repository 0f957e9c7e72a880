"""That a sparse Θ is positive definite, where Θ W is near the identity: the cheapest way first."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...._kernels import rules
from ...._kernels.backend import kernels
from ...._kernels.rows import to_scipy
from ...._problem.deadline import Deadline
from ...._types import Rows
from .gap import Sums, is_dominant, tolerated_shift
from .tiled import tiled_logdet

_FLOAT32_ROUNDOFF = 2.0**-24
_OTHER_ROUNDINGS = 8  # of the entries themselves, the roots and the divisions
_FLUSHED = 1e-15  # the most that the factor loses of an entry by setting it to zero


def prove_definite(
    theta: Rows, sums: Sums, norm: float, deadline: Deadline, n_threads: int
) -> bool:
    """Θ is on a unit diagonal of W, and |Θ W - I| <= norm. False also if time runs out."""
    size = len(theta[0]) - 1
    if is_dominant(theta, np.ones(size), sums, norm):
        return True
    # Θ's least eigenvalue is about one over W's largest, so it can spare half of this bound.
    spared = 0.5 / sums.dual_norm
    error = float32_factor_error(theta, spared, deadline, n_threads)
    if error - spared < tolerated_shift(sums, norm):
        return True
    if deadline.has_passed():
        return False
    return not math.isnan(tiled_logdet(to_scipy(theta), rules.cholesky_shift(size), deadline))


def float32_factor_error(theta: Rows, shift: float, deadline: Deadline, n_threads: int) -> float:
    """A bound on the norm of Θ - shift I - L L', for a factor L in float32; infinite without one.

    An entry's sum runs within a block, and then over the blocks. So its rounding is that many units
    of the entry of |L| |L|', where a plain factor could only promise p units.
    """
    order = reverse_cuthill_mckee(sparse.csr_matrix(to_scipy(theta)), symmetric_mode=True)
    size = len(order)
    factor = kernels.Float32Factor(theta, order.astype(np.intp), shift, n_threads)
    while not factor.is_finished:
        if deadline.has_passed() or not factor.advance():
            return math.inf
    roundings = kernels.FACTOR_BLOCK + size / kernels.FACTOR_BLOCK + _OTHER_ROUNDINGS
    norm = factor.largest_row_sum()
    return 1.01 * roundings * _FLOAT32_ROUNDOFF * norm + 2 * _FLUSHED * size * math.sqrt(norm)
