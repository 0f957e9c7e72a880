"""Measure how the large calls gain from more threads, each figure in a fresh process.

    python asv_bench/studies/threads.py leukemia.npz --key expression --threads 1 2 4 8 16

A time is the best of --repeats. The last column is the share of a call on two threads during which
one of them has nothing to do, from the processor's time when idle threads sleep at once.
"""

from __future__ import annotations

import argparse
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness import format_seconds, load_samples, markdown_table

import gista

CALLS = ("solve", "solve_data", "auto", "selection")
SLEEP_WHEN_IDLE = {"OMP_WAIT_POLICY": "passive", "OPENBLAS_THREAD_TIMEOUT": "4"}


def make_call(name: str, X: np.ndarray) -> Callable[[], object]:
    most_variable = X[:, np.argsort(-X.var(axis=0), kind="stable")[:5000]]
    if name == "solve":
        S = np.corrcoef(most_variable.T)
        return partial(gista.solve, S, 0.4, penalize_diagonal=True, tol=1e-5)
    if name == "solve_data":
        return partial(gista.solve_data, X, 0.6, standardize=True, penalize_diagonal=True)
    if name == "auto":
        return partial(gista.AutoGraphicalLasso(serial=False).fit, most_variable)
    return partial(gista.CovarianceSelection(serial=False).fit, X)


def print_times(call: Callable[[], object], repeats: int) -> None:
    """The quickest run's seconds, by the clock and on all processors."""
    best = math.inf, math.inf
    for _ in range(repeats):
        began = time.perf_counter()
        used = time.process_time()
        call()
        best = min(best, (time.perf_counter() - began, time.process_time() - used))
    print(*best)


def measure(name: str, n_threads: int, settings: dict[str, str]) -> tuple[float, float]:
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(n_threads))
    command = [sys.executable, *sys.argv, "--child", name]
    output = subprocess.check_output(command, env=os.environ | limits | settings)
    wall, processor = map(float, output.split())
    return wall, processor


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", type=Path)
    parser.add_argument("--key", help="of the samples in an .npz file")
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--calls", nargs="+", choices=CALLS, default=CALLS)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--child", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        X = load_samples(args.samples, args.key).astype(float)
        print_times(make_call(args.child, X), args.repeats)
        return

    rows = []
    for name in args.calls:
        times = [measure(name, n_threads, {})[0] for n_threads in args.threads]
        wall, processor = measure(name, 2, SLEEP_WHEN_IDLE)
        rows.append([name, *map(format_seconds, times), f"{2 - processor / wall:.0%}"])
        print(*rows[-1], file=sys.stderr, flush=True)
    print(markdown_table(["call", *map(str, args.threads), "on one thread"], rows))


if __name__ == "__main__":
    main()
