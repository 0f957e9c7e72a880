"""The graph of pairs above alpha, with lengths along which W decays about exponentially."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from .._types import Floats, Indices
from .forest import Edges

_STRONGEST = 0.99  # keeps every length positive


def decay_graph(links: Edges, variables: Indices, unit: Floats, alpha: float) -> sparse.csr_matrix:
    """Among `variables`, a component, numbered by position. `unit` is for all the variables."""
    position = np.full(len(unit), -1, np.int32)
    position[variables] = np.arange(len(variables))
    sources, targets, weights = links.select(position[links.sources] >= 0)
    lengths = -np.log(np.minimum((weights - alpha) / (unit[sources] * unit[targets]), _STRONGEST))
    pairs = position[sources], position[targets]
    half = sparse.csr_matrix((lengths, pairs), shape=(len(variables),) * 2)
    return half + half.T


def surroundings(graph: sparse.csr_matrix, core: Indices, reach: float) -> Indices:
    """The other nodes within `reach` of the core, and all its neighbours."""
    near = np.isfinite(dijkstra(graph, indices=core, min_only=True, limit=reach))
    near[graph[core].indices] = True
    near[core] = False
    return np.flatnonzero(near)


def compact_cells(graph: sparse.csr_matrix, size: int) -> list[Indices]:
    """Halve the nodes across their longest extent, until no part has more than `size`."""
    cells, pending = [], [(np.arange(graph.shape[0]), graph)]
    while pending:
        nodes, part = pending.pop()
        if len(nodes) <= size:
            cells.append(nodes)
            continue
        pieces = connected_components(part, connection="strong")[1]
        largest = pieces == np.bincount(pieces).argmax()
        end, distances = int(largest.argmax()), []
        for _ in range(3):  # the last two ends lie far apart
            distances.append(np.where(largest, dijkstra(part, indices=end, min_only=True), -1))
            end = int(distances[-1].argmax())
        order = np.lexsort((distances[1] - distances[2], pieces))
        pending += [(nodes[half], part[half][:, half]) for half in np.array_split(order, 2)]
    return cells
