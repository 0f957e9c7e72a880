"""Sparse matrices, pandas' sparse columns and AnnData as dense columns.

Centring, ranks and logs all fill in the zeros, so every method needs the columns dense.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.memory import ensure_memory
from .._types import Floats
from .frames import axes_of, is_anndata, is_pandas_frame, pandas_frame

_BLOCK_ENTRIES = 1 << 20  # converted at a time, so that no second copy of the table is held
_FEWER_VARIABLES = (
    "Centring fills in the zeros, so sparse samples cannot stay sparse. Keep fewer variables, "
    "such as the most variable genes, or a random part of the rows."
)


def densified(X: Any, name: str = "X") -> Any:
    """A sparse matrix as an array; an AnnData or sparse columns as a DataFrame; else X itself.

    The copy is float32 if that holds every value exactly, as it does counts, and else float64.
    """
    if type(X) is np.ndarray:
        return X
    if sparse.issparse(X):
        return _dense_copy(X, name)
    if is_anndata(X):
        return pandas_frame(_anndata_values(X, name), *axes_of(X))
    if is_pandas_frame(X) and _is_sparse_numbers(X):
        return pandas_frame(_dense_copy(X, name), X.index, X.columns)
    return X


def _anndata_values(adata: Any, name: str) -> Floats:
    matrix = adata.X
    if matrix is None:
        raise ValueError(
            f"{name} is an AnnData whose .X is empty. Pass one of its layers, as in "
            "adata.to_df(layer='counts')."
        )
    if isinstance(matrix, np.ndarray) and matrix.dtype.kind == "f":
        return np.asarray(matrix)
    return _dense_copy(matrix, name)


def _is_sparse_numbers(frame: Any) -> bool:
    """Whether a pandas frame has a sparse column, and nothing but plain numbers beside it."""
    dtypes = set(frame.dtypes)
    if not any(hasattr(dtype, "fill_value") for dtype in dtypes):
        return False
    stored = [getattr(dtype, "subtype", dtype) for dtype in dtypes]
    return all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in stored)


def _dense_copy(matrix: Any, name: str) -> Floats:
    """`matrix` is sparse, a pandas frame, or an array that may lie on disk."""
    if len(matrix.shape) != 2:
        raise ValueError(f"{name} must be 2-D, samples by variables; got shape {matrix.shape}.")
    if not is_pandas_frame(matrix) and matrix.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must be real.")
    n, p = matrix.shape
    subject = f"{name}, as {n} x {p} dense values,"
    ensure_memory(4 * n * p, subject, _FEWER_VARIABLES)
    if sparse.issparse(matrix) and matrix.format not in ("csr", "csc"):
        matrix = matrix.tocsr()  # the other formats cannot be sliced quickly

    values = np.empty((n, p), np.float32)
    if _fill_exactly(values, matrix):
        return values
    del values
    ensure_memory(8 * n * p, subject, _FEWER_VARIABLES)
    doubles = np.empty((n, p))
    for place, block in _dense_blocks(matrix):
        doubles[place] = block
    return doubles


def _fill_exactly(values: Floats, matrix: Any) -> bool:
    """Copy `matrix` into `values`, but give up as soon as that rounds an entry."""
    for place, block in _dense_blocks(matrix):
        with np.errstate(over="ignore"):
            values[place] = block
        if np.can_cast(block.dtype, values.dtype):
            continue
        changed = values[place] != block
        if not np.isnan(block[changed]).all():
            return False
    return True


def _dense_blocks(matrix: Any) -> Iterator[tuple[Any, np.ndarray]]:
    """Each block's place and values, cut along the axis by which the matrix is stored."""
    n, p = matrix.shape
    if is_pandas_frame(matrix):
        for columns in _spans(p, n):
            yield np.s_[:, columns], matrix.iloc[:, columns].to_numpy(float)
    elif getattr(matrix, "format", None) == "csc":
        for columns in _spans(p, n):
            yield np.s_[:, columns], _as_array(matrix[:, columns])
    else:
        for rows in _spans(n, p):
            yield rows, _as_array(matrix[rows])


def _spans(count: int, entries_each: int) -> Iterator[slice]:
    step = max(_BLOCK_ENTRIES // max(entries_each, 1), 1)
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def _as_array(block: Any) -> np.ndarray:
    if hasattr(block, "compute"):  # an AnnData may hold a Dask array
        block = block.compute()
    return block.toarray() if sparse.issparse(block) else np.asarray(block)
