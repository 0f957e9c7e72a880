"""How many threads to use, and holding BLAS to a limit while a solve runs."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from .._kernels.backend import kernels
from .blas import blas_libraries, set_threads
from .cgroups import cpu_quota, read_number

_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, among the flags in the ninth field of a process's stat

_quota = cpu_quota()
# GNU OpenMP hangs in a forked child if the parent used it, even before gista was imported.
_forked = bool(
    int(read_number("/proc/self/stat", r".*\) (?:\S+ ){6}(\d+)", 0)) & _FORKED_WITHOUT_EXEC
)


class _Holds:
    """Limits on some libraries: the first holder saves their counts, and the last restores them."""

    def __init__(self) -> None:
        self.limits: dict[object, int] = {}
        self.found: dict[Any, int] = {}
        self.openmp = 0  # as found, for a BLAS built on OpenMP lowers that limit with its own

    def add(self, holder: object, limit: int, libraries: list[Any]) -> None:
        if not self.limits:
            self.found = {library: library.num_threads for library in libraries}
            self.openmp = kernels.openmp_threads()
        others = list(self.limits.values())
        self.limits[holder] = limit
        for library, found in self.found.items():
            if limit < min([found, *others]):
                set_threads(library, limit)

    def drop(self, holder: object) -> None:
        if limit := self.limits.pop(holder, 0):
            for library, found in self.found.items():
                if limit < (allowed := min([found, *self.limits.values()])):
                    set_threads(library, allowed)


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.holds = _Holds()


# It also guards the first call of `blas_libraries`: counts are saved by controller, so two threads
# must not each make their own.
_lock = threading.Lock()
_process_holds = _Holds()
_thread = _ThisThread()


def _after_fork() -> None:
    """The threads that held the lock or a limit do not exist in the child."""
    global _lock, _forked
    _lock, _forked = threading.Lock(), True
    for holder in list(_process_holds.limits):
        _process_holds.drop(holder)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def blas_limit(n_threads: int) -> Iterator[None]:
    """Lower BLAS to at most `n_threads`, never raising it."""
    holder = object()
    own = _thread.holds
    try:
        with _lock:
            libraries = blas_libraries()
            _process_holds.add(holder, n_threads, libraries.process_wide)
        if libraries.per_thread:
            # These run on OpenMP, whose threads a forked child would wait for in vain.
            own.add(holder, 1 if _forked else n_threads, libraries.per_thread)
        yield
    finally:
        own.drop(holder)
        with _lock:
            _process_holds.drop(holder)


def thread_count(n_threads: int | None) -> int:
    """The threads there are to use, within `n_threads`, a CPU quota and threadpoolctl's limits."""
    own = _thread.holds
    found = dict(own.found) if own.limits else {}
    with _lock:
        obeyed = blas_libraries().obeyed
        if _process_holds.limits:
            found |= _process_holds.found
        # Of several, the most: a limit lowers them all, but some are built without threads.
        blas = max((found.get(library) or library.num_threads for library in obeyed), default=0)
    openmp = own.openmp if own.limits else kernels.openmp_threads()
    limits = (blas or openmp or os.cpu_count() or 1, openmp, n_threads, _quota)
    return min(filter(None, limits))


def share_threads(n_threads: int | None, size: int) -> tuple[int, AbstractContextManager[None]]:
    """The kernels' threads for `size` variables, and the BLAS limit that goes with them."""
    if size < kernels.can.unthreaded_below:
        return 1, nullcontext()
    if kernels.openmp_threads() and not _forked:
        return thread_count(n_threads), blas_limit(1)
    return 1, blas_limit(thread_count(n_threads))
