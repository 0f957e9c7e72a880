"""Groups of variables that are linked more closely to each other than to the rest."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._engine.graphs import to_networkx
from .._kernels.rows import as_graph
from .._runtime.errors import require
from .._types import Floats, Indices
from ._bootstrap_result import Bootstrap
from ._fitted import read_network

_STARTS = 10  # Louvain's answer depends on the order of its visits
_EDGES_IN_ALL_STARTS = 20_000  # so that a large network gets fewer
_DIGITS = 10  # of a strength that decide the order of visits; the rest are rounding
# The mean correlation across two communities, over that within them, estimates how their traits
# correlate. In simulated scales it stayed under this for traits that correlate 0.7, and passed it
# for the pieces of one trait, unless few rows had left the network with few of its edges.
_ONE_TRAIT = 0.8
_LARGEST_SCALE = 1000  # linked variables; more would need a slow inverse, and are no single scale


class Communities(dict[Any, int]):
    """A dict from each variable to its community's number: what `communities` returns.

    Attributes
    ----------
    modularity : float
        The share of the edges' absolute weight that lies within communities, less `resolution`
        times the share expected by chance. A sparse network of pure noise scores well too, so
        judge by `stability`.
    stability : dict or None
        From a bootstrap: for each variable, the share of resamples that put it in its community.
        A variable without edges stays whenever it is alone again.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.0], [0.6, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> found = gista.inference.communities(gista.solve(S, 0.1))
    >>> found, found.stability
    ({0: 0, 1: 0, 2: 1}, None)
    """

    __module__ = "gista.inference"

    modularity: float
    stability: dict[Any, float] | None = None


def communities(result: Any, *, resolution: float = 1.0) -> Communities:
    """Divide the variables into communities, by Louvain's method on absolute partial correlations.

    Louvain's method also splits a scale that measures one thing. So communities are joined again if
    their variables correlate across them at least 0.8 as strongly as within them. The answer does
    not depend on the order of the variables. This needs the extra ``gista[networkx]``.

    Parameters
    ----------
    result : Solution, fitted estimator or Bootstrap
        With the result of `bootstrap`, the communities are those of the fit to the data itself.
        Each resample's are then paired with them one to one, so that most variables stay.
    resolution : float, default 1
        Higher values give more and smaller communities. Above 1, none are joined again.

    Returns
    -------
    Communities
        A dict from each variable's label, or else its index, to a number from 0, largest community
        first. A variable without edges is a community of its own. Pass it as ``groups`` to a plot,
        or as ``communities`` to `centrality`. After a bootstrap, its attribute ``stability`` says
        how often each variable stays in its community.

    References
    ----------
    Blondel, Guillaume, Lambiotte and Lefebvre (2008). Fast unfolding of communities in large
    networks. Journal of Statistical Mechanics, P10008.

    Christensen and Golino (2021). Estimating the stability of psychological dimensions via
    bootstrap exploratory graph analysis: a Monte Carlo simulation and tutorial. Psych 3, 479-500.

    Examples
    --------
    >>> import gista, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 2)).repeat(3, axis=1) + rng.normal(size=(300, 6))  # two traits
    >>> model = gista.GraphicalLasso(0.1).fit(X)
    >>> gista.inference.communities(model)
    {0: 0, 1: 0, 2: 0, 3: 1, 4: 1, 5: 1}
    >>> resamples = gista.inference.bootstrap(model, X, 20, random_state=0)
    >>> gista.inference.communities(resamples).stability[0]
    1.0
    """
    if not (isinstance(resolution, Real) and 0 < float(resolution) < np.inf):
        raise ValueError(f"resolution must be a positive number, got {resolution!r}.")
    edges, labels = _read_edges(result)
    if len(set(labels)) < len(labels):
        raise ValueError("Some variables share a label. Rename them, so that each has its own.")
    ranks = _ranks_of_labels(labels)
    numbers = _divide(edges, ranks, resolution, _STARTS)
    found = Communities(zip(labels, numbers.tolist(), strict=True))
    found.modularity = _modularity(edges, numbers, resolution)
    if isinstance(result, Bootstrap):
        stays = np.zeros(len(labels))
        for resampled in result._resampled_edges():
            stays += _stays(numbers, _divide(resampled, ranks, resolution, 1))
        found.stability = dict(zip(labels, (stays / len(result.alphas)).tolist(), strict=True))
    return found


def _read_edges(result: Any) -> tuple[sparse.coo_array, list[Any]]:
    if not isinstance(result, Bootstrap):
        return read_network(result, None)
    if result.directed:
        raise ValueError("communities needs an undirected network, not the temporal one.")
    edges = sparse.coo_array(sparse.triu(result.sparse_partial_correlation, 1))
    return edges, list(result.labels)


def _ranks_of_labels(labels: Sequence[Any]) -> Indices:
    """What settles the ties that the network itself leaves."""
    try:
        order = sorted(range(len(labels)), key=labels.__getitem__)
    except TypeError:  # labels of several types
        order = sorted(range(len(labels)), key=lambda k: repr(labels[k]))
    return np.argsort(order)


def _divide(edges: sparse.coo_array, ranks: Indices, resolution: float, starts: int) -> Indices:
    """Each variable's community, numbered from the largest."""
    # Work in an order that follows from the network, so that the columns' order cannot matter.
    weights = sparse.csr_array(edges + edges.T)
    strengths = abs(weights).sum(axis=1)
    neighbours_strengths = abs(weights) @ strengths
    order = np.lexsort((ranks, neighbours_strengths.round(_DIGITS), strengths.round(_DIGITS)))
    weights = weights[order][:, order]

    parts = _louvain(sparse.coo_array(sparse.triu(weights, 1)), resolution, starts)
    if resolution <= 1:
        parts = _join_pieces_of_traits(weights, parts)
    return _numbered(parts[np.argsort(order)], ranks)


