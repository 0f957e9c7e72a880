"""The columns of a labelled table as one matrix of numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._runtime.errors import name_of
from .._types import Floats, Labels
from .categories import number_categories
from .frames import Categories, categories_of, is_pandas_frame
from .misread_files import refuse_fields_in_index, refuse_text

_NUMERIC_KINDS = "biuf"


def frame_values(
    frame: Any, labels: Labels, *, by_order: bool = False, like: Categories | None = None
) -> tuple[NDArray[Any], Categories]:
    """The numbers in a narwhals frame, with NaN for its nulls, and those given to its categories.

    Ordered categories stand for themselves if they are numbers. `by_order` lets any others stand
    for their positions, and `like` imposes the coding of an earlier table.
    """
    native = frame.to_native()
    index = native.index if is_pandas_frame(native) else None
    refuse_fields_in_index(labels or (), index)
    if not like:
        numbers = _plain_numbers(frame)
        if numbers is not None:
            return numbers, {}

    columns = list(frame.iter_columns())
    categories = dict(like or {})
    categories |= number_categories(columns, labels, by_order, skip=categories)
    values = np.empty(frame.shape, order="F")
    for j, column in enumerate(columns):
        name = name_of(j, labels)
        if j in categories:
            values[:, j] = _encode(column, categories[j], name)
        elif _holds_text(column):
            refuse_text(_cells(columns, categories), labels, index)
        else:
            values[:, j] = _column_values(column, name)
    return values, categories


def object_values(column: NDArray[Any], name: str) -> Floats:
    """A column of Python objects as floats."""
    try:
        return column.astype(float)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} is not numeric: {error}") from error


def _plain_numbers(frame: Any) -> NDArray[Any] | None:
    """The whole frame in one step, if all its types are numeric. Far cheaper than by columns."""
    native = frame.to_native()
    if is_pandas_frame(native):
        dtypes = set(native.dtypes)
        if all(isinstance(dtype, np.dtype) and dtype.kind in _NUMERIC_KINDS for dtype in dtypes):
            return native.to_numpy(dtype=None if len(dtypes) == 1 else float)
    if not all(dtype.is_float() or dtype.is_integer() for dtype in frame.schema.values()):
        return None
    if is_pandas_frame(native):
        return native.to_numpy(float, na_value=np.nan)
    return frame.to_numpy()


def _column_values(column: Any, name: str) -> Floats:
    import narwhals.stable.v2 as nw

    dtype = column.dtype
    if dtype.is_numeric() or dtype == nw.Boolean:
        return column.cast(nw.Float64).to_numpy()
    if dtype == nw.Unknown and column.to_numpy().dtype.kind in _NUMERIC_KINDS:  # pandas' sparse
        return column.to_numpy()
    holes = column.is_null().to_numpy()
    if dtype == nw.Object or holes.all():
        return object_values(np.where(holes, np.nan, column.to_numpy().astype(object)), name)
    native_dtype = getattr(column.to_native(), "dtype", dtype)
    raise ValueError(f"{name} is not numeric: its dtype is {native_dtype}.")


def _holds_text(column: Any) -> bool:
    import narwhals.stable.v2 as nw

    if column.dtype == nw.Object:
        return any(isinstance(value, str | bytes) for value in column.to_list())
    return column.dtype == nw.String and not column.is_null().all()


def _cells(columns: list[Any], categories: Categories) -> list[list[Any]]:
    """Each column's values, but none of those that are categories, and so words by design."""
    cells = []
    for j, column in enumerate(columns):
        levels, _ = categories_of(column)
        if j in categories or levels:
            cells.append([None] * len(column))
        else:
            cells.append(column.to_list())
    return cells


def _encode(column: Any, codes: dict[Any, float], name: str) -> Floats:
    present = ~column.is_null().to_numpy()
    values = np.full(len(column), np.nan)
    try:
        values[present] = [codes[answer] for answer in column.drop_nulls().to_list()]
    except KeyError as error:
        raise ValueError(f"{name} holds {error}, which was not among its categories.") from None
    return values
