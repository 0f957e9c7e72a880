"""A precision matrix read as a network."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._types import Floats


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


def indexed_edges(precision: Any) -> dict[str, Any]:
    """The network's edges, strongest first, as arrays. Their ends are indices."""
    upper = sparse.triu(partial_correlation(sparse.csr_array(precision)), k=1, format="coo")
    order = np.lexsort((upper.col, upper.row, -abs(upper.data)))
    return {
        "source": upper.row[order].astype(np.intp),
        "target": upper.col[order].astype(np.intp),
        "weight": upper.data[order],
    }


def with_labels(edges: dict[str, Any], labels: Sequence[Any] | None) -> dict[str, Any]:
    """A table of indexed edges as the caller gets it: lists of names, and arrays of figures."""
    table = dict(edges)
    for end in ("source", "target"):
        indices = np.asarray(edges[end]).tolist()
        table[end] = indices if labels is None else [labels[i] for i in indices]
    if "group" in edges:
        table["group"] = list(edges["group"])
    return table


def weights_of(edges: dict[str, Any]) -> Floats:
    """What a table's edges are drawn and ranked by. A comparison has only their differences."""
    return edges["weight"] if "weight" in edges else edges["difference"]


def edge_table(precision: Any, labels: Sequence[Any] | None) -> dict[str, Any]:
    """The network's edges, strongest first, as one column for each field of `Edge`."""
    return with_labels(indexed_edges(precision), labels)


def edge_list(precision: Any, labels: Sequence[Any] | None) -> list[Edge]:
    sources, targets, weights = edge_table(precision, labels).values()
    return list(map(Edge, sources, targets, weights.tolist()))


def long_table(name: str, tables: Iterable[tuple[Any, dict[str, Any]]]) -> dict[str, Any]:
    """Edge tables end to end, with each one's key in a further column `name`."""
    sources, targets, weights, keys = [], [], [np.empty(0)], []
    for key, table in tables:
        sources += table["source"]
        targets += table["target"]
        weights.append(table["weight"])
        keys += [key] * len(table["weight"])
    return {"source": sources, "target": targets, "weight": np.concatenate(weights), name: keys}
