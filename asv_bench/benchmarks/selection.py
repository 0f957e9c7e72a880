"""Paths, and the estimators that choose the penalty. An estimator's gap is its final fit's."""

from typing import Any, ClassVar

import numpy as np

from .common import QUICK, TOL, Workload, factor_returns, load_gista, skip_if


class Path(Workload):
    def setup(self) -> None:
        self.gista = load_gista(needs="solve_path")
        self.S = np.corrcoef(factor_returns(500, 120), rowvar=False)

    def gaps(self) -> Any:
        return self.gista.solve_path(self.S, np.geomspace(0.5, 0.05, 20), tol=TOL).gaps


class Selection(Workload):
    """On wide data, most of the grid is dense and cannot win."""

    # The estimator, its options, and the table's shape.
    cases: ClassVar = {
        "CV": ("GraphicalLassoCV", {}, (500, 80)),
        "EBIC": ("GraphicalLassoEBIC", {}, (500, 80)),
        "StARS": ("GraphicalLassoStARS", {"random_state": 0}, (500, 80)),
        "adaptive": ("AdaptiveGraphicalLasso", {}, (500, 80)),
        "stepwise": ("GraphicalLassoEBIC", {"stepwise": True}, (2400, 25)),
        "wide EBIC": ("GraphicalLassoEBIC", {}, (100, 200)),
        "wide StARS": (
            "GraphicalLassoStARS",
            {"alphas": 20, "min_ratio": 0.01, "early_stop": True, "random_state": 0},
            (100, 200),
        ),
        "joint": ("JointGraphicalLasso", {}, (600, 30)),
        "latent": ("LatentGraphicalLasso", {}, (600, 30)),
    }
    params = (list(cases),)
    param_names = ("case",)

    def setup(self, case: str) -> None:
        name, options, (n, p) = self.cases[case]
        estimator = getattr(load_gista(needs=name), name)(tol=TOL)
        skip_if(not options.keys() <= estimator.get_params().keys(), f"no {case} in this commit")
        self.estimator = estimator.set_params(**options)
        self.samples = factor_returns(n, min(p, 20) if QUICK else p)
        self.groups = np.arange(n) % 3  # which only the joint estimator reads

    def gaps(self) -> float:
        return self.estimator.fit(self.samples, self.groups).gap_
