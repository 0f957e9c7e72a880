"""Time paths and stacks of small problems against glassoFast, at equal accuracy.

    python asv_bench/studies/compare_everyday.py
    python asv_bench/studies/compare_everyday.py --cases-file everyday_cases.py

gista's time is the whole call at tol=1e-5. glassoFast's is that of its Fortran routine alone,
called from R's installed package, warm-started along paths, at the loosest threshold in half
decades that brings every problem within 1e-5. A cases file defines PATHS, a dict of functions
that give S, and STACKS, a dict of (function that gives the matrices, penalty).
"""

from __future__ import annotations

import argparse
import ctypes
import runpy
import subprocess
import sys
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from time import perf_counter

import numpy as np
from harness import check_backend, describe_machine, format_seconds, load_samples, markdown_table
from peers import ACCURACY, HALF_DECADES
from threadpoolctl import threadpool_limits

import gista

ROUNDS = 7  # the two take turns, since a virtual machine's speed drifts


def correlations(m: int, p: int) -> np.ndarray:
    X = gista.datasets.make_sparse_gaussian(p, 250 * m, density=0.3, random_state=0).samples
    return np.array([np.corrcoef(rows.T) for rows in np.split(X, m)])


GENERATED = {
    "PATHS": {f"p{p}": lambda p=p: correlations(1, p)[0] for p in (10, 25, 50)},
    "STACKS": {f"200-p{p}": (lambda p=p: correlations(200, p), 0.05) for p in (10, 25, 50)},
}


def load_glassofast() -> Callable[..., None]:
    command = ["Rscript", "-e", 'cat(system.file("libs", package = "glassoFast"))']
    folder = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if not folder:
        raise SystemExit("R's glassoFast is not installed.")
    return ctypes.CDLL(str(next(Path(folder).glob("glassoFast.*")))).glassofast_


def run_peer(
    routine: Callable[..., None], S: np.ndarray, alphas: np.ndarray, threshold: float, warm: bool
) -> tuple[float, np.ndarray]:
    """The seconds in the routine, less those of calling it, and the precisions."""
    p = S.shape[1]
    counts, limit = np.zeros(5, np.intc), np.array(threshold)
    source, penalty, X, W = np.zeros((4, p, p))
    rows = np.zeros((2, p))
    arrays = counts[:1], source, penalty, limit, counts[1:2], counts[2:3], counts[3:4], X, W, *rows
    pointers = [ctypes.c_void_p(array.ctypes.data) for array in (*arrays, counts[4:])]

    def timed(size: int, is_warm: bool) -> float:
        counts[...] = size, 10_000, 0, is_warm, 0
        began = perf_counter()
        routine(*pointers)
        return perf_counter() - began

    overhead = min(timed(0, False) for _ in range(100))
    seconds, precisions = 0.0, np.empty_like(S)
    for k, alpha in enumerate(alphas):
        source[...], penalty[...] = S[k], alpha * (1 - np.eye(p))
        seconds += timed(p, warm and k > 0) - overhead
        precisions[k] = X
    return seconds, precisions


def objectives(S: np.ndarray, alphas: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    with threadpool_limits(1):  # BLAS threads would spin on into the next timed run
        sign, logdet = np.linalg.slogdet(precisions)
    norms = abs(precisions).sum(axis=(1, 2)) - np.trace(precisions, axis1=1, axis2=2)
    return np.where(sign > 0, (S * precisions).sum(axis=(1, 2)) + alphas * norms - logdet, np.inf)


def as_path(S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.tile(S, (100, 1, 1)), abs(np.triu(S, 1)).max() * np.geomspace(1, 0.01, 100)


def find_threshold(
    routine: Callable[..., None], S: np.ndarray, alphas: np.ndarray, is_path: bool
) -> float:
    best = gista.solve_many(S, alphas, tol=ACCURACY / 1000)
    assert best.converged.all()
    optima = objectives(S, alphas, best.precisions)
    for threshold in HALF_DECADES:
        found = objectives(S, alphas, run_peer(routine, S, alphas, threshold, is_path)[1])
        if (found - optima).max() <= ACCURACY:
            return threshold
    raise SystemExit("glassoFast is not accurate enough at any threshold.")


def measure(
    routine: Callable[..., None], S: np.ndarray, alphas: np.ndarray, is_path: bool
) -> tuple[float, float]:
    """gista's seconds and the peer's, each the least of several runs."""

    def ours() -> None:
        if is_path:
            assert gista.solve_path(S[0], alphas, tol=ACCURACY).converged.all()
        else:
            assert gista.solve_many(S, alphas[0], tol=ACCURACY).converged.all()

    threshold = find_threshold(routine, S, alphas, is_path)
    times = [
        (
            min(timeit.repeat(ours, number=1, repeat=3)),
            min(run_peer(routine, S, alphas, threshold, is_path)[0] for _ in range(3)),
        )
        for _ in range(ROUNDS)
    ]
    return tuple(np.min(times, axis=0))


def measure_bootstrap(routine: Callable[..., None], X: np.ndarray) -> tuple[float, float]:
    """The whole bootstrap, and the peer's paths alone, timed on a tenth of the resamples."""
    rows = np.random.default_rng(0).integers(len(X), size=(100, len(X)))
    paths = [as_path(np.corrcoef(X[chosen].T)) for chosen in rows]
    threshold = find_threshold(routine, *paths[0], is_path=True)

    def ours() -> None:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            gista.inference.bootstrap(gista.GraphicalLassoEBIC(), X, 1000).edges()

    times = [
        (
            timeit.timeit(ours, number=1),
            10 * sum(run_peer(routine, *path, threshold, True)[0] for path in paths),
        )
        for _ in range(ROUNDS)
    ]
    return tuple(np.min(times, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases-file", type=Path, help="defines PATHS and STACKS")
    parser.add_argument("--bootstrap", type=Path, help="samples, to time 1000 resamples of")
    options = parser.parse_args()
    file = options.cases_file
    if file:
        sys.path.insert(0, str(file.parent))
    cases, routine = runpy.run_path(str(file)) if file else GENERATED, load_glassofast()
    print(f"{describe_machine()}, {check_backend()} backend")

    for kind in "PATHS", "STACKS":
        rows, ratios = [], []
        for name, case in cases[kind].items():
            if is_path := kind == "PATHS":
                S, alphas = as_path(case())
            else:
                S = case[0]()
                alphas = np.full(len(S), case[1])
            ours, theirs = measure(routine, S, alphas, is_path)
            ratios.append(theirs / ours)
            rows.append([name, format_seconds(ours), format_seconds(theirs), f"{ratios[-1]:.1f}"])
        rows.append(["geometric mean", "", "", f"{geometric_mean(ratios):.1f}"])
        print("\n" + markdown_table([kind.lower()[:-1], "gista", "glassoFast", "ratio"], rows))
    if options.bootstrap:
        ours, theirs = measure_bootstrap(routine, load_samples(options.bootstrap, None))
        print(
            f"\nbootstrap: gista {ours:.2f} s, glassoFast {theirs:.2f} s, ratio {theirs / ours:.1f}"
        )


if __name__ == "__main__":
    main()
