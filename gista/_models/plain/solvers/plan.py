"""Which solver runs on a component, in which float width, and what follows when it stalls."""

from __future__ import annotations

import math
from collections.abc import Generator
from functools import lru_cache

import numpy as np

from ...._engine.protocol import Solver, Stall, Steps
from ...._kernels.abilities import THREADED_SIZE
from ...._kernels.backend import kernels
from ...._kernels.component import Component
from ...._kernels.rules import float32_is_safe
from ...._problem.options import ISTA
from ...._types import Indices
from ..kept import Kept
from ..known.solver import KnownGraphSolver, find_known_graph
from .columns import CLOSE, EXACT, QUICK, ColumnSolver, QuickStall, is_too_dense_for_sweeps
from .dual import DualGradient
from .feasible import is_unpenalized, start_feasible
from .inversion import inverse
from .ista import IstaSolver
from .warm_start import WarmStart
from .workspace import Workspace, largest_eigenvalue

# Below this size a whole sweep costs less than one inversion.
_SMALLEST_FOR_DUAL = 100


def plan(
    problem: Component,
    solver: str | ISTA,
    start: WarmStart | None,
    n_threads: int,
    kept: Kept | None = None,
) -> Steps:
    if isinstance(solver, ISTA):
        yield from start_feasible(Workspace(problem, float, n_threads))
        first = None if start is None else start.restrict(problem.variables).rows()
        yield from IstaSolver(problem, solver, first, n_threads).steps()
        return

    space = None if kept is None else kept.space
    may_be_known = space is None and solver != "dual"
    if may_be_known and (yield from _as_known_graph(problem, start, n_threads)):
        return
    if problem.size >= THREADED_SIZE:
        problem = problem.reordered(scattered_order(problem.size))
    if space is None:
        narrow = kernels.can.quick_sweeps or solver != "columns"
        space = Workspace(problem, np.float32 if narrow else float, n_threads)
    else:
        space.move_to(problem)
    is_resumed = kept is not None and kept.space is space
    if kept is not None and kernels.can.quick_sweeps:
        kept.space = space
    precision = None
    if start is not None:
        precision = WarmStart(start.precision).restrict(problem.variables).rows()
    if not float32_is_safe(space.room):
        yield from start_feasible(space)
    elif is_resumed:
        space.resume()
    elif start is not None and start.dual is not None:
        space.start_from(start.dual, problem.variables)
    elif precision is not None:
        space.start_from(inverse(precision, n_threads))
    del start

    if solver == "dual" or (solver == "auto" and is_unpenalized(space)):
        yield from _dual_to_the_end(space)
        return
    columns = ColumnSolver(space, precision)
    if solver == "auto" and (patience := _dual_patience(columns)):
        yield from _dual_while_fast(space, patience)
        columns = ColumnSolver(space, precision)
    yield from _columns_to_the_end(columns)


def _as_known_graph(
    problem: Component, start: WarmStart | None, n_threads: int
) -> Generator[tuple[Solver, float | None], None, bool]:
    """False if it is none, or if its sweeps find no feasible W. The general solver then decides."""
    graph = find_known_graph(problem)
    if graph is None:
        return False
    known = KnownGraphSolver(problem, graph, start, n_threads)
    yield from known.steps()
    if not known.sweeps.is_feasible:
        return False
    space = Workspace(known.problem, float, n_threads)
    space.dual = known.sweeps.whole_dual()
    columns = ColumnSolver(space, known.precision())
    del known  # and with it a matrix
    yield from _columns_to_the_end(columns)
    return True


@lru_cache(maxsize=16)
def scattered_order(size: int) -> Indices:
    """Variables that stand together are often linked, and linked columns cannot run at once."""
    return np.random.default_rng(0).permutation(size)


def _dual_patience(columns: ColumnSolver) -> int:
    """The dual iterations that cost as much as two sweeps; zero if columns are the better bet."""
    space = columns.space
    p = space.problem.size
    if not kernels.can.quick_sweeps:
        return 20
    if p < _SMALLEST_FOR_DUAL:
        return 0
    # A first sweep finds about two thirds of the final support.
    degree = 2 / 3 * columns.regressions.n_coefficients() / p
    if cold := degree == 0:
        columns.advance(kernels.BLOCK, QUICK)
        degree = columns.regressions.n_coefficients() / kernels.BLOCK
    if not is_too_dense_for_sweeps(degree, p):
        return 0
    patience = int(10 + 50 * degree / p + degree / 15)
    # A dominant factor, such as the market in returns, slows the gradient but not the sweeps.
    if patience < 6.5 * math.sqrt(largest_eigenvalue(space.S)):
        return 0
    if cold:
        space.start_cold()
    return patience


def _dual_while_fast(space: Workspace, patience: int) -> Steps:
    dual = DualGradient(space)
    while True:
        slow, stalled = Stall(patience, factor=0.02), Stall(10)
        yield from dual.steps(slow, stalled)
        started = dual.started
        dual.hand_over()
        if not started:
            yield from start_feasible(space)
        if slow.reached or not started or space.S.itemsize == 8:
            return
        space.widen()


def _dual_to_the_end(space: Workspace) -> Steps:
    dual = DualGradient(space)
    if space.S.itemsize == 4:
        yield from dual.steps(Stall(10))
        dual.hand_over()
        space.widen()
    if not space.is_definite():
        yield from start_feasible(space)
    yield from dual.steps(Stall(100, growth=1.0, factor=0.99))


def _columns_to_the_end(columns: ColumnSolver) -> Steps:
    space = columns.space
    if kernels.can.quick_sweeps:
        if space.S.itemsize == 4 and not columns.broke_down:
            yield from columns.steps(QUICK, QuickStall(columns))
        if columns.broke_down and space.is_clipped_blindly:
            space.start_cold()
            columns = ColumnSolver(space)
            yield from columns.steps(QUICK, QuickStall(columns))
        space.widen()
        if columns.at_float32_limit:
            yield from columns.steps(QUICK, QuickStall(columns))
        if columns.broke_down and columns.n_sweeps == 0:  # the start was at fault, not the sweeps
            yield from start_feasible(space)
            columns = ColumnSolver(space)
        if not columns.broke_down:
            yield from columns.steps(CLOSE, Stall(15, growth=0.3))
    space.widen()
    for restart in (columns.broke_down or not space.is_definite(), True):
        if restart:
            yield from start_feasible(space)
            columns = ColumnSolver(space)
        yield from columns.steps(EXACT, Stall(50, growth=1.0, factor=0.99))
        if restart or not columns.broke_down:
            return
