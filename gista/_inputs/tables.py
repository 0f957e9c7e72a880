"""Validation of a table of samples, without copying one that is already floating point."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.errors import name_of

_CHUNK_ENTRIES = 1 << 20
_NUMERIC_KINDS = "biuf"


def check_samples(
    X: Any, *, allow_nan: bool = False, allow_constant: bool = False
) -> tuple[np.ndarray, tuple[Hashable, ...] | None]:
    """Return X as a float32 or float64 matrix, and its column labels if it has any.

    The matrix may share memory with X: do not write to it.
    """
    if sparse.issparse(X):
        raise TypeError("X is sparse, but dense samples are needed: pass X.toarray().")
    labels = tuple(X.columns) if hasattr(X, "columns") else None
    samples = _frame_values(X, labels) if hasattr(X, "iloc") and labels else _array_values(X)
    if samples.ndim != 2:
        raise ValueError(f"X must be 2-D, samples by variables; got shape {samples.shape}.")
    n, p = samples.shape
    if p == 0:
        raise ValueError(f"X has no variables: its shape is {samples.shape}.")
    needed = 1 if allow_constant else 2
    if n < needed:
        raise ValueError(f"X has {n} sample{'s' * (n != 1)}; it needs at least {needed}.")
    samples = _as_float(samples, labels)
    for columns in column_chunks(n, p):
        _check_values(samples[:, columns], columns.start, labels, allow_nan, allow_constant)
    return samples, labels


def column_chunks(n: int, p: int) -> Iterator[slice]:
    """Cut p columns of n rows into runs small enough to copy."""
    width = max(_CHUNK_ENTRIES // n, 1)
    return (slice(start, min(start + width, p)) for start in range(0, p, width))


def _frame_values(frame: Any, labels: tuple[Hashable, ...]) -> np.ndarray:
    dtypes = list(frame.dtypes)
    for column, dtype in enumerate(dtypes):
        # Other dtypes of kind "O" are categories or strings, whose codes mean nothing here.
        if dtype.kind not in _NUMERIC_KINDS and dtype != np.dtype(object):
            raise ValueError(f"{name_of(column, labels)} is not numeric: its dtype is {dtype}.")
    kinds = set(dtypes)
    if len(kinds) == 1 and isinstance(dtypes[0], np.dtype) and dtypes[0].kind != "O":
        return frame.to_numpy()
    has_objects = any(dtype.kind == "O" for dtype in kinds)
    return frame.to_numpy(dtype=object if has_objects else np.float64, na_value=np.nan)


def _array_values(X: Any) -> np.ndarray:
    if np.ma.is_masked(X):
        return np.where(X.mask, np.nan, X.data)
    try:
        return np.asarray(X)
    except ValueError as error:
        raise ValueError("X must be a table whose rows all have the same length.") from error


def _as_float(samples: np.ndarray, labels: tuple[Hashable, ...] | None) -> np.ndarray:
    if samples.dtype in (np.float32, np.float64):
        return samples
    if samples.dtype.kind in _NUMERIC_KINDS:
        return samples.astype(np.float64)
    if samples.dtype.kind == "c":
        raise ValueError("Complex data not supported: X must be real.")
    if samples.dtype.kind != "O":
        raise ValueError(f"X is not numeric: its dtype is {samples.dtype}.")
    converted = np.empty(samples.shape)
    for column, values in enumerate(samples.T):
        problem = f"{name_of(column, labels)} is not numeric"
        if any(isinstance(value, str | bytes) for value in values):
            raise ValueError(f"{problem}: it holds text.")
        try:
            converted[:, column] = values
        except (TypeError, ValueError) as error:
            raise type(error)(f"{problem}: {error}") from error
    return converted


def _check_values(
    chunk: np.ndarray,
    offset: int,
    labels: tuple[Hashable, ...] | None,
    allow_nan: bool,
    allow_constant: bool,
) -> None:
    def refuse(faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            raise ValueError(f"{name_of(offset + int(faulty.argmax()), labels)} {problem}.")

    # fmin and fmax skip NaN; min and max propagate it.
    least, greatest = (np.fmin, np.fmax) if allow_nan else (np.minimum, np.maximum)
    with np.errstate(invalid="ignore"):
        low, high = least.reduce(chunk, axis=0), greatest.reduce(chunk, axis=0)
    refuse(np.isnan(low), "holds nothing but NaN" if allow_nan else "contains NaN")
    refuse(np.isinf(low) | np.isinf(high), "contains infinity")
    if not allow_constant:
        refuse(low == high, "is constant, so it has no variance: drop it")
