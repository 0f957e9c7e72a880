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


def greedy_matching(pairs: Pairs, gains: Floats, size: int) -> Indices:
    """The positions of the pairs taken in order of gain, with at most one at each variable."""
    waiting = np.argsort(-gains, kind="stable")
    first, second = pairs.ends(size)
    is_taken = np.zeros(second.max(initial=0) + 1, bool)
    chosen = [waiting[:0]]
    while len(waiting):
        # A pair that is the best at both its ends is one that a pass in order would take.
        ends = np.column_stack([first[waiting], second[waiting]])
        is_best = np.zeros(ends.size, bool)
        is_best[np.unique(ends, return_index=True)[1]] = True
        wins = is_best.reshape(-1, 2).all(axis=1)
        chosen.append(waiting[wins])
        is_taken[ends[wins]] = True
        waiting = waiting[~is_taken[ends].any(axis=1)]
    return np.concatenate(chosen)
