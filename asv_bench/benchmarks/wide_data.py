"""gista.solve_data, on samples whose covariance is never formed."""

import numpy as np
from scipy import signal

from .common import QUICK, Timed, load_gista, modular_samples, skip_if


class WideData(Timed):
    """Modules of 40 variables, with 160 samples."""

    params = ([5_000, 10_000, 20_000, 40_000],)
    param_names = ("p",)
    repeat = (1, 5, 0.5)
    min_run_count = 1

    def setup(self, p: int) -> None:
        skip_if(QUICK and p > 5_000, "not in the quick pass")
        self.gista = load_gista(needs="solve_data")
        self.samples = modular_samples(160, p, module_size=40)

    def time_solve_data(self, p: int) -> None:
        assert self.gista.solve_data(self.samples, 0.5, standardize=True).converged

    def peakmem_solve_data(self, p: int) -> None:
        self.time_solve_data(p)


class Giant(Timed):
    """One connected component: a chain, whose W is sparse, and factors, whose W is not."""

    params = (["chain", "factors"],)
    param_names = ("kind",)
    repeat = (1, 3, 0.5)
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

    def track_gap(self, kind: str) -> float:
        result = self.gista.solve_data(self.samples, self.alpha, standardize=True, tol=1e-4)
        assert result.converged
        return result.gap

    def time_solve_data(self, kind: str) -> None:
        self.track_gap(kind)

    def peakmem_solve_data(self, kind: str) -> None:
        self.track_gap(kind)

    track_gap.unit = "duality gap"
