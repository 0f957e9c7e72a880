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
from .frames import as_frame, axes_of, is_anndata
from .labels import column_order, partners, row_order

_FLOAT = np.dtype(float)
# Asymmetry up to this, relative to the variances, is averaged away. Any matrix may once have been
# float32, or printed with six decimals.
_ROUNDING = 2e-6
# A matrix that still has a narrow type may have gathered this many roundings in it, but no type
# excuses more than float16 does with four.
_ROUNDINGS_GATHERED = 100
_MOST_ROUNDING = 4e-3
# A computed inverse is symmetric only to its condition number times the rounding.
INVERSE_ASYMMETRY = 1e-5
_LARGEST_UNTHREADED = 256  # such a matrix is checked before a thread has woken

_TOO_LARGE = "gista.solve_data works from the samples, without a p x p matrix."
_FISHER = "If it holds Fisher's z, take numpy.tanh of it and put ones on the diagonal."
_IF_SAMPLES = "If this is data, with samples in rows, use gista.solve_data or gista.GraphicalLasso."


def check_covariance(S: Any, n_threads: int | None = None) -> tuple[Floats, Labels]:
    """S as a finite, symmetric, C-ordered float64 matrix, and its labels if it has any."""
    array, rounding, labels = _read_square(S, "S", None, None)
    threads = 1
    if len(array) > _LARGEST_UNTHREADED:
        threads, _ = share_threads(n_threads, len(array))
    return as_symmetric(array, rounding, "S", labels, threads), labels


def as_square(
    matrix: Any, name: str, labels: Labels, size: int | None = None, *, strict: bool = True
) -> tuple[Floats, float]:
    """A C-ordered float64 matrix, or its transpose, and the asymmetry that its type excuses.

    The matrix is to be applied to S: any labels that it has are matched to S's `labels`.
    Without `strict`, labels that cannot be matched get a warning, not an error.
    """
    array, rounding, own_labels = _read_square(matrix, name, labels, size)
    if own_labels:
        order = column_order(own_labels, labels, name, "S", strict=strict)
        if order:
            array = array[np.ix_(order, order)]
    return array, rounding


def as_symmetric(
    array: Floats, rounding: float, name: str, labels: Labels, n_threads: int = 1
) -> Floats:
    """`array` if it is finite and symmetric; its symmetric part if only rounding is amiss."""
    asymmetry = kernels.asymmetry(array, n_threads)
    if asymmetry == 0:
        return array
    if not math.isfinite(asymmetry):
        _refuse_non_finite(array, name, labels)
    ensure_memory(8 * array.size, f"a symmetric copy of {name}", _TOO_LARGE)
    deviations = np.sqrt(abs(array.diagonal()))
    symmetric, worst = kernels.symmetrize(array, deviations, n_threads)
    if worst > rounding:
        sizes = np.maximum(np.multiply.outer(deviations, deviations), abs(array))
        # Halves cannot overflow, and a little slack is sure to find the kernel's entry again.
        half_differences = abs(0.5 * array - 0.5 * array.T)
        i, j = sorted(first_entry(half_differences > 0.49 * rounding * sizes))
        raise ValueError(
            f"{name} must be symmetric, but holds both {float(array[i, j])!r} and "
            f"{float(array[j, i])!r} for {name_entry(i, j, labels)}"
        )
    return symmetric


def as_real_array(matrix: Any, name: str) -> Any:
    """A dense array of real numbers, of any shape."""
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


def impossible_correlation(S: Floats) -> str:
    """A sentence on an entry that no data could give, or "". The variances must be positive."""
    deviations = np.sqrt(S.diagonal())
    # Row by row, so as to hold no second matrix.
    largest = max(float((abs(row) / deviations).max() / deviations[i]) for i, row in enumerate(S))
    if not largest > 1 + _ROUNDING:
        return ""
    return f"S implies a correlation of size {largest:.4g}, but none can exceed 1. {_FISHER} "


def name_entry(i: int, j: int, labels: Labels) -> str:
    if i == j:
        return name_of(i, labels)
    return f"{name_of(i, labels)} and {name_of(j, labels)}"


def first_entry(mask: Any) -> tuple[int, int]:
    """The row and column of the first true entry."""
    return divmod(int(np.argmax(mask)), mask.shape[1])


def _read_square(
    matrix: Any, name: str, labels: Labels, size: int | None
) -> tuple[Floats, float, Labels]:
    """What `as_square` gives, in the matrix's own order, and the matrix's own labels."""
    is_plain = type(matrix) is np.ndarray and matrix.dtype is _FLOAT
    if is_plain:
        array = matrix
        own_labels = None
    else:
        array, own_labels = read_labelled(matrix, name)

    shape = array.shape
    if size is not None and shape != (size, size):
        if own_labels and labels and shape == (len(own_labels), len(own_labels)):
            column_order(own_labels, labels, name, "S")  # which names those without a partner
        raise ValueError(f"{name} must have shape {(size, size)} like S, but has shape {shape}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: it has shape {shape}")
    if array.ndim != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"{name} must be a square covariance or correlation matrix, but has shape {shape}. "
            f"{_IF_SAMPLES}"
        )
    if math.isnan(array.item(0, -1) + array.item(-1, 0)):  # a corner shows an empty triangle
        array = _mirror_triangle(array)
    if is_plain and array.flags.carray:
        return array, _ROUNDING, None

    if isinstance(matrix, np.ma.MaskedArray) and np.ma.is_masked(matrix):
        where = name_entry(*first_entry(np.ma.getmaskarray(matrix)), labels)
        raise ValueError(f"{name} must be finite, but is masked at {where}")
    return _as_c_doubles(array, name), _rounding_of(array.dtype), own_labels


