"""The certificate's passes, all in float64 and on the scale of a unit diagonal."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse.linalg import cg

from ..._types import Floats, Rows
from ..component import Component
from ..rows import to_scipy
from .blocks import row_numbers, source_rows
from .core import cholesky, row_bands

__all__ = ["dense_logdet", "dominates", "fit_dual", "residual", "sparse_logdet"]


def edge_of_box(centre: Floats, offset: Floats) -> Floats:
    """centre + offset, rounded towards centre. Knuth's two-sum gives the rounding error exactly."""
    edge = centre + offset
    moved = edge - centre
    short_by = (centre - (edge - moved)) + (offset - moved)
    return np.where(short_by * np.sign(offset) < 0, np.nextafter(edge, centre), edge)


def fit_dual(
    problem: Component, precision: Rows, estimate: Floats, unit: Floats, snap: bool, n_threads: int
) -> tuple[Floats, tuple[float, ...]]:
    """A feasible W in the caller's units from `estimate` * outer(unit, unit), and its sums.

    They are the fields of `plain.proofs.gap.Sums`.
    """
    indptr, indices, values = precision
    p, scale = problem.size, problem.scale
    dual, by_row, linear = np.empty((p, p)), np.empty((5, p)), []
    with np.errstate(all="ignore"):
        for rows in row_bands(p):
            S, W = source_rows(problem.S, problem, rows), dual[rows]
            if isinstance(problem.alpha, float):
                penalty = np.full(S.shape, problem.alpha)
            else:
                penalty = source_rows(problem.alpha, problem, rows)
            np.fill_diagonal(S[:, rows], problem.diagonal[rows])
            np.fill_diagonal(penalty[:, rows], 0)
            W[...] = estimate[rows] * np.multiply.outer(unit[rows], unit)
            out = ~(abs(W - S) < penalty)
            W[out] = edge_of_box(S[out], np.copysign(penalty[out], W[out] - S[out]))

            entries = slice(indptr[rows.start], indptr[rows.stop])
            i, j = row_numbers(indptr[rows.start : rows.stop + 1]), indices[entries]
            theta, centre, signed = (
                values[entries],
                S[i, j],
                np.copysign(penalty[i, j], values[entries]),
            )
            if snap:
                W[i, j] = np.where(np.isinf(signed), W[i, j], edge_of_box(centre, signed))
            size = theta / (scale[rows][i] * scale[j])
            linear.append(_exact_sum((centre + signed) * theta))
            terms = (
                (centre - W[i, j] + signed) * theta,
                (abs(centre) + abs(signed)) * abs(theta),
                size * (i + rows.start == j),
                size**2,
            )
            by_row[:4, rows] = [np.bincount(i, term, len(W)) for term in terms]
            by_row[4, rows] = np.einsum("ij,j->i", abs(W), scale) * scale[rows]
        sums = by_row[:4].sum(axis=1).tolist()
        return dual, (_exact_sum(np.array([*linear, -p])), *sums, float(by_row[4].max()))


def _exact_sum(terms: Floats) -> float:
    # fsum raises where a plain sum would overflow.
    return math.fsum(terms.tolist()) if abs(terms).sum() < math.inf else math.inf


def _scaled(precision: Rows, scale: Floats) -> Rows:
    indptr, indices, values = precision
    return indptr, indices, values / (scale.repeat(np.diff(indptr)) * scale[indices])


def sparse_logdet(
    precision: Rows, scale: Floats, shift: float, work: Floats, n_threads: int
) -> float:
    """`cholesky` of Θ / outer(scale, scale), in `work`, with `shift` of its diagonal removed."""
    indptr, indices, values = _scaled(precision, scale)
    work[...] = 0
    work[row_numbers(indptr), indices] = values
    np.fill_diagonal(work, work.diagonal() * (1 - shift))
    return cholesky(work, n_threads)


def dense_logdet(dual: Floats, scale: Floats, shift: float, work: Floats, n_threads: int) -> float:
    """`cholesky` of W * outer(scale, scale), in `work`, with `shift` of its diagonal removed."""
    np.multiply.outer(scale, scale, out=work)
    work *= dual
    np.fill_diagonal(work, work.diagonal() * (1 - shift))
    return cholesky(work, n_threads)


def residual(
    precision: Rows, dual: Floats, scale: Floats, n_threads: int, exact: Rows | None = None
) -> tuple[float, float]:
    """The trace of E², and |E|², for E the scaled Θ W - I, which may be rounded to float32.

    With `exact`, W is a scaled float32 work matrix, whose entries those replace.
    """
    theta = to_scipy(_scaled(precision, scale))
    error = np.empty(dual.shape, dual.dtype)
    with np.errstate(all="ignore"):
        for band in row_bands(len(dual)):
            if exact is None:
                W = dual[:, band] * np.multiply.outer(scale, scale[band])
            else:
                W, entries = dual[:, band].astype(float), to_scipy(exact)[band].tocoo()
                W[entries.col, entries.row] = entries.data
            strip = theta @ W
            np.fill_diagonal(strip[band], strip[band].diagonal() - 1)
            error[:, band] = strip
        return trace_and_squares(error)


def trace_and_squares(E: Floats) -> tuple[float, float]:
    """By rows, so that rounding grows with p and not with p²."""
    trace = np.einsum("ij,ji->i", E, E, dtype=float).sum()
    squares = np.einsum("ij,ij->i", E, E, dtype=float).sum()
    return float(trace), float(squares)


def dominates(precision: Rows, scale: Floats, shift: float, max_steps: int) -> bool:
    """Whether some weights make the scaled Θ + shift I diagonally dominant, and so definite.

    With C its diagonal less the sizes of its other entries, conjugate gradients on C x = 1 look
    for a positive x with C x positive.
    """
    indptr, indices, values = _scaled(precision, scale)
    entries = np.where(indices == row_numbers(indptr), values + shift, -abs(values))
    C, ones = to_scipy((indptr, indices, entries)), np.ones(len(scale))
    with np.errstate(all="ignore"):
        x, _ = cg(C, ones, atol=0.9, maxiter=max_steps)
        return bool(((x > 0) & (x < 1e6) & (C @ x > 0.05)).all())
