"""Take rows from a table, or join two tables, keeping the columns' names and types."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._types import Indices, Labels


def as_table(X: Any, name: str = "X") -> Any:
    """`X` itself if it is a frame or a masked array, and otherwise an array."""
    if sparse.issparse(X):
        raise TypeError(f"{name} is sparse, but dense samples are needed: pass {name}.toarray().")
    table = X if _is_frame(X) or np.ma.isMaskedArray(X) else np.asarray(X)
    if len(table.shape) != 2:
        raise ValueError(f"{name} must be 2-D, samples by variables; got shape {table.shape}.")
    return table


def _is_frame(X: Any) -> bool:
    return nw.dependencies.is_into_dataframe(X)


def labels_of(table: Any) -> Labels:
    if hasattr(table, "iloc"):  # pandas allows repeated names, which narwhals refuses
        return tuple(table.columns)
    return tuple(nw.from_native(table).columns) if _is_frame(table) else None


def take_rows(table: Any, rows: Indices) -> Any:
    if hasattr(table, "iloc"):
        return table.iloc[rows]
    return nw.from_native(table)[rows].to_native() if _is_frame(table) else table[rows]


def join_rows(X: Any, Y: Any) -> Any:
    """The rows of X and then those of Y, whose columns are matched by name if both have names."""
    ours, theirs = labels_of(X), labels_of(Y)
    if X.shape[1] != Y.shape[1]:
        raise ValueError(f"X has {X.shape[1]} variables, but Y has {Y.shape[1]}.")
    if ours and theirs and ours != theirs:
        if strays := [label for label in (*ours, *theirs) if (label in ours) != (label in theirs)]:
            raise ValueError(f"X and Y must have the same columns, but only one has {strays[0]!r}.")
        Y = nw.from_native(Y)[:, [theirs.index(label) for label in ours]].to_native()
    if not (ours and type(X) is type(Y)):
        parts = [nw.from_native(part).to_numpy() if _is_frame(part) else part for part in (X, Y)]
        return (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).concatenate(parts)
    frames = nw.from_native(X), nw.from_native(Y)
    schemas = frames[0].schema, frames[1].schema
    types = {
        name: _common_type(name, dtype, schemas[1][name])
        for name, dtype in schemas[0].items()
        if dtype != schemas[1][name]
    }
    casts = [nw.nth(ours.index(name)).cast(dtype) for name, dtype in types.items()]
    return nw.concat(
        [frame.with_columns(casts) if casts else frame for frame in frames]
    ).to_native()


def _common_type(name: Any, first: Any, second: Any) -> Any:
    if isinstance(first, nw.Enum) and isinstance(second, nw.Enum):
        fewer, more = sorted((first, second), key=lambda dtype: len(dtype.categories))
        if [level for level in more.categories if level in fewer.categories] == [*fewer.categories]:
            return more
    elif all(dtype.is_numeric() or dtype in (nw.Boolean, nw.Object) for dtype in (first, second)):
        return nw.Float64
    raise ValueError(f"variable {name!r} is {first} in X but {second} in Y: give it one type.")
