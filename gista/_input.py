"""Checks of the caller's input, which is converted but never changed."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ._backend import kernels
from ._errors import NoSolutionError, name_of
from ._memory import ensure_memory
from ._problem import from_scipy
from ._solution import Record, Solution
from ._solvers.ista import ISTA
from ._solvers.plan import SOLVER_NAMES
from ._start import Start, factor
from ._threads import blas_limit, share_threads
from ._types import Floats, Labels, Penalty

_FLOAT = np.dtype(float)
_EPS = float(np.finfo(float).eps)
# Asymmetry of up to this many units of rounding, relative to the variances, is averaged away.
_ROUNDING_UNITS = 1000
# A computed inverse is symmetric only to its condition number times the rounding.
INVERSE_ASYMMETRY = 1e-5
_VARIANCE_RANGE = (1e-280, 1e280)
_TOO_LARGE = "gista.solve_data works from the samples, without a p x p matrix."


def _entry(i: int, j: int, labels: Labels) -> str:
    return name_of(i, labels) if i == j else f"{name_of(i, labels)} and {name_of(j, labels)}"


def _first(mask: Any) -> tuple[int, int]:
    i, j = divmod(int(np.argmax(mask)), mask.shape[1])
    return i, j


def labels_of(matrix: Any) -> Labels:
    columns = getattr(matrix, "columns", None)
    return None if columns is None else tuple(columns)


def _as_real_array(matrix: Any, name: str) -> Any:
    if sparse.issparse(matrix):
        ensure_memory(8 * math.prod(matrix.shape), f"{name} as a dense matrix", _TOO_LARGE)
        matrix = matrix.toarray()
    try:
        array = np.asarray(matrix)
    except ValueError as error:
        raise ValueError(f"{name} must be square, but its rows differ in shape") from error
    if array.dtype == object:
        try:  # pandas' nullable types arrive as objects
            is_frame = hasattr(matrix, "isna")
            array = (np.where(matrix.isna(), np.nan, array) if is_frame else array).astype(float)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must be numeric and real: {error}") from error
    if array.dtype.kind not in "fiub":
        kind = "complex" if array.dtype.kind == "c" else f"of type {array.dtype}"
        raise TypeError(f"{name} must be numeric and real, but is {kind}")
    return array


def as_square(
    matrix: Any, name: str, labels: Labels, size: int | None = None
) -> tuple[Floats, float]:
    """A C-ordered float64 matrix, or its transpose, and the asymmetry that its type excuses."""
    plain = type(matrix) is np.ndarray and matrix.dtype is _FLOAT
    array = matrix if plain else _as_real_array(matrix, name)
    shape = array.shape
    if size is not None and shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)} like S, but has shape {shape}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: it has shape {shape}")
    if array.ndim != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"{name} must be a square covariance or correlation matrix, but has shape {shape}. "
            "If this is data, with samples in rows, use gista.solve_data or gista.GraphicalLasso."
        )
    rounding = _ROUNDING_UNITS * _EPS
    if plain and array.flags.carray:
        return array, rounding
    if isinstance(matrix, np.ma.MaskedArray) and np.ma.is_masked(matrix):
        where = _entry(*_first(np.ma.getmaskarray(matrix)), labels)
        raise ValueError(f"{name} must be finite, but is masked at {where}")
    if array.dtype != float and array.dtype.kind == "f":
        rounding = max(rounding, min(100 * float(np.finfo(array.dtype).eps), 4e-3))
    if array.flags.f_contiguous:
        array = array.T
    if not (array.dtype == float and array.flags.c_contiguous and array.flags.aligned):
        ensure_memory(8 * array.size, f"a float64 copy of {name}", _TOO_LARGE)
        array = np.array(array, dtype=float, order="C")
    return array, rounding


def as_symmetric(
    array: Floats, rounding: float, name: str, labels: Labels, n_threads: int = 1
) -> Floats:
    """`array` if it is finite and symmetric; its symmetric part if only rounding is amiss."""
    asymmetry = kernels.asymmetry(array, n_threads)
    if asymmetry == 0:
        return array
    if not math.isfinite(asymmetry) and not (finite := np.isfinite(array)).all():
        broken = np.flatnonzero(~finite.diagonal())
        i, j = (int(broken[0]),) * 2 if len(broken) else _first(~finite)
        value = "NaN" if math.isnan(array[i, j]) else "infinity"
        raise ValueError(f"{name} must be finite, but holds {value} at {_entry(i, j, labels)}")
    ensure_memory(8 * array.size, f"a symmetric copy of {name}", _TOO_LARGE)
    unit = np.sqrt(abs(array.diagonal()))
    symmetric, worst = kernels.symmetrize(array, unit, n_threads)
    if worst > rounding:
        size = np.maximum(np.multiply.outer(unit, unit), abs(array))
        i, j = sorted(_first(abs(0.5 * array - 0.5 * array.T) > 0.49 * rounding * size))
        raise ValueError(
            f"{name} must be symmetric, but holds both {float(array[i, j])!r} and "
            f"{float(array[j, i])!r} for {_entry(i, j, labels)}"
        )
    return symmetric


def check_covariance(S: Any, n_threads: int | None = None) -> tuple[Floats, Labels]:
    labels = labels_of(S)
    array, rounding = as_square(S, "S", labels)
    threads = share_threads(n_threads, len(array))[0] if len(array) > 256 else 1
    return as_symmetric(array, rounding, "S", labels, threads), labels


def check_penalty(alpha: Any, p: int, labels: Labels = None) -> Penalty:
    if type(alpha) is float and alpha >= 0:
        return alpha
    if isinstance(alpha, Real) or (not sparse.issparse(alpha) and getattr(alpha, "ndim", 2) == 0):
        level = float(alpha if isinstance(alpha, Real) else _as_real_array(alpha, "alpha"))
        if not level >= 0:
            raise ValueError(f"the penalty alpha must not be negative or NaN, but is {level}")
        return level
    if alpha is None or isinstance(alpha, str | complex):
        raise TypeError(f"the penalty alpha must be a real number or a matrix, not {alpha!r}")
    name = "the penalty alpha"
    penalty, rounding = as_square(alpha, name, labels, p)
    own_labels = labels_of(alpha)
    if labels and own_labels and own_labels != labels and set(own_labels) == set(labels):
        raise ValueError(f"{name} has the labels of S in another order")
    if not penalty.min() >= 0:
        i, j = _first(~(penalty >= 0))
        raise ValueError(
            f"{name} must not be negative or NaN, but is {penalty[i, j]} at {_entry(i, j, labels)}"
        )
    if penalty.max() < math.inf:
        return as_symmetric(penalty, rounding, name, labels)
    forced = np.isinf(penalty)
    if (forced != forced.T).any():
        where = _entry(*_first(forced != forced.T), labels)
        raise ValueError(f"{name} must be symmetric, but is infinite one way round for {where}")
    penalty = as_symmetric(np.where(forced, 0.0, penalty), rounding, name, labels)
    penalty[forced] = math.inf
    return penalty


def check_diagonal(
    variances: Floats, alpha: Penalty, penalize_diagonal: bool, labels: Labels
) -> Floats:
    """The variances with their penalty added, which a solution needs to be positive."""
    if not penalize_diagonal:
        alpha = 0.0
    diagonal = variances + (alpha if isinstance(alpha, float) else alpha.diagonal())
    low, high = _VARIANCE_RANGE
    if low < diagonal[diagonal.argmin()] and diagonal[diagonal.argmax()] < high:  # fast when small
        return diagonal
    position = int(np.argmax((diagonal <= low) | (diagonal >= high)))
    name, variance = name_of(position, labels), float(variances[position])
    if diagonal[position] == math.inf:
        raise ValueError(f"the penalty alpha must be finite on the diagonal, but is not for {name}")
    if diagonal[position] > 0:
        raise ValueError(f"{name} has a variance outside {low} to {high}: change its units")
    raise NoSolutionError(
        f"The problem has no solution: {name} has {'a negative' if variance else 'zero'} variance"
        f"{f' ({variance})' if variance else ''}. Remove the variable, or set "
        f"penalize_diagonal=True with alpha above {abs(variance):g}."
    )


def check_init(init: Any, p: int) -> Start | None:
    if init is None:
        return None
    if isinstance(init, Solution):
        if init._size != p:
            raise ValueError(
                f"init must have shape {(p, p)} like S, but has {init._size} variables"
            )
        return init._as_start()
    array, _ = as_square(init, "init", None, p)
    precision = sparse.csr_array(as_symmetric(array, INVERSE_ASYMMETRY, "init", None))
    with blas_limit(1):
        _, logdet = factor(from_scipy(precision), 1)
    if math.isnan(logdet):
        raise ValueError("init must be a positive definite precision matrix")
    return Start(precision)


class Options(NamedTuple):
    solver: str | ISTA
    tol: float
    max_iter: int | None
    max_time: float | None
    callback: Callable[[Record], object] | None
    n_threads: int | None


def _check_number(name: str, value: Any, kind: type, least: float, meaning: str) -> None:
    if isinstance(value, bool) or not isinstance(value, kind):
        raise TypeError(f"{name} must be {meaning}, not {value!r}")
    if not value >= least:  # type: ignore[operator]
        raise ValueError(f"{name} must be {meaning}, not {value!r}")


def check_options(
    *, solver: Any, tol: Any, max_iter: Any, max_time: Any, callback: Any, n_threads: Any
) -> Options:
    if not (isinstance(solver, ISTA) or (isinstance(solver, str) and solver in SOLVER_NAMES)):
        raise ValueError(f"solver must be one of {SOLVER_NAMES} or a gista.ISTA, not {solver!r}")
    if not (type(tol) is float and tol > 0):
        _check_number("tol", tol, Real, math.ulp(0), "a positive number")
    if tol == math.inf:
        raise ValueError("tol must be finite")
    if max_iter is not None:
        _check_number("max_iter", max_iter, Integral, 0, "a non-negative integer or None")
    if max_time is not None:
        _check_number("max_time", max_time, Real, 0, "a non-negative number of seconds or None")
    if n_threads is not None:
        _check_number("n_threads", n_threads, Integral, 1, "a positive integer or None")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    solver = ISTA() if solver == "ista" else solver
    return Options(solver, float(tol), max_iter, max_time, callback, n_threads)
