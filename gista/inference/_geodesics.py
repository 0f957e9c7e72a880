"""Shortest paths, in one large network or in many small ones at once."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._types import Floats, Indices
from ._stacks import ENTRIES_AT_ONCE

_STACKED_UP_TO = 64  # beyond this, Floyd's size³ steps cost more than Dijkstra's heaps
_TIE = 1e-12  # paths whose lengths differ by this share are equally short, but for rounding


def dense_blocks(graph: sparse.coo_array, size: int, fill: float, diagonal: float) -> Floats:
    """The diagonal blocks of `graph`, each of `size` nodes, with `fill` where there is no edge."""
    blocks = np.full((graph.shape[0], size), fill)
    blocks[graph.row, graph.col % size] = graph.data
    blocks.reshape(-1, size * size)[:, :: size + 1] = diagonal
    return blocks.reshape(-1, size, size)


def farness_and_betweenness(weights: sparse.coo_array, size: int) -> tuple[Floats, Floats]:
    """For connected blocks of `size` nodes, whose edges have lengths ``1 / |weight|``."""
    lengths = abs(weights).power(-1).tocoo()
    farness, betweenness = np.zeros((2, weights.shape[0]))
    for sources, distances in _distances(lengths, size):
        farness += distances.sum(axis=1)
        betweenness += _dependencies(lengths, distances, sources, size)
    return farness, betweenness / 2


def _distances(lengths: sparse.coo_array, size: int) -> Iterator[tuple[Indices, Floats]]:
    """Some places within a block, and each node's distance from those places in its own block."""
    if size <= _STACKED_UP_TO:
        blocks = dense_blocks(lengths, size, np.inf, 0)
        for via in range(size):
            np.minimum(blocks, blocks[:, :, via, None] + blocks[:, None, via], out=blocks)
        yield np.arange(size), blocks.reshape(-1, size)
        return
    graph = sparse.csr_matrix(lengths)
    for sources in np.array_split(
        np.arange(size), min(size, 1 + size * graph.nnz // ENTRIES_AT_ONCE)
    ):
        found = [
            csgraph.dijkstra(graph, indices=np.arange(source, graph.shape[0], size), min_only=True)
            for source in sources
        ]
        yield sources, np.column_stack(found)


def _dependencies(
    lengths: sparse.coo_array, distances: Floats, sources: Indices, size: int
) -> Floats:
    """Each node's share of the shortest paths from `sources` to other nodes (Brandes, 2001)."""
    n, width = distances.shape
    near, far = distances[lengths.row], distances[lengths.col]
    on_a_path = (near < far) & (near + lengths.data[:, None] <= far * (1 + _TIE))
    edge, source = np.divmod(np.flatnonzero(on_a_path), width)
    ends = lengths.row[edge] * width + source, lengths.col[edge] * width + source
    # The steps A form no cycle, so the sums over all paths are (I + A)(I + A²)(I + A⁴)...
    powers = [sparse.csr_array((np.ones(len(edge)), ends), shape=(n * width, n * width))]
    while powers[-1].nnz:
        powers.append(powers[-1] @ powers[-1])

    is_source = (np.arange(n)[:, None] % size == sources).ravel()
    paths = is_source.astype(float)
    for steps in powers[:-1]:
        paths += steps.T @ paths
    own = 1 / np.maximum(paths, 1)
    onward = own.copy()
    for steps in powers[:-1]:
        onward += steps @ onward
    return np.where(is_source, 0, paths * (onward - own)).reshape(n, width).sum(axis=1)
