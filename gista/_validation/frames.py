"""Labelled tables of any library: pandas, xarray, and whatever narwhals knows."""

from __future__ import annotations

import re
import sys
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._runtime.errors import name_of
from .._types import Floats, Labels
from .text_columns import check_reading, refuse_text

#: For each ordered categorical column, by position, the number that stands for each category.
Categories: TypeAlias = dict[int, dict[Any, float]]
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def _is_instance(X: Any, module: str, name: str) -> bool:
    return isinstance(X, getattr(sys.modules.get(module), name, ()))


def as_frame(X: Any) -> Any:
    """X's variables as a narwhals DataFrame, or None if it is not a table of columns."""
    frame = _wrap(X)
    return None if frame is None else _without(frame, _stored_index(frame))


def _stored_index(frame: Any) -> list[str]:
    """The columns in which Arrow and Parquet keep a pandas index."""
    native = frame.to_native()
    notes = native.schema.pandas_metadata if _is_instance(native, "pyarrow", "Table") else None
    named = (notes or {}).get("index_columns", ())
    return [
        name
        for name in frame.columns
        if isinstance(name, str) and (name in named or _UNNAMED_INDEX.fullmatch(name))
    ]


def _without(frame: Any, columns: list[str]) -> Any:
    return frame.drop(columns) if columns else frame


def _wrap(X: Any) -> Any:
    if isinstance(X, np.ndarray | list | tuple | float | int) or sparse.issparse(X):
        return None
    import narwhals.stable.v2 as nw

    if _is_instance(X, "pandas", "DataFrame"):
        X = X.copy(deep=False)
        X.columns = range(X.shape[1])  # narwhals refuses repeated labels
        if coded := set(filter(_is_arrow_dictionary, set(X.dtypes))):  # narwhals cannot read them
            for j in np.flatnonzero([dtype in coded for dtype in X.dtypes]):
                X[j] = sys.modules["pyarrow"].array(X[j]).to_pandas().array
    elif _is_instance(X, "pyarrow", "RecordBatch"):
        return nw.from_arrow(X, backend="pyarrow")
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"This {type(X).__name__} holds no values yet: collect or compute it.")
    return frame if isinstance(frame, nw.DataFrame) else None


def _is_arrow_dictionary(dtype: Any) -> bool:
    return _is_instance(getattr(dtype, "pyarrow_dtype", None), "pyarrow", "DictionaryType")


def as_column(values: Any) -> Any:
    """A series, an Arrow array or a one-column table as a narwhals Series, or else None."""
    if _is_instance(values, "pyarrow", "Array") or _is_instance(values, "pyarrow", "ChunkedArray"):
        values = sys.modules["pyarrow"].table({"values": values})
    elif _is_instance(values, "pandas.api.extensions", "ExtensionArray"):
        values = sys.modules["pandas"].Series(values)
    frame = as_frame(values.to_frame() if hasattr(values, "to_frame") else values)
    return frame[:, 0] if frame is not None and frame.shape[1] == 1 else None


def categories_of(column: Any) -> tuple[list[Any] | None, bool]:
    """The categories of a narwhals Series, if it has any, and whether they are called ordered."""
    import narwhals.stable.v2 as nw

    if column.dtype == nw.Enum:
        return list(column.dtype.categories), True
    if column.dtype != nw.Categorical:
        return None, False
    return column.cat.get_categories().to_list(), nw.is_ordered_categorical(column)


def axes_of(X: Any) -> tuple[Any, Any]:
    """The labels of the rows and of the columns, each None if there are none."""
    if _is_instance(X, "xarray", "DataArray") and X.ndim == 2:
        return X.indexes.get(X.dims[0]), X.indexes.get(X.dims[1])
    if _is_instance(X, "pandas", "DataFrame"):
        return X.index, X.columns
    if (frame := _wrap(X)) is None:
        return None, getattr(X, "columns", None)
    index = _stored_index(frame)
    levels = [frame[name].to_list() for name in index]
    rows = levels[0] if len(levels) == 1 else list(zip(*levels, strict=True)) or None
    return rows, _without(frame, index).columns


def index_of(values: Any) -> Any:
    """The pandas Index of a Series, a one-column frame or a 1-D DataArray, or else None."""
    if _is_instance(values, "xarray", "DataArray") and values.ndim == 1:
        return values.indexes.get(values.dims[0])
    one_column = _is_instance(values, "pandas", "DataFrame") and values.shape[1] == 1
    return values.index if one_column or _is_instance(values, "pandas", "Series") else None


def labels_of(X: Any) -> Labels:
    columns = None if type(X) is np.ndarray else axes_of(X)[1]
    return None if columns is None else tuple(columns)


