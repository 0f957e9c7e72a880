"""Validation of a table of samples, without copying one that is already floating point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.errors import name_of, warn_caller
from .._types import Floats, Labels
from .frames import Categories, as_frame, axes_of, frame_values, labels_of, object_values
from .labels import row_order
from .text_columns import refuse_text, warn_if_titled

_CHUNK_ENTRIES = 1 << 20
# A correlation printed with two decimals can differ from its mirror image by 0.01.
_PRINTED_ASYMMETRY = 0.015
# Samples far from zero are all alike next to their size, but not next to their range.
_SHARE_OF_RANGE = 0.05


def check_samples(
    X: Any, *, allow_nan: bool = False, allow_constant: bool = False
) -> tuple[np.ndarray, Labels]:
    """Return X as a float32 or float64 matrix, and its column labels if it has any.

    The matrix may share memory with X: do not write to it. Errors offer no `missing` option.
    """
    samples, labels, _ = read_samples(X)
    check_columns(
        samples, labels, allow_nan=allow_nan, allow_constant=allow_constant, takes_missing=False
    )
    warn_if_covariance(X, samples)
    return samples, labels


def read_samples(
    X: Any, *, by_order: bool = False, like: Categories | None = None
) -> tuple[Floats, Labels, Categories]:
    """Convert X, whatever its values are. The options are those of `frame_values`."""
    if sparse.issparse(X):
        raise TypeError("X is sparse, but dense samples are needed: pass X.toarray().")
    labels, frame = labels_of(X), as_frame(X)
    if frame is None:
        samples, categories = _array_values(X), like or {}
    else:
        samples, categories = frame_values(frame, labels, by_order=by_order, like=like)
    if samples.ndim != 2:
        raise ValueError(f"X must be 2-D, samples by variables; got shape {samples.shape}.")
    if samples.shape[1] == 0:
        raise ValueError(f"X has no variables: its shape is {samples.shape}.")
    warn_if_titled(labels)
    return _as_float(samples, labels), labels, categories


def check_columns(
    samples: Floats,
    labels: Labels,
    *,
    allow_nan: bool,
    allow_constant: bool,
    takes_missing: bool = True,
) -> None:
    """Refuse what no model can use. `takes_missing` says if the caller has a `missing` option."""
    n, p = samples.shape
    needed = 1 if allow_constant else 2
    if n < needed:
        raise ValueError(f"X has {n} sample{'s' * (n != 1)}; it needs at least {needed}.")
    for columns in column_chunks(n, p):
        # fmin and fmax skip NaN; min and max propagate it.
        least, greatest = (np.fmin, np.fmax) if allow_nan else (np.minimum, np.maximum)
        chunk, offset = samples[:, columns], columns.start
        with np.errstate(invalid="ignore"):
            low, high = least.reduce(chunk, axis=0), greatest.reduce(chunk, axis=0)
        if (holes := np.isnan(low)).any():
            problem = _describe_holes(chunk[:, holes.argmax()], allow_nan, takes_missing)
            refuse_columns(holes, labels, problem, offset)
        refuse_columns(np.isinf(low) | np.isinf(high), labels, "contains infinity", offset)
        if not allow_constant:
            problem = "is constant, so it has no variance: drop it"
            refuse_columns(low == high, labels, problem, offset)


def _describe_holes(column: Floats, allow_nan: bool, takes_missing: bool) -> str:
    if allow_nan:
        return "holds nothing but NaN: drop it"
    rows = np.flatnonzero(np.isnan(column))
    if len(rows) == len(column) > 1:
        return "contains NaN in every row: drop it"
    options = "missing='pairwise' or missing='em'"
    remedy = (
        f"set {options}"
        if takes_missing
        else f"use gista.correlation or an estimator, which take {options}"
    )
    where = f"{len(rows)} rows, first in row" if len(rows) > 1 else "row"
    return f"contains NaN in {where} {rows[0]} (counting from 0). Drop such rows, or {remedy}"


def warn_if_covariance(X: Any, samples: Floats) -> None:
    n, p = samples.shape
    if n != p or p == 1:
        return
    order = row_order(*axes_of(X))
    if _is_symmetric(samples) or (order is not None and _is_symmetric(samples[order])):
        warn_caller(
            "X is square and symmetric, like a covariance or correlation matrix, but its rows are "
            "being read as samples. Pass such a matrix to gista.solve, or to an estimator with "
            'covariance="precomputed".'
        )


def column_chunks(n: int, p: int) -> Iterator[slice]:
    """Cut p columns of n rows into runs small enough to copy."""
    width = max(_CHUNK_ENTRIES // n, 1)
    return (slice(start, min(start + width, p)) for start in range(0, p, width))


def refuse_columns(faulty: Any, labels: Labels, problem: str, offset: int = 0) -> None:
    if faulty.any():
        raise ValueError(f"{name_of(offset + int(faulty.argmax()), labels)} {problem}.")


def _is_symmetric(square: Floats) -> bool:
    unit = np.sqrt(abs(square.diagonal()))
    for columns in column_chunks(*square.shape):
        block, mirror = square[:, columns], square[columns].T
        rounding = _PRINTED_ASYMMETRY * np.outer(unit, unit[columns])
        spread = np.nanmax(block) - np.nanmin(block)
        close = abs(block - mirror) <= np.minimum(rounding, _SHARE_OF_RANGE * spread)
        if not (close | (np.isnan(block) & np.isnan(mirror))).all():
            return False
    return True


def _array_values(X: Any) -> np.ndarray:
    if np.ma.is_masked(X):
        return np.where(X.mask, np.nan, X.data)
    try:
        return np.asarray(X)
    except ValueError as error:
        raise ValueError("X must be a table whose rows all have the same length.") from error


def _as_float(samples: np.ndarray, labels: Labels) -> np.ndarray:
    if samples.dtype in (np.float32, np.float64):
        return samples
    if samples.dtype.kind in "biuf":
        return samples.astype(np.float64)
    if samples.dtype.kind == "c":
        raise ValueError("Complex data not supported: X must be real.")
    if samples.dtype.kind in "OSUT" and any(isinstance(x, str | bytes) for x in samples.flat):
        refuse_text(samples.T.tolist(), labels, None)
    if samples.dtype.kind != "O":
        raise ValueError(f"X is not numeric: its dtype is {samples.dtype}.")
    return np.column_stack([object_values(x, name_of(j, labels)) for j, x in enumerate(samples.T)])
