"""Several tables of counts from the same samples, such as bacteria and fungi, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Floats, Labels
from .frames import as_frame, axes_of, frame_like, is_pandas_frame, labels_of, pandas_frame
from .groups import naming, tables_by_group
from .row_index import warn_if_other_rows
from .samples import read_samples


@dataclass(frozen=True, eq=False)
class JoinedTables:
    """It passes for one table wherever rows are counted or drawn."""

    whole: Any  # an array, or a table of the first one's library
    widths: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.whole), sum(self.widths)

    @property
    def columns(self) -> Labels:
        return labels_of(self.whole)

    def __len__(self) -> int:
        return len(self.whole)


def join_tables(X: Any) -> Any:
    """A list or dict of tables as `JoinedTables`, and anything else as it is."""
    if not isinstance(X, list | tuple | Mapping):
        return X
    tables = tables_by_group(X, None, None)
    if not tables:
        return X

    first_name, first = next(iter(tables.items()))
    parts = []
    labels = {}
    for name, table in tables.items():
        with naming(name, "table"):
            values, own_labels, _ = read_samples(table)
            _check_shape(values, np.shape(first)[0])
        warn_if_other_rows(first, table, f"X[{name!r}]", f"X[{first_name!r}]")
        parts.append(values)
        labels[name] = own_labels or tuple(range(values.shape[1]))
    whole = _labelled(np.hstack(parts), _joint_labels(labels), tables)
    return JoinedTables(whole, tuple(values.shape[1] for values in parts))


def join_if_unlike(X: Any) -> Any:
    """Join tables with other columns than each other's, which cannot be several subjects'."""
    by_name = tables_by_group(X, None, None) or {}
    tables = [join_tables(table) for table in by_name.values()]
    column_sets = {(np.shape(table)[1], frozenset(labels_of(table) or ())) for table in tables}
    row_counts = {np.shape(table)[0] for table in tables}
    if len(column_sets) > 1 and len(row_counts) == 1:
        return join_tables(X)
    return X


def unjoined(X: Any) -> tuple[Any, tuple[int, ...]]:
    """X as one table, and the widths of its parts if it had any."""
    X = join_tables(X)
    if isinstance(X, JoinedTables):
        return X.whole, X.widths
    return X, ()


def _check_shape(values: Floats, n_rows: int) -> None:
    if len(values) != n_rows:
        raise ValueError(
            f"X has {len(values)} rows, but the first table has {n_rows}. "
            "Tables that are joined must hold the same samples, in the same order."
        )
    if values.shape[1] < 2:
        raise ValueError("X has one column, and log-ratios need at least two.")


def _joint_labels(labels: dict[Any, tuple[Any, ...]]) -> list[Any] | None:
    """The columns' own names if they are distinct, and otherwise each after its table's."""
    if all(own == tuple(range(len(own))) for own in labels.values()):
        return None
    names = [name for own in labels.values() for name in own]
    are_distinct = len(set(names)) == len(names)
    if are_distinct and len(set(map(type, names))) == 1:
        return names
    return [f"{table}:{name}" for table, own in labels.items() for name in own]


def _labelled(values: Floats, names: list[Any] | None, tables: dict[Any, Any]) -> Any:
    """`values` as a table like the first of `tables` that has labels."""
    model = next((table for table in tables.values() if labels_of(table)), None)
    if model is None:
        return values
    frame = as_frame(model)
    if is_pandas_frame(model) or frame is None:  # xarray and anndata rest on pandas
        rows, _ = axes_of(model)
        return pandas_frame(values, rows, names)
    return frame_like(frame, values, [str(name) for name in names or range(values.shape[1])])
