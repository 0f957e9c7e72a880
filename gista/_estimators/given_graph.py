"""A graph's penalties as the caller holds them: a matrix, or a table of edges."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._problem.penalties import check_penalty
from .._problem.sparse_penalty import SparsePenalty
from .._types import Indices, Labels

_COLUMNS = ("source", "target", "penalty")


def as_edge_penalties(penalty: SparsePenalty, labels: Labels) -> dict[str, Any]:
    """A table of edges, which follows the labels to another order and needs no p x p matrix."""
    names = labels or range(penalty.size)
    return {
        "source": [names[i] for i in penalty.rows.tolist()],
        "target": [names[j] for j in penalty.columns.tolist()],
        "penalty": penalty.values.copy(),
    }


def read_graph(penalties: Any, size: int, labels: Labels) -> SparsePenalty:
    """The pairs whose penalty is finite."""
    if isinstance(penalties, dict):
        return _read_edges(penalties, size, labels)
    given = check_penalty(penalties, size, labels, "the matrix of penalties")
    matrix = np.broadcast_to(given, (size, size))
    rows, columns = np.nonzero(np.triu(np.isfinite(matrix), 1))
    return SparsePenalty(size, np.inf, rows, columns, matrix[rows, columns])


def _read_edges(edges: dict[str, Any], size: int, labels: Labels) -> SparsePenalty:
    if not set(_COLUMNS) <= set(edges) or len({len(edges[name]) for name in _COLUMNS}) > 1:
        raise ValueError(
            "A dict of penalties needs the columns 'source', 'target' and 'penalty', of one length."
        )
    values = np.array(edges["penalty"], dtype=float)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("The penalties of the edges must be finite, and not negative.")
    sources = _positions(edges["source"], size, labels)
    targets = _positions(edges["target"], size, labels)
    keys = np.minimum(sources, targets) * size + np.maximum(sources, targets)
    keys, order = np.unique(keys, return_index=True)
    if len(keys) < len(values) or (sources == targets).any():
        raise ValueError("penalties must list each edge once, between two different variables.")
    rows, columns = np.divmod(keys, size)
    return SparsePenalty(size, np.inf, rows, columns, values[order])


def _positions(names: Any, size: int, labels: Labels) -> Indices:
    """Labels go before positions."""
    known: dict[Any, int] = {position: position for position in range(size)}
    known |= {label: position for position, label in enumerate(labels or ())}
    try:
        return np.array([known[name] for name in names], np.intp)
    except KeyError as error:
        raise ValueError(
            f"penalties names {error.args[0]!r}, which is not a column of X."
        ) from None
