"""Closed forms for many components of one or two variables."""

from __future__ import annotations

import numpy as np

from ..._types import Floats, Indices, Penalty, Rows
from ..rules import rounding_allowance
from .bounds import edge_of_box
from .stack import solve_stack, stack_asymmetry

__all__ = ["solve_batch", "solve_stack", "stack_asymmetry"]


def solve_batch(
    covariances: Floats,
    alpha: Penalty,
    diagonal: Floats,
    sizes: Indices,
    tol_per_variable: float,
    max_sweeps: int,
    n_threads: int,
) -> tuple[Rows, Floats, Floats, list[tuple[float, float]]]:
    """Solve packed components: their precision, packed dual, and (gap, objective, sweeps) each.

    Last comes the largest one's trace: the clock and the gap's forecast after each sweep.
    The gap is infinite for one it leaves unsolved, as this twin does all with over two variables.
    """
    rounding = rounding_allowance(1.0)
    first_rows, first_cells = sizes.cumsum() - sizes, (sizes**2).cumsum() - sizes**2
    dual, reports = np.zeros(len(covariances)), np.zeros((len(sizes), 3))
    dual[first_cells] = diagonal[first_rows]
    reports[:, 0] = np.where(sizes == 1, rounding, np.inf)
    reports[:, 1] = np.add.reduceat(1 + np.log(diagonal), first_rows)

    rows, cells = first_rows[sizes == 2], first_cells[sizes == 2]
    S = covariances[cells + 1]
    penalty = np.minimum(alpha if isinstance(alpha, float) else alpha[cells + 1], abs(S))
    dual[cells + 1] = dual[cells + 2] = edge_of_box(S, -np.copysign(penalty, S))
    dual[cells + 3] = diagonal[rows + 1]
    unit = np.sqrt(diagonal[rows]) * np.sqrt(diagonal[rows + 1])
    values = np.stack([1 / diagonal, np.zeros_like(diagonal)], axis=1)
    indices = np.arange(len(diagonal), dtype=np.intc)[:, None].repeat(2, axis=1)
    with np.errstate(all="ignore"):
        w = dual[cells + 1] / unit
        determinant = np.where(abs(w) < 1, (1 - w) * (1 + w), np.nan)
        for row, other in ((rows, rows + 1), (rows + 1, rows)):
            values[row, 0] /= determinant
            values[row, 1], indices[row, 1] = -w / determinant / unit, other
        # W is on the box's edge and Θ is its inverse, each to a few roundings of Θ's size.
        lost = 4 * rounding * (1 + (abs(S) + penalty) / unit) / determinant
        reports[sizes == 2, 0] = np.where(lost < 1e-3, lost, np.inf)
        reports[sizes == 2, 1] += np.log(determinant)
    kept = values != 0
    indptr = np.concatenate([[0], kept.sum(axis=1).cumsum()]).astype(np.intp)
    return (indptr, indices[kept], values[kept]), dual, reports, []
