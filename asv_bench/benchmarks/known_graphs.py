"""gista.solve, where an infinite penalty forbids most edges."""

import numpy as np

from .common import QUICK, TOL, Workload, load_gista


class KnownGraph(Workload):
    """Each variable may be linked to the three that are closest to it, or along a chain."""

    params = (["factors", "few rows", "near copies", "signs", "tree"],)
    param_names = ("kind",)
    repeat = (1, 5, 0.5)
    min_run_count = 1

    def setup(self, kind: str) -> None:
        self.gista = load_gista()
        p = 300 if QUICK else 1500
        n = 20 if kind == "few rows" else 128
        rng = np.random.default_rng(0)
        samples = rng.standard_normal((n, 8)) @ rng.standard_normal((8, p))
        samples += rng.standard_normal((n, p))
        if kind == "near copies":
            samples[:, :50] = samples[:, 50:100] + 0.01 * rng.standard_normal((n, 50))
        self.S = np.corrcoef(samples, rowvar=False)

        is_allowed = np.eye(p, dtype=bool)
        if kind == "tree":
            is_allowed |= np.eye(p, k=1, dtype=bool)
        else:
            np.put_along_axis(is_allowed, np.argsort(-abs(self.S))[:, :4], True, axis=1)
        self.alpha = np.where(is_allowed | is_allowed.T, 0.005, np.inf)
        self.options = {"signs": np.sign(self.S)} if kind == "signs" else {}

    def gaps(self) -> float:
        return self.gista.solve(self.S, self.alpha, tol=TOL, **self.options).gap

    def peakmem_solve(self, kind: str) -> None:
        self.gaps()
