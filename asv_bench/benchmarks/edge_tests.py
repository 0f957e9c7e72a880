"""gista.CovarianceSelection, from a questionnaire to a wide table."""

import numpy as np

from .common import QUICK, Timed, factor_returns, load_gista, modular_samples, skip_if


def questionnaire() -> np.ndarray:
    """Five-point answers of 2,000 people to 25 items."""
    return np.digitize(factor_returns(2000, 25), [-1.2, -0.4, 0.4, 1.2])


TABLES = {
    "questionnaire": questionnaire,
    "400 returns": lambda: factor_returns(1000, 400),
    "2,500 genes": lambda: modular_samples(128, 2500, module_size=40),
    "10,000 genes": lambda: modular_samples(128, 10_000, module_size=40),
}


class EdgeTests(Timed):
    params = (list(TABLES),)
    param_names = ("table",)
    repeat = (1, 5, 0.5)
    min_run_count = 1

    def setup(self, table: str) -> None:
        skip_if(QUICK and table == "10,000 genes", "not in the quick pass")
        self.model = load_gista(needs="CovarianceSelection").CovarianceSelection()
        self.samples = TABLES[table]()

    def time_fit(self, table: str) -> None:
        gap = self.model.fit(self.samples).gap_
        assert gap <= max(1e-6, 1e-7 * self.samples.shape[1])

    def peakmem_fit(self, table: str) -> None:
        self.model.fit(self.samples)


class ResampledEdgeTests(Timed):
    repeat = (1, 3, 0.5)
    min_run_count = 1

    def setup(self) -> None:
        self.gista = load_gista(needs="CovarianceSelection")
        self.samples = questionnaire()

    def time_bootstrap(self) -> None:
        model = self.gista.CovarianceSelection()
        self.gista.inference.bootstrap(model, self.samples, 20 if QUICK else 200, random_state=0)
