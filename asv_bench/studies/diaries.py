"""How well `GraphicalVAR(fdr=0.1)` recovers generated diaries: the figures of docs/diary.md.

python asv_bench/studies/diaries.py [--seeds 20] [words of the cases to run]
"""

from __future__ import annotations

import argparse
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import gista

WARM_UP = 50  # rows, after which a series has forgotten its start


class Truth(NamedTuple):
    effects: np.ndarray
    own_effects: np.ndarray
    precision: np.ndarray


@dataclass(frozen=True)
class Design:
    """Each variable has one cause, and the shocks form a chain."""

    people: int
    rows: int
    p: int
    memory: float = 0.3
    arrow: float = 0.25
    spread: float = 0.0  # between people, of the effects that the group has
    idle_spread: float = 0.0  # and of those that it lacks
    missed: float = 0.0  # share of the prompts
    unequal: bool = False  # people stop after anything from a twentieth of the rows
    volatile: bool = False  # all shocks share a slowly changing size
    common: float = 0.0  # loading of one shock on all variables

    def draw(self, seed: int) -> tuple[np.ndarray, np.ndarray, Truth]:
        """The rows, with NaN for missed prompts; each row's person; and the truth."""
        rng = np.random.default_rng(seed)
        p = self.p
        effects = self.memory * np.eye(p)
        order = rng.permutation(p)
        effects[order[1:], order[:-1]] = self.arrow * rng.choice([-1, 1], p - 1)
        spreads = np.where(effects != 0, self.spread, self.idle_spread)
        own_effects = effects + spreads * rng.normal(size=(self.people, p, p))
        chain = np.eye(p) - 0.3 * (np.eye(p, k=1) + np.eye(p, k=-1))
        covariance = np.linalg.inv(chain) + self.common**2

        length = WARM_UP + self.rows
        series = rng.multivariate_normal(np.zeros(p), covariance, (self.people, length))
        if self.volatile:
            sizes = np.exp(0.5 * rng.normal(size=(self.people, length // 10 + 1)))
            series *= sizes.repeat(10, axis=1)[:, :length, None]
        for t in range(1, length):
            series[:, t] += np.einsum("kij,kj->ki", own_effects, series[:, t - 1])
        series = series[:, WARM_UP:] + 2 * rng.normal(size=(self.people, 1, p))
        series[rng.random((self.people, self.rows)) < self.missed] = np.nan
        if self.unequal:
            lasts = self.rows * 20 ** -rng.random(self.people)
            series[np.arange(self.rows) > lasts[:, None]] = np.nan
        people = np.arange(self.people).repeat(self.rows)
        return series.reshape(-1, p), people, Truth(effects, own_effects, np.linalg.inv(covariance))


CASES = {
    "one, 150 rows, 6 variables": Design(1, 150, 6),
    "one, 150 rows, 25 variables": Design(1, 150, 25),
    "one, 300 rows, 12 variables": Design(1, 300, 12),
    "one, 900 rows, 25 variables": Design(1, 900, 25),
    "one, no effects": Design(1, 300, 12, memory=0, arrow=0),
    "one, strong memory": Design(1, 300, 12, memory=0.8, arrow=0.15),
    "one, shared volatility": Design(1, 900, 12, volatile=True),
    "one, common shock": Design(1, 300, 12, common=2),
    "many, 200 x 10 rows": Design(200, 10, 6),
    "many, 200 x 6 rows": Design(200, 6, 6),
    "many, 200 x 4 rows": Design(200, 4, 6),
    "many, 200 x 10 rows, strong memory": Design(200, 10, 6, memory=0.7, arrow=0.15),
    "many, 200 x 20 rows, 30% missed": Design(200, 20, 6, missed=0.3),
    "many, alike": Design(60, 70, 8),
    "many, who differ": Design(60, 70, 8, spread=0.15),
    "many, who differ in all effects": Design(60, 70, 8, spread=0.15, idle_spread=0.1),
    "many, unequal rows": Design(60, 200, 8, spread=0.15, idle_spread=0.1, unequal=True),
    "many, shared volatility": Design(60, 70, 8, volatile=True),
    "many, no effects in common": Design(60, 70, 8, memory=0, arrow=0, idle_spread=0.15),
    "ten, no effects in common": Design(10, 300, 8, memory=0, arrow=0, idle_spread=0.15),
    "ten, who differ": Design(10, 100, 8, spread=0.1, idle_spread=0.05),
}


def tally(found: np.ndarray, true: np.ndarray) -> list[int]:
    """The true, the false and the missed, off the diagonal."""
    others = ~np.eye(len(true), dtype=bool)
    found = found[others] != 0
    true = abs(true[others]) > 1e-9
    return [(found & true).sum(), (found & ~true).sum(), (~found & true).sum()]


def measure(design: Design, seed: int) -> dict[str, object]:
    X, people, truth = design.draw(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = gista.GraphicalVAR(fdr=0.1).fit(X, subjects=people if design.people > 1 else None)
    units = np.outer(fit.scale_, 1 / fit.scale_)
    closer = np.nan
    if design.people > 1:
        own = np.array(list(fit.subject_coefficients_.values()))
        own_error = np.linalg.norm(own * units - truth.own_effects)
        closer = 1 - own_error / np.linalg.norm(fit.coefficients_ * units - truth.own_effects)
    return {
        "arrows": tally(fit.coefficients_, truth.effects),
        "edges": tally(fit.precision_, truth.precision),
        "bias": fit.coefficients_.diagonal().mean() - design.memory,
        "closer": closer,
        "warned": bool(caught),
    }


def describe(tallies: list[list[int]]) -> str:
    true, false, missed = np.sum(tallies, axis=0)
    if true + missed == 0:
        return f"any in {np.mean(np.array(tallies)[:, 1] > 0):4.0%}   "
    return f"{2 * true / (2 * true + false + missed):.2f}, {false / max(true + false, 1):4.0%}    "


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("words", nargs="*")
    arguments = parser.parse_args()
    print(f"{'':36}arrows' F1, false; edges'; bias on oneself; own effects closer; warned")
    for name, design in CASES.items():
        if not all(word in name for word in arguments.words):
            continue
        runs = [measure(design, seed) for seed in range(arguments.seeds)]
        column = {key: [run[key] for run in runs] for key in runs[0]}
        print(
            f"{name:36}{describe(column['arrows'])}{describe(column['edges'])}"
            f"{np.mean(column['bias']):+.3f}  {np.mean(column['closer']):4.0%}  "
            f"{np.mean(column['warned']):4.0%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
