"""Many networks on the same p variables, held sparsely.

A *place* numbers an entry of a p x p matrix: entry i, j is at ``i p + j``. An edge is held once,
with i < j; an arrow from j to i is held at i, j. A *stack* is a CSR array with a row for each
network and a column for each place.

A stack has p² columns, so nothing may spend memory or time on each column. SciPy does that to pick
columns, to transpose and to sum: use the functions here.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from .._types import Floats, Indices

ENTRIES_AT_ONCE = 2**20  # in a work array: enough to hide Python's overhead


def places_of(rows: Indices, columns: Indices, p: int) -> Indices:
    """In 64 bits, since p² outgrows SciPy's 32-bit indices."""
    return rows.astype(np.int64) * p + columns


def build_stack(
    places: Sequence[Indices], weights: Sequence[Floats], n_places: int
) -> sparse.csr_array:
    """From each network's ascending places, and its weights there."""
    starts = np.cumsum([0, *map(len, places)])
    is_small = max(n_places, starts[-1]) <= np.iinfo(np.int32).max
    index_type = np.int32 if is_small else np.int64
    columns = np.concatenate(places, dtype=index_type)
    return sparse.csr_array(
        (np.concatenate(weights), columns, starts.astype(index_type)),
        shape=(len(places), n_places),
    )


def join_stacks(stacks: Sequence[sparse.csr_array]) -> sparse.csr_array:
    return sparse.csr_array(sparse.vstack(stacks, format="csr"))


def stack_of(matrix: sparse.sparray, directed: bool = False) -> sparse.csr_array:
    """The stack of one network, from its p x p matrix."""
    p = matrix.shape[0]
    entries = sparse.coo_array(matrix if directed else sparse.triu(matrix, 1))
    places = places_of(entries.row, entries.col, p)
    order = np.argsort(places)
    order = order[entries.data[order] != 0]
    return build_stack([places[order]], [entries.data[order]], p * p)


def matrix_of(
    places: Indices, values: Floats, p: int, *, directed: bool, diagonal: float = 0.0
) -> sparse.csr_array:
    """A p x p matrix. Unless it is `directed`, it is symmetric and gets this `diagonal`."""
    rows, columns = np.divmod(places, p)
    matrix = sparse.csr_array((values, (rows, columns)), shape=(p, p), dtype=float)
    if not directed:
        matrix = sparse.csr_array(matrix + matrix.T + diagonal * sparse.identity(p))
    matrix.eliminate_zeros()
    return matrix


def in_parts(stack: sparse.csr_array, cost_of_a_row: int = 0) -> Iterator[sparse.csr_array]:
    """A few rows at a time, which bounds the work arrays and lets Ctrl-C through."""
    count = stack.shape[0]
    entries = stack.nnz + count * cost_of_a_row
    if entries <= ENTRIES_AT_ONCE:
        yield stack
        return
    step = max(count * ENTRIES_AT_ONCE // entries, 1)
    for start in range(0, count, step):
        yield stack[start : start + step]


def row_sums(stack: sparse.csr_array, values: Floats) -> Floats:
    """Each network's sum of `values`, which has an entry for each edge of the stack."""
    networks = np.repeat(np.arange(stack.shape[0]), np.diff(stack.indptr))
    return np.bincount(networks, values, stack.shape[0]).astype(float)


def used_places(*stacks: sparse.csr_array) -> Indices:
    """The places at which any of the networks has an edge, ascending."""
    places = np.empty(0, np.int64)
    for stack in stacks:
        for part in in_parts(stack):
            # A stable sort merges runs that are in order already, as each network's places are.
            merged = np.sort(np.concatenate([places, part.indices]), kind="stable")
            places = merged[np.diff(merged, prepend=-1) != 0]
    return places


def at_places(stack: sparse.csr_array, places: Indices) -> sparse.csr_array:
    """The stack's columns at these ascending, distinct places."""
    if not len(places):
        return sparse.csr_array((stack.shape[0], 0))
    parts = []
    for part in in_parts(stack):
        columns = np.searchsorted(places, part.indices).clip(max=len(places) - 1)
        kept = np.flatnonzero(places[columns] == part.indices)
        starts = np.searchsorted(kept, part.indptr)
        shape = (part.shape[0], len(places))
        parts.append(sparse.csr_array((part.data[kept], columns[kept], starts), shape=shape))
    return parts[0] if len(parts) == 1 else join_stacks(parts)


def dense_at(stack: sparse.csr_array, places: Indices) -> Floats:
    """Each network's weights at these places, which may come in any order."""
    distinct, position = np.unique(places, return_inverse=True)
    return at_places(stack, distinct).toarray()[:, position]
