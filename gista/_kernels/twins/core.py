"""Work matrices, Cholesky and inversion, and the gradient solvers' passes.

Factors, inverses and passes read and write the upper triangle; what lies below is undefined.
`S` and `weights` are a box from `load`, and sums are over the whole symmetric matrix.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import get_lapack_funcs

from ..._types import Floats

__all__ = [
    "INSTRUCTION_SETS",
    "cholesky",
    "dual_accept",
    "dual_mask",
    "dual_trial",
    "invert",
    "matrix",
    "mirror",
    "openmp_threads",
    "primal_accept",
    "primal_trial",
]

INSTRUCTION_SETS: tuple[str, ...] = ()

# Passes go a band of rows at a time, so that their temporaries stay in cache.
_BAND_ROWS = 64
_ABOVE_DIAGONAL = np.triu(np.ones((_BAND_ROWS, _BAND_ROWS), bool), 1)

Band = tuple[slice, slice]


def openmp_threads() -> int:
    """OpenMP's thread limit; zero without OpenMP."""
    return 0


def matrix(n_rows: int, size: int, dtype: DTypeLike) -> Floats:
    """A work matrix, square or of one row, whose entries the caller must set."""
    return np.zeros((n_rows, size), dtype)


def _in_place(routine: str, A: Floats, **options: bool) -> int:
    """SciPy may take a copy although it is allowed to overwrite."""
    result, info = get_lapack_funcs(routine, (A,))(A.T, lower=True, **options)
    if not np.may_share_memory(result, A):
        A.T[...] = result
    return int(info)


def log_product(values: Floats) -> float:
    """The sum of their logarithms, within a rounding of one for each and two of the sum."""
    mantissas, exponents = np.frexp(values.astype(float))
    return math.fsum([*np.log(mantissas).tolist(), math.log(2) * int(exponents.sum())])


def cholesky(A: Floats, n_threads: int) -> float:
    """Factor in place. Returns the log-determinant, or NaN if A is not positive definite."""
    failed = _in_place("potrf", A, clean=False, overwrite_a=True)
    logdet = math.nan if failed else 2 * log_product(A.diagonal())
    return logdet if math.isfinite(logdet) else math.nan


def invert(A: Floats, n_threads: int) -> None:
    """Turn a factor from `cholesky` into the inverse, in place."""
    _in_place("potri", A, overwrite_c=True)


def row_bands(size: int) -> Iterator[slice]:
    return (slice(top, min(top + _BAND_ROWS, size)) for top in range(0, size, _BAND_ROWS))


def _mirror_corner(A: Floats, rows: slice) -> None:
    corner = A[rows, rows]
    np.copyto(corner, corner.T.copy(), where=_ABOVE_DIAGONAL[: len(corner), : len(corner)].T)


def mirror(A: Floats, n_threads: int) -> None:
    """Copy the upper triangle to the lower."""
    for rows in row_bands(len(A)):
        _mirror_corner(A, rows)
        A[rows.stop :, rows] = A[rows, rows.stop :].T


def penalty_rows(weights: Floats, rows: slice, start: int = 0) -> Floats:
    """Rows of the penalty from column `start` on, with zeros on the diagonal."""
    if len(weights) == 1:
        penalty = np.multiply.outer(weights[0, rows], weights[0, start:])
    else:
        penalty = weights[rows, start:].copy()
    np.fill_diagonal(penalty[:, rows.start - start :], 0)
    return penalty


def _upper_bands(weights: Floats, *inputs: Floats) -> Iterator[tuple[Band, Floats]]:
    """Bands that begin with a block of the diagonal, made symmetric in `inputs`."""
    for rows in row_bands(weights.shape[1]):
        for A in inputs:
            _mirror_corner(A, rows)
        yield (rows, slice(rows.start, None)), penalty_rows(weights, rows, rows.start)


def _inner(a: Floats, b: Floats) -> float:
    """A band's share of <a, b>: what lies right of its diagonal block counts twice."""
    n = len(a)
    corner, rest = (
        np.einsum("ij,ij->", a[:, :n], b[:, :n]),
        np.einsum("ij,ij->", a[:, n:], b[:, n:]),
    )
    return float(corner) + 2 * float(rest)


