"""Reproduce the G-ISTA paper's convergence figure and the G-ISTA rows of its tables.

Prints Markdown, a row as soon as it is solved. paper_tables.csv holds the figures as the paper
prints them, but for the size of the estrogen problem, which is 692. paper_results.csv holds gista's
figures in the same columns, as --csv writes them.
"""

from __future__ import annotations

import argparse
import csv
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from math import inf
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import linalg

import gista
from gista.datasets import make_sparse_gaussian

TABLE_TOL = 1e-5
OPTIMUM_TOL = 1e-10
MAX_ITER = 100_000
# The convergence study: each penalty, and the percentage of zeros that the paper found.
PAPER_ZEROS = {0.075: 81.80, 0.1: 89.67, 0.125: 94.97, 0.15: 97.82, 0.175: 99.11}
MEASURES = {
    "nonzeros": "non-zeros, %",
    "condition": "condition number",
    "iterations": "iterations",
    "seconds": "seconds",
}

Row = dict[str, str]


def run_ista(S: np.ndarray, alpha: float, tol: float, **inputs: object) -> gista.Solution:
    return gista.solve(
        S, alpha, penalize_diagonal=True, solver=gista.ISTA(**inputs), tol=tol, max_iter=MAX_ITER
    )


def nonzero_percent(precision: np.ndarray) -> float:
    """The paper counts off the diagonal."""
    p = len(precision)
    return 100 * (np.count_nonzero(precision) - p) / max(p * (p - 1), 1)


def condition_number(precision: np.ndarray) -> float:
    eigenvalues = linalg.eigvalsh(precision)
    return eigenvalues[-1] / eigenvalues[0]


