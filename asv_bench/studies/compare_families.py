"""Time solve_joint and solve_latent against GGLasso, at equal accuracy.

    python asv_bench/studies/compare_families.py
    python asv_bench/studies/compare_families.py --cases-file cases.py --cases latent --cap 20

gista runs at tol=1e-5. GGLasso runs once, until its first iteration within 1e-5 of the optimum, and
the checks are not charged to it. A cases file defines CASES, a dict of objects with covariances(),
alpha and beta, and for several graphs coupling and weights.
"""

from __future__ import annotations

import argparse
import io
import math
import runpy
import statistics
import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from functools import partial
from itertools import combinations, pairwise
from pathlib import Path
from time import perf_counter, sleep
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from harness import check_backend, describe_machine, format_seconds, markdown_table, save_json
from peers import ACCURACY
from threadpoolctl import ThreadpoolController

import gista

SETTLING_SECONDS = 0.2  # for the threads of the solver before to stop spinning
BLAS = ThreadpoolController()


class Case(NamedTuple):
    covariances: Callable[[], np.ndarray]
    alpha: float
    beta: float
    coupling: str | None = None  # None for hidden variables
    weights: tuple[float, ...] | None = None


def returns(p: int, n: int, windows: int | None = None) -> np.ndarray:
    """Correlations under a market and ten sectors, over n days or in each of several windows."""
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((windows or 1, n, 11))
    samples = 0.7 * factors[..., [10]] + 0.6 * factors[..., np.arange(p) % 10]
    S = np.array([np.corrcoef(one.T) for one in samples + rng.standard_normal(samples.shape)])
    return S if windows else S[0]


def field(side: int, n: int) -> np.ndarray:
    """Correlations of a smooth field on a square grid."""
    sites = np.indices((side, side)).reshape(2, -1).T
    kernel = np.exp(-np.square(sites[:, None] - sites).sum(axis=2) / 16) + 0.02 * np.eye(side**2)
    noise = np.random.default_rng(0).standard_normal((side**2, n))
    return np.corrcoef(np.linalg.cholesky(kernel) @ noise)


GENERATED = {
    "joint/tiny-group": Case(partial(returns, 20, 50, 2), 0.1, 0.05, "group"),
    "joint/returns100-group": Case(partial(returns, 100, 100, 5), 0.1, 0.1, "group"),
    "joint/returns100-sequential": Case(partial(returns, 100, 60, 10), 0.1, 0.1, "sequential"),
    "joint/returns300-fused": Case(partial(returns, 300, 100, 2), 0.2, 0.05, "fused"),
    "latent/tiny": Case(partial(returns, 20, 100), 0.1, 0.5),
    "latent/returns100": Case(partial(returns, 100, 500), 0.1, 1),
    "latent/returns400": Case(partial(returns, 400, 200), 0.15, 3),
    "latent/field225": Case(partial(field, 15, 200), 0.1, 1.5),
}


def objective(case: Case, S: np.ndarray, A: np.ndarray, L: np.ndarray) -> float:
    """Of stacks, of which L is zero for several graphs. Infinite unless A - L is definite."""
    try:
        pivots = np.linalg.cholesky(A - L).diagonal(axis1=-2, axis2=-1)
    except np.linalg.LinAlgError:
        return math.inf
    losses = (S * (A - L)).sum(axis=(-2, -1)) - 2 * np.log(pivots).sum(axis=-1)
    off = A * (1 - np.eye(S.shape[-1]))
    if case.coupling is None:
        second = L.trace()
    elif case.coupling == "group":
        second = np.linalg.norm(off, axis=0).sum()
    else:
        pairs = pairwise(off) if case.coupling == "sequential" else combinations(off, 2)
        second = sum(abs(one - other).sum() for one, other in pairs)
    loss = np.sum(np.multiply(case.weights or 1, losses))
    return float(loss + case.alpha * abs(off).sum() + case.beta * second)


def run_gista(case: Case, S: np.ndarray, tol: float, init: Any = None) -> tuple[Any, ...]:
    if case.coupling is None:
        result = gista.solve_latent(S, case.alpha, case.beta, tol=tol, init=init)
        return result, result.sparse_part, result.low_rank_part
    options = {"coupling": case.coupling, "group_weights": case.weights, "init": init}
    result = gista.solve_joint(S, case.alpha, case.beta, tol=tol, **options)
    return result, result.precisions, 0