def _numbered(parts: Indices, ranks: Indices) -> Indices:
    """The largest first, and of equal ones that which holds the first label."""
    in_order_of_labels = parts[np.argsort(ranks)]
    distinct, first_rank, sizes = np.unique(
        in_order_of_labels, return_index=True, return_counts=True
    )
    numbers = np.argsort(np.lexsort((first_rank, -sizes)))
    return numbers[np.searchsorted(distinct, parts)]


def _louvain(edges: sparse.coo_array, resolution: float, starts: int) -> Indices:
    """The best division of some starts. Each part is known by its first variable."""
    algorithms = require("networkx", "networkx").community
    p = edges.shape[0]
    if not edges.nnz:
        return np.arange(p)
    # Positions as nodes, in a fixed order: sets of words are ordered anew in each process.
    order = np.lexsort((edges.col, edges.row))
    table = {
        "source": edges.row[order].tolist(),
        "target": edges.col[order].tolist(),
        "weight": abs(edges.data[order]),
    }
    graph = to_networkx(table, range(p))
    tried = []
    for seed in range(min(starts, 1 + _EDGES_IN_ALL_STARTS // edges.nnz)):
        parts = np.empty(p, np.intp)
        for members in algorithms.louvain_communities(graph, resolution=resolution, seed=seed):
            parts[list(members)] = min(members)
        tried.append(parts)
    return max(tried, key=lambda parts: round(_modularity(edges, parts, resolution), _DIGITS))


def _modularity(edges: sparse.coo_array, parts: Indices, resolution: float) -> float:
    if not edges.nnz:
        return 0.0
    shares = abs(edges.data) / abs(edges.data).sum()
    within = shares[parts[edges.row] == parts[edges.col]].sum()
    ends = np.concatenate([edges.row, edges.col])
    shares_of_ends = np.bincount(parts[ends], np.tile(shares / 2, 2))
    return float(within - resolution * shares_of_ends @ shares_of_ends)


def _join_pieces_of_traits(weights: sparse.csr_array, parts: Indices) -> Indices:
    """Modularity never favours one community for a connected network, so check each split."""
    _, component = csgraph.connected_components(as_graph(weights), directed=False)
    components_of_parts = component[np.unique(parts)]
    parts = parts.copy()
    for split in np.flatnonzero(np.bincount(components_of_parts) > 1):
        members = np.flatnonzero(component == split)
        if len(members) > _LARGEST_SCALE:
            continue
        precision = np.eye(len(members)) - weights[members][:, members].toarray()
        if np.linalg.eigvalsh(precision)[0] > 0:  # or else it implies no correlations
            parts[members] = _join_alike(np.linalg.inv(precision), parts[members])
    return parts


def _join_alike(covariance: Floats, parts: Indices) -> Indices:
    """Join the two parts whose traits correlate most, for as long as they pass for one."""
    deviations = np.sqrt(covariance.diagonal())
    correlations = abs(covariance) / np.outer(deviations, deviations)
    np.fill_diagonal(correlations, 0)
    while True:
        distinct, sizes = np.unique(parts, return_counts=True)
        membership = (parts == distinct[:, None]).astype(float)
        n_pairs = np.outer(sizes, sizes) - np.diag(sizes)
        means = membership @ correlations @ membership.T / np.maximum(n_pairs, 1)
        within = np.where(sizes > 1, means.diagonal(), 1)  # a lone variable is its own trait
        likeness = np.triu(means / np.sqrt(np.outer(within, within)), 1)
        if not likeness.max() >= _ONE_TRAIT:
            return parts
        first, second = np.unravel_index(likeness.argmax(), likeness.shape)
        parts = np.where(parts == distinct[second], distinct[first], parts)


def _stays(numbers: Indices, resampled: Indices) -> Any:
    """Whether each variable is in the resample's community that is paired with its own."""
    n_own = numbers.max() + 1
    n_resampled = resampled.max() + 1
    # Most communities of a wide network are lone variables, so the table of overlaps is sparse.
    shared = sparse.csr_matrix((np.ones(len(numbers)), (numbers, resampled)), (n_own, n_resampled))
    # A matching must be full, so each community may also go unpaired, at almost no gain.
    # Whole numbers keep the search for it exact.
    gains = sparse.hstack([shared * (n_own + 1), sparse.identity(n_own)], format="csr")
    _, partner = csgraph.min_weight_full_bipartite_matching(gains, maximize=True)
    return partner[numbers] == resampled
