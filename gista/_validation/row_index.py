"""Tables that go with another's rows by position, whatever their indexes say."""

from __future__ import annotations

from typing import Any

from .._runtime.errors import warn_caller
from .frames import axes_of, index_of


def warn_if_other_rows(X: Any, other: Any, name: str, x_name: str = "X") -> None:
    """Warn if the two tables, of equal length, put some label in different rows."""
    own = index_of(other)
    if (rows := axes_of(X)[0]) is None or (
        own := axes_of(other)[0] if own is None else own
    ) is None:
        return
    import pandas as pd

    own, rows = (pd.Index(index).to_flat_index() for index in (own, rows))
    if (own.inferred_type == "string") != (rows.inferred_type == "string"):
        own, rows = own.astype(str), rows.astype(str)
    if own.equals(rows) or not (shared := own.isin(rows)).any():
        return
    if shared.all() and rows.isin(own).all():
        fault = f"has the index of {x_name} in another order"
        remedy = f"pass {name}.loc[{x_name}.index]"
    elif any(index.equals(pd.RangeIndex(len(index))) for index in (own, rows)):
        return  # a default index names nothing
    else:
        fault = f"shares only {shared.sum()} of its {len(own)} row labels with {x_name}"
        remedy = f"keep the shared ones with {x_name}.align({name}, 'inner', axis=0)"
    warn_caller(
        f"{name} {fault}, but is applied by position. To match the rows by label, {remedy}; "
        f"to go by position, pass {name}.set_axis({x_name}.index)."
    )
