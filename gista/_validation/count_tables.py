"""Several tables of counts from the same samples, side by side."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Labels
from .frames import as_frame, axes_of, labels_of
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
    if not isinstance(X, list | tuple | Mapping) or not (tables := tables_by_group(X, None, None)):
        return X
    first, values, labels = next(iter(tables.values())), [], {}
    for name, table in tables.items():
        with naming(name, "table"):
            part, labels[name], _ = read_samples(table)
            if len(part) != np.shape(first)[0]:
                raise ValueError(
                    f"X has {len(part)} rows, but the first table has {np.shape(first)[0]}. "
                    "Tables that are joined must hold the same samples, in the same order."
                )
            if part.shape[1] < 2:
                raise ValueError("X has one column, and log-ratios need at least two.")
        warn_if_other_rows(first, table, f"X[{name!r}]", f"X[{next(iter(tables))!r}]")
        values.append(part)
    widths = tuple(part.shape[1] for part in values)
    return JoinedTables(_labelled(np.hstack(values), _names(labels, widths), tables), widths)


def join_if_unlike(X: Any) -> Any:
    """Join tables with other columns than each other's, which cannot be several subjects'."""
    tables = [join_tables(table) for table in (tables_by_group(X, None, None) or {}).values()]
    kinds = {(np.shape(table)[1], frozenset(labels_of(table) or ())) for table in tables}
    same_rows = len({np.shape(table)[0] for table in tables}) == 1
    return join_tables(X) if len(kinds) > 1 and same_rows else X


def unjoined(X: Any) -> tuple[Any, tuple[int, ...]]:
    """X as one table, and the widths of its parts if it had any."""
    X = join_tables(X)
    return (X.whole, X.widths) if isinstance(X, JoinedTables) else (X, ())


def _names(labels: dict[Any, Labels], widths: tuple[int, ...]) -> list[Any] | None:
    """The columns' own names if they are distinct, and otherwise each after its table's."""
    owns = [own or tuple(range(width)) for own, width in zip(labels.values(), widths, strict=True)]
    if all(own == tuple(range(len(own))) for own in owns):
        return None
    names = [name for own in owns for name in own]
    if len(set(names)) == len(names) and len(set(map(type, names))) == 1:
        return names
    return [f"{table}:{name}" for table, own in zip(labels, owns, strict=True) for name in own]


def _labelled(values: Any, names: list[Any] | None, tables: dict[Any, Any]) -> Any:
    model = next((table for table in tables.values() if labels_of(table)), None)
    if model is None:
        return values
    if hasattr(model, "iloc") or (frame := as_frame(model)) is None:  # or xarray, which has pandas
        return sys.modules["pandas"].DataFrame(values, axes_of(model)[0], names)
    import narwhals.stable.v2 as nw

    columns = names and list(map(str, names))
    return nw.from_numpy(values, columns, backend=frame.implementation).to_native()
