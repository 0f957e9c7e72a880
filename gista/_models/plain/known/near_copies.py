"""Moving near copies together.

A sweep moves one row of W at a time, so variables that are almost the same hold each other back.
With correlations of 0.9999 it needs thousands of sweeps alone, and forty with these moves.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...._types import Floats, Indices
from .graph import KnownGraph

_NEAR_COPY = 0.98  # a correlation; weaker pairs gained too few sweeps to pay for their moves
_APART = 3  # a group's distance, 1 - |r|, from its neighbours, over that among its members
_MOST_MEMBERS = 16
_MOST_FREE_ENTRIES = 200  # which Newton's step solves for at once


@dataclass(frozen=True, eq=False)
class Group:
    members: Indices
    neighbours: Indices  # of any member, outside the group
    # The pairs of a member and a neighbour that are no edge, by position in the two end to end.
    free_rows: Indices
    free_columns: Indices

    def move(self, W: Floats, omega: float) -> None:
        """Raise logdet W, and leave the entries on edges as they are.

        The group becomes independent of the rest given its neighbours, and overshoots by `omega`.
        """
        n = len(self.members)
        around = np.concatenate([self.members, self.neighbours])
        rows = W[around].astype(float)
        old = rows[:, around]
        try:
            new, decrement = self._newton_step(old)
            entries = np.stack([old[n:, :n], new[n:, :n]])
            old_beta, beta = np.linalg.solve(old[None, n:, n:], entries)
        except np.linalg.LinAlgError:
            return  # the sweep will find that W is singular
        # After a long step, an overshoot could leave the definite matrices.
        extra = omega - 1 if decrement < 1 - (omega - 1) ** 2 else 0.0
        moved = np.einsum("ki,kj->ij", beta + extra * old_beta, rows[n:]) - extra * rows[:n]
        moved[:, around] = new[:n]
        W[self.members] = moved
        W[:, self.members] = moved.T

    def _newton_step(self, local: Floats) -> tuple[Floats, float]:
        """W among the members and neighbours after a damped step, and Newton's decrement."""
        i = self.free_rows
        j = self.free_columns
        K = np.linalg.inv(local)
        hessian = K[i[:, None], i] * K[j[:, None], j] + K[i[:, None], j] * K[j[:, None], i]
        step = np.linalg.solve(hessian, K[i, j])
        decrement = math.sqrt(abs(2 * (step * K[i, j]).sum()))
        new = local.copy()
        new[i, j] += step / (1 + decrement)
        new[j, i] = new[i, j]
        return new, decrement


def find_groups(graph: KnownGraph) -> list[Group]:
    """Join near copies, the closest first. Any union may be a group, so some lie within others."""
    distances = 1 - abs(graph.boxes.nearest_to_zero())[graph.edge_of_entry]
    close = np.flatnonzero((distances <= 1 - _NEAR_COPY) & (graph.sources < graph.neighbours))
    joined: dict[int, list[int]] = {}
    groups = []
    for entry in close[np.argsort(distances[close], kind="stable")]:
        one = int(graph.sources[entry])
        other = int(graph.neighbours[entry])
        members = joined.get(one, [one]) + joined.get(other, [other])
        if other in joined.get(one, []) or len(members) > _MOST_MEMBERS:
            continue
        joined.update(dict.fromkeys(members, members))
        entries = np.concatenate([np.arange(*graph.indptr[j : j + 2]) for j in members])
        outward = entries[~np.isin(graph.neighbours[entries], members)]
        if len(outward) and distances[outward].min() >= _APART * distances[entry]:
            groups.append(_group(graph, np.sort(members), outward))
    return [group for group in groups if len(group.free_rows) <= _MOST_FREE_ENTRIES]


def _group(graph: KnownGraph, members: Indices, outward: Indices) -> Group:
    """`outward` is the entries of the graph's rows that lead from a member to anyone else."""
    neighbours, targets = np.unique(graph.neighbours[outward], return_inverse=True)
    is_free = np.ones((len(members), len(neighbours)), bool)
    is_free[np.searchsorted(members, graph.sources[outward]), targets] = False
    rows, columns = np.nonzero(is_free)
    return Group(members, neighbours.astype(np.intp), rows, len(members) + columns)
