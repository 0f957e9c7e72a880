"""Summaries of a stream of edges, in memory proportional to the number of nodes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_BUFFERED_EDGES_PER_NODE = 4


class Edges(NamedTuple):
    """Pairs of nodes, each with an upper bound on its absolute covariance."""

    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray

    def select(self, which: np.ndarray) -> Edges:
        return Edges(*(field[which] for field in self))


_NO_EDGES = Edges(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))


class Forest:
    """The connected components of the edges heavier than `threshold`."""

    def __init__(self, size: int, threshold: float) -> None:
        self.size = size
        self.threshold = threshold
        self._components = np.arange(size)
        self._edges = [_NO_EDGES]
        self._buffered = 0

    def sapling(self, size: int) -> Forest:
        """Return an empty forest of this kind, for some of the nodes."""
        return Forest(size, self.threshold)

    def add(self, edges: Edges) -> None:
        edges = edges.select(self._may_matter(edges))
        if len(edges.weights):
            self._edges.append(edges)
            self._buffered += len(edges.weights)
        if self._buffered > _BUFFERED_EDGES_PER_NODE * self.size:
            self.edges()

    def joins(self, nodes: slice, others: slice) -> bool:
        """Whether all these nodes are known to be connected, so that no edge among them matters."""
        component = self._components[nodes.start]
        return all((self._components[part] == component).all() for part in (nodes, others))

    def edges(self) -> Edges:
        """Return fewer edges than nodes that stand for all those added."""
        if self._buffered:
            merged = Edges(*map(np.concatenate, zip(*self._edges, strict=True)))
            self._edges, self._buffered = [self._thin(merged)], 0
        return self._edges[0]

    def components(self) -> np.ndarray:
        """Number each node's component, in an order that the edges' order does not affect."""
        return self._connect(self.edges())

    def _may_matter(self, edges: Edges) -> np.ndarray:
        return self._components[edges.sources] != self._components[edges.targets]

    def _thin(self, edges: Edges) -> Edges:
        self._components = self._connect(edges)
        _, first = np.unique(self._components, return_index=True)
        roots = first[self._components]
        others = np.flatnonzero(roots != np.arange(self.size))
        return Edges(roots[others], others, np.full(len(others), np.inf))

    def _connect(self, edges: Edges) -> np.ndarray:
        graph = self._graph(edges, np.ones(len(edges.weights)))
        return csgraph.connected_components(graph, directed=False)[1]

    def _graph(self, edges: Edges, values: np.ndarray) -> sparse.csr_array:
        # Older SciPy's graph routines take 32-bit indices only.
        pairs = edges.sources.astype(np.int32), edges.targets.astype(np.int32)
        return sparse.csr_array((values, pairs), shape=(self.size, self.size))


class BoundedForest(Forest):
    """A forest that raises its threshold just enough for its components' sizes to `fit`.

    It keeps a maximum spanning forest, which has the components of the whole graph at every
    threshold. No pair may be added twice.
    """

    def __init__(self, size: int, threshold: float, fit: Callable[[np.ndarray], bool]) -> None:
        super().__init__(size, threshold)
        self._fit = fit

    def sapling(self, size: int) -> Forest:
        return BoundedForest(size, self.threshold, self._fit)

    def _may_matter(self, edges: Edges) -> np.ndarray:
        return edges.weights > self.threshold

    def _thin(self, edges: Edges) -> Edges:
        tree = csgraph.minimum_spanning_tree(self._graph(edges, -edges.weights)).tocoo()
        edges = Edges(tree.row, tree.col, -tree.data).select(np.argsort(tree.data))
        fitting, too_many = 0, len(edges.weights) + 1
        while too_many - fitting > 1:
            count = (fitting + too_many) // 2
            if self._fit(np.bincount(self._connect(edges.select(np.arange(count))))):
                fitting = count
            else:
                too_many = count
        if fitting < len(edges.weights):
            self.threshold = max(self.threshold, float(edges.weights[fitting]))
        return edges.select(self._may_matter(edges))


class Links:
    """Every edge, for as long as there are no more than `room`."""

    def __init__(self, room: int) -> None:
        self.room = room
        self._edges: list[Edges] | None = [_NO_EDGES] if room else None

    def add(self, edges: Edges | None) -> None:
        """None stands for too many."""
        if edges is None or self._edges is None or len(edges.weights) > self.room:
            self.room, self._edges = 0, None
        elif len(edges.weights):
            self.room -= len(edges.weights)
            self._edges.append(Edges(*map(np.ndarray.astype, edges, (np.int32, np.int32, float))))

    @property
    def complete(self) -> bool:
        return self._edges is not None

    def edges(self) -> Edges | None:
        if self._edges is None:
            return None
        self._edges = [Edges(*map(np.concatenate, zip(*self._edges, strict=True)))]
        return self._edges[0]
