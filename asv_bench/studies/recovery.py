"""How well each estimator, at its defaults, finds the edges of a known network.

    python asv_bench/studies/recovery.py            # F1 by estimator
    python asv_bench/studies/recovery.py dial       # what CovarianceSelection's fdr means
    python asv_bench/studies/recovery.py scales     # rows that share a scale, and sparse counts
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
    "CovarianceSelection",
    "AutoGraphicalLasso",
    "AdaptiveGraphicalLasso",
    "GraphicalLassoStARS",
    "GraphicalLassoEBIC",
    "GraphicalLassoCV",
]
SHAPES = [(1000, 25), (300, 36), (100, 49)]  # rows, columns
NETWORKS = ["ring", "lattice", "band", "scale-free", "clusters", "random"]
# As among genes or stocks: all links positive, and the variables nearly determine each other.
STRONG = [f"strong {network}" for network in NETWORKS]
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
    if network in STRONG:
        return strong_precision(links(network.removeprefix("strong "), p, rng), rng)
    weights = rng.uniform(0.5, 1, (p, p)) * rng.choice([-1, -1, -1, 1], (p, p))
    weights *= links(network, p, rng)
    weights += weights.T
    return weights + (0.2 - np.linalg.eigvalsh(weights)[0]) * np.eye(p)


def strong_precision(linked: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each variable is nearly a weighted mean of its neighbours."""
    weights = rng.uniform(0.5, 1, linked.shape) * linked
    weights += weights.T
    return np.diag(1.02 * np.maximum(weights.sum(axis=0), 0.5)) - weights


def draw(precision: np.ndarray, n: int, form: str, rng: np.random.Generator) -> np.ndarray:
    covariance = np.linalg.inv(precision)
    Z = rng.standard_normal((n, len(precision))) @ np.linalg.cholesky(covariance).T
    Z /= np.sqrt(covariance.diagonal())
    if form == "ratings":  # five levels, of which each item favours its own
        return np.digitize(Z + rng.uniform(-0.7, 0.7, Z.shape[1]), [-1.2, -0.4, 0.4, 1.2])
    if form == "holes":
        return np.where(rng.random(Z.shape) < 0.1, np.nan, Z)
    if form == "volatile":
        return Z * np.exp(0.6 * rng.standard_normal((n, 1)))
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


def false_share(right: Any, found: Any) -> str:
    return f"{1 - np.sum(right) / max(np.sum(found), 1):.0%}"


def recovery() -> Iterator[list[str]]:
    forms = [f"F1, {form}" for form in FORMS]
    yield ["estimator", *forms, "F1, strong", "false, strong", "edges in noise"]
    for name in ESTIMATORS:
        row = [name]
        for form in FORMS:
            model = getattr(gista, name)()
            if form == "holes" and model.missing == "raise":
                model.set_params(missing="pairwise")
            row.append(f1(*counts(model, form, NETWORKS, 1)))
        model = getattr(gista, name)()
        right, found, real = counts(model, "Gaussian", STRONG, 1)
        noise = counts(model, "Gaussian", ["none"], 4)[1].mean()
        yield [*row, f1(right, found, real), false_share(right, found), f"{noise:.1f}"]


def dial() -> Iterator[list[str]]:
    shapes = [f"false, {n} x {p}" for n, p in SHAPES]
    yield ["fdr", *shapes, "false, ratings", "false, strong", "real edges found", "edges in noise"]
    for fdr in 0.01, 0.05, 0.1, 0.2, 0.3:
        model = gista.CovarianceSelection(fdr)
        right, found, real = counts(model, "Gaussian", NETWORKS, 5)
        shares = list(map(false_share, right, found))
        shares.append(false_share(*counts(model, "ratings", NETWORKS, 2)[:2]))
        shares.append(false_share(*counts(model, "Gaussian", STRONG, 5)[:2]))
        noise = counts(model, "Gaussian", ["none"], 30)[1].mean()
        yield [str(fdr), *shares, f"{np.mean(right / real):.0%}", f"{noise:.2f}"]


def scales() -> Iterator[list[str]]:
    yield ["estimator", "F1, volatile", "edges in volatile noise", "genes: true edges", "false"]
    module = np.concatenate([np.arange(100) // 10, np.arange(100, 300)])  # 200 genes stand alone
    for name in ESTIMATORS[:2]:
        model = getattr(gista, name)(method="nonparanormal")
        volatile = f1(*counts(model, "volatile", NETWORKS, 2))
        noise = counts(model, "volatile", ["none"], 4)[1].mean()
        rng = np.random.default_rng(0)
        tallies = []
        for _ in range(5):
            depth = np.exp(0.5 * rng.standard_normal(1000))
            activity = rng.standard_normal((1000, 300))[:, module]
            cells = rng.poisson(depth[:, None] * np.exp(rng.normal(-2, 1, 300) + activity))
            estimate = model.fit(cells, covariates=depth).precision_
            tallies.append(tally(estimate, module == module[:, None]))
        right, found, _ = np.mean(tallies, axis=0)
        yield [name, volatile, f"{noise:.1f}", f"{right:.0f}", false_share(right, found)]


def coverage() -> Iterator[list[str]]:
    yield ["estimator", "rows", "real edges covered", "absent edges covered"]
    for name, n in product([*ESTIMATORS[:2], "GraphicalLassoEBIC"], [200, 1000]):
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
    yield ["estimator", "memory", "serial", "edges among 20 independent series", "F1 on a ring"]
    for name, memory, discounted in product(ESTIMATORS[:2], [0, 0.7, 0.9], [False, True]):
        model = getattr(gista, name)(serial=discounted)
        rng, rows = np.random.default_rng(0), []
        for network in ["none", "ring"] * 20:
            truth = precision_of(network, 20, rng)
            X = signal.lfilter([1], [1, -memory], draw(truth, 400, "Gaussian", rng), axis=0)[100:]
            rows.append(tally(model.fit(X).precision_, truth))
        found = np.transpose(rows)
        by_chance = f"{found[1, ::2].mean():.1f}"
        yield [name, str(memory), str(discounted), by_chance, f1(*found[:, 1::2])]


if __name__ == "__main__":
    studies = {study.__name__: study for study in (recovery, dial, scales, coverage, serial)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", nargs="?", choices=studies, default="recovery")
    warnings.simplefilter("ignore")
    for k, cells in enumerate(studies[parser.parse_args().study]()):
        print("|", " | ".join(cells), "|" + ("\n|" + "---|" * len(cells)) * (k == 0), flush=True)
