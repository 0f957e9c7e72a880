"""The residual Θ W - I of an ill-conditioned pair, with a millionth of the usual rounding.

Each factor is split into leading bits and a rest (Ozaki, Ogita, Oishi and Rump 2012). The leading
parts are so short that BLAS multiplies them exactly, in whatever order it sums.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import dgemm

from ...._kernels import rules
from ...._kernels.rows import to_scipy
from ...._kernels.twins.bounds import trace_and_squares
from ...._types import Floats, Rows

_TILE = 512  # rows of each factor at a time, which bounds the memory


def _split(rows: Floats) -> tuple[Floats, Floats]:
    bits = (53 - rows.shape[1].bit_length()) // 2
    exponents = np.frexp(abs(rows).max(axis=1, keepdims=True))[1] - bits
    leading = np.ldexp(np.rint(np.ldexp(rows, -exponents)), exponents)
    return leading, rows - leading


def _products(rows: Floats, others: Floats) -> Floats:
    return dgemm(1.0, rows.T, others.T, trans_a=True)


def _norm(A: Floats) -> float:
    return math.sqrt(np.square(A).sum())


def exact_residual(precision: Rows, dual: Floats, scale: Floats) -> tuple[float, float, float]:
    """The trace of E², |E|², and a bound on the norm of the error in E."""
    p, theta = len(dual), to_scipy(precision)
    scale = np.ldexp(1.0, np.frexp(scale)[1])  # powers of two scale without rounding
    tiles = [slice(top, top + _TILE) for top in range(0, p, _TILE)]
    E, errors = np.empty((p, p)), []
    with np.errstate(all="ignore"):
        for rows in tiles:
            leading, rest = _split(theta[rows].toarray() / np.multiply.outer(scale[rows], scale))
            for columns in tiles:
                W = dual[columns] * np.multiply.outer(scale[columns], scale)
                W_leading, W_rest = _split(W)
                tile = _products(leading, W_leading)
                if rows == columns:
                    tile -= np.eye(len(tile))
                E[rows, columns] = tile + (_products(leading, W_rest) + _products(rest, W))
                inexact = _norm(leading) * _norm(W_rest) + _norm(rest) * _norm(W)
                # The diagonal of a feasible W is a sum, which was rounded before W was made.
                diagonal = _norm(leading[:, columns]) + _norm(rest[:, columns])
                errors.append(
                    rules.product_error(p, inexact, 1) + rules.rounding_allowance(diagonal)
                )
        trace, squares = trace_and_squares(E)
    return trace, squares, math.hypot(*errors) + rules.rounding_allowance(p * math.sqrt(squares))
