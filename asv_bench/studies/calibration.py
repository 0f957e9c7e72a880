"""How often gista.inference's intervals cover the truth, and its tests raise a false alarm.

    python asv_bench/studies/calibration.py --size 150

The truth is a Gaussian chain whose neighbours have a partial correlation of 0.3; for `debias` and
CovarianceSelection's q-values, also chains and stars whose neighbours have a correlation of 0.9.
Each figure is a mean over `size` seeded data sets, with its Monte Carlo standard error.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import gista
from gista import inference

WEIGHT = 0.3
STRONG = 0.9
RESAMPLES = 199
Figures = dict[str, float]


def chain(p: int) -> np.ndarray:
    return np.eye(p) - WEIGHT * (np.eye(p, k=1) + np.eye(p, k=-1))


def tree(p: int, links: list[tuple[int, int]]) -> np.ndarray:
    """The precision of variables that each have a strong correlation with their parent."""
    steps = np.eye(p)
    for parent, child in links:
        steps[child, [parent, child]] = np.array([-STRONG, 1]) / np.sqrt(1 - STRONG**2)
    return steps.T @ steps


def strong_chain(p: int) -> np.ndarray:
    return tree(p, [(j - 1, j) for j in range(1, p)])


def stars(p: int, size: int) -> np.ndarray:
    return tree(p, [(j - j % size, j) for j in range(p) if j % size])


def sample(precision: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    factor = np.linalg.cholesky(np.linalg.inv(precision))
    return rng.standard_normal((n, len(precision))) @ factor.T


def coverage(interval: tuple[np.ndarray, np.ndarray], truth: np.ndarray) -> Figures:
    covered = (interval[0] <= truth) & (truth <= interval[1])
    return {
        "edges covered": covered[np.triu(truth != 0, 1)].mean(),
        "non-edges covered": covered[np.triu(truth == 0, 1)].mean(),
    }


def bootstrap(estimator: Any, p: int, n: int, rng: np.random.Generator) -> Figures:
    result = inference.bootstrap(estimator, sample(chain(p), n, rng), RESAMPLES, random_state=rng)
    return coverage(result.interval(0.95), -chain(p)) | {
        "equal edges called different": result.edge_difference((2, 3), (6, 7)).significant,
        "equal strengths called different": result.centrality_difference(3, 6).significant,
    }


def compare(estimator: Any, cut: bool, rng: np.random.Generator) -> Figures:
    other = chain(10)
    if cut:
        other[4, 5] = other[5, 4] = 0
    X, Y = sample(chain(10), 300, rng), sample(other, 500, rng)
    result = inference.compare(estimator, X, Y, RESAMPLES // 2, random_state=rng)
    return {
        "structure_p <= 0.05": result.structure_p <= 0.05,
        "strength_p <= 0.05": result.strength_p <= 0.05,
        "that edge, uncorrected": result.edge_p("none")[4, 5] <= 0.05,
    }


def debias(truth: np.ndarray, n: int, rng: np.random.Generator) -> Figures:
    result = inference.debias(sample(truth, n, rng))
    found = result.edges(fdr=0.05)
    true = truth[found["source"], found["target"]] != 0
    return coverage(result.interval(0.95), truth) | {
        "false discoveries": (~true).sum() / max(len(true), 1),
        "edges found": true.sum() / np.count_nonzero(np.triu(truth, 1)),
    }


def q_values(truth: np.ndarray, n: int, rng: np.random.Generator) -> Figures:
    edges = gista.CovarianceSelection().fit(sample(truth, n, rng)).edge_table()
    is_false = truth[edges["source"], edges["target"]] == 0
    figures = {}
    for level in 0.01, 0.05, 0.1:
        listed = is_false[edges["q_value"] <= level]
        figures[f"false at q <= {level}"] = listed.sum() / max(len(listed), 1)
    return figures


def studies() -> dict[str, Callable[[np.random.Generator], Figures]]:
    ebic = gista.GraphicalLassoEBIC()
    return {
        "bootstrap, EBIC, p = 10, n = 250": partial(bootstrap, ebic, 10, 250),
        "bootstrap, EBIC, p = 10, n = 2500": partial(bootstrap, ebic, 10, 2500),
        "bootstrap, no penalty, p = 10, n = 250": partial(
            bootstrap, gista.GraphicalLassoEBIC(alphas=[0.0]), 10, 250
        ),
        "compare, EBIC, the same network": partial(compare, ebic, False),
        "compare, EBIC, one edge cut": partial(compare, ebic, True),
    } | {
        f"{study.__name__}, {name}, p = {p}, n = {n}": partial(study, network(p), n)
        for study in (debias, q_values)
        for name, network, shapes in (
            ("chain", chain, [(25, 2500), (100, 400), (300, 200)]),
            ("strong chain", strong_chain, [(20, 500), (120, 80)]),
            ("stars of ten", partial(stars, size=10), [(20, 500), (120, 80)]),
            ("one star", partial(stars, size=120), [(20, 500), (120, 80)]),
        )
        for p, n in shapes
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=150, help="data sets for each study")
    parser.add_argument("--only", default="", help="run the studies whose names hold this")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "(?s).*edge of the grid")
    for name, study in studies().items():
        if options.only in name:
            runs = [study(np.random.default_rng(seed)) for seed in range(options.size)]
            print(name, flush=True)
            for figure in runs[0]:
                values = 100 * np.array([run[figure] for run in runs], dtype=float)
                error = values.std(ddof=1) / np.sqrt(len(values))
                print(f"  {figure}: {values.mean():.1f}% ± {error:.1f}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
