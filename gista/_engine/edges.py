"""A precision matrix read as a network."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.errors import require


class Edge(NamedTuple):
    """Two variables, by label or index, and their partial correlation.

    Attributes
    ----------
    source, target : label or int
        The edge has no direction: `source` is the variable that comes first.
    weight : float
        Their correlation given all other variables.

    Examples
    --------
    >>> import gista
    >>> (edge,) = gista.solve([[1.0, 0.6], [0.6, 1.0]], 0.1).edges()
    >>> edge.source, edge.target, round(edge.weight, 3)
    (0, 1, 0.5)
    """

    source: Any
    target: Any
    weight: float


Edge.__module__ = "gista"


def partial_correlation(precision: Any) -> Any:
    """Partial correlations with a unit diagonal; sparse if `precision` is."""
    scale = 1 / np.sqrt(precision.diagonal())
    if not sparse.issparse(precision):
        dense = np.multiply.outer(scale, scale)
        dense *= precision
        np.subtract(0.0, dense, out=dense)  # unlike negation, leaves no negative zeros
        np.fill_diagonal(dense, 1.0)
        return dense
    entries = sparse.coo_array(precision)
    values = -entries.data * (scale[entries.row] * scale[entries.col])
    values[entries.row == entries.col] = 1.0
    return sparse.csr_array((values, (entries.row, entries.col)), shape=entries.shape)


def edge_table(precision: Any, labels: Sequence[Any] | None) -> dict[str, Any]:
    """The network's edges, strongest first, as one column for each field of `Edge`."""
    upper = sparse.triu(partial_correlation(sparse.csr_array(precision)), k=1, format="coo")
    order = np.lexsort((upper.col, upper.row, -abs(upper.data)))
    names = range(upper.shape[0]) if labels is None else labels
    sources, targets = ([names[i] for i in ends[order].tolist()] for ends in (upper.row, upper.col))
    return {"source": sources, "target": targets, "weight": upper.data[order]}


def edge_list(precision: Any, labels: Sequence[Any] | None) -> list[Edge]:
    sources, targets, weights = edge_table(precision, labels).values()
    return list(map(Edge, sources, targets, weights.tolist()))


def to_networkx(table: dict[str, Any], nodes: Iterable[Any], *, directed: bool = False) -> Any:
    """An edge table as a graph that also holds the `nodes` without an edge."""
    require("networkx", "networkx")
    import networkx

    graph = networkx.DiGraph() if directed else networkx.Graph()
    graph.add_nodes_from(nodes)
    weights = np.asarray(table["weight"]).tolist()
    graph.add_weighted_edges_from(zip(table["source"], table["target"], weights, strict=True))
    return graph


def long_table(name: str, tables: Iterable[tuple[Any, dict[str, Any]]]) -> dict[str, Any]:
    """Edge tables end to end, with each one's key in a further column `name`."""
    sources, targets, weights, keys = [], [], [np.empty(0)], []
    for key, table in tables:
        sources += table["source"]
        targets += table["target"]
        weights.append(table["weight"])
        keys += [key] * len(table["weight"])
    return {"source": sources, "target": targets, "weight": np.concatenate(weights), name: keys}
