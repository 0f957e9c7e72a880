"""A report of how gista runs on this machine."""

from __future__ import annotations

import numpy as np
import scipy
from threadpoolctl import ThreadpoolController

from ._kernels.backend import kernels, why_unbuilt
from ._runtime.blas import called_by_scipy
from ._runtime.cgroups import cpu_quota
from ._runtime.memory import available_bytes, format_bytes
from ._runtime.threads import thread_count
from ._version import __version__


def show_config() -> None:
    """Print the backend, OpenMP, the threads and memory there are, and the BLAS libraries.

    Examples
    --------
    >>> import gista
    >>> gista.show_config()
    gista ...
    backend: ...
    """
    print(f"gista {__version__} (NumPy {np.__version__}, SciPy {scipy.__version__})")
    print(f"backend: {kernels.can.name}")
    if why_unbuilt:
        print(why_unbuilt)
    if kernels.INSTRUCTION_SETS:
        print(f"vector instructions: {kernels.INSTRUCTION_SETS[-1]}")
    print(f"OpenMP: {'yes' if kernels.openmp_threads() else 'no'}")
    print(f"threads: {thread_count(None)}")
    if quota := cpu_quota():
        print(f"CPU quota: {quota}")
    print(f"memory available: {format_bytes(available_bytes())}")
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    for library in libraries:
        print(
            f"BLAS: {library.internal_api} {library.version}, {library.num_threads or '?'} threads"
            + (" (SciPy's, which gista obeys)" if called_by_scipy(library) else "")
        )
    if not libraries:
        print("BLAS: none that threadpoolctl knows")
