"""Telling someone who did not ask for the NumPy backend, once it begins to cost them time."""

from __future__ import annotations

import threading

from .._kernels import backend
from .errors import warn_caller

_NOTICEABLE = 200**3  # one component of 200 variables, or a thousand of 20

_work = 0  # threads that race may lose an addition, which only delays the notice
_told = threading.Lock()  # taken once and never released


def note_work(amount: int) -> None:
    """Count work that is about to start, where a problem of p variables is p³."""
    global _work
    if not backend.why_unbuilt:
        return
    _work += amount
    if _work < _NOTICEABLE or not _told.acquire(blocking=False):
        return
    from multiprocessing import parent_process

    if parent_process() is None:  # a worker leaves it to its parent
        warn_caller(
            "gista is running on its NumPy backend, often ten times slower or more than its "
            f"compiled kernels. {backend.why_unbuilt} The answers and their gaps hold either way. "
            "To keep this backend without this notice, set GISTA_BACKEND=numpy."
        )
