"""How often the checks of a table warn although nothing is wrong with it.

    python asv_bench/studies/false_alarms.py [--seeds 1] [--verbose]

Each kind of clean table is drawn in several shapes and from several networks, and is read as the
default estimator and as Pearson's correlation would read it. Nothing is solved.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

import gista

Table = NDArray[np.float64]

SHAPES = [(12, 3), (40, 6), (60, 150), (150, 12), (400, 30), (1500, 8), (5000, 15)]


def chain(noise: Table, strength: float) -> Table:
    for j in range(1, noise.shape[1]):
        noise[:, j] = strength * noise[:, j - 1] + np.sqrt(1 - strength**2) * noise[:, j]
    return noise


def one_factor(noise: Table, loading: float, rng: Generator) -> Table:
    signs = rng.choice([-1, 1], noise.shape[1])  # as with reversed items
    factor = rng.standard_normal((len(noise), 1))
    return loading * signs * factor + np.sqrt(1 - loading**2) * noise


NETWORKS: dict[str, Callable[[Table, Generator], Table]] = {
    "empty": lambda z, rng: z,
    "chain": lambda z, rng: chain(z, 0.5),
    "strong chain": lambda z, rng: chain(z, 0.95),
    "one factor": lambda z, rng: one_factor(z, 0.8, rng),
    "all positive": lambda z, rng: 0.7 * z + 0.7 * rng.standard_normal((len(z), 1)),
}


def ratings(z: Table, rng: Generator) -> Table:
    return 1.0 + np.digitize(z + rng.uniform(-0.7, 0.7, z.shape[1]), [-1.2, -0.4, 0.4, 1.2])


def counts(z: Table, rng: Generator) -> Table:
    return rng.poisson(np.exp(rng.normal(2, 1.5, z.shape[1]) + 0.5 * z)).astype(float)


def with_holes(table: Table, rng: Generator) -> Table:
    return np.where(rng.random(table.shape) < 0.15, np.nan, table)


KINDS: dict[str, Callable[[Table, Generator], Table]] = {
    "Gaussian": lambda z, rng: z,
    "rounded": lambda z, rng: (50 + 10 * z).round(),
    "skewed": lambda z, rng: np.exp(z),
    "heavy-tailed": lambda z, rng: z / np.sqrt(rng.chisquare(5, z.shape) / 5),
    "censored": lambda z, rng: np.maximum(z, 0),
    "ratings": ratings,
    "symptoms": lambda z, rng: 1.0 * np.digitize(z, [0.3, 1, 1.7]),
    "binary": lambda z, rng: 1.0 * (z > 0),
    "rare binary": lambda z, rng: 1.0 * (z > 1.7),
    "holes": with_holes,
    "ratings with holes": lambda z, rng: with_holes(ratings(z, rng), rng),
    "counts": counts,
    "resampled": lambda z, rng: z[rng.integers(len(z), size=len(z))],
}


class _OnlyReads(gista.AutoGraphicalLasso):
    """Stops once the table has been read and checked."""

    def _fit(self, table: object) -> None:
        raise StopIteration


def warnings_of(table: Table) -> set[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for method in ("auto", "pearson"):
            with contextlib.suppress(StopIteration):
                _OnlyReads(method=method).fit(table)
    return {str(warning.message) for warning in caught}


def clean_tables(kind: str, n_seeds: int) -> Iterator[tuple[str, Table]]:
    cases = itertools.product(range(n_seeds), NETWORKS, SHAPES)
    for number, (_, network, shape) in enumerate(cases):
        if (kind, network) == ("counts", "all positive"):  # that is a depth, and so not clean
            continue
        rng = np.random.default_rng([list(KINDS).index(kind), number])
        table = KINDS[kind](NETWORKS[network](rng.standard_normal(shape), rng), rng)
        varies = np.fmin.reduce(table) < np.fmax.reduce(table)
        if varies.sum() >= 2:
            yield f"{network}, {shape[0]} x {shape[1]}", table[:, varies]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="print each warning")
    arguments = parser.parse_args()
    print("| kind | tables | with a warning |\n|---|---:|---:|")
    totals = np.zeros(2, int)
    for kind in KINDS:
        said = [(name, warnings_of(table)) for name, table in clean_tables(kind, arguments.seeds)]
        alarms = [(name, messages) for name, messages in said if messages]
        print(f"| {kind} | {len(said)} | {len(alarms)} |")
        totals += len(said), len(alarms)
        if arguments.verbose:
            for name, messages in alarms:
                print(f"    {name}: {min(messages)[:160]}")
    print(f"| all | {totals[0]} | {totals[1]} |")


if __name__ == "__main__":
    main()
