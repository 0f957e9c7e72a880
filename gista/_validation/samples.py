"""Validation of a table of samples, without copying one that is already floating point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._runtime.errors import name_of, warn_caller
from .._types import Floats, Labels
from .frame_values import frame_values, object_values
from .frames import Categories, as_frame, axes_of, labels_of
from .labels import row_order
from .misread_files import refuse_text, warn_if_titled
from .sparse_samples import densified

_CHUNK_ENTRIES = 1 << 20  # 8 MiB of float64, which bounds the temporaries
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
    X = densified(X)
    labels = labels_of(X)
    frame = as_frame(X)
    if frame is None:
        samples = _array_values(X)
        categories = like or {}
    else:
        samples, categories = frame_values(frame, labels, by_order=by_order, like=like)
    if samples.ndim != 2:
        raise ValueError(f"X must be 2-D, samples by variables; got shape {samples.shape}.")
    if samples.shape[1] == 0:
        raise ValueError(f"X has no variables: its shape is {samples.shape}.")
    warn_if_titled(labels)
    return _as_float(samples, labels), labels, categories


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
    kind = samples.dtype.kind
    if kind in "biuf":
        return samples.astype(np.float64)
    if kind == "c":
        raise ValueError("Complex data not supported: X must be real.")
    if kind in "OSUT" and any(isinstance(cell, str | bytes) for cell in samples.flat):
        refuse_text(samples.T.tolist(), labels, None)
    if kind != "O":
        raise ValueError(f"X is not numeric: its dtype is {samples.dtype}.")
    columns = [object_values(column, name_of(j, labels)) for j, column in enumerate(samples.T)]
    return np.column_stack(columns)


def column_chunks(n: int, p: int) -> Iterator[slice]:
    """Cut p columns of n rows into runs small enough to copy."""
    width = max(_CHUNK_ENTRIES // n, 1)
    return (slice(start, min(start + width, p)) for start in range(0, p, width))


def refuse_columns(faulty: Any, labels: Labels, problem: str, offset: int = 0) -> None:
    """Name the first faulty column, if there is one. The flags begin at column `offset`."""
    if faulty.any():
        raise ValueError(f"{name_of(offset + int(faulty.argmax()), labels)} {problem}.")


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
        noun = "sample" if n == 1 else "samples"
        raise ValueError(f"X has {n} {noun}; it needs at least {needed}.")
    # fmin and fmax skip NaN; minimum and maximum propagate it.
    least = np.fmin if allow_nan else np.minimum
    greatest = np.fmax if allow_nan else np.maximum
    for columns in column_chunks(n, p):
        chunk = samples[:, columns]
        with np.errstate(invalid="ignore"):
            low = least.reduce(chunk, axis=0)
            high = greatest.reduce(chunk, axis=0)
        holes = np.isnan(low)
        if holes.any():
            problem = _describe_holes(chunk[:, holes.argmax()], allow_nan, takes_missing)
            refuse_columns(holes, labels, problem, columns.start)
        refuse_columns(np.isinf(low) | np.isinf(high), labels, "contains infinity", columns.start)
        if not allow_constant:
            problem = "is constant, so it has no variance: drop it"
            refuse_columns(low == high, labels, problem, columns.start)


def _describe_holes(column: Floats, allow_nan: bool, takes_missing: bool) -> str:
    if allow_nan:
        return "holds nothing but NaN: drop it"
    rows = np.flatnonzero(np.isnan(column))
    if len(rows) == len(column) > 1:
        return "contains NaN in every row: drop it"
    options = "missing='pairwise' or missing='em'"
    if takes_missing:
        remedy = f"set {options}"
    else:
        remedy = f"use gista.correlation or an estimator, which take {options}"
    where = f"{len(rows)} rows, first in row" if len(rows) > 1 else "row"
    return f"contains NaN in {where} {rows[0]} (counting from 0). Drop such rows, or {remedy}"


def warn_if_covariance(X: Any, samples: Floats) -> None:
    """Warn if what was passed as samples is a symmetric matrix, perhaps with shuffled rows."""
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


def _is_symmetric(square: Floats) -> bool:
    deviations = np.sqrt(abs(square.diagonal()))
    for columns in column_chunks(*square.shape):
        block = square[:, columns]
        mirror = square[columns].T
        rounding = _PRINTED_ASYMMETRY * np.outer(deviations, deviations[columns])
        spread = np.nanmax(block) - np.nanmin(block)
        close = abs(block - mirror) <= np.minimum(rounding, _SHARE_OF_RANGE * spread)
        both_missing = np.isnan(block) & np.isnan(mirror)
        if not (close | both_missing).all():
            return False
    return True