def run_gglasso(case: Case, S: np.ndarray, optimum: float, cap: float) -> dict[str, Any] | None:
    """Its stopping test sees every iterate, so the check takes that test's place for a moment."""
    from gglasso.solver import admm_solver, single_admm_solver

    if case.coupling is None:
        module = single_admm_solver
        call = partial(module.ADMM_SGL, lambda1=case.alpha, latent=True, mu1=case.beta)
    elif case.alpha > 0 and not case.weights and (case.coupling != "fused" or len(S) == 2):
        module, kind = admm_solver, "GGL" if case.coupling == "group" else "FGL"
        call = partial(module.ADMM_MGL, lambda1=case.alpha, lambda2=case.beta, reg=kind)
    else:
        return None
    found = {"seconds": 0.0, "iterations": 0, "reached": False}
    own_test = module.ADMM_stopping_criterion

    def watch(*arguments: Any) -> Any:
        nonlocal resumed
        verdict = own_test(*arguments)
        found["seconds"] += perf_counter() - resumed
        found["iterations"] += 1
        with BLAS.limit(limits=1):
            found["reached"] = objective(case, S, *arguments[2:4]) <= optimum + ACCURACY
        if found["reached"] or found["seconds"] > cap:
            raise StopIteration
        resumed = perf_counter()
        return verdict

    start = np.broadcast_to(np.eye(S.shape[-1]), S.shape).copy()
    with redirect_stdout(io.StringIO()), suppress(StopIteration):
        call(S[..., :3, :3].copy(), Omega_0=start[..., :3, :3].copy(), max_iter=2)  # compiles
        sleep(SETTLING_SECONDS)
        with mock.patch.object(module, "ADMM_stopping_criterion", watch):
            resumed = perf_counter()
            call(S, Omega_0=start, tol=0, rtol=0, max_iter=10**6)
    return found


def measure(given: Any, options: argparse.Namespace) -> dict[str, Any]:
    case = Case(*(getattr(given, name, None) for name in Case._fields))
    S = case.covariances()
    S, seconds = (S + S.swapaxes(-2, -1)) / 2, []
    sleep(SETTLING_SECONDS)
    while len(seconds) < options.repeats and sum(seconds) < options.repeat_below:
        began = perf_counter()
        result = run_gista(case, S, ACCURACY)[0]
        seconds.append(perf_counter() - began)
    best, *parts = run_gista(case, S, ACCURACY / 100, init=result)
    if not (result.converged and best.converged):
        raise SystemExit(f"gista did not converge: {result}, then {best}")
    peer = run_gglasso(case, S, objective(case, S, *parts), options.cap)
    return {"seconds": min(seconds), "iterations": result.n_iter, "GGLasso": peer}


def report(rows: dict[str, dict[str, Any]]) -> str:
    lines, ratios = [], {}
    for name, row in rows.items():
        cells = ["not offered", ""]
        if peer := row["GGLasso"]:
            over, ratio = "" if peer["reached"] else "> ", peer["seconds"] / row["seconds"]
            ratios.setdefault(name.partition("/")[0], []).append(ratio)
            time = f"{over}{format_seconds(peer['seconds'])} ({peer['iterations']})"
            cells = [time, f"{over}{ratio:.1f}"]
        lines.append([name, f"{format_seconds(row['seconds'])} ({row['iterations']})", *cells])
    for family, own in ratios.items():
        lines.append([f"{family}, geometric mean", "", "", f"{statistics.geometric_mean(own):.1f}"])
    return markdown_table(["case", "gista (iterations)", "GGLasso (iterations)", "ratio"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--cases", nargs="+", default=[""], help="only cases whose name contains one of these")
    add("--cases-file", type=Path, help="a Python file that defines CASES")
    add("--cap", type=float, default=30, help="GGLasso's seconds for a case; the mean uses them")
    add("--repeats", type=int, default=3, help="take the best of this many runs of gista")
    add("--repeat-below", type=float, default=2, help="seconds after which not to repeat")
    add("--output", type=Path, default=Path("build/compare_families.json"))
    options = parser.parse_args()
    cases = GENERATED
    if options.cases_file:
        sys.path.insert(0, str(options.cases_file.parent))
        cases = runpy.run_path(str(options.cases_file))["CASES"]
    chosen = [name for name in cases if any(part in name for part in options.cases)]
    if not chosen:
        raise SystemExit(f"No case matches {options.cases}. There are: {', '.join(cases)}")
    results = {"machine": describe_machine(), "backend": check_backend(), "cases": {}}
    for name in chosen:
        results["cases"][name] = measure(cases[name], options)
        save_json(options.output, results)
        print(name, results["cases"][name], file=sys.stderr)
    print(f"{results['machine']}, {results['backend']} backend\n\n{report(results['cases'])}")


if __name__ == "__main__":
    main()
