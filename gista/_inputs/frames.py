"""Labelled tables of any library: pandas, xarray, and whatever narwhals knows."""

from __future__ import annotations

import sys
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._runtime.errors import name_of
from .._types import Floats, Labels

#: For each ordered categorical column, by position, the number that stands for each category.
Categories: TypeAlias = dict[int, dict[Any, float]]
_STORED_INDEX = "__index_level_0__"  # the column in which Arrow and Parquet keep a pandas index


def _is_instance(X: Any, module: str, name: str) -> bool:
    return isinstance(X, getattr(sys.modules.get(module), name, ()))


def as_frame(X: Any) -> Any:
    """X's variables as a narwhals DataFrame, or None if it is not a table of columns."""
    frame = _wrap(X)
    return None if frame is None else _without_index(frame)


def _without_index(frame: Any) -> Any:
    return frame.drop(_STORED_INDEX) if _STORED_INDEX in frame.columns else frame


def _wrap(X: Any) -> Any:
    if isinstance(X, np.ndarray | list | tuple) or sparse.issparse(X):
        return None
    import narwhals.stable.v2 as nw

    if _is_instance(X, "pandas", "DataFrame"):
        X = X.copy(deep=False)
        X.columns = range(X.shape[1])  # narwhals refuses repeated labels
    elif _is_instance(X, "pyarrow", "RecordBatch"):
        return nw.from_arrow(X, backend="pyarrow")
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"This {type(X).__name__} holds no values yet: collect or compute it.")
    return frame if isinstance(frame, nw.DataFrame) else None


def axes_of(X: Any) -> tuple[Any, Any]:
    """The labels of the rows and of the columns, each None if there are none."""
    if _is_instance(X, "xarray", "DataArray") and X.ndim == 2:
        return X.indexes.get(X.dims[0]), X.indexes.get(X.dims[1])
    if _is_instance(X, "pandas", "DataFrame"):
        return X.index, X.columns
    if (frame := _wrap(X)) is None:
        return None, getattr(X, "columns", None)
    rows = frame[_STORED_INDEX].to_list() if _STORED_INDEX in frame.columns else None
    return rows, _without_index(frame).columns


def index_of(values: Any) -> Any:
    """The pandas Index of a Series, a one-column frame or a 1-D DataArray, or else None."""
    if _is_instance(values, "xarray", "DataArray") and values.ndim == 1:
        return values.indexes.get(values.dims[0])
    one_column = _is_instance(values, "pandas", "DataFrame") and values.shape[1] == 1
    return values.index if one_column or _is_instance(values, "pandas", "Series") else None


def labels_of(X: Any) -> Labels:
    columns = None if type(X) is np.ndarray else axes_of(X)[1]
    return None if columns is None else tuple(columns)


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
    if not like and _is_instance(native, "pandas", "DataFrame"):
        dtypes = set(native.dtypes)  # far cheaper than a visit to each column
        if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
            return native.to_numpy(dtype=None if len(dtypes) == 1 else float), {}
    import narwhals.stable.v2 as nw

    if not like and all(dtype.is_float() or dtype.is_integer() for dtype in frame.schema.values()):
        return frame.to_numpy(), {}
    values = np.empty(frame.shape, order="F")
    categories = dict(like or {})
    for j, column in enumerate(frame.iter_columns()):
        name, dtype = name_of(j, labels), column.dtype
        if j not in categories and dtype in (nw.Categorical, nw.Enum):
            if not nw.is_ordered_categorical(column):
                raise ValueError(
                    f"{name} is not numeric: it is an unordered categorical. Give its categories "
                    "an order, or drop it."
                )
            levels = dtype.categories if dtype == nw.Enum else column.cat.get_categories().to_list()
            categories[j] = _number_categories(list(levels), name, by_order)
        if j in categories:
            values[:, j] = _encode(column, categories[j], name)
        elif dtype.is_numeric() or dtype == nw.Boolean:
            values[:, j] = column.cast(nw.Float64).to_numpy()
        elif dtype == nw.Unknown and column.to_numpy().dtype.kind in "biuf":  # pandas' sparse types
            values[:, j] = column.to_numpy()
        elif dtype == nw.Object or column.is_null().all():
            held = np.where(column.is_null().to_numpy(), np.nan, column.to_numpy().astype(object))
            values[:, j] = object_values(held, name)
        elif dtype == nw.String:
            raise ValueError(f"{name} is not numeric: it holds text{_sample_of(column)}")
        else:
            own = getattr(column.to_native(), "dtype", dtype)
            raise ValueError(f"{name} is not numeric: its dtype is {own}.")
    return values, categories


def object_values(column: NDArray[Any], name: str) -> Floats:
    if any(isinstance(value, str | bytes) for value in column):
        raise ValueError(f"{name} is not numeric: it holds text.")
    try:
        return column.astype(float)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} is not numeric: {error}") from error


def _sample_of(column: Any) -> str:
    """Point at the entry that kept a reader from parsing a column as numbers."""
    texts = column.drop_nulls()
    words = texts.filter(~texts.str.contains(r"^[-+]?\d*\.?\d+$"))
    return (
        f", such as {(words if len(words) else texts).item(0)!r}. Read numbers as numbers and "
        "holes as NaN; make worded answers an ordered categorical."
    )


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
