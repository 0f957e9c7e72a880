"""The duality gap of a component too large for a dense float64 matrix, by the residual alone."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels import rules
from .._kernels.backend import kernels
from .._kernels.rows import from_scipy, symmetric_from_entries
from .._kernels.twins.bounds import edge_of_box
from .._models.plain.proofs.gap import (
    Answer,
    CompactDual,
    Sums,
    is_dominant,
    objective_from,
    residual_bounds,
    residual_error,
)
from .._models.plain.proofs.tiled import tiled_logdet
from .._problem.deadline import Deadline
from .._types import Floats, Indices

_PRODUCT_ENTRIES = 2**22  # of a sparse product at a time

#: The last four fields of a `Support` without edges.
NO_EDGES = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0)


def joined(parts: Iterable[Sequence[Any]]) -> list[Any]:
    """The parts' first arrays end to end, then their second, and so on."""
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]


def rescaled(matrix: sparse.csr_array, scale: Floats) -> sparse.csr_array:
    values = scale.repeat(np.diff(matrix.indptr))
    values *= scale[matrix.indices]
    values *= matrix.data
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


@dataclass(frozen=True, eq=False)
class Support:
    """A sparse Θ with each edge once, and S on those edges."""

    variables: Indices
    alpha: float
    diagonal: Floats  # of S, with its penalty
    precision_diagonal: Floats
    rows: Indices
    columns: Indices
    values: Floats
    covariances: Floats

    def select(self, kept: np.ndarray, factors: Floats | float = 1.0) -> Support:
        """With only some edges, times `factors`."""
        edges = self.rows, self.columns, self.values * factors, self.covariances
        return Support(
            self.variables,
            self.alpha,
            self.diagonal,
            self.precision_diagonal,
            *(part[kept] for part in edges),
        )

    def dominant(self) -> Support:
        """With the edges shrunk until the diagonal dominates, so that Θ is surely definite."""
        roots, p = np.sqrt(self.precision_diagonal), len(self.diagonal)
        sizes = abs(self.values) / (roots[self.rows] * roots[self.columns])
        totals = np.bincount(self.rows, sizes, p) + np.bincount(self.columns, sizes, p)
        factors = 0.99 / np.maximum(np.maximum(totals[self.rows], totals[self.columns]), 0.99)
        return self.select(np.isfinite(sizes) & (factors > 0), factors)

    def precision(self) -> sparse.csr_array:
        return symmetric_from_entries(
            (self.rows, self.columns, self.values), self.precision_diagonal
        )

    def edge_of_box(self) -> Floats:
        """What W must be on the edges."""
        return edge_of_box(self.covariances, np.copysign(self.alpha, self.values))

    def sums(self, dual_norm: float) -> Sums:
        """For a W that is at `edge_of_box`."""
        signed, on_diagonal = (
            np.copysign(self.alpha, self.values),
            self.precision_diagonal * self.diagonal,
        )
        terms = np.concatenate([2 * (self.covariances + signed) * self.values, on_diagonal - 1])
        slack = 2 * ((self.covariances - self.edge_of_box() + signed) * self.values).sum()
        mass = 2 * ((abs(self.covariances) + self.alpha) * abs(self.values)).sum()
        unit = np.sqrt(self.diagonal)
        squares = 2 * np.square(self.values * (unit[self.rows] * unit[self.columns])).sum()
        trace = float(abs(on_diagonal).sum())
        return Sums(
            math.fsum(terms),
            float(slack),
            float(mass) + trace,
            trace,
            float(squares + np.square(on_diagonal).sum()),
            dual_norm,
        )

    def answer(self, dual: CompactDual, gap: float = math.inf) -> Answer:
        p, rows = len(self.diagonal), from_scipy(self.precision())
        return Answer(
            self.variables, np.array([p], np.intp), rows, dual, gap, None, self.sums(0).linear + p
        )


def prove_dense(
    support: Support,
    W: Floats,
    exact: sparse.csr_array,
    dual_norm: float,
    tol: float,
    deadline: Deadline,
    n_threads: int,
) -> Answer:
    """For a scaled float32 W that is feasible, and at the box's edge, with the `exact` entries."""
    unit = np.sqrt(support.diagonal)
    answer = support.answer((W, unit, from_scipy(exact)))
    overlay = from_scipy(rescaled(exact, 1 / unit))
    trace, squares = kernels.residual(answer.precision, W, 1 / unit, n_threads, overlay)
    return _conclude(answer, support, support.sums(dual_norm), trace, squares, tol, deadline)


def prove_sparse(support: Support, W: sparse.csr_array, tol: float, deadline: Deadline) -> Answer:
    """For a feasible W that is at the box's edge. |E|² stands in for the trace of E²."""
    unit, p = np.sqrt(support.diagonal), len(support.diagonal)
    answer = support.answer((None, unit, from_scipy(W)))
    theta, scaled = rescaled(support.precision(), unit), rescaled(W, 1 / unit)
    squares, dual_norm = [], 0.0
    for rows in _bands(p, max(_PRODUCT_ENTRIES * p // (4 * W.nnz), 1)):
        identity = sparse.eye(rows.stop - rows.start, p, rows.start, format="csr")
        squares.append(np.square((theta[rows] @ scaled - identity).data).sum())
        dual_norm = max(dual_norm, float(abs(scaled[rows]).sum(axis=1).max()))
    total = math.fsum(squares)
    return _conclude(answer, support, support.sums(dual_norm), total, total, tol, deadline)


def _bands(size: int, height: int) -> Iterable[slice]:
    return (slice(top, min(top + height, size)) for top in range(0, size, height))


def _conclude(
    answer: Answer,
    support: Support,
    sums: Sums,
    trace: float,
    squares: float,
    tol: float,
    deadline: Deadline,
) -> Answer:
    """Set the gap. One above `tol` stays an estimate, with `definite` false."""
    p, unit = len(support.diagonal), np.sqrt(support.diagonal)
    longest = int(np.diff(answer.precision[0]).max())
    answer.gap, norm = residual_bounds(sums, trace, squares, residual_error(longest, sums, squares))
    answer.allowance, answer.definite = rules.rounding_allowance(sums.mass), False
    if answer.gap <= tol and answer.gap < math.inf:
        answer.definite = is_dominant(answer.precision, 1 / unit, sums, norm)
        if not answer.definite:
            theta = rescaled(support.precision(), unit)
            logdet = tiled_logdet(theta, rules.cholesky_shift(p), deadline)
            if not math.isnan(logdet):
                answer.definite = True
                answer.objective = objective_from(logdet, sums, support.diagonal, answer.gap)
    return answer
