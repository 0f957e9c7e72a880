"""Eigenpairs of a symmetric matrix given by its upper triangle: all, or the positive ones."""

from __future__ import annotations

from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeAlias, TypeVar

import numpy as np
from scipy import linalg

from .._types import Floats
from .protocol import Solver

T = TypeVar("T")
#: Work that pauses on behalf of a solver, for time limits and Ctrl-C, and then returns a result.
Pausing: TypeAlias = Generator[tuple[Solver, None], None, T]

_QUICKLY_DECOMPOSED = 8000  # bytes in a row; a larger decomposition outlasts a pause
_SPARE_VECTORS = 5  # tracked beyond the positive ones, so that the rank can grow


def decompose(solver: Solver, A: Floats) -> Pausing[tuple[Floats, Floats]]:
    """Eigenvalues and vectors. A large one runs in a thread, so that limits are still heard."""
    if A[0].nbytes <= _QUICKLY_DECOMPOSED:
        # On small matrices, the checks in `linalg.eigh` cost as much as the work.
        values, vectors, failed = linalg.get_lapack_funcs("syevd", (A,))(A)
        if not failed:
            return values, vectors
    executor = ThreadPoolExecutor(1)
    future = executor.submit(np.linalg.eigh, A, "U")  # NumPy's releases the GIL
    executor.shutdown(wait=False)
    while not wait([future], timeout=0.05).done:
        yield solver, None
    return future.result()


class PositivePart:
    """Factors of the positive part of a matrix that changes little from call to call.

    With `tracks`, one Rayleigh-Ritz step from the last call's vectors replaces the decomposition.
    """

    def __init__(self, *, tracks: bool) -> None:
        self.tracks = tracks
        self.leading: Floats | None = None

    def factors(self, solver: Solver, A: Floats) -> Pausing[Floats]:
        if self.leading is None:
            values, vectors = yield from decompose(solver, A)
        else:
            symm, gemm = linalg.get_blas_funcs(("symm", "gemm"), (A,))
            span = np.hstack([self.leading, symm(1.0, A, self.leading)])
            basis = linalg.qr(span, mode="economic", overwrite_a=True, check_finite=False)[0]
            small = gemm(1.0, basis, symm(1.0, A, basis), trans_a=True)
            values, vectors = yield from decompose(solver, small)
            vectors = gemm(1.0, basis, vectors)
        positive = values > 0
        kept = int(positive.sum()) + _SPARE_VECTORS
        self.leading = vectors[:, -kept:].copy() if self.tracks and 3 * kept < len(A) else None
        return vectors[:, positive] * np.sqrt(values[positive])
