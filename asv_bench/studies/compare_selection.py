"""Time the choice of a penalty beside scikit-learn, qgraph and huge, on the same grids.

    python asv_bench/studies/compare_selection.py
    python asv_bench/studies/compare_selection.py --samples stocks.npz --key close --log-returns

Each library runs once, at its default accuracy, on standardised samples, in a fresh process.
EBIC uses qgraph's grid (100 penalties down to 0.01 of the largest useful one), and the others
huge's (10 down to 0.1). Cross-validation has 5 folds, and StARS 20 subsamples.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import (
    HERE,
    Child,
    check_backend,
    describe_machine,
    format_seconds,
    load_samples,
    markdown_table,
    python_version_of,
    r_version_of,
    reply,
    save_json,
)

import gista

RIVALS = {"cv": "scikit-learn", "ebic": "qgraph", "stars": "huge", "path": "huge"}
GISTA_CAP = 3600.0


def prepare(task: str, library: str, X: np.ndarray, grid: np.ndarray) -> Callable[[], Any]:
    """Import what the task needs, and return the call to time."""
    if library == "scikit-learn":
        from sklearn.covariance import GraphicalLassoCV

        return partial(GraphicalLassoCV(alphas=list(grid), cv=5).fit, X)
    if task == "path":
        return partial(gista.solve_path, X.T @ X / len(X), grid, penalize_diagonal=True)
    models = {
        "cv": gista.GraphicalLassoCV(alphas=list(grid), cv=5),
        "ebic": gista.GraphicalLassoEBIC(),
        "stars": gista.GraphicalLassoStARS(alphas=grid, random_state=0),
    }
    return partial(models[task].fit, X)


def run_task(task: str, library: str, folder: str, p: str) -> None:
    """The Python side of `measure`; compare_selection.R is the other."""
    warnings.simplefilter("ignore")
    X = np.fromfile(Path(folder, "samples")).reshape(-1, int(p))
    call = prepare(task, library, X, np.fromfile(Path(folder, "grid")))
    reply("started")
    started = time.perf_counter()
    result = call()
    seconds = time.perf_counter() - started
    if task == "path":
        alpha, edges = result.alphas[-1], result.n_edges[-1]
    else:
        alpha, edges = result.alpha_, np.count_nonzero(np.triu(result.precision_, 1))
    reply({"seconds": seconds, "alpha": float(alpha), "edges": int(edges)})


def measure(task: str, library: str, folder: str, p: int, cap: float) -> dict[str, Any]:
    in_r = library in ("qgraph", "huge")
    if library != "gista" and not (r_version_of if in_r else python_version_of)(library):
        return {"status": "not installed"}
    script = [sys.executable, __file__, "--child"]
    if in_r:
        script = ["Rscript", HERE / "compare_selection.R"]
    with closing(Child([*script, task, library, folder, p])) as child:
        child.receive()
        try:
            return {"status": "finished", **child.receive(cap)}
        except TimeoutError:
            return {"status": "capped", "seconds": cap}
        except ChildProcessError:
            return {"status": "failed"}


def format_row(task: str, ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    def bound(result: dict[str, Any]) -> str:
        return "more than " * (result["status"] == "capped")

    def duration(result: dict[str, Any]) -> str:
        if "seconds" not in result:
            return result["status"]
        return bound(result) + format_seconds(result["seconds"])

    def choice(result: dict[str, Any]) -> str:
        return f"{result['alpha']:.4g}, {result['edges']} edges" if "alpha" in result else ""

    ratio = ""
    if ours["status"] == "finished" and "seconds" in theirs:
        ratio = f"{bound(theirs)}{theirs['seconds'] / ours['seconds']:.1f}×"
    times = [duration(ours), duration(theirs), ratio]
    return [task, RIVALS[task], *times, choice(ours), choice(theirs)]


def standardised_samples(options: argparse.Namespace) -> np.ndarray:
    if options.samples:
        X = load_samples(options.samples, options.key).astype(np.float64)
    else:
        n, p = options.shape
        X = gista.datasets.make_sparse_gaussian(p, n, random_state=0).samples
    if options.log_returns:
        X = np.diff(np.log(X), axis=0)
    return (X - X.mean(axis=0)) / X.std(axis=0)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--samples", type=Path, help="samples by variables: .npy, .npz, or .csv with a header")
    add("--key", help="the array's name in an .npz file")
    add("--log-returns", action="store_true", help="the file holds prices")
    add("--shape", nargs=2, type=int, default=[600, 200], metavar=("N", "P"), help="if generated")
    add("--tasks", nargs="+", choices=RIVALS, default=list(RIVALS))
    add("--cap", type=float, default=300, help="the seconds that a peer gets for one task")
    add("--cap-ratio", type=float, default=np.inf, help="and at most this times gista's seconds")
    add("--output", type=Path, default=Path("build/compare_selection.json"))
    add("--child", nargs=4, help=argparse.SUPPRESS)
    return parser.parse_args()


def main() -> None:
    options = parse_arguments()
    backend = check_backend()
    if options.child:
        run_task(*options.child)
        return
    X = standardised_samples(options)
    n, p = X.shape
    largest = np.abs(np.triu(X.T @ X / n, 1)).max()
    results = {"machine": describe_machine(), "backend": backend, "shape": [n, p], "tasks": {}}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        X.tofile(Path(folder, "samples"))
        np.geomspace(largest, largest / 10, 10).tofile(Path(folder, "grid"))
        for task in options.tasks:
            ours = measure(task, "gista", folder, p, GISTA_CAP)
            cap = min(options.cap, options.cap_ratio * ours.get("seconds", np.inf))
            theirs = measure(task, RIVALS[task], folder, p, cap)
            results["tasks"][task] = {"gista": ours, RIVALS[task]: theirs}
            save_json(options.output, results)
            rows.append(format_row(task, ours, theirs))
            print(*rows[-1], sep=" | ", file=sys.stderr)
    header = [
        "task",
        "peer",
        "gista's time",
        "peer's time",
        "ratio",
        "gista's alpha",
        "peer's alpha",
    ]
    print(markdown_table(header, rows))
    print(f"\n{n} samples of {p} variables. For the path, the alpha is its last.")
    print(f"{results['machine']}; {backend} backend.")


if __name__ == "__main__":
    main()
