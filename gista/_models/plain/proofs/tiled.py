"""The log-determinant of a large sparse precision, by a Cholesky factor that is never kept.

Variables with few neighbours go first. The rest are ordered to narrow the band, and only the tiles
that hold something exist. So memory follows the band's width, up to four bytes an entry where it
fills in completely.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm, dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...._kernels.twins.core import log_product
from ...._problem.deadline import Deadline
from ...._runtime.memory import ensure_memory
from ...._types import Floats
from .elimination import eliminate_sparse_rows

_TILE = 512  # large enough for BLAS's full speed


def tiled_logdet(
    theta: sparse.csr_array, shift: float = 0.0, deadline: Deadline | None = None
) -> float:
    """Of Θ less `shift` of its diagonal; NaN if that is not definite, or the clock runs out."""
    theta = theta.copy()
    theta.setdiag(theta.diagonal() * (1 - shift))
    eliminated, theta = eliminate_sparse_rows(theta)
    if math.isnan(eliminated):
        return math.nan
    order = reverse_cuthill_mckee(sparse.csr_matrix(theta), symmetric_mode=True)
    upper = sparse.csr_array(sparse.triu(theta[order][:, order]))
    p = len(order)
    logdets = [eliminated]
    updates: dict[tuple[int, int], Floats] = {}  # of the upper triangle, by their corners

    def tile(top: int, left: int) -> Floats:
        shape = min(_TILE, p - top), min(_TILE, p - left)
        found = updates.pop((top, left), None)
        return np.zeros(shape, order="F") if found is None else found

    for top in range(0, p, _TILE):
        rows = upper[top : top + _TILE]
        lefts = {top} | {left for row, left in updates if row == top}
        lefts.update((np.unique(rows.indices // _TILE) * _TILE).tolist())
        strip = {left: tile(top, left) for left in sorted(lefts)}
        for left, block in strip.items():
            block += rows[:, left : left + _TILE].toarray(order="F")
        factor, failed = dpotrf(strip.pop(top), overwrite_a=True)
        if failed:
            return math.nan
        logdets.append(2 * log_product(factor.diagonal()))
        missing = len(strip) * (len(strip) + 1) // 2 - len(updates)
        ensure_memory(8 * _TILE**2 * missing, "factoring the precision", "Raise alpha.")
        for left, block in strip.items():
            if deadline is not None and deadline.has_passed():
                return math.nan
            strip[left] = block = dtrsm(1.0, factor, block, trans_a=True, overwrite_b=True)
            updates[left, left] = dsyrk(-1.0, block, 1.0, tile(left, left), 1, overwrite_c=True)
            for row in (row for row in strip if row < left):
                updates[row, left] = dgemm(
                    -1.0, strip[row], block, 1.0, tile(row, left), 1, overwrite_c=True
                )
    return math.fsum(logdets)
