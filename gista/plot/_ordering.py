"""An order of the variables in which linked ones stand together, from the edges alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._kernels.rows import as_graph
from .._types import Indices


def linked_order(edges: sparse.coo_array) -> Indices:
    """Clusters within clusters: the largest component first, and variables without edges last.

    The clusters take their turns from reverse Cuthill-McKee, which alone would lay out a chain
    perfectly, but would smear a network of modules over a wide band.
    """
    one_way = sparse.csr_matrix(abs(sparse.triu(edges, 1)) + abs(sparse.tril(edges, -1)))
    links = as_graph(one_way + one_way.T)
    turn = np.argsort(csgraph.reverse_cuthill_mckee(links, symmetric_mode=True))
    keys = [turn]  # the last decides first
    for cluster in _ever_larger_clusters(links):
        first_turn = np.full(cluster.max() + 1, len(turn))
        np.minimum.at(first_turn, cluster, turn)
        keys.append(first_turn[cluster])
    _, component = csgraph.connected_components(links, directed=False)
    keys += [component, -np.bincount(component)[component]]
    return np.lexsort(keys)


def _ever_larger_clusters(links: sparse.csr_matrix) -> Iterator[Indices]:
    """Each variable's cluster, after each round in which every cluster joins its nearest.

    Nearness is the weight between two clusters over the product of their total weights, so that a
    hub does not draw in everything. A round at least halves the clusters that have a link.
    """
    cluster = np.arange(links.shape[0])
    totals = np.asarray(links.sum(axis=1)).ravel()
    between = links.tocoo()
    while between.nnz:
        nearness = between.data / totals[between.row] / totals[between.col]
        by_row = np.lexsort((-nearness, between.row))
        nearest = by_row[np.unique(between.row[by_row], return_index=True)[1]]
        pairs = (between.row[nearest], between.col[nearest])
        joins = sparse.csr_matrix((np.ones(len(nearest)), pairs), shape=between.shape)
        count, merged = csgraph.connected_components(joins, directed=False)
        cluster = merged[cluster]
        yield cluster

        totals = np.bincount(merged, totals)
        rows = merged[between.row]
        columns = merged[between.col]
        is_between = rows != columns
        entries = (between.data[is_between], (rows[is_between], columns[is_between]))
        between = sparse.csr_matrix(entries, shape=(count, count)).tocoo()  # which sums them
