"""Labelled tables of any library: pandas, xarray, anndata, and whatever narwhals knows.

None of those libraries is imported here. If the caller holds such a table, it is loaded already.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._types import Floats, Labels

#: For each ordered categorical column, by position, the number that stands for each category.
Categories: TypeAlias = dict[int, dict[Any, float]]

# What Arrow calls the column in which it keeps a pandas index that had no name.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def _is_instance(X: Any, module: str, name: str) -> bool:
    return isinstance(X, getattr(sys.modules.get(module), name, ()))


def is_pandas_frame(X: Any) -> bool:
    return _is_instance(X, "pandas", "DataFrame")


def is_anndata(X: Any) -> bool:
    """Whether X is an AnnData, or the `raw` part of one."""
    return _is_instance(X, "anndata", "AnnData") or _is_instance(X, "anndata", "Raw")


def as_frame(X: Any) -> Any:
    """X's variables as a narwhals DataFrame, or None if it is not a table of columns."""
    frame = _wrap(X)
    if frame is None:
        return None
    index_columns = _index_columns(frame)
    return frame.drop(index_columns) if index_columns else frame


def _wrap(X: Any) -> Any:
    """All the columns of X as a narwhals DataFrame, or None. pandas' are named by position."""
    if isinstance(X, np.ndarray | list | tuple | float | int) or sparse.issparse(X):
        return None
    import narwhals.stable.v2 as nw

    if _is_instance(X, "pyarrow", "RecordBatch"):
        return nw.from_arrow(X, backend="pyarrow")
    if is_pandas_frame(X):
        X = _fit_for_narwhals(X)
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"This {type(X).__name__} holds no values yet: collect or compute it.")
    return frame if isinstance(frame, nw.DataFrame) else None


def _fit_for_narwhals(X: Any) -> Any:
    """A pandas frame without repeated labels or Arrow dictionaries, which narwhals refuses."""
    X = X.copy(deep=False)
    X.columns = range(X.shape[1])
    dictionaries = set(filter(_is_arrow_dictionary, set(X.dtypes)))
    if dictionaries:
        for j in np.flatnonzero([dtype in dictionaries for dtype in X.dtypes]):
            X[j] = sys.modules["pyarrow"].array(X[j]).to_pandas().array
    return X


def _is_arrow_dictionary(dtype: Any) -> bool:
    return _is_instance(getattr(dtype, "pyarrow_dtype", None), "pyarrow", "DictionaryType")


def _index_columns(frame: Any) -> list[str]:
    """The columns in which Arrow and Parquet keep a pandas index."""
    native = frame.to_native()
    declared = ()
    if _is_instance(native, "pyarrow", "Table") and native.schema.pandas_metadata:
        declared = native.schema.pandas_metadata.get("index_columns", ())
    return [
        name
        for name in frame.columns
        if isinstance(name, str) and (name in declared or _UNNAMED_INDEX.fullmatch(name))
    ]


def as_column(values: Any) -> Any:
    """A series, an Arrow array or a one-column table as a narwhals Series, or else None."""
    if _is_instance(values, "pyarrow", "Array") or _is_instance(values, "pyarrow", "ChunkedArray"):
        values = sys.modules["pyarrow"].table({"values": values})
    elif _is_instance(values, "pandas.api.extensions", "ExtensionArray"):
        values = sys.modules["pandas"].Series(values)
    if hasattr(values, "to_frame"):
        values = values.to_frame()
    frame = as_frame(values)
    if frame is None or frame.shape[1] != 1:
        return None
    return frame[:, 0]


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
    if is_pandas_frame(X):
        return X.index, X.columns
    if _is_instance(X, "xarray", "DataArray") and X.ndim == 2:
        return X.indexes.get(X.dims[0]), X.indexes.get(X.dims[1])
    if is_anndata(X):
        return getattr(X, "obs_names", None), X.var_names
    frame = _wrap(X)
    if frame is None:
        return None, getattr(X, "columns", None)

    index_columns = _index_columns(frame)
    columns = [name for name in frame.columns if name not in index_columns]
    index_levels = [frame[name].to_list() for name in index_columns]
    if len(index_levels) == 1:
        return index_levels[0], columns
    return list(zip(*index_levels, strict=True)) or None, columns


def index_of(values: Any) -> Any:
    """The pandas Index of a Series, a one-column frame or a 1-D DataArray, or else None."""
    if _is_instance(values, "xarray", "DataArray") and values.ndim == 1:
        return values.indexes.get(values.dims[0])
    if _is_instance(values, "pandas", "Series"):
        return values.index
    if is_pandas_frame(values) and values.shape[1] == 1:
        return values.index
    return None


def labels_of(X: Any) -> Labels:
    """The names of a table's variables, or None if it has none."""
    if type(X) is np.ndarray:
        return None
    _, columns = axes_of(X)
    return None if columns is None else tuple(columns)


def library_of(X: Any) -> str:
    """The library that made a table, such as "polars". Of several tables, the first one's."""
    if isinstance(X, Mapping | list | tuple) and len(X):
        X = next(iter(X.values() if isinstance(X, Mapping) else X))
    if _is_instance(X, "polars", "DataFrame"):  # which a subclass's module would hide
        return "polars"
    return type(X).__module__.partition(".")[0]


def count_variables(X: Any) -> int:
    """The columns of a table, less any that hold its index."""
    labels = labels_of(X)
    return np.shape(X)[1] if labels is None else len(labels)


def pandas_frame(values: Any, index: Any, columns: Any) -> Any:
    """A DataFrame over `values`, for a caller whose own table has loaded pandas."""
    return sys.modules["pandas"].DataFrame(values, index=index, columns=columns, copy=False)


def frame_like(frame: Any, values: Floats, names: list[str]) -> Any:
    """`values` under these names, as a table of the library behind the narwhals `frame`."""
    import narwhals.stable.v2 as nw

    # By a dict, since polars renames a column "" that comes in a matrix.
    columns = dict(zip(names, np.ascontiguousarray(values.T), strict=True))
    return nw.from_dict(columns, backend=frame.implementation).to_native()


def labelled_like(X: Any, matrix: Floats) -> Any:
    """A matrix over the columns of X, with their labels, as a table of the same library."""
    _, columns = axes_of(X)
    if is_pandas_frame(X) or is_anndata(X):
        return pandas_frame(matrix, columns, columns)
    if _is_instance(X, "xarray", "DataArray") and columns is not None:
        names = columns.to_numpy()
        return type(X)(matrix, coords=[(f"{X.dims[1]}_row", names), (X.dims[1], names)])
    frame = as_frame(X)
    if frame is None:
        return matrix
    return frame_like(frame, matrix, list(columns))
