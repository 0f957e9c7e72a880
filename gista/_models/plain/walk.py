"""A stack of paths: the engine under `solve_path`, `solve_many` and the selectors.

One kernel call takes many small problems. What it leaves, and all larger ones, go to the full
solver, each from the point before.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..._inputs.matrices import check_covariance
from ..._inputs.options import Options
from ..._inputs.penalties import PenaltyPattern
from ..._kernels.abilities import THREADED_SIZE
from ..._kernels.backend import kernels
from ..._runtime.errors import UnsolvedError
from ..._runtime.fallback import note_work
from ..._runtime.threads import share_threads
from ..._types import Floats, Indices, Labels
from .batches import MAX_SWEEPS
from .result import Solution
from .solve import solve_checked

_CALL_CELLS = 2**22  # a fraction of a second's work, so that Ctrl-C is heard; and 32 MiB
_TIMED_CALL_CELLS = 2**19
_THREADED_CELLS = 5000  # fewer are solved before a thread has woken
_FULL_VECTORS = 32  # matrices that leave no lane of two threads idle


class Segment(NamedTuple):
    """Consecutive points of one matrix's path, with an entry in each array for each."""

    matrix: int
    first: int  # the index of its first penalty
    gaps: Floats
    losses: Floats  # <S, Θ> - logdet Θ
    n_edges: Indices
    precisions: Floats | None  # dense, if asked for
    error: UnsolvedError | None = None  # why the path ends after these points

    @property
    def points(self) -> slice:
        return slice(self.first, self.first + len(self.gaps))


class Point(NamedTuple):
    """One that the full solver took."""

    matrix: int
    position: int
    outcome: Solution | UnsolvedError


def points_per_call(p: int, options: Options) -> int:
    """How many problems to give `attempt` at a time; zero if it is not for these."""
    if p > kernels.can.largest_stacked or options.solver not in ("auto", "columns"):
        return 0
    cells = _CALL_CELLS if options.max_time is None else _TIMED_CALL_CELLS
    return cells // max(p, 10) ** 2 if options.max_iter != 0 else 0


def attempt(
    S: Floats,
    alphas: Floats,
    penalty: PenaltyPattern,
    options: Options,
    precisions: Floats | None,
    duals: Floats | None = None,
) -> Floats:
    """The reports of `kernels.solve_stack`, whose weights may be one matrix or one for each."""
    p, weights = S.shape[1], penalty.weights
    note_work(alphas.size * p**3)
    n_threads, blas = share_threads(options.n_threads, p)
    if p < THREADED_SIZE and alphas.size * p * p > _THREADED_CELLS:
        n_threads = share_threads(options.n_threads, THREADED_SIZE)[0]  # BLAS needs no limit here
    with blas:
        return kernels.solve_stack(
            np.ascontiguousarray(S),
            None if weights is None else np.ascontiguousarray(weights).reshape(-1, p, p),
            np.ascontiguousarray(alphas, dtype=float),
            penalty.penalize_diagonal,
            options.tol,
            min(options.most_iterations, MAX_SWEEPS),
            precisions,
            duals,
            n_threads,
        )


def is_late(options: Options, began: float) -> bool:
    return options.max_time is not None and perf_counter() - began >= options.max_time


def _calls(m: int, k: int, size: int) -> Iterator[tuple[slice, slice]]:
    """Matrices and penalties for each call: whole paths, or else pieces of one."""
    count, length = max(size // k, 1), min(size, k) or k
    if count > _FULL_VECTORS:
        count -= count % _FULL_VECTORS
    for top in range(0, m, count):
        for left in range(0, k, length):
            yield slice(top, top + count), slice(left, left + length)


def walk(
    S: Floats,
    alphas: Floats,
    penalty: PenaltyPattern,
    options: Options,
    *,
    precisions: bool,
    began: float,
    labels: Labels = None,
) -> Iterator[Segment | Point]:
    """Solve each S[i] at the descending penalties alphas[i], in order, until time runs out.

    A path ends at its first point without an answer. Little is held beyond the latest results.
    """
    (m, k), p = alphas.shape, S.shape[1]
    size, ended, last = points_per_call(p, options), -1, None
    for rows, columns in _calls(m, k, size) if k else ():
        if is_late(options, began):
            return
        if rows.start == ended:
            continue
        grids, dense = alphas[rows, columns], None
        if size:
            dense = np.empty((*grids.shape, p, p)) if precisions else None
            reports = attempt(S[rows], grids, penalty, options, dense)
        else:
            reports = np.full((*grids.shape, 1), np.inf)

        for row, (grid, report) in enumerate(zip(grids, reports, strict=True)):
            matrix = rows.start + row
            unproven = np.flatnonzero(report[:, 0] == np.inf).tolist()
            for before, stop in pairwise([-1, *unproven, len(grid)]):
                if stop > (start := before + 1):
                    gaps, losses, _, n_edges, _ = report[start:stop].T
                    kept = None if dense is None else dense[row, start:stop]
                    first = columns.start + start
                    yield Segment(matrix, first, gaps, losses, n_edges.astype(np.intp), kept)
                if stop == len(grid):
                    break
                position = columns.start + stop
                init = last.outcome if last and last[:2] == (matrix, position - 1) else None
                outcome = solve_alone(S[matrix], labels, grid[stop], penalty, options, init, began)
                if isinstance(outcome, Solution) and outcome._stopped == "max_time":
                    return
                yield (last := Point(matrix, position, outcome))
                if isinstance(outcome, UnsolvedError):
                    ended = matrix
                    break


def solve_alone(
    S: Floats,
    labels: Labels,
    alpha: float,
    penalty: PenaltyPattern,
    options: Options,
    init: object,
    began: float,
) -> Solution | UnsolvedError:
    S = check_covariance(S, options.n_threads)[0]  # for its symmetric part
    try:
        return solve_checked(
            S, labels, penalty.at(alpha), penalty.penalize_diagonal, options, init, began
        )
    except UnsolvedError as error:
        return error.with_traceback(None)  # whose frames hold the work matrices


def walk_paths(
    S: Floats, alphas: Floats, penalty: PenaltyPattern, options: Options, *, precisions: bool
) -> Iterator[Segment]:
    """`walk`, with every point in a `Segment`."""
    for found in walk(S, alphas, penalty, options, precisions=precisions, began=perf_counter()):
        if isinstance(found, Segment):
            yield found
            continue
        matrix, position, outcome = found
        if isinstance(outcome, UnsolvedError):
            nothing, dense = np.empty(0), np.empty((0, *S.shape[1:])) if precisions else None
            yield Segment(matrix, position, nothing, nothing, np.empty(0, np.intp), dense, outcome)
            continue
        cost = penalty.cost(alphas[matrix, position], outcome.sparse_precision)
        gaps, losses = np.array([[outcome.gap], [outcome.objective - cost]])
        kept = outcome.precision[None] if precisions else None
        yield Segment(matrix, position, gaps, losses, np.array([outcome._n_edges]), kept)