def count_variables(X: Any) -> int:
    """The columns of a table, less any that hold its index."""
    labels = labels_of(X)
    return np.shape(X)[1] if labels is None else len(labels)


def labelled_like(X: Any, matrix: Floats) -> Any:
    """A matrix over the columns of X, with their labels, as a table of the same library."""
    columns = axes_of(X)[1]
    if _is_instance(X, "pandas", "DataFrame"):
        return sys.modules["pandas"].DataFrame(matrix, index=columns, columns=columns)
    if _is_instance(X, "xarray", "DataArray") and columns is not None:
        names = columns.to_numpy()
        return type(X)(matrix, coords=[(f"{X.dims[1]}_row", names), (X.dims[1], names)])
    if (frame := as_frame(X)) is None:
        return matrix
    import narwhals.stable.v2 as nw

    return nw.from_numpy(matrix, list(columns), backend=frame.implementation).to_native()


def frame_values(
    frame: Any, labels: Labels, *, by_order: bool = False, like: Categories | None = None
) -> tuple[NDArray[Any], Categories]:
    """The numbers in a narwhals frame, with NaN for its nulls.

    Ordered categories stand for themselves if they are numbers. `by_order` lets any others stand
    for their positions, and `like` imposes the coding of an earlier table.
    """
    native = frame.to_native()
    index = native.index if _is_instance(native, "pandas", "DataFrame") else None
    check_reading(labels or (), index)
    if not like and index is not None:
        dtypes = set(native.dtypes)  # far cheaper than a visit to each column
        if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
            return native.to_numpy(dtype=None if len(dtypes) == 1 else float), {}
    import narwhals.stable.v2 as nw

    if not like and all(dtype.is_float() or dtype.is_integer() for dtype in frame.schema.values()):
        return frame.to_numpy() if index is None else native.to_numpy(float, na_value=np.nan), {}
    values = np.empty(frame.shape, order="F")
    categories = dict(like or {})
    for j, column in enumerate(frame.iter_columns()):
        name, dtype = name_of(j, labels), column.dtype
        levels, ordered = (None, False) if j in categories else categories_of(column)
        if levels is not None:
            if not ordered:
                raise ValueError(
                    f"{name} is not numeric: it is an unordered categorical. Give its categories "
                    "an order, or drop it."
                )
            categories[j] = _number_categories(levels, name, by_order)
        if j in categories:
            values[:, j] = _encode(column, categories[j], name)
        elif _holds_text(column):
            refuse_text(_cells(frame, categories), labels, index)
        elif dtype.is_numeric() or dtype == nw.Boolean:
            values[:, j] = column.cast(nw.Float64).to_numpy()
        elif dtype == nw.Unknown and column.to_numpy().dtype.kind in "biuf":  # pandas' sparse types
            values[:, j] = column.to_numpy()
        elif dtype == nw.Object or column.is_null().all():
            held = np.where(column.is_null().to_numpy(), np.nan, column.to_numpy().astype(object))
            values[:, j] = object_values(held, name)
        else:
            own = getattr(column.to_native(), "dtype", dtype)
            raise ValueError(f"{name} is not numeric: its dtype is {own}.")
    return values, categories


def object_values(column: NDArray[Any], name: str) -> Floats:
    try:
        return column.astype(float)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} is not numeric: {error}") from error


def _holds_text(column: Any) -> bool:
    import narwhals.stable.v2 as nw

    if column.dtype == nw.Object:
        return any(isinstance(value, str | bytes) for value in column.to_list())
    return column.dtype == nw.String and not column.is_null().all()


def _cells(frame: Any, categories: Categories) -> list[list[Any]]:
    """Each column's values, but none of those that are categories, and so words by design."""
    return [
        [None] * len(column) if j in categories or categories_of(column)[0] else column.to_list()
        for j, column in enumerate(frame.iter_columns())
    ]


def _number_categories(levels: list[Any], name: str, by_order: bool) -> dict[Any, float]:
    if all(isinstance(level, Real) for level in levels) and (
        not by_order or levels == sorted(levels)
    ):
        return {level: float(level) for level in levels}
    if not by_order:
        raise ValueError(
            f"{name} is not numeric: its categories have only an order. gista.correlation and the "
            "estimators that choose a penalty take it with method='polychoric' or 'mixed'."
        )
    return {level: float(code) for code, level in enumerate(levels)}


def _encode(column: Any, codes: dict[Any, float], name: str) -> Floats:
    present = ~column.is_null().to_numpy()
    values = np.full(len(column), np.nan)
    try:
        values[present] = [codes[answer] for answer in column.drop_nulls().to_list()]
    except KeyError as error:
        raise ValueError(f"{name} holds {error}, which was not among its categories.") from None
    return values
