"""Take rows from a table, or join two tables, keeping the columns' names and types."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Indices
from .count_tables import JoinedTables, join_tables
from .frames import as_frame, count_variables, labels_of
from .labels import mismatch, row_order
from .samples import read_samples


def as_table(X: Any, name: str = "X") -> Any:
    """`X` itself if it has labels or a mask, and otherwise an array. Several are joined."""
    if isinstance(X := join_tables(X), JoinedTables):
        return X
    if sparse.issparse(X):
        raise TypeError(f"{name} is sparse, but dense samples are needed: pass {name}.toarray().")
    table = X if labels_of(X) or np.ma.isMaskedArray(X) else np.asarray(X)
    if len(table.shape) != 2:
        raise ValueError(f"{name} must be 2-D, samples by variables; got shape {table.shape}.")
    return table


def take(table: Any, index: Indices | tuple[slice, list[int]]) -> Any:
    if isinstance(table, JoinedTables):
        return replace(table, whole=take(table.whole, index))
    if hasattr(table, "iloc"):  # pandas allows repeated labels, which narwhals refuses
        return table.iloc[index]
    return table[index] if (frame := as_frame(table)) is None else frame[index].to_native()


def join_rows(X: Any, Y: Any) -> Any:
    """The rows of X and then those of Y, whose columns are matched by name if both have names."""
    if isinstance(X, JoinedTables) or isinstance(Y, JoinedTables):
        if getattr(X, "widths", ()) != getattr(Y, "widths", ()):
            raise ValueError("X and Y must hold as many tables, of the same widths in turn.")
        return replace(X, whole=join_rows(X.whole, Y.whole))
    ours, theirs = labels_of(X), labels_of(Y)
    if (p := count_variables(X)) != (q := count_variables(Y)):
        raise ValueError(f"X has {p} variables, but Y has {q}.")
    if ours and theirs and ours != theirs:
        if (order := row_order(theirs, ours)) is None:
            raise ValueError(f"X and Y must have the same columns, but Y {mismatch(theirs, ours)}.")
        Y = take(Y, (slice(None), order))
    frames = [frame for frame in map(as_frame, (X, Y)) if frame is not None]
    if not ours or len(frames) < 2 or frames[0].implementation != frames[1].implementation:
        return np.concatenate([read_samples(part)[0] for part in (X, Y)])
    import narwhals.stable.v2 as nw

    first, second = (frame.schema.dtypes() for frame in frames)
    casts = [
        nw.nth(j).cast(_common_type(label, first[j], second[j]))
        for j, label in enumerate(ours)
        if first[j] != second[j]
    ]
    joined = nw.concat([frame.with_columns(casts) for frame in frames]).to_native()
    return joined.set_axis(X.columns, axis=1) if hasattr(X, "iloc") else joined


def _common_type(name: Any, first: Any, second: Any) -> Any:
    import narwhals.stable.v2 as nw

    if isinstance(first, nw.Enum) and isinstance(second, nw.Enum):
        fewer, more = sorted((first, second), key=lambda dtype: len(dtype.categories))
        if [level for level in more.categories if level in fewer.categories] == [*fewer.categories]:
            return more
    elif all(dtype.is_numeric() or dtype in (nw.Boolean, nw.Object) for dtype in (first, second)):
        return nw.Float64
    raise ValueError(f"variable {name!r} is {first} in X but {second} in Y: give it one type.")
