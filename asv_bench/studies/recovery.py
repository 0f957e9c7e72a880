"""How well each estimator, at its defaults, finds the edges of a known network.

    python asv_bench/studies/recovery.py            # F1 by estimator
    python asv_bench/studies/recovery.py dial       # what AutoGraphicalLasso's fdr means
    python asv_bench/studies/recovery.py coverage   # of the bootstrap's 95% intervals
    python asv_bench/studies/recovery.py serial     # rows with memory

Every table is seeded. Estimators that refuse holes are given missing="pairwise".
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import signal

import gista

ESTIMATORS = [
    "AutoGraphicalLasso",
    "AdaptiveGraphicalLasso",
    "GraphicalLassoStARS",
    "GraphicalLassoEBIC",
    "GraphicalLassoCV",
]
SHAPES = [(1000, 25), (300, 36), (100, 49)]  # rows, columns
NETWORKS = ["ring", "lattice", "band", "scale-free", "clusters", "random"]
FORMS = ["Gaussian", "skewed", "ratings", "holes"]


def links(network: str, p: int, rng: np.random.Generator) -> np.ndarray:
    """The upper triangle of an adjacency matrix."""
    i, j = np.indices((p, p))
    if network == "scale-free":
        linked = j - i == 1
        linked[1:] = False
        for new in range(2, p):
            degrees = (linked | linked.T).sum(axis=0)
            linked[rng.choice(p, p=degrees / degrees.sum()), new] = True
        return linked
    side, chance = round(p**0.5), rng.random((p, p))
    return (i < j) & {
        "ring": (j - i == 1) | (j - i == p - 1),
        "lattice": (j - i == side) | ((j - i == 1) & (j % side > 0)),
        "band": j - i <= 2,
        "clusters": (i // 6 == j // 6) & (chance < 0.5),
        "random": chance < 2.5 / p,
        "none": False,
    }[network]


def precision_of(network: str, p: int, rng: np.random.Generator) -> np.ndarray:
    """Weights differ by up to a factor of two, and a quarter of the links are negative."""
    weights = rng.uniform(0.5, 1, (p, p)) * rng.choice([-1, -1, -1, 1], (p, p))
    weights *= links(network, p, rng)
    weights += weights.T
    return weights + (0.2 - np.linalg.eigvalsh(weights)[0]) * np.eye(p)


def draw(precision: np.ndarray, n: int, form: str, rng: np.random.Generator) -> np.ndarray:
    covariance = np.linalg.inv(precision)
    Z = rng.standard_normal((n, len(precision))) @ np.linalg.cholesky(covariance).T
    Z /= np.sqrt(covariance.diagonal())
    if form == "ratings":  # five levels, of which each item favours its own
        return np.digitize(Z + rng.uniform(-0.7, 0.7, Z.shape[1]), [-1.2, -0.4, 0.4, 1.2])
    if form == "holes":
        return np.where(rng.random(Z.shape) < 0.1, np.nan, Z)
    return np.exp(Z) if form == "skewed" else Z


def counts(model: Any, form: str, networks: list[str], repeats: int) -> np.ndarray:
    """By shape and table: the edges that are found and real, that are found, and that are real."""
    rng, rows = np.random.default_rng(0), []
    for (n, p), network in product(SHAPES, networks * repeats):
        truth = precision_of(network, p, rng)
        rows.append(tally(model.fit(draw(truth, n, form, rng)).precision_, truth))
    return np.transpose(rows).reshape(3, len(SHAPES), -1)


def tally(estimate: np.ndarray, truth: np.ndarray) -> tuple[int, int, int]:
    found, real = np.triu(estimate, 1) != 0, np.triu(truth, 1) != 0
    return (found & real).sum(), found.sum(), real.sum()


def f1(right: Any, found: Any, real: Any) -> str:
    return f"{np.mean(2 * right / (found + real)):.2f}"


def recovery() -> Iterator[list[str]]:
    yield ["estimator", *(f"F1, {form}" for form in FORMS), "edges in noise"]
    for name in ESTIMATORS:
        row = [name]
        for form in FORMS:
            model = getattr(gista, name)()
            if form == "holes" and model.missing == "raise":
                model.set_params(missing="pairwise")
            row.append(f1(*counts(model, form, NETWORKS, 1)))
        yield [*row, f"{counts(getattr(gista, name)(), 'Gaussian', ['none'], 4)[1].mean():.1f}"]


def dial() -> Iterator[list[str]]:
    shapes = [f"false, {n} x {p}" for n, p in SHAPES]
    yield ["fdr", *shapes, "false, ratings", "real edges found", "F1", "edges in noise"]
    for fdr in 0.01, 0.05, 0.1, 0.2, 0.3:
        model = gista.AutoGraphicalLasso(fdr)
        right, found, real = counts(model, "Gaussian", NETWORKS, 5)
        rated = counts(model, "ratings", NETWORKS, 2).sum(axis=(1, 2))
        false = [*(1 - right.sum(axis=1) / found.sum(axis=1)), 1 - rated[0] / rated[1]]
        shares = [f"{share:.1%}" for share in (*false, np.mean(right / real))]
        noise = counts(model, "Gaussian", ["none"], 30)[1].mean()
        yield [str(fdr), *shares, f1(right, found, real), f"{noise:.2f}"]


def coverage() -> Iterator[list[str]]:
    yield ["estimator", "rows", "real edges covered", "absent edges covered"]
    for name, n in product(["AutoGraphicalLasso", "GraphicalLassoEBIC"], [200, 1000]):
        rng, covered, real = np.random.default_rng(0), [], []
        for network in NETWORKS * 2:
            truth, upper = precision_of(network, 16, rng), np.triu_indices(16, 1)
            partial = -truth / np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))
            X, model = draw(truth, n, "Gaussian", rng), getattr(gista, name)()
            low, high = gista.inference.bootstrap(model, X, 200, random_state=0).interval()
            covered.append(((low <= partial) & (partial <= high))[upper])
            real.append(truth[upper] != 0)
        hits, linked = np.array(covered), np.array(real)
        yield [name, str(n), f"{hits[linked].mean():.0%}", f"{hits[~linked].mean():.0%}"]


def serial() -> Iterator[list[str]]:
    yield ["memory", "serial", "edges among 20 independent series", "F1 on a ring"]
    for memory, discounted in product([0, 0.7, 0.9], [False, True]):
        rng, rows = np.random.default_rng(0), []
        for network in ["none", "ring"] * 20:
            truth = precision_of(network, 20, rng)
            X = signal.lfilter([1], [1, -memory], draw(truth, 400, "Gaussian", rng), axis=0)[100:]
            rows.append(tally(gista.AutoGraphicalLasso(serial=discounted).fit(X).precision_, truth))
        found = np.transpose(rows)
        yield [str(memory), str(discounted), f"{found[1, ::2].mean():.1f}", f1(*found[:, 1::2])]


if __name__ == "__main__":
    studies = {study.__name__: study for study in (recovery, dial, coverage, serial)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", nargs="?", choices=studies, default="recovery")
    warnings.simplefilter("ignore")
    for k, cells in enumerate(studies[parser.parse_args().study]()):
        print("|", " | ".join(cells), "|" + ("\n|" + "---|" * len(cells)) * (k == 0), flush=True)
