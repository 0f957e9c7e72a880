"""The graphical VAR. Its gap is the larger of its two blocks' gaps."""

from typing import ClassVar

import numpy as np
from scipy.signal import lfilter

from .common import QUICK, TOL, Workload, factor_returns, load_gista


class Temporal(Workload):
    # The penalties, and the table's shape.
    cases: ClassVar = {
        "diary search": ((None, None), (900, 12)),
        "wide fit": ((0.1, 0.1), (1000, 100)),
    }
    params = (list(cases),)
    param_names = ("case",)

    def setup(self, case: str) -> None:
        penalties, (n, p) = self.cases[case]
        self.estimator = load_gista(needs="GraphicalVAR").GraphicalVAR(*penalties, tol=TOL)
        shocks = factor_returns(n, min(p, 20) if QUICK else p)
        self.series = lfilter([1], [1, -0.4], shocks, axis=0)
        self.runs = np.arange(n) // 10

    def gaps(self) -> float:
        return self.estimator.fit(self.series, runs=self.runs).gap_
