"""Thousands of small solves, and dense solutions of ill-conditioned problems."""

from typing import Any

import numpy as np

from .common import BACKENDS, QUICK, TOL, Workload, factor_returns, load_gista, skip_if


class SmallPath(Workload):
    """qgraph's hundred penalties."""

    params = ([10, 25, 50],)
    param_names = ("p",)
    repeat = (3, 50, 0.3)

    def setup(self, p: int) -> None:
        self.gista = load_gista(needs="solve_path")
        self.S = np.corrcoef(factor_returns(500, p), rowvar=False)

    def gaps(self) -> Any:
        return self.gista.solve_path(self.S, 100, min_ratio=0.01, tol=TOL).gaps


class Stack(Workload):
    """Two hundred windows of 250 days."""

    params = ([10, 30, 100], BACKENDS)
    param_names = ("p", "backend")
    repeat = (3, 50, 0.3)

    def setup(self, p: int, backend: str) -> None:
        skip_if(p > 30 and (QUICK or backend == "numpy"), "too slow")
        self.gista, X = load_gista(backend, needs="solve_many"), factor_returns(1250, p)
        self.S = np.array([np.corrcoef(X[start : start + 250].T) for start in range(0, 1000, 5)])

    def gaps(self) -> Any:
        return self.gista.solve_many(self.S, 0.1, tol=TOL).gaps


class Dense(Workload):
    """Prices, whose covariance has a few huge eigenvalues, under a tiny penalty."""

    repeat = (1, 3, 1)

    def setup(self) -> None:
        self.gista = load_gista()
        self.S = np.corrcoef(factor_returns(800, 60 if QUICK else 300).cumsum(axis=0).T)

    def gaps(self) -> Any:
        return self.gista.solve(self.S, 0.0005, tol=TOL).gap
