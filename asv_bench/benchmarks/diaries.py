"""Temporal networks chosen by tests, of many people's diaries and of one long scan."""

import inspect
from typing import ClassVar

import numpy as np

from .common import QUICK, TOL, Workload, load_gista, skip_if


def generated_diaries(people: int, rows: int, p: int) -> np.ndarray:
    """Each variable remembers itself and drives the next, by amounts that differ between people."""
    rng = np.random.default_rng(0)
    shared = 0.3 * np.eye(p) + 0.25 * np.eye(p, k=-1)
    effects = shared * rng.uniform(0.4, 1.6, (people, p, p))
    series = rng.standard_normal((people, rows, p))
    series += 0.4 * np.roll(series, 1, axis=2)
    for t in range(1, rows):
        series[:, t] += np.einsum("kij,kj->ki", effects, series[:, t - 1])
    series += 2 * rng.standard_normal((people, 1, p))
    return series.reshape(-1, p)


class Diaries(Workload):
    # People, rows of each, and variables.
    cases: ClassVar = {
        "100 people": (100, 100, 10),
        "1,000 people": (1000, 100, 10),
        "short panel": (5000, 8, 10),
        "one diary": (1, 900, 25),
        "one scan": (1, 355, 94),
    }
    params = (list(cases),)
    param_names = ("case",)

    def setup(self, case: str) -> None:
        estimator = load_gista(needs="GraphicalVAR").GraphicalVAR
        skip_if("fdr" not in inspect.signature(estimator).parameters, "no tests in this commit")
        people, rows, p = self.cases[case]
        if QUICK:
            people = min(people, 200)
        self.estimator = estimator(fdr=0.1, tol=TOL)
        self.series = generated_diaries(people, rows, p)
        self.subjects = np.arange(people).repeat(rows) if people > 1 else None

    def gaps(self) -> float:
        return self.estimator.fit(self.series, subjects=self.subjects).gap_

    def peakmem_solve(self, case: str) -> None:
        self.gaps()
