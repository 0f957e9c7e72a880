"""Which components of a dense S go to the panels, and how the other solvers take over."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...._engine.protocol import Steps
from ...._kernels.backend import kernels
from ...._kernels.component import Component
from ...._kernels.rows import to_scipy
from ...._problem.options import Options
from ..kept import Kept
from ..known.solver import forbids_most_pairs
from ..proofs.gap import Candidate
from ..solvers.plan import plan, scattered_order
from ..solvers.warm_start import WarmStart
from .solver import PanelSolver
from .sources import MatrixSource

#: From this many variables, panels are quicker than the ordinary sweeps.
SMALLEST = 2200

_SAMPLED_ROWS = 32
_WEAK_PENALTY = 0.1  # of its entry of S, or on the scale of correlations
_MOST_WEAKLY_HELD = 100  # entries of a row; with more, the answer is too dense


def suits_panels(problem: Component, options: Options) -> bool:
    if not kernels.can.quick_sweeps or options.solver not in ("auto", "columns"):
        return False
    if problem.size < SMALLEST or forbids_most_pairs(problem):
        return False
    return not _is_weakly_penalized(problem)


def _is_weakly_penalized(problem: Component) -> bool:
    """By a sample of rows. Then W is ill conditioned or Θ dense, and panels only lose time."""
    rows = scattered_order(problem.size)[:_SAMPLED_ROWS]
    places = np.ix_(problem.index[rows], problem.index)
    scale = np.outer(problem.scale[rows], problem.scale)
    sizes = abs(problem.S[places]) * scale
    sizes[np.arange(len(rows)), rows] = 0
    alpha = problem.alpha if isinstance(problem.alpha, float) else problem.alpha[places]
    penalties = alpha * scale
    if (penalties < _WEAK_PENALTY * sizes).any():
        return True
    n_weakly_held = np.count_nonzero(penalties < np.minimum(sizes, _WEAK_PENALTY))
    return bool(n_weakly_held > _MOST_WEAKLY_HELD * len(rows))


def plan_with_panels(
    problem: Component, options: Options, start: WarmStart | None, n_threads: int, kept: Kept | None
) -> Steps:
    source = MatrixSource(problem.reordered(scattered_order(problem.size)), n_threads)
    if kept is not None and kept.panels is not None:
        panels = kept.panels
        panels.move_to(source, options.deadline)
    else:
        panels = PanelSolver(source, options.deadline, is_kept=kept is not None)
    if kept is not None:
        kept.panels = panels
    yield from panels.steps(start)

    if kept is not None:
        kept.panels = None
        kept.panels_gave_up = not panels.is_at_float32_limit
    panels.release()
    if panels.is_sound:
        start = as_start(panels)
    panels.W = np.empty(0)  # the run loop refers to this solver until the next one's first step
    panels.is_sound = False
    steps = plan(problem, options.solver, start, n_threads, kept)
    del start
    yield from steps


def as_start(panels: PanelSolver) -> WarmStart:
    """In the caller's numbering and units."""
    variables = panels.problem.variables
    size = int(variables.max()) + 1
    theta = to_scipy(panels.precision()).tocoo()
    places = variables[theta.row], variables[theta.col]
    dual = np.zeros((size, size))
    kernels.unpack_tiles(dual, panels.W, variables, panels.problem.unit, panels.source.n_threads)
    return WarmStart(sparse.csr_array((theta.data, places), shape=(size, size)), dual)


def as_candidate(panels: PanelSolver) -> Candidate | None:
    """With a whole W, for the proofs that hold far from the optimum too."""
    if not panels.is_sound:
        return None
    size = panels.problem.size
    dense = np.empty((size, size))
    kernels.unpack_tiles(dense, panels.W, np.arange(size), np.ones(size), panels.source.n_threads)
    W = kernels.matrix(size, size, np.float32)
    W[...] = dense
    return Candidate(panels.problem, panels.precision(), W, panels.problem.unit)
