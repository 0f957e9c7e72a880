"""A known graph, taken apart into a core of cycles and the trees that hang off it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...._kernels.rows import symmetric_from_entries
from ...._types import Floats, Indices

#: The most columns that are updated at once. The entries among them are not vectorised.
_BLOCK = 64
# A variable with k neighbours gathers k² entries of W and factors them, which costs as much again
# from this k on. The general solver's inexact lassos are cheaper if that outweighs a pass over W.
_COSTLY_DEGREE = 60
_PERFECT = 1 - 2.0**-48  # a few roundings short of 1


@dataclass(frozen=True, eq=False)
class EdgeBoxes:
    """The range of W on each edge, on a unit diagonal. A side may be infinite."""

    size: int  # the number of variables
    rows: Indices
    columns: Indices
    lower: Floats
    upper: Floats

    def degrees(self, edges: Indices | slice = slice(None)) -> Indices:
        ends = np.concatenate([self.rows[edges], self.columns[edges]])
        return np.bincount(ends, minlength=self.size)

    def nearest_to_zero(self) -> Floats:
        return np.clip(0.0, self.lower, self.upper)

    def perfect_pairs(self) -> Indices:
        """The edges whose box holds no correlation that float64 can tell from 1 or -1."""
        return np.flatnonzero(~(abs(self.nearest_to_zero()) < _PERFECT))


class KnownGraph:
    """The variables are renumbered: first the core's, in blocks, then each after its parent.

    An edge outside the core lies on no cycle, so its best W is the one nearest to zero. There must
    be no `perfect_pairs`.
    """

    def __init__(self, boxes: EdgeBoxes) -> None:
        self.size = boxes.size
        leaves, stems = _strip_trees(boxes)
        in_core = np.ones(len(boxes.rows), bool)
        in_core[stems[stems >= 0]] = False
        core_edges = np.flatnonzero(in_core)
        core, self.borders = _arrange_in_blocks(boxes, core_edges)
        self.core_size = len(core)

        #: The caller's number for each variable.
        self.order = np.concatenate([core, leaves[::-1]])
        position = np.argsort(self.order)
        self.boxes = EdgeBoxes(
            self.size, position[boxes.rows], position[boxes.columns], boxes.lower, boxes.upper
        )

        # The trees. A root without a core has no stem, and is nobody's child.
        stems = stems[::-1]
        self.stems = stems[stems >= 0]
        self.children = self.core_size + np.flatnonzero(stems >= 0)
        self.parents = self.boxes.rows[self.stems] + self.boxes.columns[self.stems] - self.children
        self.correlations = boxes.nearest_to_zero()[self.stems]

        # The core, as sparse rows that list each edge from both ends.
        self.core_edges = core_edges
        rows = self.boxes.rows[core_edges]
        columns = self.boxes.columns[core_edges]
        sources = np.concatenate([rows, columns])
        targets = np.concatenate([columns, rows])
        by_row = np.lexsort((targets, sources))
        self.sources = sources[by_row]
        self.neighbours = targets[by_row].astype(np.intc)
        self.indptr = np.searchsorted(self.sources, np.arange(self.core_size + 1))
        #: Which of `boxes` each entry of those rows stands for.
        self.edge_of_entry = np.tile(core_edges, 2)[by_row]

    def is_sparse(self) -> bool:
        """Whether the sweeps for a known graph suit it."""
        degrees = np.diff(self.indptr).astype(float)
        entries = (degrees**2 * (1 + degrees / _COSTLY_DEGREE)).sum()
        return bool(entries <= 2 * self.size**2)

    def with_trees(self, diagonal: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The whole precision's diagonal, and its value on each edge, from the core's."""
        r = self.correlations
        inverse_variance = 1 / ((1 - r) * (1 + r))
        whole = np.ones(self.size)
        whole[: self.core_size] = diagonal
        whole[self.children] = inverse_variance
        whole += np.bincount(self.parents, r * r * inverse_variance, self.size)
        values = values.copy()
        values[self.stems] = -r * inverse_variance
        return whole, values

    def extend_dual(self, W: Floats) -> None:
        """Fill the trees' rows and columns of W, given the core's."""
        parents = np.zeros(self.size, np.intp)
        parents[self.children] = self.parents
        correlations = np.zeros(self.size)
        correlations[self.children] = self.correlations
        for child in range(self.core_size, self.size):
            row = correlations[child] * W[parents[child], :child]
            W[child, :child] = row
            W[:child, child] = row
            W[child, child] = 1

    def precision(self, diagonal: Floats, values: Floats, scale: Floats) -> sparse.csr_array:
        """Θ in the caller's units, from its scaled diagonal and its value on each edge."""
        edges = np.flatnonzero(values)
        rows = self.boxes.rows[edges]
        columns = self.boxes.columns[edges]
        entries = values[edges] * (scale[rows] * scale[columns])
        return symmetric_from_entries((rows, columns, entries), diagonal * scale**2)


def _strip_trees(boxes: EdgeBoxes) -> tuple[Indices, Indices]:
    """Remove leaves until none is left. Returns them in turn, with each one's edge or -1."""
    numbers = np.arange(len(boxes.rows))
    # With one edge left, the sum of the numbers of a variable's edges names that edge.
    totals = np.zeros(boxes.size, np.int64)
    np.add.at(totals, boxes.rows, numbers)
    np.add.at(totals, boxes.columns, numbers)
    edge_sums = totals.tolist()
    end_sums = (boxes.rows + boxes.columns).tolist()
    degrees = boxes.degrees().tolist()
    leaves = [variable for variable, degree in enumerate(degrees) if degree <= 1]
    stems = []
    for leaf in leaves:  # which grows
        if degrees[leaf] == 0:
            stems.append(-1)
            continue
        stem = edge_sums[leaf]
        stems.append(stem)
        parent = end_sums[stem] - leaf
        edge_sums[parent] -= stem
        degrees[parent] -= 1
        if degrees[parent] == 1:
            leaves.append(parent)
    return np.array(leaves, np.intp), np.array(stems, np.intp)


def _arrange_in_blocks(boxes: EdgeBoxes, edges: Indices) -> tuple[Indices, Indices]:
    """Order these edges' variables in blocks that hold no edge. Returns the blocks' borders too."""
    places = boxes.rows[edges], boxes.columns[edges]
    half = sparse.csr_array((np.ones(len(edges), np.int8), places), shape=(boxes.size, boxes.size))
    links = half + half.T
    indptr = links.indptr.tolist()
    neighbours = links.indices.tolist()
    degrees = boxes.degrees(edges)
    busiest_first = np.argsort(-degrees, kind="stable")[: np.count_nonzero(degrees)]

    # Greedy colouring: each variable takes the first colour that no neighbour has.
    colours = [-1] * boxes.size
    for variable in busiest_first.tolist():
        taken = {colours[other] for other in neighbours[indptr[variable] : indptr[variable + 1]]}
        colour = 0
        while colour in taken:
            colour += 1
        colours[variable] = colour

    colour_of = np.array(colours, np.intp)[busiest_first]
    order = busiest_first[np.argsort(colour_of, kind="stable")]
    colour_ends = np.cumsum(np.bincount(colour_of))
    borders = np.union1d(colour_ends, np.arange(0, len(order), _BLOCK))
    return order, borders.astype(np.intp)
