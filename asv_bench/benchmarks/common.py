"""Generated data, and the import of gista on a chosen backend."""

import importlib
import importlib.util
import os
from abc import ABC, abstractmethod
from functools import cache
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

TOL = 1e-5
BACKENDS = ["compiled", "numpy"]
SOLVERS = ["auto", "columns", "dual", "ista"]
# The quick pass shows that every benchmark runs, and leaves out the largest sizes.
QUICK = bool(os.environ.get("GISTA_ASV_QUICK"))


class Timed:
    """Sampling that keeps the whole suite to a few minutes."""

    rounds = 1
    number = 1
    repeat = (2, 10, 0.5)  # at least, at most, and the seconds after which to stop
    warmup_time = 0


class Workload(Timed, ABC):
    """A time counts only with its gap beside it."""

    tol = TOL

    @abstractmethod
    def gaps(self) -> ArrayLike:
        """Solve."""

    def time_solve(self, *case: object) -> None:
        assert self.track_gap() <= self.tol

    def track_gap(self, *case: object) -> float:
        return float(np.max(self.gaps()))

    track_gap.unit = "duality gap"


def skip_if(condition: bool, reason: str) -> None:
    if condition:
        raise NotImplementedError(reason)  # how asv is told to skip


@cache
def load_gista(backend: str = "compiled", solver: str = "auto", needs: str = "solve") -> ModuleType:
    """Import gista, or skip the benchmark if this commit lacks what it needs.

    The backend is fixed at import. asv gives every benchmark a process of its own, so this
    works as long as no benchmark file imports gista at its top.
    """
    os.environ.pop("GISTA_BACKEND", None)
    if backend == "numpy":
        os.environ["GISTA_BACKEND"] = backend
    gista = importlib.import_module("gista")
    if backend == "compiled" and "GISTA_EXPECT_BACKEND" not in os.environ:
        skip_if(importlib.util.find_spec("gista._core") is None, "no extension in this commit")
    assert gista.backend == backend, f"wanted the {backend} backend, got {gista.backend}"
    try:
        getattr(gista, needs)
    except (AttributeError, ModuleNotFoundError) as error:
        raise NotImplementedError(f"no {needs} in this commit") from error
    try:
        gista.solve(np.eye(2), 0.1, solver=solver)
    except ValueError as error:
        skip_if("solver" in str(error), f"no solver {solver} in this commit")
        raise
    return gista


@cache
def paper_correlation(p: int, n: int) -> np.ndarray:
    """The sample correlation of the model in section 5.1 of the G-ISTA paper."""
    rng = np.random.default_rng(0)
    upper = np.triu(rng.uniform(-1, 1, (p, p)) * (rng.random((p, p)) < 0.03), 1)
    precision = upper + upper.T
    lowest = eigsh(sparse.csr_array(precision), 1, which="SA", v0=np.ones(p))[0][0]
    np.fill_diagonal(precision, 1 - lowest)
    samples = linalg.solve_triangular(linalg.cholesky(precision), rng.standard_normal((p, n)))
    samples /= np.linalg.norm(samples, axis=1, keepdims=True)
    return samples @ samples.T


@cache
def modular_samples(n: int, p: int, module_size: int) -> np.ndarray:
    """Shuffled modules of variables that share a factor, with correlations near 0.6."""
    rng = np.random.default_rng(0)
    modules = rng.permutation(p) // module_size
    samples = rng.standard_normal((n, p), dtype=np.float32)
    samples += 1.25 * rng.standard_normal((n, modules.max() + 1), dtype=np.float32)[:, modules]
    return samples


@cache
def factor_returns(n: int, p: int) -> np.ndarray:
    """Standardised returns driven by a market and ten sectors."""
    rng = np.random.default_rng(0)
    market = rng.standard_normal((n, 1)) * rng.uniform(0.4, 1, p)
    sectors = rng.standard_normal((n, 10))[:, np.arange(p) % 10]
    returns = market + 0.6 * sectors + rng.standard_normal((n, p))
    return (returns - returns.mean(axis=0)) / returns.std(axis=0)
