"""How many threads to use, and holding BLAS to a limit while a solve runs."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from .._kernels.backend import kernels

_importing_process = os.getpid()


@cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(library: Any, n_threads: int) -> None:
    if library.num_threads == n_threads:
        return
    # From threadpoolctl 3.8, OpenBLAS obeys only the thread that set it first, until released.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(n_threads)
    release(force=True)


class _BlasLimits:
    """BLAS's thread count is global: the first holder saves it, and the last restores it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.held: list[int] = []
        self.found: list[int] = []

    def change(self, *, hold: int = 0, drop: int = 0) -> None:
        with self.lock:
            libraries = _blas_libraries()
            if not self.held:
                self.found = [library.num_threads for library in libraries]
            if hold:
                self.held.append(hold)
            if drop in self.held:
                self.held.remove(drop)
            for library, found in zip(libraries, self.found, strict=True):
                _set_threads(library, min([found, *self.held]))

    def after_fork(self) -> None:
        """The threads that held the lock or a limit do not exist in the child."""
        self.lock = threading.Lock()
        while self.held:
            self.change(drop=self.held[0])


_limits = _BlasLimits()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limits.after_fork)


@contextmanager
def blas_limit(n_threads: int) -> Iterator[None]:
    """Lower BLAS to at most `n_threads`, never raising it."""
    try:
        _limits.change(hold=n_threads)
        yield
    finally:
        _limits.change(drop=n_threads)


def thread_count(n_threads: int | None) -> int:
    """The threads there are to use, within `n_threads` and threadpoolctl's limits."""
    with _limits.lock:
        blas = _limits.found if _limits.held else [lib.num_threads for lib in _blas_libraries()]
    limits = [n for n in (*blas, kernels.openmp_threads(), n_threads) if n]
    return min(limits, default=os.cpu_count() or 1)


def share_threads(n_threads: int | None, size: int) -> tuple[int, AbstractContextManager[None]]:
    """The kernels' threads for `size` variables, and the BLAS limit that goes with them."""
    if size < kernels.can.unthreaded_below:
        return 1, nullcontext()
    # GNU OpenMP hangs in a forked child.
    if kernels.openmp_threads() and os.getpid() == _importing_process:
        return thread_count(n_threads), blas_limit(1)
    return 1, blas_limit(thread_count(n_threads))
