"""Paths, and the estimators that choose the penalty."""

from typing import ClassVar

import numpy as np

from .common import Timed, factor_returns, load_gista


class Path(Timed):
    def setup(self) -> None:
        self.gista = load_gista(needs="solve_path")
        self.S = np.corrcoef(factor_returns(500, 120), rowvar=False)

    def time_path(self) -> None:
        assert self.gista.solve_path(self.S, np.geomspace(0.5, 0.05, 20)).converged.all()


class Selection(Timed):
    options: ClassVar = {
        "GraphicalLassoCV": {},
        "GraphicalLassoEBIC": {},
        "GraphicalLassoStARS": {"random_state": 0},
        "AdaptiveGraphicalLasso": {},
    }
    params = (list(options),)
    param_names = ("estimator",)

    def setup(self, name: str) -> None:
        self.estimator = getattr(load_gista(needs=name), name)(**self.options[name])
        self.samples = factor_returns(500, 80)

    def time_fit(self, name: str) -> None:
        self.estimator.fit(self.samples)


class WideSelection(Timed):
    """Fewer rows than variables, where most of the grid is dense and cannot win."""

    def setup(self) -> None:
        self.gista = load_gista(needs="GraphicalLassoStARS")
        self.samples = factor_returns(100, 200)

    def time_ebic(self) -> None:
        self.gista.GraphicalLassoEBIC().fit(self.samples)

    def time_stars(self) -> None:
        model = self.gista.GraphicalLassoStARS(alphas=20, min_ratio=0.01, random_state=0)
        model.early_stop = True  # which commits without the option ignore
        model.fit(self.samples)
