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


def edge_of_box(centre: Floats, offset: Floats) -> Floats:
    """centre + offset, rounded so that its computed distance from centre is at most |offset|."""
    edge = centre + offset
    nudged = edge - np.copysign(edge * 2.0**-52, offset)
    nudged = np.where(abs(nudged - centre) > abs(offset), centre, nudged)
    return np.where(abs(edge - centre) > abs(offset), nudged, edge)


def fit_dual(
    problem: Component, precision: Rows, estimate: Floats, unit: Floats, snap: bool, n_threads: int
) -> tuple[Floats, tuple[float, ...]]:
    """A feasible W in the caller's units from `estimate` * outer(unit, unit), and four sums.

    They are <S, Θ> + <Λ, |Θ|> - p, <S - W, Θ> + <Λ, |Θ|>, the scaled sum of |Θ|, and Gershgorin's
    bound on how negative an eigenvalue of the scaled W can be.
    """
    indptr, indices, values = precision
    p, scale = problem.size, problem.scale
    dual, by_row = np.empty((p, p)), np.empty((4, p))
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
            out = abs(W - S) > penalty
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
            terms = (
                (centre + signed) * theta,
                (centre - W[i, j] + signed) * theta,
                abs(size),
            )
            by_row[:3, rows] = [np.bincount(i, term, len(W)) for term in terms]
            by_row[3, rows] = np.einsum("ij,j->i", abs(W), scale) * scale[rows] - 2
        by_row[0] -= 1
        return dual, (*by_row[:3].sum(axis=1).tolist(), float(by_row[3].max()))


def _scaled(precision: Rows, scale: Floats) -> Rows:
    indptr, indices, values = precision
    return indptr, indices, values / (scale.repeat(np.diff(indptr)) * scale[indices])


def sparse_logdet(precision: Rows, scale: Floats, work: Floats, n_threads: int) -> float:
    """`cholesky` of Θ / outer(scale, scale), in `work`."""
    indptr, indices, values = _scaled(precision, scale)
    work[...] = 0
    work[row_numbers(indptr), indices] = values
    return cholesky(work, n_threads)


def dense_logdet(dual: Floats, scale: Floats, work: Floats, n_threads: int) -> float:
    """`cholesky` of W * outer(scale, scale), in `work`."""
    np.multiply.outer(scale, scale, out=work)
    work *= dual
    return cholesky(work, n_threads)


def residual(precision: Rows, dual: Floats, scale: Floats, n_threads: int) -> tuple[float, float]:
    """Upper bounds on the trace of E², and on |E|², for E the scaled Θ W - I."""
    theta = to_scipy(_scaled(precision, scale))
    error = np.empty_like(dual)
    with np.errstate(all="ignore"):
        for band in row_bands(len(dual)):
            error[:, band] = theta @ (dual[:, band] * np.multiply.outer(scale, scale[band]))
        np.fill_diagonal(error, error.diagonal() - 1)
        trace, squares = np.einsum("ij,ji->", error, error), np.einsum("ij,ij->", error, error)
    return float(trace) + math.ulp(1) * len(dual) * float(squares), float(squares)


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
