"""Groups of variables that are linked more closely to each other than to the rest."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from scipy import optimize, sparse

from .._engine.edges import to_networkx
from .._runtime.errors import require
from .._types import Indices
from ._bootstrap import Bootstrap
from ._fitted import read_network

_STARTS = 10  # Louvain's answer depends on the order of its visits
_EDGES_IN_ALL_STARTS = 20_000  # so that a large network gets fewer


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

    The same network always gives the same answer. This needs the extra ``gista[networkx]``.

    Parameters
    ----------
    result : Solution, fitted estimator or Bootstrap
        With the result of `bootstrap`, the communities are those of the fit to the data itself.
        Each resample's are then paired with them one to one, so that most variables stay.
    resolution : float, default 1
        Higher values give more and smaller communities.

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
    if isinstance(result, Bootstrap):
        if result.directed:
            raise ValueError("communities needs an undirected network, not the temporal one.")
        edges, labels = sparse.coo_array(np.triu(result.partial_correlation, 1)), [*result.labels]
    else:
        edges, labels = read_network(result, None)
    if len(set(labels)) < len(labels):
        raise ValueError("Some variables share a label. Rename them, so that each has its own.")
    numbers, modularity = _divide(edges, float(resolution), _STARTS)
    found = Communities(zip(labels, numbers.tolist(), strict=True))
    found.modularity = modularity
    if isinstance(result, Bootstrap):
        networks, stays = result._networks, np.zeros(len(labels))
        for k in range(networks.shape[0]):
            resampled = sparse.coo_array(networks[[k]].reshape(edges.shape))
            stays += _stays(numbers, _divide(resampled, float(resolution), 1)[0])
        found.stability = dict(zip(labels, (stays / networks.shape[0]).tolist(), strict=True))
    return found


def _divide(edges: sparse.coo_array, resolution: float, starts: int) -> tuple[Indices, float]:
    """Each variable's community, and the modularity, of the best of some starts."""
    algorithms, p = require("networkx", "networkx").community, edges.shape[0]
    if not edges.nnz:
        return np.arange(p), 0.0
    # Positions as nodes, in a fixed order: sets of words are ordered anew in each process.
    order = np.lexsort((edges.col, edges.row))
    sources, targets = edges.row[order].tolist(), edges.col[order].tolist()
    table = {"source": sources, "target": targets, "weight": abs(edges.data[order])}
    graph = to_networkx(table, range(p))
    seeds = range(min(starts, 1 + _EDGES_IN_ALL_STARTS // edges.nnz))
    tried = [algorithms.louvain_communities(graph, resolution=resolution, seed=k) for k in seeds]
    scores = [algorithms.modularity(graph, parts, resolution=resolution) for parts in tried]
    best, numbers = int(np.argmax(scores)), np.empty(p, np.intp)
    for number, members in enumerate(sorted(tried[best], key=lambda one: (-len(one), min(one)))):
        numbers[list(members)] = number
    return numbers, float(scores[best])


def _stays(numbers: Indices, resampled: Indices) -> Any:
    """Whether each variable is in the resample's community that is paired with its own."""
    shared = np.zeros((numbers.max() + 1, resampled.max() + 1))
    np.add.at(shared, (numbers, resampled), 1)
    partner = np.full(len(shared), -1)
    own, other = optimize.linear_sum_assignment(shared, maximize=True)
    partner[own] = other
    return partner[numbers] == resampled
