"""The share of each variable's variance that the others explain."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._runtime.memory import ensure_memory
from .._types import Floats
from ._geodesics import dense_blocks
from ._stacks import ENTRIES_AT_ONCE

_INVERTED_AT_ONCE = 1000  # variables; LAPACK does not answer Ctrl-C, and needs seconds for more
_INVERTED_UP_TO = 6000  # a larger component's dense inverse would take gigabytes
_PANEL = 128  # columns: enough for BLAS's full speed
_POLL = 0.1  # seconds; on Windows, a wait without a limit cannot be interrupted
_INDEFINITE = (
    "The network is not positive definite, so it has no predictability. NeighborhoodSelection at "
    "a small penalty can give such a one: raise alpha, or leave predictability out."
)


def predictability(weights: sparse.coo_array, size: int) -> Floats:
    """For a block diagonal graph of partial correlations, whose blocks have `size` variables."""
    # The diagonal of (I - weights)⁻¹ is each variance over its residual variance.
    if size > _INVERTED_UP_TO:
        inflation = _interruptibly(partial(_by_sparse_factor, weights, size))
    elif size > _INVERTED_AT_ONCE:
        inflation = _by_panels(weights, size)
    else:
        blocks = dense_blocks(-weights, size, fill=0.0, diagonal=1.0)
        _cholesky(blocks)
        inflation = np.linalg.inv(blocks).diagonal(axis1=1, axis2=2).ravel()
    return 1 - 1 / inflation


def _cholesky(matrices: Floats) -> Floats:
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise ValueError(_INDEFINITE) from None


def _by_panels(weights: sparse.coo_array, size: int) -> Floats:
    """Eliminate a panel at a time from ``[A | I]``, with A = L Lᵀ, which leaves L⁻¹ for I.

    The diagonal of A⁻¹ is the sum of squares down each column of L⁻¹. The columns of A that have
    been eliminated make room for those of L⁻¹.
    """
    ensure_memory(
        16 * size**2, f"the predictability of {size} linked variables", "Leave it out of measures."
    )
    work = dense_blocks(-weights, size, fill=0.0, diagonal=1.0)[0]
    inflation = np.zeros(size)
    for start in range(0, size, _PANEL):
        end = min(start + _PANEL, size)
        inverse_factor = np.linalg.inv(_cholesky(work[start:end, start:end]))
        panel = inverse_factor @ work[start:end]
        panel[:, start:end] = inverse_factor
        inflation[:end] += np.square(panel[:, :end]).sum(axis=0)
        work[end:, start:end] = 0
        work[end:] -= panel[:, end:].T @ panel
    return inflation


def _by_sparse_factor(weights: sparse.coo_array, size: int, abandoned: threading.Event) -> Floats:
    matrix = sparse.csc_matrix(sparse.identity(size) - weights)
    try:
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of exactly zero
        raise ValueError(_INDEFINITE) from None
    if factor.U.diagonal().min() <= 0:
        raise ValueError(_INDEFINITE)
    inflation = np.empty(size)
    width = max(ENTRIES_AT_ONCE // size, 1)
    for start in range(0, size, width):
        if abandoned.is_set():
            break
        columns_of_inverse = factor.solve(np.eye(size, width, -start))
        inflation[start : start + width] = columns_of_inverse.diagonal(-start)
    return inflation


def _interruptibly(call: Callable[[threading.Event], Floats]) -> Floats:
    """Wait for long compiled calls on another thread, so that this one can answer Ctrl-C.

    `call` gets an event that is set once nobody waits for its answer.
    """
    answers: list[Floats | Exception] = []
    abandoned = threading.Event()

    def work() -> None:
        try:
            answers.append(call(abandoned))
        except Exception as error:
            answers.append(error)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    try:
        while worker.is_alive():
            worker.join(_POLL)
    finally:
        abandoned.set()
    if isinstance(answers[0], Exception):
        raise answers[0]
    return answers[0]
