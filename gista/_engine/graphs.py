"""A table of edges as a NetworkX graph that GraphML can hold."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._runtime.errors import require, warn_caller
from .._validation.labels import by_label, keys_and_values, listing, partners


def to_networkx(
    table: dict[str, Any],
    labels: Sequence[Any],
    *,
    directed: bool = False,
    nodes: Mapping[str, Any] | None = None,
) -> Any:
    """All the `labels` as nodes, and the table's further columns on the edges.

    A table with the column ``group`` gives a ``MultiGraph``, with the groups as its keys.
    """
    networkx = require("networkx", "networkx")
    if "group" in table:
        graph = networkx.MultiGraph()
    elif directed:
        graph = networkx.DiGraph()
    else:
        graph = networkx.Graph()
    graph.add_nodes_from(zip(labels, _node_attributes(nodes, labels), strict=True))
    if len(graph) < len(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        warn_caller(
            f"Variables that share a label become one node: {listing(repeated)}. Give the "
            "table's columns distinct names to keep them apart."
        )

    ends = [table[name] for name in ("source", "target", "group") if name in table]
    columns = {name: table[name] for name in table if name not in ("source", "target")}
    graph.add_edges_from(zip(*ends, _by_row(columns, len(table["source"])), strict=True))
    return graph


def _node_attributes(nodes: Any, labels: Sequence[Any]) -> list[dict[str, Any]]:
    if nodes is None:
        nodes = {}
    if not hasattr(nodes, "items") or any(np.isscalar(values) for _, values in nodes.items()):
        raise TypeError(
            "nodes must map each attribute's name to the variables' values, as in "
            "nodes={'community': communities}."
        )
    columns = {
        str(name): _for_each_variable(values, labels, f"nodes[{name!r}]")
        for name, values in nodes.items()
    }
    return _by_row(columns, len(labels))


def _for_each_variable(values: Any, labels: Sequence[Any], name: str) -> list[Any]:
    """Values that go by label may leave variables out, and may hold others."""
    keys, entries = keys_and_values(values)
    distinct = list(dict.fromkeys(labels))
    found = partners(keys or [], distinct)
    by_variable = {
        label: entries[i] for label, i in zip(distinct, found, strict=True) if i is not None
    }
    if not by_variable:
        return by_label(values, labels, name, kind="variables")  # in turn, or else an error
    return [by_variable.get(label) for label in labels]


def _by_row(columns: dict[str, Any], n_rows: int) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{} for _ in range(n_rows)]
    for name, values in columns.items():
        for row, value in zip(rows, values, strict=True):
            plain = _plain(value)
            if plain is not None:
                row[name] = plain
    return rows


def _plain(value: Any) -> bool | int | float | str | None:
    """The value as one of the types that GraphML has, or None if it is missing."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if value is None or type(value).__name__ in ("NAType", "NaTType"):  # pandas' own
        return None
    if type(value) is float and np.isnan(value):
        return None
    return value if type(value) in (bool, int, float) else str(value)
