"""A stack of paths, for any model: the engine under `solve_path`, `solve_many` and the search.

One kernel call may take many small problems. What it leaves goes to the model's full solver,
each point from the one before.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._runtime.errors import UnsolvedError
from .._runtime.threads import blas_limit
from .._types import Floats

_ONE_BLOCK = 2**18  # entries
_FULL_VECTORS = 32  # matrices that leave no lane of two threads idle


@dataclass(eq=False)
class Segment:
    """Consecutive penalties of consecutive matrices. Each array begins with those two axes."""

    rows: slice
    columns: slice
    gaps: Floats  # NaN where there is no answer
    losses: Floats  # <S, Θ> - logdet Θ, with a last axis if the model has groups
    objectives: Floats
    n_edges: Floats  # or free values on edges
    n_iter: Floats
    n_others: Floats  # further parameters whose number varies
    precisions: Floats | None = None  # dense
    duals: Floats | None = None  # lower triangles, where a kernel found them
    #: What the full solver made of each (matrix, penalty) that it took: its result or its error.
    outcomes: dict[tuple[int, int], Any] = field(default_factory=dict)


class Model:
    """What the walk and the search ask of a model. With groups, a "matrix" is one for each."""

    def select(self, matrix: int) -> Model:
        """The model for all solves of one matrix of a stack. It may keep what they share."""
        return self

    def solve(
        self,
        S: Floats,
        penalty: PenaltyPattern,
        alpha: float,
        beta: float,
        options: Options,
        init: Any,
    ) -> Any:
        """A result, without a warning if it has not converged; or raise UnsolvedError."""
        raise NotImplementedError

    def precision(self, result: Any) -> Floats:
        """The dense precision of what is observed."""
        return result.precision

    def count(self, result: Any) -> tuple[int, int]:
        """The free values on edges, and the other parameters whose number varies."""
        raise NotImplementedError

    def loss(self, result: Any, S: Floats, penalty: PenaltyPattern, alpha: float) -> Any:
        precision = self.precision(result)
        with blas_limit(1):
            return np.einsum("...ij,...ij->...", S, precision) - np.linalg.slogdet(precision)[1]

    def floor(self, floors: Floats) -> Floats:
        """The least penalty on each pair, from what chance alone would give it in each matrix."""
        return floors

    def ranges(self, S: Floats, n_samples: Any) -> tuple[Floats, float, float]:
        """The entries that alpha must outweigh to leave no edge, and beta's most and least."""
        return S, 0.0, 0.0

    def points_per_call(self, p: int, options: Options) -> int:
        """How many problems to give `attempt` at a time; zero if it is not for these."""
        return 0

    def attempt(
        self, S: Floats, penalty: PenaltyPattern, alphas: Floats, options: Options, into: Segment
    ) -> None:
        """Fill in the points that a kernel can prove, and give the others an infinite gap."""
        raise NotImplementedError


def _calls(m: int, k: int, size: int) -> Iterator[tuple[slice, slice]]:
    """Matrices and penalties for each call: whole paths, or else pieces of one."""
    count, length = max(size // k, 1), max(min(size, k), 1)
    if count > _FULL_VECTORS:
        count -= count % _FULL_VECTORS
    for top in range(0, m, count):
        for left in range(0, k, length):
            yield slice(top, min(top + count, m)), slice(left, min(left + length, k))


def _room(shape: tuple[int, ...], p: int) -> tuple[Floats, Floats]:
    """For precisions and duals. In two small blocks, glibc returns their pages after each call."""
    count, triangle = math.prod(shape), p * (p + 1) // 2
    if count * p * p > _ONE_BLOCK:  # which would keep the precisions for as long as the duals
        return np.empty((*shape, p, p)), np.empty((*shape, triangle))
    block = np.empty(count * (p * p + triangle))
    return block[: count * p * p].reshape(*shape, p, p), block[count * p * p :].reshape(*shape, -1)


def walk(
    model: Model,
    S: Floats,
    penalty: PenaltyPattern,
    alphas: Floats,
    options: Options,
    *,
    beta: float = 0.0,
    losses: bool = False,
    precisions: bool = False,
    duals: bool = False,
    out: tuple[Floats, Floats] | None = None,
    starts: dict[int, Any] | None = None,
) -> Iterator[Segment]:
    """Solve each S[i] at the descending penalties alphas[i], in order, until time runs out.

    A path ends at its first point without an answer. The flags say what to fill in; `duals` alone
    leaves the full solver's precisions in its results. `out` is room for all precisions and duals.
    `starts` holds each matrix's latest result, and is kept up to date.
    """
    m, k = alphas.shape
    p = S.shape[-1]
    size, ended, late = model.points_per_call(p, options), set(), False
    series: dict[int, Model] = {}
    latest = {} if starts is None else starts
    for rows, columns in _calls(m, k, size) if k else ():
        if late or options.deadline.has_passed():
            return
        if rows.start in ended:
            continue
        grids = alphas[rows, columns]
        gaps, *others = np.full((5, *grids.shape), np.inf)
        segment = Segment(
            rows, columns, gaps, np.full(grids.shape + S.shape[1:-2], np.nan), *others
        )
        if out is not None:
            segment.precisions, segment.duals = (whole[rows, columns] for whole in out)
        elif duals and size:
            segment.precisions, segment.duals = _room(grids.shape, p)
        elif precisions:
            segment.precisions = np.empty(grids.shape + S.shape[1:])
        if size:
            model.attempt(S[rows], penalty.select(rows), grids, options, segment)

        left = segment.gaps == np.inf
        for i, j in np.argwhere(left).tolist() if left.any() else ():
            matrix, alpha = rows.start + i, float(grids[i, j])
            if (
                late
                or matrix in ended
                or (late := bool(segment.outcomes) and options.deadline.has_passed())
            ):
                segment.gaps[i, j] = math.nan
                continue
            own, now = penalty.select(matrix), options._replace(batched=not size)
            if matrix not in series:
                series = {matrix: model.select(matrix)}  # paths come in turn
            try:
                result = series[matrix].solve(S[matrix], own, alpha, beta, now, latest.get(matrix))
            except UnsolvedError as error:  # whose frames hold the work matrices
                segment.outcomes[matrix, columns.start + j] = error.with_traceback(None)
                segment.gaps[i, j:] = math.nan
                ended.add(matrix)
                continue
            segment.outcomes[matrix, columns.start + j] = result
            if late := result._stopped == "max_time":
                segment.gaps[i, j] = math.nan
                continue
            if starts is None:
                latest.clear()  # paths come in turn, and a large result is dear to keep
            latest[matrix] = result
            segment.gaps[i, j], segment.n_iter[i, j] = result.gap, result.n_iter
            segment.n_edges[i, j], segment.n_others[i, j] = model.count(result)
            if losses:
                segment.losses[i, j] = model.loss(result, S[matrix], own, alpha)
            if segment.precisions is not None:
                segment.precisions[i, j] = model.precision(result)
        yield segment
