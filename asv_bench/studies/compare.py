"""Time gista and whichever peers are installed, at equal accuracy.

    python asv_bench/studies/compare.py
    python asv_bench/studies/compare.py --cases p50- p100- --peers glassoFast QUIC
    python asv_bench/studies/compare.py --cases-file cases.py --cap 5 glassoFast=90

Each peer runs at the loosest threshold, in half decades, that brings its objective within 1e-5
of the optimum. gista runs at tol=1e-5, from S to result.precision. A cases file defines CASES,
a dict of objects with covariance(), alpha and penalize_diagonal.
"""

from __future__ import annotations

import argparse
import json
import math
import runpy
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from compare_report import draw_chart, format_cell, format_table
from harness import check_backend, describe_machine, save_json
from peers import ACCURACY, PEERS, Session
from scipy import linalg
from search import Run, search
from threadpoolctl import threadpool_limits

import gista

DEFAULT_CAP = 30.0
GISTA_CAP = 600.0
OPTIMUM_GAP = 1e-8
CHART_TOLERANCES = (1e-1, 1e-3)


class Case(NamedTuple):
    covariance: Callable[[], np.ndarray]
    alpha: float
    penalize_diagonal: bool = True


def generated(p: int, n: int, density: float) -> np.ndarray:
    return gista.datasets.make_sparse_gaussian(p, n, density=density, random_state=0).correlation


GENERATED = {
    f"p{p}-n{n}-{alpha}": Case(partial(generated, p, n, density), alpha)
    for p, n, density, alpha in [
        (10, 50, 0.3, 0.1),
        (50, 100, 0.1, 0.1),
        (100, 100, 0.03, 0.1),
        (100, 100, 0.03, 0.2),
        (200, 100, 0.03, 0.15),
        (500, 100, 0.03, 0.05),
        (500, 100, 0.03, 0.15),
        (1000, 400, 0.03, 0.09),
        (2000, 400, 0.03, 0.12),
    ]
}


def objective(S: np.ndarray, case: Case, precision: np.ndarray) -> float:
    """Score any solver's answer, made symmetric; infinite unless it is positive definite."""
    precision = (precision + precision.T) / 2
    try:
        with threadpool_limits(1):  # BLAS threads would spin on into the next timed run
            factor = linalg.cholesky(precision)
    except (linalg.LinAlgError, ValueError):
        return math.inf
    norm = np.abs(precision).sum() - (not case.penalize_diagonal) * np.trace(precision)
    return float(-2 * np.log(np.diag(factor)).sum() + (S * precision).sum() + case.alpha * norm)


def find_optimum(S: np.ndarray, case: Case) -> float:
    best = gista.solve(S, case.alpha, penalize_diagonal=case.penalize_diagonal, tol=OPTIMUM_GAP)
    if not best.gap <= ACCURACY / 100:
        raise SystemExit(f"The optimum is known only to {best.gap:.1e}: too coarse to compare.")
    return objective(S, case, best.precision)


def measure(
    session: Session, S: np.ndarray, case: Case, optimum: float, options: argparse.Namespace
) -> dict[str, Any]:
    """Search for one solver's threshold on one case, then repeat the run that counts."""

    def run(threshold: float, cap: float) -> Run:
        try:
            seconds, answered = session.time(threshold, cap)
        except TimeoutError:
            return Run(threshold, cap, None)
        error = objective(S, case, session.precision()) - optimum if answered else math.inf
        if error < -ACCURACY / 10:
            raise SystemExit(f"{session.name} is {-error:.1e} below gista's certified optimum.")
        return Run(threshold, seconds, error)

    session.pose(S, case.alpha, case.penalize_diagonal)
    cap = options.cap.get(session.name, options.cap[""])
    budget = options.search * cap
    result = search(run, session.peer.thresholds, cap, budget)
    if result["status"] == "reached":
        budget -= sum(run["seconds"] for run in result["runs"])
        first = result["seconds"][0]
        if session.name == "gista":
            result["runs"][:0] = [run(tol, cap)._asdict() for tol in CHART_TOLERANCES]
        elif first > options.repeat_below:
            return result
        for _ in range(min(options.repeats - 1, int(budget / first))):
            try:
                result["seconds"].append(session.time(result["threshold"], cap)[0])
            except TimeoutError:
                break
    return result


