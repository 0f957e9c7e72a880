"""The kernels in NumPy and SciPy, for when the extension is not built.

Products go through SciPy's BLAS or none: NumPy's wheel carries a second BLAS, and the idle
threads of one slow the other.
"""

from ..abilities import NUMPY
from .batch import solve_batch
from .blocks import (
    asymmetry,
    components,
    compress,
    load,
    pack,
    pull_inside,
    scatter,
    symmetrize,
    unpack,
)
from .bounds import dense_logdet, dominates, fit_dual, residual, sparse_logdet
from .core import (
    cholesky,
    dual_accept,
    dual_mask,
    dual_trial,
    invert,
    matrix,
    mirror,
    openmp_threads,
    primal_accept,
    primal_trial,
)
from .sweep import BLOCK, Regressions

can = NUMPY
INSTRUCTION_SETS: tuple[str, ...] = ()

#: The kernel interface: the extension modules define the same names.
__all__ = [
    "BLOCK",
    "INSTRUCTION_SETS",
    "Regressions",
    "asymmetry",
    "can",
    "cholesky",
    "components",
    "compress",
    "dense_logdet",
    "dominates",
    "dual_accept",
    "dual_mask",
    "dual_trial",
    "fit_dual",
    "invert",
    "load",
    "matrix",
    "mirror",
    "openmp_threads",
    "pack",
    "primal_accept",
    "primal_trial",
    "pull_inside",
    "residual",
    "scatter",
    "solve_batch",
    "sparse_logdet",
    "symmetrize",
    "unpack",
]
