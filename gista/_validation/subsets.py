"""Take rows from a table, or stack two tables' rows, keeping the columns' names and types."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Indices
from .count_tables import JoinedTables, join_tables
from .frames import as_frame, count_variables, labels_of
from .labels import mismatch, row_order
from .samples import read_samples
from .sparse_samples import densified


def as_table(X: Any, name: str = "X") -> Any:
    """X as a dense table from which `take` can draw. Labels and masks stay; several are joined."""
    X = join_tables(X)
    if isinstance(X, JoinedTables):
        return X
    table = densified(X, name)
    if not (labels_of(table) or np.ma.isMaskedArray(table)):
        table = np.asarray(table)
    if len(table.shape) != 2:
        raise ValueError(f"{name} must be 2-D, samples by variables; got shape {table.shape}.")
    return table


def take(table: Any, index: Indices | tuple[slice, list[int]]) -> Any:
    """Some rows of a table, or with ``(slice(None), positions)`` some columns."""
    if isinstance(table, JoinedTables):
        return replace(table, whole=take(table.whole, index))
    table = densified(table)
    if hasattr(table, "iloc"):  # pandas allows repeated labels, which narwhals refuses
        return table.iloc[index]
    frame = as_frame(table)
    if frame is None:
        return table[index]
    if isinstance(index, tuple):
        return _take_columns(frame, index[1])
    return frame[index].to_native()


def _take_columns(frame: Any, positions: list[int]) -> Any:
    import narwhals.stable.v2 as nw

    # Indexing would let polars rename a column "".
    return frame.select(nw.nth(*positions)).to_native()


def join_rows(X: Any, Y: Any) -> Any:
    """The rows of X and then those of Y, whose columns are matched by name if both have names."""
    if isinstance(X, JoinedTables) or isinstance(Y, JoinedTables):
        if getattr(X, "widths", ()) != getattr(Y, "widths", ()):
            raise ValueError("X and Y must hold as many tables, of the same widths in turn.")
        return replace(X, whole=join_rows(X.whole, Y.whole))
    X = densified(X)
    Y = _with_columns_of(X, densified(Y, "Y"))
    labels = labels_of(X)
    first = as_frame(X)
    second = as_frame(Y)
    if not labels or first is None or second is None:
        return _join_values(X, Y)
    if first.implementation != second.implementation:
        return _join_values(X, Y)
    joined = _join_frames(first, second, labels)
    if hasattr(X, "iloc"):  # `as_frame` has named pandas' columns by position
        return joined.set_axis(X.columns, axis=1)
    return joined


def _with_columns_of(X: Any, Y: Any) -> Any:
    """Y, with its columns in the order of X's."""
    if count_variables(X) != count_variables(Y):
        raise ValueError(f"X has {count_variables(X)} variables, but Y has {count_variables(Y)}.")
    x_labels = labels_of(X)
    y_labels = labels_of(Y)
    if not (x_labels and y_labels) or x_labels == y_labels:
        return Y
    order = row_order(y_labels, x_labels)
    if order is None:
        fault = mismatch(y_labels, x_labels)
        raise ValueError(f"X and Y must have the same columns, but Y {fault}.")
    return take(Y, (slice(None), order))


def _join_values(X: Any, Y: Any) -> np.ndarray:
    return np.concatenate([read_samples(table)[0] for table in (X, Y)])


def _join_frames(first: Any, second: Any, labels: tuple[Any, ...]) -> Any:
    import narwhals.stable.v2 as nw

    types = zip(labels, first.schema.dtypes(), second.schema.dtypes(), strict=True)
    casts = [
        nw.nth(j).cast(_common_type(label, x_type, y_type))
        for j, (label, x_type, y_type) in enumerate(types)
        if x_type != y_type
    ]
    return nw.concat([first.with_columns(casts), second.with_columns(casts)]).to_native()


def _common_type(label: Any, x_type: Any, y_type: Any) -> Any:
    import narwhals.stable.v2 as nw

    both = (x_type, y_type)
    if all(isinstance(dtype, nw.Enum) for dtype in both):
        # One group may lack some levels, so long as the others come in the same order.
        fewer, more = sorted(both, key=lambda dtype: len(dtype.categories))
        shared = [level for level in more.categories if level in fewer.categories]
        if shared == list(fewer.categories):
            return more
    elif all(dtype.is_numeric() or dtype in (nw.Boolean, nw.Object) for dtype in both):
        return nw.Float64
    raise ValueError(f"variable {label!r} is {x_type} in X but {y_type} in Y: give it one type.")
