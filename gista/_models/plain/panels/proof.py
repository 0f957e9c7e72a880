"""The duality gap of a W in float32 tiles, by the residual, without any matrix of float64."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...._kernels import rules
from ...._kernels.backend import kernels
from ...._kernels.twins.bounds import edge_of_box
from ...._kernels.twins.tiles import TILE_SIDE
from ...._problem.deadline import Deadline
from ...._types import Floats, Rows
from ..proofs.definite import prove_definite
from ..proofs.gap import Answer, Sums, residual_bounds, residual_error
from .sources import MatrixSource


class Residual(NamedTuple):
    """An answer whose gap holds if its Θ is definite, and what a proof of that needs."""

    answer: Answer
    theta: Rows  # scaled
    sums: Sums
    norm: float  # of Θ W - I, at most


def measure_residual(source: MatrixSource, precision: Rows, W: Floats, spare: Floats) -> Residual:
    """W must be feasible. It goes to the box's edge on Θ's support, and the answer shares it."""
    problem = source.problem
    size = problem.size
    indptr, columns, values = precision
    rows = np.repeat(np.arange(size, dtype=np.intc), np.diff(indptr))
    is_diagonal = rows == columns
    covariances = source.covariances(precision)
    covariances[is_diagonal] = problem.diagonal
    signed = np.copysign(source.penalties(precision), values)
    signed[is_diagonal] = 0
    exact = edge_of_box(covariances, signed)
    scale = problem.scale[rows] * problem.scale[columns]
    theta = values / scale
    rounding = _pin(W, rows, columns, exact * scale)

    scaled = indptr, columns, theta
    trace, squares, dual_norm = kernels.tiled_residual(scaled, W, spare, size, source.n_threads)
    sizes = abs(values)
    sums = Sums(
        linear=float(((covariances + signed) * values).sum()) - size,
        slack=float(((covariances - exact + signed) * values).sum()),
        mass=float(((abs(covariances) + abs(signed)) * sizes).sum()),
        trace=float(theta[is_diagonal].sum()),
        squares=float(np.square(theta).sum()),
        dual_norm=dual_norm,
    )
    error = residual_error(int(np.diff(indptr).max()), sums, squares)
    # The proof is for the exact entries. No row of Θ magnifies their rounding by more than its sum.
    error += 1.01 * float(np.add.reduceat(abs(theta), indptr[:-1]).max()) * rounding
    gap, norm = residual_bounds(sums, trace, squares, error)

    dual = W, problem.unit, (indptr, columns, exact)
    answer = Answer(
        problem.variables, np.array([size], np.intp), precision, dual, gap, None, sums.linear + size
    )
    answer.allowance = rules.rounding_allowance(sums.mass)
    answer.definite = False
    return Residual(answer, scaled, sums, norm)


def finish_proof(residual: Residual, tol: float, deadline: Deadline, n_threads: int) -> Answer:
    """Prove Θ definite, if that would make a gap within `tol`."""
    answer, theta, sums, norm = residual
    if answer.gap <= tol and answer.gap < math.inf:
        answer.definite = prove_definite(theta, sums, norm, deadline, n_threads)
    return answer


def _pin(W: Floats, rows: np.ndarray, columns: np.ndarray, values: Floats) -> float:
    """Set these entries of the tiles, and return the norm of what float32 loses of them."""
    narrow = values.astype(np.float32)
    row_blocks = (rows // TILE_SIDE).astype(np.intp)
    column_blocks = columns // TILE_SIDE
    stored = np.flatnonzero(row_blocks >= column_blocks)
    tiles = (row_blocks * (row_blocks + 1) // 2 + column_blocks)[stored]
    W[tiles, rows[stored] % TILE_SIDE, columns[stored] % TILE_SIDE] = narrow[stored]
    return math.sqrt(np.square(values - narrow).sum())
