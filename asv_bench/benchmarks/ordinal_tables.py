"""Tables whose correlations cost more than their fit: ratings given covariates, and raw counts."""

import numpy as np

from .common import QUICK, Timed, load_gista


def _latent(rng: np.random.Generator, n: int, p: int) -> np.ndarray:
    """Normal variables of unit variance, in five correlated groups."""
    factors = rng.normal(size=(n, 5))
    return 0.6 * factors[:, np.arange(p) % 5] + 0.8 * rng.normal(size=(n, p))


class BootstrapGivenCovariates(Timed):
    params = (["ratings", "continuous"], ["whole years", "all distinct"])
    param_names = ("columns", "ages")

    def setup(self, columns: str, ages: str) -> None:
        self.gista = load_gista(needs="AutoGraphicalLasso")
        rng = np.random.default_rng(0)
        n = 500 if QUICK else 2800
        age = rng.uniform(18, 80, n)
        if ages == "whole years":
            age = age.round()
        self.covariates = np.column_stack([age, rng.integers(2, size=n)])
        self.samples = _latent(rng, n, 25) + (age[:, None] - 50) / 80
        if columns == "ratings":
            self.samples = np.digitize(self.samples, np.linspace(-1.5, 1.5, 5)).astype(float)
        self.samples[rng.random(self.samples.shape) < 0.007] = np.nan

    def time_bootstrap(self, *case: str) -> None:
        self.gista.inference.bootstrap(
            self.gista.AutoGraphicalLasso(),
            self.samples,
            4 if QUICK else 50,
            covariates=self.covariates,
            random_state=0,
        )

    def peakmem_bootstrap(self, *case: str) -> None:
        self.time_bootstrap()


class RawCounts(Timed):
    """Rare genes have few levels, so most pairs are polychoric or polyserial."""

    def setup(self) -> None:
        self.estimator = load_gista(needs="AutoGraphicalLasso").AutoGraphicalLasso()
        rng = np.random.default_rng(0)
        n, p = (300, 60) if QUICK else (2000, 500)
        self.counts = rng.poisson(np.exp(np.linspace(-2, 1, p) + 0.7 * _latent(rng, n, p)))

    def time_fit(self) -> None:
        self.estimator.fit(self.counts)

    def peakmem_fit(self) -> None:
        self.time_fit()
