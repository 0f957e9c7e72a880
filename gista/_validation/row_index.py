"""Values that go with a table's rows by position, though their index says otherwise."""

from __future__ import annotations

from typing import Any

from .._runtime.errors import warn_caller
from .frames import axes_of, index_of, is_anndata


def warn_if_reordered(X: Any, values: Any, name: str) -> None:
    """Warn if `values`, a column, has X's index in another order."""
    own = index_of(values)
    if own is None:
        return
    rows, _ = axes_of(X)
    if rows is None or len(own) != len(rows):
        return
    own, rows = _comparable(own, rows)
    if not own.equals(rows) and _same_labels(own, rows):
        warn_caller(
            f"{name} has the index of X in another order, but is applied by position. To match "
            f"the rows by label, pass {name}.loc[{_index_name(X, 'X')}]; to go by position, "
            f"{name}.to_numpy()."
        )


def warn_if_other_rows(X: Any, other: Any, name: str, x_name: str = "X") -> None:
    """Warn if two tables, of equal length, put some label in different rows."""
    rows, _ = axes_of(X)
    if rows is None:
        return
    own = index_of(other)
    if own is None:
        own, _ = axes_of(other)
    if own is None:
        return
    own, rows = _comparable(own, rows)
    if own.equals(rows):
        return
    n_shared = own.isin(rows).sum()
    if not n_shared:
        return

    x_index = _index_name(X, x_name)
    if _same_labels(own, rows):
        fault = f"has the index of {x_name} in another order"
        remedy = f"pass {name}.loc[{x_index}]"
    elif _is_default(own) or _is_default(rows):
        return
    else:
        fault = f"shares only {n_shared} of its {len(own)} row labels with {x_name}"
        x_frame = f"{x_name}.to_df()" if is_anndata(X) else x_name
        remedy = f"keep the shared ones with {x_frame}.align({name}, 'inner', axis=0)"
    warn_caller(
        f"{name} {fault}, but is applied by position. To match the rows by label, {remedy}; "
        f"to go by position, pass {name}.set_axis({x_index})."
    )


def _comparable(first: Any, second: Any) -> tuple[Any, Any]:
    """Two flat pandas indexes: both of text if one is, as after a trip through a file."""
    import pandas as pd

    first = pd.Index(first).to_flat_index()
    second = pd.Index(second).to_flat_index()
    if (first.inferred_type == "string") != (second.inferred_type == "string"):
        return first.astype(str), second.astype(str)
    return first, second


def _same_labels(first: Any, second: Any) -> bool:
    return first.isin(second).all() and second.isin(first).all()


def _is_default(index: Any) -> bool:
    """Whether it only counts from 0, and so names nothing."""
    import pandas as pd

    return index.equals(pd.RangeIndex(len(index)))


def _index_name(X: Any, x_name: str) -> str:
    """How the caller would write X's index."""
    return f"{x_name}.obs_names" if is_anndata(X) else f"{x_name}.index"
