"""gista.solve, from the covariance to the precision matrix."""

import time
import timeit
import warnings
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .common import (
    BACKENDS,
    QUICK,
    SOLVERS,
    TOL,
    Timed,
    Workload,
    factor_returns,
    load_gista,
    paper_correlation,
    skip_if,
)

SIZES = [250, 500, 1000, 2000, 4000]


class Solve(Timed):
    """The measurements of one solve; subclasses set it up."""

    solver = "auto"

    def solve(self) -> Any:
        result = self.gista.solve(
            self.S, self.alpha, penalize_diagonal=True, solver=self.solver, tol=TOL
        )
        assert result.converged
        assert result.precision.shape == self.S.shape
        return result

    def gaps(self) -> float:
        return self.solve().gap


class Solvers(Solve, Workload):
    """Each solver, on solutions that are sparse, dense and ill-conditioned."""

    params = (["sparse", "dense", "returns"], SOLVERS, BACKENDS)
    param_names = ("case", "solver", "backend")

    def setup(self, case: str, solver: str, backend: str) -> None:
        skip_if(QUICK and case != "sparse", "not in the quick pass")
        self.gista, self.solver = load_gista(backend, solver), solver
        if case == "returns":
            self.S, self.alpha = np.corrcoef(factor_returns(400, 100), rowvar=False), 0.2
        else:
            self.S, self.alpha = paper_correlation(200, 100), {"sparse": 0.2, "dense": 0.05}[case]

    def track_iterations(self, *case: object) -> int:
        return self.solve().n_iter

    track_iterations.unit = "iterations"


class Stored(Solve):
    """Covariances made in another process, so that making them is not in the peak memory."""

    def setup_cache(self) -> None:
        for p in SIZES[:3] if QUICK else SIZES:
            np.save(f"correlation{p}.npy", paper_correlation(p, 400))


class Doubling(Stored, Workload):
    """The default solver as p doubles, with 400 samples."""

    params = (SIZES, BACKENDS)
    param_names = ("p", "backend")
    repeat = (1, 10, 0.5)
    min_run_count = 1

    def setup(self, p: int, backend: str) -> None:
        skip_if(p > 1000 and (QUICK or backend == "numpy"), "too slow")
        self.gista = load_gista(backend)
        self.S, self.alpha = np.load(f"correlation{p}.npy"), 0.12

    def peakmem_solve(self, *case: object) -> None:
        self.solve()


class Memory(Stored):
    """Each solver at p = 1000, where its work arrays show beside the interpreter."""

    params = (SOLVERS, BACKENDS)
    param_names = ("solver", "backend")

    def setup(self, solver: str, backend: str) -> None:
        self.gista, self.solver = load_gista(backend, solver), solver
        self.S, self.alpha = np.load("correlation1000.npy"), 0.15

    def peakmem_solve(self, *case: object) -> None:
        self.solve()


class Small(Solve, Workload):
    """One of the thousands of calls that a loop makes."""

    params = ([10, 50, 100], BACKENDS)
    param_names = ("p", "backend")
    repeat = (5, 200, 0.3)
    warmup_time = 0.05

    def setup(self, p: int, backend: str) -> None:
        self.gista = load_gista(backend)
        self.S, self.alpha = np.corrcoef(factor_returns(200, p), rowvar=False), 0.1


class IstaIteration:
    """A mean G-ISTA iteration, backtracking and gap checks included, over dpotrf plus dpotri."""

    def setup(self) -> None:
        self.gista = load_gista(solver="ista")
        self.S = paper_correlation(500 if QUICK else 2000, 400)

    def lapack_seconds(self) -> float:
        matrix = np.asfortranarray(self.S + np.eye(len(self.S)))

        def invert_in_place() -> None:
            lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
            lapack.dpotri(matrix, lower=True, overwrite_c=True)

        return float(np.median(timeit.repeat(invert_in_place, number=1, repeat=7)))

    def track_cost_over_lapack(self) -> float:
        reference = self.lapack_seconds()
        max_iter = 3 if QUICK else None
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=self.gista.ConvergenceWarning):
            result = self.gista.solve(
                self.S, 0.06, penalize_diagonal=True, solver="ista", tol=TOL, max_iter=max_iter
            )
        seconds = time.perf_counter() - start
        assert result.converged or QUICK
        return seconds / result.n_iter / reference

    track_cost_over_lapack.unit = "ratio"