def _rounding_of(dtype: np.dtype) -> float:
    if dtype == _FLOAT or dtype.kind != "f":
        return _ROUNDING
    gathered = _ROUNDINGS_GATHERED * float(np.finfo(dtype).eps)
    return max(_ROUNDING, min(gathered, _MOST_ROUNDING))


def _as_c_doubles(array: Any, name: str) -> Floats:
    if array.flags.f_contiguous:  # the transpose of a symmetric matrix serves, without a copy
        array = array.T
    if array.dtype == float and array.flags.c_contiguous and array.flags.aligned:
        return array
    ensure_memory(8 * array.size, f"a float64 copy of {name}", _TOO_LARGE)
    return np.array(array, dtype=float, order="C")


def read_labelled(matrix: Any, name: str) -> tuple[Any, Labels]:
    """Real numbers, with the rows in the order of the columns, and the labels of both."""
    if is_anndata(matrix):
        raise TypeError(f"{name} must be a square matrix, but is an AnnData. {_IF_SAMPLES}")
    rows, columns = axes_of(matrix)
    labels = None if columns is None else tuple(columns)
    frame = as_frame(matrix)
    if frame is None or labels is None:
        return _rows_in_order(as_real_array(matrix, name), rows, labels, name), labels

    j = _column_of_row_labels(frame, labels)
    if j is not None:
        rows = frame[:, j].to_list()
        labels = labels[:j] + labels[j + 1 :]
        frame = frame.drop(frame.columns[j])
    try:
        array, _ = frame_values(frame, labels)
    except ValueError as error:
        raise TypeError(f"{name} must be numeric and real, but {error}") from None
    return _rows_in_order(array, rows, labels, name), labels


def _column_of_row_labels(frame: Any, labels: tuple[Any, ...]) -> int | None:
    """Without an index, the labels of the rows are one more column, the first or the last."""
    if len(labels) != len(frame) + 1:
        return None
    for j in (0, len(labels) - 1):
        cells = frame[:, j].to_list()
        others = labels[:j] + labels[j + 1 :]
        are_words = all(isinstance(cell, str) for cell in cells)
        if row_order(cells, others) or (are_words and _share_labels(cells, others)):
            return j
    return None


def _rows_in_order(array: Any, rows: Any, labels: Labels, name: str) -> Any:
    order = row_order(rows, labels)
    if order is None:
        # Only a misspelt row among reordered ones explains why the matrix is not symmetric.
        if _share_labels(rows, labels) and not _looks_symmetric(_mirror_triangle(array)):
            column_order(tuple(rows), labels, f"the index of {name}", "its header")
        return array
    positions = list(range(len(order)))
    if order == positions:
        return array
    # Rows that only count from 0 are pandas' default, unless the matrix shows otherwise.
    if list(rows) == positions and _looks_symmetric(array):
        return array
    return array[order]


def _share_labels(rows: Any, labels: Labels) -> bool:
    """Whether most of the rows are named after columns, which are as many."""
    if rows is None or labels is None or len(rows) != len(labels):
        return False
    return 2 * partners(list(rows), labels).count(None) <= len(labels)


def _looks_symmetric(array: Any) -> bool:
    return np.allclose(array, array.T, rtol=_ROUNDING, atol=0, equal_nan=True)


def _mirror_triangle(array: Floats) -> Floats:
    """The whole matrix, if each pair is given once and its mirror image is NaN."""
    empty = np.isnan(array)
    given_once = np.count_nonzero(empty != empty.T) == array.size - len(array)
    return np.where(empty, array.T, array) if given_once else array


def _refuse_non_finite(array: Floats, name: str, labels: Labels) -> None:
    finite = np.isfinite(array)
    if finite.all():  # and only the differences overflowed
        return
    on_diagonal = np.flatnonzero(~finite.diagonal())
    advice = ""
    if len(on_diagonal):
        i = j = int(on_diagonal[0])
        if array[i, i] == math.inf and name == "S":
            advice = f". {_FISHER}"
        elif len(on_diagonal) == len(array) > 1:
            advice = ", and all along its diagonal. A correlation matrix has ones there."
    else:
        i, j = first_entry(~finite)
    value = "NaN" if math.isnan(array[i, j]) else "infinity"
    where = name_entry(i, j, labels)
    raise ValueError(f"{name} must be finite, but holds {value} at {where}{advice}")
