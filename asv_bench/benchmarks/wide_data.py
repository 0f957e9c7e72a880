"""gista.solve_data, on samples whose covariance is never formed."""

import numpy as np
from scipy import signal

from .common import QUICK, TOL, Workload, load_gista, modular_samples, skip_if


class WideData(Workload):
    """Modules of 40 variables, with 160 samples."""

    params = ([5_000, 10_000, 20_000, 40_000],)
    param_names = ("p",)
    repeat = (1, 5, 0.5)
    min_run_count = 1

    def setup(self, p: int) -> None:
        skip_if(QUICK and p > 5_000, "not in the quick pass")
        self.gista = load_gista(needs="solve_data")
        self.samples = modular_samples(160, p, module_size=40)

    def gaps(self) -> float:
        return self.gista.solve_data(self.samples, 0.5, standardize=True, tol=TOL).gap

    def peakmem_solve(self, p: int) -> None:
        self.gaps()


class Giant(Workload):
    """One connected component: a chain, whose W is sparse, and factors, whose W is not."""

    params = (["chain", "factors"],)
    param_names = ("kind",)
    repeat = (1, 3, 0.5)
    tol = 1e-4
    min_run_count = 1

    def setup(self, kind: str) -> None:
        self.gista, p = load_gista(needs="solve_data"), 2600 if QUICK else 5000
        rng = np.random.default_rng(0)
        noise = rng.standard_normal((200, p))
        if kind == "chain":
            self.samples, self.alpha = signal.lfilter([1], [1, -0.75], noise), 0.45
        else:
            factors = rng.standard_normal((200, 8)) @ rng.standard_normal((8, p))
            self.samples, self.alpha = factors + 1.5 * noise, 0.7

    def gaps(self) -> float:
        return self.gista.solve_data(self.samples, self.alpha, standardize=True, tol=self.tol).gap

    def peakmem_solve(self, kind: str) -> None:
        self.gaps()
