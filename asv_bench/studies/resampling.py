"""How often `compare` rejects groups that do not differ, and `communities` counts traits rightly.

python asv_bench/studies/resampling.py {diaries,series,communities} [--size 200]
"""

import argparse
import warnings

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

import gista
from gista.inference import communities, compare

P = 5
N_PERMUTATIONS = 19  # the fewest that can give p = 0.05
BURN_IN = 20
CHAIN = np.linalg.cholesky(np.linalg.inv(np.eye(P) - 0.3 * (np.eye(P, k=1) + np.eye(P, k=-1))))
EFFECTS = 0.3 * np.eye(P) + 0.25 * np.eye(P, k=-1)


def diaries(rng: Generator, n_people: int, n_rows: int, spread: float) -> tuple[np.ndarray, ...]:
    """Their rows, and each row's person. Each effect differs between people by `spread`."""
    effects = EFFECTS + spread * (EFFECTS != 0) * rng.normal(size=(n_people, P, P))
    values = rng.normal(size=(n_people, BURN_IN + n_rows, P)) @ CHAIN.T
    for t in range(1, BURN_IN + n_rows):
        values[:, t] += np.einsum("kij,kj->ki", effects, values[:, t - 1])
    values = values[:, BURN_IN:] + 2 * rng.normal(size=(n_people, 1, P))
    return values.reshape(-1, P), np.arange(n_people).repeat(n_rows)


def report(name: object, p_values: list[list[float]]) -> None:
    rejected = 100 * np.mean(np.array(p_values) <= 0.05, axis=0)
    print(name, *(f"{share:.1f}" for share in rejected), sep=" | ", flush=True)


def level_of_diaries(size: int) -> None:
    print("groups | arrows: structure_p | strength_p | contemporaneous: structure_p | strength_p")
    for name, shapes, spread in (
        ("people alike", [(12, 40), (18, 40)], 0.0),
        ("people differ", [(12, 40), (18, 40)], 0.15),
        ("two single series", [(1, 200), (1, 300)], 0.0),
    ):
        p_values = []
        for seed in range(size):
            rng = np.random.default_rng(seed)
            tables, people = zip(*(diaries(rng, *shape, spread) for shape in shapes), strict=True)
            subjects = people if shapes[0][0] > 1 else None
            model = gista.GraphicalVAR(fdr=0.1)
            both = compare(model, *tables, N_PERMUTATIONS, subjects=subjects, random_state=seed)
            arrows = both.temporal
            p_values.append(
                [arrows.structure_p, arrows.strength_p, both.structure_p, both.strength_p]
            )
        report(name, p_values)


def level_of_series(size: int) -> None:
    print("memories | structure_p | strength_p")
    for memories in (0.6, 0.6), (0.7, 0.3):
        p_values = []
        for seed in range(size):
            rng = np.random.default_rng(seed)
            tables = [
                lfilter([np.sqrt(1 - m**2)], [1, -m], rng.normal(size=(400, P)) @ CHAIN.T, axis=0)
                for m in memories
            ]
            model = gista.AutoGraphicalLasso(serial=True)
            result = compare(model, *tables, N_PERMUTATIONS, random_state=seed)
            p_values.append([result.structure_p, result.strength_p])
        report(memories, p_values)


def scale(
    rng: Generator, n_rows: int, n_traits: int, n_items: int, between: float, loading: float
) -> np.ndarray:
    traits = np.sqrt(1 - between) * rng.normal(size=(n_rows, n_traits))
    traits += np.sqrt(between) * rng.normal(size=(n_rows, 1))
    items = traits.repeat(n_items, axis=1)
    return loading * items + np.sqrt(1 - loading**2) * rng.normal(size=items.shape)


def counts_of_traits(size: int) -> None:
    print("traits | their correlation | rows | loading | % counted rightly")
    for n_traits, between in (1, 0.0), (3, 0.5), (3, 0.7):
        lengths = [6, 9, 15, 30] if n_traits == 1 else [3, 4, 6, 8]
        for n_rows, loading in (250, 0.5), (250, 0.7), (1000, 0.5), (1000, 0.7):
            is_right = []
            for seed in range(size):
                rng = np.random.default_rng(seed)
                X = scale(rng, n_rows, n_traits, lengths[seed % 4], between, loading)
                found = communities(gista.CovarianceSelection().fit(X))
                is_right.append(len(set(found.values())) == n_traits)
            print(n_traits, between, n_rows, loading, f"{100 * np.mean(is_right):.0f}", sep=" | ")


STUDIES = {"diaries": level_of_diaries, "series": level_of_series, "communities": counts_of_traits}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--size", type=int, default=200, help="simulated studies in each row")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    STUDIES[arguments.study](arguments.size)