def clamp(values: Floats, low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(values, low), high)


def _soft_step(
    precision: Floats, inverse: Floats, S: Floats, penalty: Floats, step: float
) -> Floats:
    moved, threshold = precision - step * (S - inverse), step * penalty
    return moved - clamp(moved, -threshold, threshold)


def primal_trial(
    trial: Floats,
    precision: Floats,
    inverse: Floats,
    S: Floats,
    weights: Floats,
    step: float,
    n_threads: int,
) -> list[float]:
    """Write a soft-thresholded gradient step to `trial`. Returns <move, inverse> and |move|²."""
    slope = squares = 0.0
    with np.errstate(all="ignore"):
        for at, penalty in _upper_bands(weights, precision, inverse):
            trial[at] = _soft_step(precision[at], inverse[at], S[at], penalty, step)
            move = trial[at] - precision[at]
            slope += _inner(move, inverse[at])
            squares += _inner(move, move)
    return [slope, squares]


def primal_accept(
    precision: Floats,
    inverse: Floats,
    new_inverse: Floats,
    S: Floats,
    weights: Floats,
    step: float,
    n_threads: int,
) -> list[float]:
    """Take the step of `primal_trial`.

    Returns <move, change of gradient>, and the linear parts of the objective and the gap.
    """
    curvature = linear = slack = 0.0
    with np.errstate(all="ignore"):
        for at, penalty in _upper_bands(weights, precision, inverse, new_inverse):
            new = _soft_step(precision[at], inverse[at], S[at], penalty, step)
            curvature += _inner(new - precision[at], inverse[at] - new_inverse[at])
            signed = np.copysign(penalty, new)
            linear += _inner(S[at] + signed, new)
            slack += _inner(signed - clamp(new_inverse[at] - S[at], -penalty, penalty), new)
            precision[at] = new
    return [curvature, linear, slack]


def _is_held(dual: Floats, gradient: Floats, S: Floats, penalty: Floats) -> np.ndarray:
    rounding = 3e-7 if dual.itemsize == 4 else 5e-16
    return (dual - S) * np.sign(gradient) >= penalty - rounding * (penalty + abs(S))


def dual_trial(
    trial: Floats,
    dual: Floats,
    gradient: Floats,
    S: Floats,
    weights: Floats,
    step: float,
    n_threads: int,
) -> float:
    """Write a projected gradient step to `trial`. Returns <move, gradient>."""
    slope = 0.0
    with np.errstate(all="ignore"):
        for at, penalty in _upper_bands(weights, dual, gradient):
            trial[at] = clamp(dual[at] + step * gradient[at], S[at] - penalty, S[at] + penalty)
            slope += _inner(trial[at] - dual[at], gradient[at])
    return slope


def dual_accept(
    dual: Floats,
    gradient: Floats,
    new_gradient: Floats,
    S: Floats,
    weights: Floats,
    step: float,
    n_threads: int,
) -> list[float]:
    """Take the step of `dual_trial`.

    With `turn` the gradient's change on the entries that moved, returns |move|², <move, turn>,
    |turn|², and |new gradient|² on the entries that the box does not hold back.
    """
    sums = np.zeros(4)
    with np.errstate(all="ignore"):
        for at, penalty in _upper_bands(weights, dual, gradient, new_gradient):
            new = clamp(dual[at] + step * gradient[at], S[at] - penalty, S[at] + penalty)
            move = new - dual[at]
            turn = (gradient[at] - new_gradient[at]) * (move != 0)
            pull = new_gradient[at] * ~_is_held(new, new_gradient[at], S[at], penalty)
            sums += _inner(move, move), _inner(move, turn), _inner(turn, turn), _inner(pull, pull)
            dual[at] = new
    return sums.tolist()


def dual_mask(
    precision: Floats, dual: Floats, gradient: Floats, S: Floats, weights: Floats, n_threads: int
) -> None:
    """Write to `precision` the gradient where the box holds the dual back, and zero elsewhere."""
    for at, penalty in _upper_bands(weights, dual, gradient):
        precision[at] = np.where(_is_held(dual[at], gradient[at], S[at], penalty), gradient[at], 0)
    np.fill_diagonal(precision, gradient.diagonal())
