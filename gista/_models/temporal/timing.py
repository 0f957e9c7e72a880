"""The caller's `times`, `runs` and `subjects`, as arrays with a value for each row."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._runtime.collecting import collect_warnings
from ..._types import Indices
from ..._validation.frames import as_column, labels_of
from ..._validation.groups import is_missing
from ..._validation.row_index import warn_if_reordered
from ..._validation.subsets import take

_OBJECTS_OR_TEXT = "OSUT"  # NumPy's kinds


def count_rows(X: Any) -> int:
    return X.shape[0] if hasattr(X, "shape") else len(np.asarray(X))


def index_levels(X: Any) -> dict[Any, Any]:
    """The levels of a pandas index, by name. One without a name is under None."""
    index = getattr(X, "index", None)
    if not hasattr(index, "get_level_values"):
        return {}
    assert index is not None
    return {name: index.get_level_values(k) for k, name in enumerate(index.names)}


def known_names(X: Any) -> list[Any]:
    """What `times`, `runs` and `subjects` may name: X's columns, and the levels of its index."""
    levels = [name for name in index_levels(X) if name is not None]
    return [*(labels_of(X) or ()), *levels]


def column_names(X: Any, given: Any) -> list[Any]:
    """The columns of X that `given` names: none if it holds a value for each row."""
    if given is None:
        return []
    if np.isscalar(given):
        return [given]
    if not isinstance(given, list | tuple) or len(given) == count_rows(X):
        return []
    known = known_names(X)
    if any(np.isscalar(one) and one in known for one in given):
        return list(given)
    return []


def without_columns(X: Any, names: list[Any]) -> Any:
    labels = labels_of(X) or ()
    kept = [j for j, label in enumerate(labels) if label not in names]
    if len(kept) == len(labels):
        return X
    return take(X, (slice(None), kept))


def read_columns(X: Any, given: Any, argument: str) -> list[np.ndarray]:
    """The columns that `given` names or holds. `argument` is what the caller knows it as."""
    if given is None:
        return []
    check_names(X, given, argument)
    columns = [_named_column(X, name) for name in column_names(X, given)] or [given]
    return [_checked_column(X, column, argument) for column in columns]


def check_names(X: Any, given: Any, argument: str) -> None:
    for name in column_names(X, given):
        count = (labels_of(X) or ()).count(name)
        if count != 1 and (count or name not in index_levels(X)):
            raise ValueError(
                f"{argument}={name!r} must name exactly one column of X. Or else pass an array, "
                "with a value for each row."
            )


def _named_column(X: Any, name: Any) -> Any:
    labels = labels_of(X) or ()
    if name in labels:
        return take(X, (slice(None), [labels.index(name)]))
    return index_levels(X)[name]


def _checked_column(X: Any, values: Any, argument: str) -> np.ndarray:
    warn_if_reordered(X, values, argument)
    column = as_column(values)
    array = _as_array(values) if column is None else column.to_numpy()
    n = count_rows(X)
    if array.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"{argument} must name a column of X, or hold a value for each of its {n} rows, but "
            f"has shape {array.shape}."
        )
    array = array.ravel()
    if array.dtype.kind == "O":
        missing = np.array([is_missing(label) for label in array.tolist()], dtype=bool)
    else:
        missing = array != array
    if column is not None:
        missing |= column.is_null().to_numpy()
    elif np.ma.isMaskedArray(values):
        missing |= np.ma.getmaskarray(values).ravel()
    if missing.any():
        raise ValueError(
            f"{argument} is missing in row {missing.argmax()} (counting from 0). Drop such rows."
        )
    return array


def _as_array(values: Any) -> np.ndarray:
    """NumPy would make a table of a list of tuples, and the same text of 1 and "1"."""
    if isinstance(values, list | tuple) and any(isinstance(one, str | tuple) for one in values):
        return np.fromiter(values, dtype=object, count=len(values))
    return np.asarray(values)


def number_labels(columns: list[np.ndarray]) -> tuple[Indices, tuple[Any, ...]]:
    """A code from 0 for each row, and the label of each code: a tuple, if of several columns.

    Numbers and dates are coded in their order, and other labels in that of their first rows.
    """
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        if column.dtype.kind in _OBJECTS_OR_TEXT:
            seen: dict[Any, int] = {}
            column = np.array([seen.setdefault(label, len(seen)) for label in column.tolist()])
        levels, own_codes = np.unique(column, return_inverse=True)
        combined = codes * len(levels) + own_codes
        _, first_rows, codes = np.unique(combined, return_index=True, return_inverse=True)
    parts = [_as_labels(column[first_rows]) for column in columns]
    if len(parts) == 1:
        return codes, tuple(parts[0])
    return codes, tuple(zip(*parts, strict=True))


def _as_labels(values: np.ndarray) -> list[Any]:
    if values.dtype.kind == "M":  # in nanoseconds, tolist would give integers
        return values.astype("datetime64[us]").tolist()
    return values.tolist()


def as_clock(times: np.ndarray) -> np.ndarray:
    """Numbers, dates or durations, whose differences have a sign."""
    if times.dtype.kind in _OBJECTS_OR_TEXT:
        times = np.array([_start_of(time) for time in times.tolist()])
    if times.dtype.kind in _OBJECTS_OR_TEXT:
        times = _parsed(times)
    if times.dtype.kind not in "iufmM" or not np.isfinite(times).all():
        raise ValueError(
            f"times must be finite numbers or dates, but begin with {times[:3].tolist()}. Convert "
            "text with pandas.to_datetime."
        )
    if times.dtype.kind == "u":
        return times.astype(np.int64)
    if times.dtype.kind in "mM" and np.datetime_data(times.dtype)[0] in ("Y", "M"):
        return times.astype(f"{times.dtype.kind}8[s]")  # which, unlike a month, has one length
    return times


def _start_of(time: Any) -> Any:
    """A period of pandas stands for its beginning."""
    return time.to_timestamp() if hasattr(time, "to_timestamp") else time


def _parsed(times: np.ndarray) -> np.ndarray:
    for dtype in (float, "datetime64[us]", "timedelta64[us]"):
        try:
            with collect_warnings():  # that time zones are converted to UTC
                return times.astype(dtype)
        except (TypeError, ValueError):
            continue
    return times
