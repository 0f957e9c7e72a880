"""Lists of pairs, in one network or in a stack of networks of the same size."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from ..._types import Floats, Indices


class Pairs(NamedTuple):
    """Each pair is listed once, with ``first < second``."""

    network: Indices
    first: Indices
    second: Indices
    z: Floats
    is_linked: Any

    def take(self, chosen: Any) -> Pairs:
        return Pairs(*(field[chosen] for field in self))

    def ends(self, size: int) -> tuple[Indices, Indices]:
        """The two variables, numbered through the whole stack of networks of this size."""
        offset = self.network * size
        return offset + self.first, offset + self.second

    def degrees(self, n_networks: int, size: int) -> Indices:
        """How many of the linked pairs each variable of the stack is in."""
        ends = [end[self.is_linked] for end in self.ends(size)]
        return np.bincount(np.concatenate(ends), minlength=n_networks * size)

    def keys(self, size: int) -> Indices:
        """A number that names each pair."""
        return (self.network * size + self.first) * size + self.second


def heaviest_forest(pairs: Pairs, weights: Floats, size: int) -> Indices:
    """The positions of the pairs on the spanning forest of the greatest weight."""
    if not len(weights):
        return np.empty(0, np.intp)
    order = np.argsort(-weights, kind="stable")
    first, second = pairs.take(order).ends(size)
    n_nodes = second.max() + 1
    # Ranks give the same forest as weights do, and tell afterwards which pair an entry is.
    ranks = np.arange(1.0, len(order) + 1)
    ends = (first.astype(np.int32), second.astype(np.int32))  # as csgraph needs them
    forest = minimum_spanning_tree(sparse.csr_array((ranks, ends), (n_nodes, n_nodes)))
    return order[forest.data.astype(np.intp) - 1]


def greedy_matching(ends: Indices) -> Any:
    """Flag the pairs that one pass down the rows of `ends` takes, one at most at each variable."""
    is_chosen = np.zeros(len(ends), bool)
    is_taken = np.zeros(ends.max(initial=0) + 1, bool)
    waiting = np.arange(len(ends))
    while len(waiting):
        # That pass is sure to take a pair which comes first at both its ends.
        winners = waiting[~places_at_ends(ends[waiting]).any(axis=1)]
        is_chosen[winners] = True
        is_taken[ends[winners]] = True
        waiting = waiting[~is_taken[ends[waiting]].any(axis=1)]
    return is_chosen


def places_at_ends(ends: Indices) -> Indices:
    """For each entry, how many earlier ones name the same variable."""
    order = np.argsort(ends, axis=None, kind="stable")
    places = np.empty(ends.size, np.intp)
    places[order] = places_in_runs(ends.ravel()[order])
    return places.reshape(ends.shape)


def places_in_runs(ascending: Indices) -> Indices:
    """For each entry of a sorted array, how many equal ones come before it."""
    counts = np.bincount(ascending)
    starts = np.cumsum(counts) - counts
    return np.arange(len(ascending)) - starts[ascending]
