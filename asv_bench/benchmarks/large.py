"""Problems whose W outgrows the cache: one solve, a genome's samples, and a series of solves."""

import numpy as np

from .common import QUICK, TOL, Workload, load_gista


def expression(p: int, n: int = 128) -> np.ndarray:
    """Like genes: a few broad factors and many narrow ones."""
    rng = np.random.default_rng(0)
    broad = rng.standard_normal((n, 6)) @ rng.normal(0, 0.35, (6, p))
    narrow = rng.standard_normal((n, p // 50))[:, rng.integers(p // 50, size=p)]
    return broad + 0.8 * narrow + rng.standard_normal((n, p))


class Large(Workload):
    params = (["solve", "path", "samples", "covariate", "auto"],)
    param_names = ("call",)
    repeat = (1, 3, 2)
    min_run_count = 1
    timeout = 300

    def setup(self, call: str) -> None:
        needs = {"auto": "AutoGraphicalLasso", "covariate": "AutoGraphicalLasso"}
        self.gista = load_gista(needs=needs.get(call, "solve_data"))
        self.call = call
        full_size = 8000 if call in ("samples", "covariate") else 4000
        self.samples = expression(400 if QUICK else full_size)
        if call in ("solve", "path"):
            self.S = np.corrcoef(self.samples.T)

    def gaps(self) -> float:
        gista, X = self.gista, self.samples
        if self.call == "solve":
            return gista.solve(self.S, 0.4, tol=TOL).gap
        if self.call == "path":
            return gista.solve_path(self.S, [0.46, 0.43, 0.4], tol=TOL).gaps.max()
        if self.call == "samples":
            return gista.solve_data(X, 0.45, standardize=True, tol=TOL).gap
        if self.call == "covariate":
            model = gista.GraphicalLasso(0.45, method="nonparanormal", tol=TOL)
            return model.fit(X, covariates=np.array(list("abcd"))[np.arange(len(X)) % 4]).gap_
        return gista.AutoGraphicalLasso(serial=False).fit(X).gap_

    def peakmem_solve(self, call: str) -> None:
        self.gaps()
