"""Find the pairs whose covariance exceeds a threshold, from float32 tiles that are thrown away."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from .._engine.pool import Pool
from .._problem.deadline import Deadline
from .._problem.products import ProductCovariance
from .._runtime.progress import progress_bar
from .forest import Edges, Forest, Links

TILE = 512  # a float32 tile takes 1 MiB, so the passes over it stay in cache
_MAX_BLOCK = 16 * TILE
_MAX_BLOCK_ENTRIES = 1 << 23
_MIN_BLOCKS = 6  # 21 tasks: enough to keep a few workers evenly busy
_LINKS_PER_TASK = 2**20


class _Strip(NamedTuple):
    """Up to TILE consecutive columns in float32, divided by the largest of their norms."""

    values: np.ndarray
    scale: float
    variable: int  # the first column's index in the data
    nodes: slice  # the columns' indices in the task's forest


class _Findings(NamedTuple):
    edges: Edges
    threshold: float
    links: Edges | None


def screen(
    pool: Pool[ProductCovariance],
    forest: Forest,
    deadline: Deadline,
    progress: bool | str,
    description: str,
    links: Links,
) -> bool:
    """Add every pair above the forest's threshold to it and to `links`; False if time ran out."""
    blocks = _blocks(*pool.shared.samples.shape)
    total = len(blocks) * (len(blocks) + 1) // 2

    def tasks() -> Iterator[partial[_Findings | None]]:
        for rows, others in combinations_with_replacement(blocks, 2):
            if deadline.has_passed():
                return
            size = len(rows) if rows == others else len(rows) + len(others)
            room = min(links.room, _LINKS_PER_TASK)
            yield partial(_screen_block, rows, others, forest.sapling(size), room, deadline)

    finished = 0
    with (
        progress_bar(progress, total, description) as bar,
        closing(pool.run(tasks(), total)) as results,
    ):
        for findings in results:
            if findings is not None:
                forest.threshold = max(forest.threshold, findings.threshold)
                forest.add(findings.edges)
                links.add(findings.links)
                finished += 1
                bar.update(1)
    return finished == total


def _blocks(n: int, p: int) -> list[range]:
    """Cut the variables into runs long enough for their conversion to float32 to cost little."""
    width = min(p // _MIN_BLOCKS, _MAX_BLOCK, _MAX_BLOCK_ENTRIES // n)
    width = max(width // TILE, 1) * TILE
    return [range(start, min(start + width, p)) for start in range(0, p, width)]


def _screen_block(
    rows: range,
    others: range,
    forest: Forest,
    room: int,
    deadline: Deadline,
    columns: ProductCovariance,
) -> _Findings | None:
    left = _strips(columns, rows, 0)
    pairs: Iterator[tuple[_Strip, _Strip]]
    if rows == others:
        pairs = combinations_with_replacement(left, 2)
    else:
        pairs = product(left, _strips(columns, others, len(rows)))
    buffer, links = np.empty(TILE * TILE, np.float32), Links(room)
    for first, second in pairs:
        if deadline.has_passed():
            return None
        if not links.complete and forest.joins(first.nodes, second.nodes):
            continue
        edges = _screen_tile(columns, first, second, forest.threshold, buffer)
        if edges is not None:
            forest.add(edges)
            links.add(edges)
    variables = np.r_[rows.start : rows.stop, others.start : others.stop]

    def renumbered(edges: Edges) -> Edges:
        return Edges(variables[edges.sources], variables[edges.targets], edges.weights)

    found = links.edges()
    return _Findings(renumbered(forest.edges()), forest.threshold, found and renumbered(found))


def _strips(columns: ProductCovariance, block: range, first_node: int) -> list[_Strip]:
    strips = []
    for start in block[::TILE]:
        variables = slice(start, min(start + TILE, block.stop))
        scale = float(columns.norm[variables].max())
        values = columns.take(variables)
        values *= 1 / scale if scale else 0
        node = first_node + start - block.start
        strips.append(
            _Strip(values.astype(np.float32), scale, start, slice(node, node + values.shape[1]))
        )
    return strips


def _margin(n: int) -> float:
    """Bound the error of a float32 inner product of n terms, between vectors of norm at most 1.

    With unit roundoff u, rounding the two vectors and summing in any order costs at most
    (1 + u)^(n + 2) - 1 (Cauchy-Schwarz). Doubling u also covers the rounding of the
    threshold, the float64 preparation and underflow.
    """
    return float(np.expm1(min((n + 2) * float(np.finfo(np.float32).eps), 2.0)))


def _screen_tile(
    columns: ProductCovariance, first: _Strip, second: _Strip, threshold: float, buffer: np.ndarray
) -> Edges | None:
    (n, height), width = first.values.shape, second.values.shape[1]
    scale, margin = first.scale * second.scale, _margin(n)
    if threshold >= scale * (1 + margin):  # no covariance exceeds the product of the norms
        return None
    cut = threshold / scale
    tile = buffer[: height * width]
    np.matmul(first.values.T, second.values, out=tile.reshape(height, width))
    np.abs(tile, out=tile)
    hits = np.flatnonzero(tile > cut - margin)
    if first is second:
        hits = hits[hits // width < hits % width]
    if not len(hits):
        return None
    i, j = np.divmod(hits, width)
    sizes = tile[hits].astype(np.float64)
    weights = (sizes + margin) * scale
    doubtful = np.flatnonzero(sizes <= cut + margin)
    if len(doubtful):
        weights[doubtful] = _recheck(
            columns, i[doubtful] + first.variable, j[doubtful] + second.variable
        )
    return Edges(i + first.nodes.start, j + second.nodes.start, weights).select(weights > threshold)


def _recheck(columns: ProductCovariance, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the pairs' absolute covariances in float64, for the cost of one tile at most."""
    rows, i = np.unique(sources, return_inverse=True)
    others, j = np.unique(targets, return_inverse=True)
    return np.abs((columns.take(rows).T @ columns.take(others))[i, j])
