"""Bootstraps, stability and comparisons of a survey-sized network."""

import numpy as np

from .common import QUICK, Timed, factor_returns, load_gista, paper_correlation

_RESAMPLES = 16 if QUICK else 256


class Resampling(Timed):
    def setup(self) -> None:
        gista = load_gista(needs="inference")
        self.inference, self.estimator = gista.inference, gista.GraphicalLassoEBIC()
        self.samples = factor_returns(2400, 25)

    def time_bootstrap(self) -> None:
        self.inference.bootstrap(self.estimator, self.samples, _RESAMPLES, random_state=0).edges()

    def track_gap(self) -> float:
        """The results keep no gap, so this is the worst of plain fits to resamples."""
        rows = np.random.default_rng(0).integers(2400, size=(_RESAMPLES // 8, 2400))
        return max(self.estimator.fit(self.samples[chosen]).gap_ for chosen in rows)

    track_gap.unit = "duality gap"

    def time_stability(self) -> None:
        self.inference.stability(self.estimator, self.samples, _RESAMPLES, random_state=0)

    def time_compare(self) -> None:
        X, Y = np.split(self.samples, [800])
        self.inference.compare(self.estimator, X, Y, _RESAMPLES // 2, random_state=0)


class Debiasing(Timed):
    def setup(self) -> None:
        self.debias = load_gista(needs="inference").inference.debias
        self.samples = factor_returns(200, 300)

    def time_debias(self) -> None:
        self.debias(self.samples).edges(fdr=0.05)


class Centrality(Timed):
    def setup(self) -> None:
        gista = load_gista(needs="inference")
        self.centrality = gista.inference.centrality
        self.solution = gista.solve(paper_correlation(500, 600), 0.12)

    def time_centrality(self) -> None:
        self.centrality(self.solution)
