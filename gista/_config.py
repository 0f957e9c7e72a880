"""A report of how gista runs on this machine."""

from __future__ import annotations

import numpy as np
import scipy
from threadpoolctl import threadpool_info

from ._kernels.backend import kernels
from ._runtime.threads import thread_count
from ._version import __version__


def show_config() -> None:
    """Print the backend, OpenMP, the BLAS libraries and the number of threads."""
    print(f"gista {__version__} (NumPy {np.__version__}, SciPy {scipy.__version__})")
    print(f"backend: {kernels.can.name}")
    if kernels.INSTRUCTION_SETS:
        print(f"vector instructions: {kernels.INSTRUCTION_SETS[-1]}")
    print(f"OpenMP: {'yes' if kernels.openmp_threads() else 'no'}")
    print(f"threads: {thread_count(None)}")
    libraries = [info for info in threadpool_info() if info["user_api"] == "blas"]
    for info in libraries:
        print(f"BLAS: {info['internal_api']} {info['version']}, {info['num_threads']} threads")
    if not libraries:
        print("BLAS: none that threadpoolctl knows")
