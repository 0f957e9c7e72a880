"""Measure solve_data's time and peak memory, each figure in a fresh process.

    python asv_bench/studies/scale.py
    python asv_bench/studies/scale.py --samples leukemia.npz --alpha 0.7 --sizes
    python asv_bench/studies/scale.py --kind chain --sizes 20000 200000

Generated problems have their variables shuffled, and are compared with the float32 tile products
alone. Samples from a file are compared with R's huge on their correlation matrix. All are
standardised. Unix only.
"""

from __future__ import annotations

import argparse
import math
import resource
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from harness import (
    Child,
    check_backend,
    describe_machine,
    format_seconds,
    load_samples,
    markdown_table,
    reply,
    save_json,
)
from joblib import cpu_count
from peers import PEERS, Session
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg
from threadpoolctl import threadpool_limits

import gista

CAP = 86400.0


def make_modules(p: int) -> np.ndarray:
    """Return float32 samples whose variables follow their module's factor, in shuffled order."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(25, 51, p // 25 + 1)
    modules = rng.permutation(np.repeat(np.arange(len(sizes)), sizes)[:p])
    shared = rng.uniform(0.55, 0.85, p)
    X = np.empty((160, p), np.float32)
    for row in X:
        factors, noise = rng.standard_normal(len(sizes)), rng.standard_normal(p)
        row[:] = np.sqrt(shared) * factors[modules] + np.sqrt(1 - shared) * noise
    return X


def autoregress(X: np.ndarray, correlation: float) -> None:
    """Along the first axis, in place."""
    X[1:] *= math.sqrt(1 - correlation**2)
    for earlier, later in pairwise(X):
        later += correlation * earlier


def make_chain(p: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((p, 200), np.float32)
    autoregress(X, 0.75)
    return np.ascontiguousarray(X[rng.permutation(p)].T)


def make_grid(p: int) -> np.ndarray:
    rng, side = np.random.default_rng(0), math.isqrt(p)
    X = rng.standard_normal((side, side, 400), np.float32)
    autoregress(X, 0.6)
    autoregress(X.swapaxes(0, 1), 0.6)
    return np.ascontiguousarray(X.reshape(side**2, -1)[rng.permutation(side**2)].T)


def make_genes(p: int) -> np.ndarray:
    """Each follows a mixture of twelve factors, so that the covariances do not decay."""
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((12, p))
    loadings *= np.sqrt(rng.uniform(0.7, 0.85, p)) / np.linalg.norm(loadings, axis=0)
    noise = rng.standard_normal((128, p)) * np.sqrt(1 - (loadings**2).sum(axis=0))
    return (rng.standard_normal((128, 12)) @ loadings + noise).astype(np.float32)


KINDS = {  # with alpha and tol
    "modules": (make_modules, 0.55, 1e-6),
    "chain": (make_chain, 0.45, 1e-4),
    "grid": (make_grid, 0.4, 1e-4),
    "genes": (make_genes, 0.62, 1e-6),
}


def worst_violation(X: np.ndarray, alpha: float, precision: Any) -> float:
    """Of the optimality conditions, on five random columns of the inverse."""
    p, worst = X.shape[1], 0.0
    means, norms = X.mean(axis=0, dtype=float), np.zeros(p)
    for row in X:
        norms += (row - means) ** 2
    for j in np.random.default_rng(0).choice(p, 5):
        S = sum((row - means) * (row[j] - means[j]) for row in X) / np.sqrt(norms * norms[j])
        unit = (np.arange(p) == j).astype(float)
        shift, signs = cg(precision, unit, atol=1e-10, rtol=0)[0] - S, np.sign(precision @ unit)
        wanted = np.where(signs != 0, alpha * signs, np.clip(shift, -alpha, alpha)) * (1 - unit)
        worst = max(worst, float(abs(shift - wanted).max()))
    return worst


def peak_bytes() -> int:
    # On Linux, ru_maxrss starts from the parent's peak.
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def time_solve(X: np.ndarray, alpha: float, penalize_diagonal: bool, tol: float) -> dict[str, Any]:
    solve_data = gista.solve_data
    started = time.perf_counter()
    result = solve_data(X, alpha, standardize=True, penalize_diagonal=penalize_diagonal, tol=tol)
    precision = result.sparse_precision
    seconds = time.perf_counter() - started
    peak = peak_bytes()
    sizes = np.bincount(connected_components(precision, directed=False)[1])
    return {
        "p": X.shape[1],
        "seconds": seconds,
        "peak_bytes": peak,
        "converged": bool(result.converged),
        "gap": float(result.gap),
        "violation": math.nan if penalize_diagonal else worst_violation(X, alpha, precision),
        "largest": int(sizes.max()),
        "edges": int(precision.nnz - X.shape[1]) // 2,
    }


def tile_products(Z: np.ndarray, tile: int, threads: int) -> float:
    """Time the products of all tiles on and above the diagonal, sharing the cores as given."""

    def multiply(start: int) -> None:
        rows, buffer = Z[start : start + tile], np.empty(tile * tile, np.float32)
        for other in range(start, len(Z), tile):
            columns = Z[other : other + tile].T
            out = buffer[: len(rows) * columns.shape[1]].reshape(len(rows), -1)
            np.matmul(rows, columns, out=out)

    with threadpool_limits(cpu_count() // threads), ThreadPoolExecutor(threads) as pool:
        started = time.perf_counter()
        list(pool.map(multiply, range(0, len(Z), tile)))
        return time.perf_counter() - started


def time_products(X: np.ndarray) -> dict[str, Any]:
    """Use whichever tile size and kind of threading is fastest on a part of the data."""
    Z = np.ascontiguousarray(X.T, np.float32)
    layouts = [(tile, threads) for tile in (512, 1024, 2048) for threads in {1, cpu_count()}]
    tile, threads = min(layouts, key=lambda layout: tile_products(Z[:16384], *layout))
    seconds = tile_products(Z, tile, threads)
    return {"seconds": seconds, "tile": tile, "flops": Z.size * len(Z) / seconds}


def time_huge(X: np.ndarray, alpha: float, cap: float) -> dict[str, Any]:
    Z = X - X.mean(axis=0, dtype=np.float64)
    Z /= np.linalg.norm(Z, axis=0)
    with closing(Session("huge")) as session:
        session.pose(Z.T @ Z, alpha, penalize_diagonal=True)
        try:
            seconds, answered = session.time(PEERS["huge"].thresholds[0], cap)
        except TimeoutError:
            return {"seconds": cap, "status": "capped"}
    return {"seconds": seconds, "status": "finished" if answered else "failed"}


def in_fresh_process(
    X: np.ndarray, job: str, alpha: float = 0, diagonal: bool = False, tol: float = 1e-6
) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "samples.npy")
        np.save(path, X)
        command = [sys.executable, __file__, "--child", job, path, alpha, int(diagonal), tol]
        with closing(Child(command)) as child:
            return child.receive(CAP)


def run_child(job: str, path: str, alpha: str, diagonal: str, tol: str) -> None:
    X = np.load(path)
    reply(
        time_solve(X, float(alpha), diagonal == "1", float(tol))
        if job == "solve"
        else time_products(X)
    )


def format_comparison(result: dict[str, Any]) -> str:
    if products := result.get("products"):
        return (
            f"{result['seconds'] / products['seconds']:.2f}× the tile products "
            f"({format_seconds(products['seconds'])}, {products['flops'] / 1e9:.0f} GFLOP/s)"
        )
    if not (huge := result.get("huge")):
        return ""
    if huge["status"] == "failed":
        return f"huge failed after {format_seconds(huge['seconds'])}"
    bound = "more than " * (huge["status"] == "capped")
    return (
        f"huge takes {bound}{huge['seconds'] / result['seconds']:.1f}× as long "
        f"({bound}{format_seconds(huge['seconds'])})"
    )


def format_report(problems: dict[str, Any]) -> str:
    header = ["problem", "largest component", "edges", "gap", "time", "peak memory", "compared"]
    rows = [
        [
            name,
            f"{result['largest']:,}",
            f"{result['edges']:,}",
            f"{result['gap']:.1e}" + ("" if result["converged"] else ", not converged"),
            format_seconds(result["seconds"]),
            f"{result['peak_bytes'] / 2**30:.2f} GiB",
            format_comparison(result),
        ]
        for name, result in problems.items()
    ]
    paragraphs = [markdown_table(header, rows)]
    for small, large in pairwise(result for result in problems.values() if "products" in result):
        time_power, memory_power = (
            math.log(large[key] / small[key], large["p"] / small["p"])
            for key in ("seconds", "peak_bytes")
        )
        paragraphs.append(
            f"From {small['p']:,} to {large['p']:,} variables, time grows as p^{time_power:.2f} "
            f"and memory as p^{memory_power:.2f}."
        )
    return "\n\n".join(paragraphs)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--sizes", nargs="*", type=int, default=[20_000, 200_000], help="variables to generate")
    add("--kind", choices=KINDS, default="modules", help="of the generated problems")
    add("--no-products", action="store_true", help="do not time the tile products")
    add("--samples", type=Path, help="samples by variables: .npy, .npz, or .csv with a header")
    add("--key", help="the array's name in an .npz file")
    add(
        "--alpha",
        type=float,
        default=0.7,
        help="for the file; the diagonal is penalised, as in huge",
    )
    add("--huge-cap", type=float, default=600, help="the seconds that huge gets; 0 leaves it out")
    add("--output", type=Path, default=Path("build/scale.json"))
    add("--child", nargs=5, help=argparse.SUPPRESS)
    return parser.parse_args()


def main() -> None:
    options = parse_arguments()
    backend = check_backend()
    if options.child:
        run_child(*options.child)
        return
    problems: dict[str, Any] = {}
    results = {"machine": describe_machine(), "backend": backend, "problems": problems}

    def record(name: str, **figures: Any) -> None:
        problems.setdefault(name, {}).update(figures)
        save_json(options.output, results)
        print(name, figures, file=sys.stderr)

    if options.samples:
        X = load_samples(options.samples, options.key)
        name = f"{options.samples.stem}, {X.shape[1]:,} variables, alpha {options.alpha}"
        record(name, **in_fresh_process(X, "solve", options.alpha, diagonal=True))
        if options.huge_cap and PEERS["huge"].version():
            record(name, huge=time_huge(X, options.alpha, options.huge_cap))
    for p in sorted(set(options.sizes)):
        make, alpha, tol = KINDS[options.kind]
        X, name = make(p), f"{options.kind}, {p:,} variables, alpha {alpha}"
        record(name, **in_fresh_process(X, "solve", alpha, tol=tol))
        if not options.no_products:
            record(name, products=in_fresh_process(X, "products"))
    print(f"{format_report(problems)}\n\n{results['machine']}; {backend} backend.")


if __name__ == "__main__":
    main()
