"""The BLAS libraries in the process: which one gista calls, and how to set their threads."""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any, NamedTuple

from scipy.linalg import cython_blas
from threadpoolctl import ThreadpoolController


class Libraries(NamedTuple):
    """threadpoolctl's controllers."""

    process_wide: list[Any]  # one limit serves all threads
    per_thread: list[Any]
    obeyed: list[Any]  # SciPy's; or all, where that cannot be told


@cache
def blas_libraries() -> Libraries:
    loaded = ThreadpoolController().select(user_api="blas").lib_controllers
    known = [library for library in loaded if library.num_threads]
    per_thread = [
        library
        for library in known
        if library.internal_api == "mkl" or getattr(library, "threading_layer", "") == "openmp"
    ]
    process_wide = [library for library in known if library not in per_thread]
    return Libraries(process_wide, per_thread, list(filter(called_by_scipy, known)) or known)


def called_by_scipy(library: Any) -> bool:
    """Whether SciPy links to it: a symbol looked up in an extension is found in what it links."""
    extension = ctypes.CDLL(cython_blas.__file__)
    return any(
        (address := _address(extension, symbol)) and address == _address(library.dynlib, symbol)
        for symbol in getattr(library, "check_symbols", ())
    )


def _address(library: ctypes.CDLL, symbol: str) -> int | None:
    return ctypes.cast(getattr(library, symbol, 0), ctypes.c_void_p).value


def set_threads(library: Any, n_threads: int) -> None:
    # From threadpoolctl 3.8, OpenBLAS obeys only the thread that set it first, until released.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(n_threads)
    release(force=True)
