"""Which solver runs on a component, in which float width, and what follows when it stalls."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from .._backend import kernels
from .._problem import Problem
from .._scaled import Scaled, largest_eigenvalue
from .._start import Start
from .._threads import THREADED_SIZE
from .._types import Indices
from .base import Stall, Steps
from .columns import BLOCK, CLOSE, EXACT, QUICK, ColumnSolver
from .dual import DualGradient
from .feasible import is_unpenalized, start_feasible
from .ista import ISTA, IstaSolver

SOLVER_NAMES = ("auto", "columns", "dual", "ista")

# With less room than this, W may be too close to singular for float32.
_FLOAT32_ROOM = 1e-3
_SMALLEST_FOR_DUAL = 100


def plan(problem: Problem, solver: str | ISTA, start: Start | None, n_threads: int) -> Steps:
    if isinstance(solver, ISTA):
        yield from start_feasible(Scaled(problem, float, n_threads))
        first = None if start is None else start.restrict(problem.variables).rows()
        yield from IstaSolver(problem, solver, first, n_threads).steps()
        return

    if problem.size >= THREADED_SIZE:
        problem = problem.reordered(_scattered_order(problem.size))
    compiled = kernels.NAME == "compiled"
    scaled = Scaled(problem, np.float32 if compiled or solver != "columns" else float, n_threads)
    precision = None
    if start is not None:
        start = start.restrict(problem.variables)
        precision = start.rows()
    if scaled.room < _FLOAT32_ROOM:
        yield from start_feasible(scaled)
    elif start is not None:
        scaled.start_from(start.dual_estimate(n_threads))
    del start

    if solver == "dual" or (solver == "auto" and is_unpenalized(scaled)):
        yield from _dual_to_the_end(scaled)
        return
    columns = ColumnSolver(scaled, precision)
    if solver == "auto" and (patience := _dual_patience(columns)):
        yield from _dual_while_fast(scaled, patience)
        columns = ColumnSolver(scaled, precision)
    yield from _columns_to_the_end(columns)


@lru_cache(maxsize=16)
def _scattered_order(size: int) -> Indices:
    """Variables that stand together are often linked, and linked columns cannot run at once."""
    return np.random.default_rng(0).permutation(size)


def _dual_patience(columns: ColumnSolver) -> int:
    """The dual iterations that cost as much as two sweeps; zero if columns are the better bet."""
    scaled = columns.scaled
    p = scaled.problem.size
    if kernels.NAME == "numpy":
        return 20
    if p < _SMALLEST_FOR_DUAL:
        return 0
    # A first sweep finds about two thirds of the final support.
    degree = 2 / 3 * columns.regressions.n_coefficients() / p
    if cold := degree == 0:
        columns.advance(BLOCK, QUICK)
        degree = columns.regressions.n_coefficients() / BLOCK
    # Dense rows, or lassos too large for the cache.
    if not (degree > 0.28 * p or degree > max(250, 0.05 * p)):
        return 0
    patience = int(10 + 50 * degree / p + degree / 15)
    # A dominant factor, such as the market in returns, slows the gradient but not the sweeps.
    if patience < 6.5 * math.sqrt(largest_eigenvalue(scaled.S)):
        return 0
    if cold:
        scaled.start_cold()
    return patience


def _dual_while_fast(scaled: Scaled, patience: int) -> Steps:
    dual = DualGradient(scaled)
    while True:
        slow, stalled = Stall(patience, factor=0.02), Stall(10)
        yield from dual.steps(slow, stalled)
        started = dual.started
        dual.hand_over()
        if not started:
            yield from start_feasible(scaled)
        if slow.reached or not started or scaled.S.itemsize == 8:
            return
        scaled.widen()


def _dual_to_the_end(scaled: Scaled) -> Steps:
    dual = DualGradient(scaled)
    if scaled.S.itemsize == 4:
        yield from dual.steps(Stall(10))
        dual.hand_over()
        scaled.widen()
    if not scaled.is_definite():
        yield from start_feasible(scaled)
    yield from dual.steps(Stall(100, growth=1.0, factor=0.99))


def _columns_to_the_end(columns: ColumnSolver) -> Steps:
    scaled = columns.scaled
    if kernels.NAME == "compiled":
        if scaled.S.itemsize == 4 and not columns.broke_down:
            yield from columns.steps(QUICK, Stall(4, factor=0.3))
        scaled.widen()
        if columns.at_float32_limit:
            yield from columns.steps(QUICK, Stall(4, factor=0.3))
        if not columns.broke_down:
            yield from columns.steps(CLOSE, Stall(15, growth=0.3))
    scaled.widen()
    for restart in (columns.broke_down or not scaled.is_definite(), True):
        if restart:
            yield from start_feasible(scaled)
            columns = ColumnSolver(scaled)
        yield from columns.steps(EXACT, Stall(50, growth=1.0, factor=0.99))
        if restart or not columns.broke_down:
            return
