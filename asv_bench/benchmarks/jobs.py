"""Whole jobs with default settings, hard paths, and a machine that is busy with other work."""

import os
import subprocess
import sys
from typing import Any, ClassVar

import numpy as np

from .common import QUICK, TOL, Timed, Workload, factor_returns, load_gista, modular_samples


class Job(Workload):
    """An estimator's gap is its final fit's."""

    # The estimator, its options, and the table's shape.
    cases: ClassVar = {
        "auto": ("AutoGraphicalLasso", {}, (128, 1000)),
        "EBIC": ("GraphicalLassoEBIC", {}, (128, 600)),
        "CV": ("GraphicalLassoCV", {}, (128, 300)),
        "StARS": ("GraphicalLassoStARS", {"early_stop": True, "random_state": 0}, (128, 400)),
        "joint": ("JointGraphicalLasso", {}, (900, 90)),
        "latent": ("LatentGraphicalLasso", {}, (500, 100)),
    }
    params = (list(cases),)
    param_names = ("case",)
    repeat = (1, 3, 2)
    tol = 1e-4

    def setup(self, case: str) -> None:
        name, options, (n, p) = self.cases[case]
        self.estimator = getattr(load_gista(needs=name), name)(**options)
        self.samples = modular_samples(n, 20 if QUICK else p, 10).astype(float)
        self.groups = np.arange(n) % 3  # which only the joint estimator reads

    def gaps(self) -> float:
        return self.estimator.fit(self.samples, self.groups).gap_


class OrdinalBootstrap(Timed):
    params = (["polychoric", "mixed"],)
    param_names = ("method",)

    def setup(self, method: str) -> None:
        self.gista, self.table = load_gista(needs="inference"), factor_returns(2000, 25).copy()
        self.table[:, method == "mixed" :] = self.table[:, method == "mixed" :].round().clip(-2, 2)

    def time_bootstrap(self, method: str) -> None:
        model = self.gista.GraphicalLassoEBIC(method=method)
        self.gista.inference.bootstrap(model, self.table, 5 if QUICK else 50, random_state=0)


class Hard(Workload):
    """Prices are so correlated that each lasso is dear."""

    params = (["path", "stack"], [40, 80])
    param_names = ("call", "p")

    def setup(self, call: str, p: int) -> None:
        self.gista, prices = load_gista(needs="solve_many"), factor_returns(600, p).cumsum(axis=0)
        self.S = np.array([np.corrcoef(prices[day : day + 250].T) for day in range(0, 320, 10)])
        self.call = call

    def gaps(self) -> Any:
        if self.call == "path":
            return self.gista.solve_path(self.S[0], 100, min_ratio=0.01, tol=TOL).gaps
        return self.gista.solve_many(self.S, 0.05, tol=TOL).gaps


class Busy(Workload):
    """Every core has another process to run. All threads should take no longer than one."""

    params = (["solve", "ista", "latent"], [1, None])
    param_names = ("call", "n_threads")

    def setup(self, call: str, n_threads: int | None) -> None:
        self.gista, self.call = load_gista(needs="solve_latent"), call
        self.S = np.corrcoef(factor_returns(800, 60 if QUICK else 400).T)
        self.options = {"tol": TOL, "n_threads": n_threads}
        spin = "import time\nend = time.time() + 60\nwhile time.time() < end: pass"
        self.others = [
            subprocess.Popen([sys.executable, "-c", spin]) for _ in range(os.cpu_count() or 1)
        ]

    def teardown(self, call: str, n_threads: int | None) -> None:
        for other in self.others:
            other.kill()
            other.wait()

    def gaps(self) -> float:
        if self.call == "latent":
            return self.gista.solve_latent(self.S[:150, :150], 0.1, 1.0, **self.options).gap
        solver, alpha = ("ista", 0.4) if self.call == "ista" else ("auto", 0.2)
        return self.gista.solve(self.S, alpha, solver=solver, **self.options).gap