def compare(options: argparse.Namespace) -> dict[str, Any]:
    cases = runpy.run_path(str(options.cases_file))["CASES"] if options.cases_file else GENERATED
    chosen = [name for name in cases if any(part in name for part in options.cases)]
    if not chosen:
        raise SystemExit(f"No case matches {options.cases}. There are: {', '.join(cases)}")
    versions = {name: PEERS[name].version() for name in ["gista", *options.peers]}
    results = {
        "machine": describe_machine(),
        "backend": check_backend(),
        "versions": {name: version for name, version in versions.items() if version},
        "absent": [name for name, version in versions.items() if not version],
        "cases": {},
    }
    with ExitStack() as stack:
        sessions = [stack.enter_context(closing(Session(name))) for name in results["versions"]]
        for name in chosen:
            case = cases[name]
            S = case.covariance()
            S = (S + S.T) / 2  # huge takes a matrix that is not exactly symmetric for samples
            optimum = find_optimum(S, case)
            row = results["cases"][name] = {}
            for session in sessions:
                row[session.name] = measure(session, S, case, optimum, options)
                save_json(options.output, results)
                print(name, session.name, format_cell(row, session.name), file=sys.stderr)
    return results


def parse_cap(word: str) -> tuple[str, float]:
    name, _, seconds = word.rpartition("=")
    if (name and name not in PEERS) or not float(seconds) > 0:
        raise argparse.ArgumentTypeError(f"{word!r} is not SECONDS or PEER=SECONDS")
    return name, float(seconds)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    others = [name for name, peer in PEERS.items() if peer.package != "gista"]
    add("--peers", nargs="*", choices=[*others, "gista-numpy"], default=others)
    add("--builds", nargs="+", type=Path, default=[], help="folders with other builds of gista")
    add("--cases", nargs="+", default=[""], help="only cases whose name contains one of these")
    add("--cases-file", type=Path, help="a Python file that defines CASES")
    add(
        "--cap",
        nargs="+",
        type=parse_cap,
        default=[],
        metavar="[PEER=]SECONDS",
        help=f"the limit on one run (default {DEFAULT_CAP:g})",
    )
    add("--search", type=float, default=3, help="the limit on a peer's runs of a case, in caps")
    add("--repeats", type=int, default=3, help="take the best of this many runs")
    add("--repeat-below", type=float, default=3, help="run peers slower than this only once")
    add("--output", type=Path, default=Path("build/compare.json"))
    add("--chart", type=Path, help="where the picture goes (default: beside the output)")
    add("--report", nargs="+", type=Path, help="time nothing: report these earlier outputs")
    options = parser.parse_args()
    if options.search < 1:
        parser.error("--search must be at least 1")
    for folder in options.builds:
        if not (folder / "gista").is_dir():
            parser.error(f"there is no gista in {folder}")
        PEERS[folder.name] = replace(PEERS["gista"], env={"PYTHONPATH": str(folder)})
        options.peers = [*options.peers, folder.name]
    options.cap = {"": DEFAULT_CAP, "gista": GISTA_CAP} | dict(options.cap)
    return options


def main() -> None:
    options = parse_arguments()
    if options.report:
        results, *more = (json.loads(path.read_text()) for path in options.report)
        for other in more:
            results["versions"] |= other["versions"]
            for name, row in other["cases"].items():
                results["cases"].setdefault(name, {}).update(row)
    else:
        results = compare(options)
    print(format_table(results))
    draw_chart(results, options.chart or options.output.with_suffix(".png"))


if __name__ == "__main__":
    main()
