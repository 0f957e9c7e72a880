"""The caller's square matrices, which are converted but never changed."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from .._kernels.backend import kernels
from .._runtime.errors import name_of
from .._runtime.memory import ensure_memory
from .._runtime.threads import share_threads
from .._types import Floats, Labels
from .frame_values import frame_values
from .frames import as_frame, axes_of
from .labels import column_order, partners, row_order

_FLOAT = np.dtype(float)
# Asymmetry up to this, relative to the variances, is averaged away. Any matrix may once have been
# float32, or printed with six decimals.
_ROUNDING = 2e-6
# A computed inverse is symmetric only to its condition number times the rounding.
INVERSE_ASYMMETRY = 1e-5
_TOO_LARGE = "gista.solve_data works from the samples, without a p x p matrix."
_FISHER = "If it holds Fisher's z, take numpy.tanh of it and put ones on the diagonal."


def name_entry(i: int, j: int, labels: Labels) -> str:
    return name_of(i, labels) if i == j else f"{name_of(i, labels)} and {name_of(j, labels)}"


def first_entry(mask: Any) -> tuple[int, int]:
    i, j = divmod(int(np.argmax(mask)), mask.shape[1])
    return i, j


def as_real_array(matrix: Any, name: str) -> Any:
    if sparse.issparse(matrix):
        ensure_memory(8 * math.prod(matrix.shape), f"{name} as a dense matrix", _TOO_LARGE)
        matrix = matrix.toarray()
    try:
        array = np.asarray(matrix)
    except ValueError as error:
        raise ValueError(f"{name} must be square, but its rows differ in shape") from error
    if array.dtype == object:
        try:
            array = array.astype(float)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must be numeric and real: {error}") from error
    if array.dtype.kind not in "fiub":
        kind = "complex" if array.dtype.kind == "c" else f"of type {array.dtype}"
        raise TypeError(f"{name} must be numeric and real, but is {kind}")
    return array


def _read_matrix(matrix: Any, name: str) -> tuple[Any, Labels]:
    """Real numbers, with the rows in the order of the columns, and the labels of both."""
    rows, columns = axes_of(matrix)
    labels, frame = None if columns is None else tuple(columns), as_frame(matrix)
    if frame is None or labels is None:
        array = as_real_array(matrix, name)
    else:
        # Without an index, the labels of the rows are one more column, the first or the last.
        for end in (0, len(frame)) if len(labels) == len(frame) + 1 else ():
            others, held = labels[:end] + labels[end + 1 :], frame[:, end].to_list()
            worded = all(isinstance(label, str) for label in held)
            if row_order(held, others) or (worded and _share_labels(held, others)):
                rows, labels, frame = held, others, frame.drop(frame.columns[end])
                break
        try:
            array = frame_values(frame, labels)[0]
        except ValueError as error:
            raise TypeError(f"{name} must be numeric and real, but {error}") from None
    order = row_order(rows, labels)
    if order is None:
        # Only a misspelt row among reordered ones explains why the matrix is not symmetric.
        if _share_labels(rows, labels) and not _looks_symmetric(_mirror_triangle(array)):
            column_order(tuple(rows), labels, f"the index of {name}", "its header")
        return array, labels
    # Rows that only count from 0 are pandas' default, unless the matrix shows otherwise.
    if order == sorted(order) or (list(rows) == sorted(order) and _looks_symmetric(array)):
        return array, labels
    return array[order], labels


def _share_labels(rows: Any, labels: Labels) -> bool:
    """Whether most of the rows are named after columns, which are as many."""
    if rows is None or labels is None or len(rows) != len(labels):
        return False
    return 2 * partners(list(rows), labels).count(None) <= len(labels)


def _looks_symmetric(array: Any) -> bool:
    return np.allclose(array, array.T, _ROUNDING, 0, equal_nan=True)


def as_square(
    matrix: Any, name: str, labels: Labels, size: int | None = None, *, strict: bool = True
) -> tuple[Floats, float]:
    """A C-ordered float64 matrix, or its transpose, and the asymmetry that its type excuses.

    The matrix is to be applied to S: any labels that it has are matched to S's `labels`.
    Without `strict`, labels that cannot be matched get a warning, not an error.
    """
    array, rounding, own_labels = _square_and_labels(matrix, name, labels, size)
    if own_labels and (order := column_order(own_labels, labels, name, "S", strict=strict)):
        array = array[np.ix_(order, order)]
    return array, rounding


def _square_and_labels(
    matrix: Any, name: str, labels: Labels, size: int | None
) -> tuple[Floats, float, Labels]:
    plain = type(matrix) is np.ndarray and matrix.dtype is _FLOAT
    array, own_labels = (matrix, None) if plain else _read_matrix(matrix, name)
    shape = array.shape
    if size is not None and shape != (size, size):
        if own_labels and labels and shape == (len(own_labels),) * 2:
            column_order(own_labels, labels, name, "S")  # which names those without a partner
        raise ValueError(f"{name} must have shape {(size, size)} like S, but has shape {shape}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: it has shape {shape}")
    if array.ndim != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"{name} must be a square covariance or correlation matrix, but has shape {shape}. "
            "If this is data, with samples in rows, use gista.solve_data or gista.GraphicalLasso."
        )
    if math.isnan(array.item(0, -1) + array.item(-1, 0)):
        array = _mirror_triangle(array)
    rounding = _ROUNDING
    if plain and array.flags.carray:
        return array, rounding, None
    if isinstance(matrix, np.ma.MaskedArray) and np.ma.is_masked(matrix):
        where = name_entry(*first_entry(np.ma.getmaskarray(matrix)), labels)
        raise ValueError(f"{name} must be finite, but is masked at {where}")
    if array.dtype != float and array.dtype.kind == "f":
        rounding = max(rounding, min(100 * float(np.finfo(array.dtype).eps), 4e-3))
    if array.flags.f_contiguous:
        array = array.T
    if not (array.dtype == float and array.flags.c_contiguous and array.flags.aligned):
        ensure_memory(8 * array.size, f"a float64 copy of {name}", _TOO_LARGE)
        array = np.array(array, dtype=float, order="C")
    return array, rounding, own_labels


def _mirror_triangle(array: Floats) -> Floats:
    """The whole matrix, if each pair is given once and its mirror image is NaN."""
    empty = np.isnan(array)
    given_once = np.count_nonzero(empty != empty.T) == array.size - len(array)
    return np.where(empty, array.T, array) if given_once else array


def as_symmetric(
    array: Floats, rounding: float, name: str, labels: Labels, n_threads: int = 1
) -> Floats:
    """`array` if it is finite and symmetric; its symmetric part if only rounding is amiss."""
    asymmetry = kernels.asymmetry(array, n_threads)
    if asymmetry == 0:
        return array
    if not math.isfinite(asymmetry) and not (finite := np.isfinite(array)).all():
        broken = np.flatnonzero(~finite.diagonal())
        i, j = (int(broken[0]),) * 2 if len(broken) else first_entry(~finite)
        value = "NaN" if math.isnan(array[i, j]) else "infinity"
        advice = ""
        if len(broken) and array[i, i] == math.inf and name == "S":
            advice = f". {_FISHER}"
        elif len(broken) == len(array) > 1:
            advice = ", and all along its diagonal. A correlation matrix has ones there."
        where = name_entry(i, j, labels)
        raise ValueError(f"{name} must be finite, but holds {value} at {where}{advice}")
    ensure_memory(8 * array.size, f"a symmetric copy of {name}", _TOO_LARGE)
    unit = np.sqrt(abs(array.diagonal()))
    symmetric, worst = kernels.symmetrize(array, unit, n_threads)
    if worst > rounding:
        size = np.maximum(np.multiply.outer(unit, unit), abs(array))
        i, j = sorted(first_entry(abs(0.5 * array - 0.5 * array.T) > 0.49 * rounding * size))
        raise ValueError(
            f"{name} must be symmetric, but holds both {float(array[i, j])!r} and "
            f"{float(array[j, i])!r} for {name_entry(i, j, labels)}"
        )
    return symmetric


def check_covariance(S: Any, n_threads: int | None = None) -> tuple[Floats, Labels]:
    array, rounding, labels = _square_and_labels(S, "S", None, None)
    threads = share_threads(n_threads, len(array))[0] if len(array) > 256 else 1
    return as_symmetric(array, rounding, "S", labels, threads), labels


def impossible_correlation(S: Floats) -> str:
    """A sentence on an entry that no data could give, or "". The variances must be positive."""
    unit = np.sqrt(S.diagonal())
    largest = max(float((abs(row) / unit).max() / own) for row, own in zip(S, unit, strict=True))
    if not largest > 1 + _ROUNDING:
        return ""
    return f"S implies a correlation of size {largest:.4g}, but none can exceed 1. {_FISHER} "