def print_row(cells: Iterable[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(title: str, columns: Sequence[str]) -> None:
    print(f"\n### {title}\n")
    print_row(columns)
    print_row(["---:"] * len(columns))


def measure(S: np.ndarray, alpha: float, too_long: bool = False) -> Row:
    """Solve once. If G-ISTA would take too long, its iterations and seconds are left empty."""
    start = time.perf_counter()
    if too_long:  # the optimum is the same by any solver
        result = gista.solve(S, alpha, penalize_diagonal=True, tol=TABLE_TOL)
    else:
        result = run_ista(S, alpha, TABLE_TOL)
    seconds = time.perf_counter() - start
    cells = {
        "nonzeros": f"{nonzero_percent(result.precision):.2f}",
        "condition": f"{condition_number(result.precision):.2f}",
        "iterations": f"{result.n_iter}{'' if result.converged else ', not converged'}",
        "seconds": f"{seconds:.2f}",
    }
    if too_long:
        cells["iterations"] = cells["seconds"] = ""
    return cells


def beside(ours: Row, paper: Row | None) -> list[str]:
    """One cell a measure, with the paper's figure in brackets."""
    return [(ours[name] or "not run") + (f" ({paper[name]})" if paper else "") for name in MEASURES]


def synthetic_table(p: int, paper: list[Row], seed: int, patience: float) -> Iterator[Row]:
    print_header(f"Generated data, p = {p}", ["n", "density", "alpha", *MEASURES.values()])
    rows = [row for row in paper if row["problem"] == "synthetic" and int(row["p"]) == p]
    for (n, density), problems in groupby(rows, lambda row: (row["n"], row["density"])):
        S = make_sparse_gaussian(p, int(n), density=float(density), random_state=seed).correlation
        for row in problems:
            ours = measure(S, float(row["alpha"]), float(row["seconds"]) > patience)
            print_row([n, density, row["alpha"], *beside(ours, row)])
            yield row | ours


def real_table(name: str, S: np.ndarray, paper: list[Row]) -> Iterator[Row]:
    """Use estrogen's penalties, and quote the paper only for a matrix of estrogen's size."""
    print_header(f"{name}, p = {len(S)}", ["alpha", *MEASURES.values()])
    for row in paper:
        if row["problem"] == "estrogen":
            quoted = row if int(row["p"]) == len(S) else None
            ours = measure(S, float(row["alpha"]))
            print_row([row["alpha"], *beside(ours, quoted)])
            yield (quoted or {"problem": name, "p": str(len(S)), "alpha": row["alpha"]}) | ours


def distances_to(optimum: np.ndarray, S: np.ndarray, alpha: float) -> list[float]:
    distances = []

    def observe(iterate: np.ndarray) -> None:
        distances.append(np.sqrt(np.square(iterate - optimum).sum()))

    run_ista(S, alpha, TABLE_TOL, observer=observe)
    return distances


def convergence_figure(file: Path, seed: int) -> None:
    S = make_sparse_gaussian(500, 300, random_state=seed).correlation
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    ax = figure.subplots()
    print_header(
        "Convergence, p = 500, n = 300", ["alpha", "zeros, %", "condition number", "iterations"]
    )
    for (alpha, paper_zeros), marker in zip(PAPER_ZEROS.items(), "os^Dv", strict=True):
        optimum = run_ista(S, alpha, OPTIMUM_TOL).precision
        distances = distances_to(optimum, S, alpha)
        condition = condition_number(optimum)
        label = f"alpha {alpha}, condition number {condition:.2f}"
        ax.semilogy(distances, marker=marker, markersize=3.5, label=label)
        zeros = f"{100 - nonzero_percent(optimum):.2f} ({paper_zeros:.2f})"
        print_row([alpha, zeros, f"{condition:.2f}", len(distances) - 1])
    ax.set(xlabel="iteration $t$", ylabel=r"$\Vert\Theta_t - \Theta^*\Vert_F$")
    ax.legend()
    figure.savefig(file, dpi=120)


def load_correlation(file: Path) -> np.ndarray:
    S = np.load(file)
    if not isinstance(S, np.ndarray):
        with S as archive:
            if "correlation" not in archive and len(archive.files) != 1:
                raise ValueError(f"it holds {archive.files}, and none is named 'correlation'")
            S = archive["correlation" if "correlation" in archive else archive.files[0]]
    if S.ndim != 2 or S.shape[0] != S.shape[1] or not np.allclose(np.diag(S), 1):
        raise ValueError("it is not a square matrix with a unit diagonal")
    return S


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "--sizes",
        type=int,
        nargs="*",
        choices=[500, 2000, 5000],
        default=[500, 2000],
        help="tables of generated data to run, or none (default: 500 2000)",
    )
    add("--correlation", type=Path, help="a real correlation matrix, in a .npy or .npz file")
    add("--figure", type=Path, default=Path("convergence.png"), help="default: convergence.png")
    add("--csv", type=Path, help="also save gista's rows of the tables to this file")
    add("--patience", type=float, default=inf, help="skip G-ISTA where the paper took more seconds")
    add("--seed", type=int, default=0, help="default: 0")
    add("--backend", choices=["compiled", "numpy"], default="compiled", help="the one to insist on")
    arguments = parser.parse_args()

    # Refuse now what would otherwise fail, or mislead, after many minutes.
    if gista.backend != arguments.backend:
        parser.error(f"gista runs on its {gista.backend} backend: pass --backend {gista.backend}")
    for output in filter(None, (arguments.figure, arguments.csv)):
        if not output.parent.is_dir():
            parser.error(f"there is no directory {output.parent} for {output.name}")
    try:
        real = load_correlation(arguments.correlation) if arguments.correlation else None
    except (OSError, ValueError, EOFError) as error:
        parser.error(f"cannot use {arguments.correlation}: {error}")
    with Path(__file__).with_name("paper_tables.csv").open(newline="") as file:
        paper = list(csv.DictReader(file))

    print(
        f"G-ISTA to a gap of {TABLE_TOL:g} on the {gista.backend} backend, seed {arguments.seed}."
        " The paper's figures are in brackets."
    )
    convergence_figure(arguments.figure, arguments.seed)
    results = [] if real is None else list(real_table(arguments.correlation.stem, real, paper))
    for p in arguments.sizes:
        results += synthetic_table(p, paper, arguments.seed, arguments.patience)
    if arguments.csv:
        with arguments.csv.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(paper[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(results)


if __name__ == "__main__":
    main()
