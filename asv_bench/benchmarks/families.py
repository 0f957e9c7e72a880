"""Several graphs, and hidden variables."""

import numpy as np

from .common import BACKENDS, QUICK, TOL, Workload, factor_returns, load_gista, skip_if


class Joint(Workload):
    params = (["group", "fused", "sequential"], BACKENDS)
    param_names = ("coupling", "backend")

    def setup(self, coupling: str, backend: str) -> None:
        self.gista = load_gista(backend, needs="solve_joint")
        self.coupling = coupling
        windows = np.split(factor_returns(500, 30 if QUICK else 100), 5)
        self.S = np.array([np.corrcoef(window, rowvar=False) for window in windows])

    def gaps(self) -> float:
        return self.gista.solve_joint(self.S, 0.1, 0.05, coupling=self.coupling, tol=TOL).gap


class Latent(Workload):
    params = ([100, 400], BACKENDS)
    param_names = ("p", "backend")

    def setup(self, p: int, backend: str) -> None:
        skip_if(QUICK and p > 100, "too large for the quick pass")
        self.gista = load_gista(backend, needs="solve_latent")
        self.S = np.corrcoef(factor_returns(500, p), rowvar=False)

    def gaps(self) -> float:
        return self.gista.solve_latent(self.S, 0.1, 0.1 * len(self.S) ** 0.5, tol=TOL).gap
