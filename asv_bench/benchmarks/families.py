"""Several graphs, and hidden variables. A time counts only with the gap beside it."""

from typing import Any

import numpy as np

from .common import BACKENDS, QUICK, Timed, factor_returns, load_gista, skip_if

TOL = 1e-5


class Joint(Timed):
    params = (["group", "fused", "sequential"], BACKENDS)
    param_names = ("coupling", "backend")

    def setup(self, coupling: str, backend: str) -> None:
        self.gista = load_gista(backend, needs="solve_joint")
        windows = np.split(factor_returns(500, 30 if QUICK else 100), 5)
        self.S = np.array([np.corrcoef(window, rowvar=False) for window in windows])

    def solve(self, coupling: str) -> Any:
        return self.gista.solve_joint(self.S, 0.1, 0.05, coupling=coupling, tol=TOL)

    def time_solve(self, coupling: str, backend: str) -> None:
        assert self.solve(coupling).converged

    def track_gap(self, coupling: str, backend: str) -> float:
        return self.solve(coupling).gap

    track_gap.unit = "duality gap"


class Latent(Timed):
    params = ([100, 400], BACKENDS)
    param_names = ("p", "backend")

    def setup(self, p: int, backend: str) -> None:
        skip_if(QUICK and p > 100, "too large for the quick pass")
        self.gista = load_gista(backend, needs="solve_latent")
        self.S = np.corrcoef(factor_returns(500, p), rowvar=False)

    def solve(self, p: int) -> Any:
        return self.gista.solve_latent(self.S, 0.1, 0.1 * p**0.5, tol=TOL)

    def time_solve(self, p: int, backend: str) -> None:
        assert self.solve(p).converged

    def track_gap(self, p: int, backend: str) -> float:
        return self.solve(p).gap

    track_gap.unit = "duality gap"
