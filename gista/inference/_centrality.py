"""How central each variable is."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from .._types import Floats, Indices
from ._fitted import Groups, read_groups, read_network
from ._geodesics import ENTRIES_AT_ONCE, farness_and_betweenness, stacked

_MEASURES = ("strength", "expected_influence", "closeness", "betweenness", "predictability")
_INVERTED_UP_TO = 6000  # a larger component's dense inverse would take gigabytes
_INDEFINITE = (
    "The network is not positive definite, so it has no predictability. NeighborhoodSelection at "
    "a small penalty can give such a one: raise alpha, or leave predictability out."
)


def centrality(
    result: Any, communities: Groups | None = None, *, measures: Iterable[str] | None = None
) -> dict[str, Any]:
    """Measure each variable's place in the network of partial correlations w, as qgraph does.

    Parameters
    ----------
    result : Solution or fitted estimator
        Any estimator with ``precision_`` will do.
    communities : sequence, mapping or pandas Series, optional
        Each variable's community, in order or by label. Adds ``bridge_strength``.
    measures : sequence of str, optional
        The columns to compute; by default, all. Closeness, betweenness and predictability
        visit every pair in a component, which takes long beyond some thousands of variables.

    Returns
    -------
    dict of columns
        - ``variable``: its label or index.
        - ``strength``: ``Σ |w|``.
        - ``expected_influence``: ``Σ w``.
        - ``closeness``: one over the summed distances to all others, with lengths ``1 / |w|``.
          It is zero throughout a network that is not connected.
        - ``betweenness``: the pairs whose shortest path passes through it. Tied paths share.
        - ``predictability``: the share of its variance that the others explain in the model.
        - ``bridge_strength``: ``Σ |w|`` over its edges to other communities.

    References
    ----------
    Opsahl, Agneessens and Skvoretz (2010). Node centrality in weighted networks: generalizing
    degree and shortest paths. Social Networks 32, 245-251.

    Jones, Ma and McNally (2021). Bridge centrality: a network approach to understanding
    comorbidity. Multivariate Behavioral Research 56, 353-367.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> table = gista.inference.centrality(gista.solve(S, 0.2))
    >>> table["betweenness"].tolist()
    [0.0, 1.0, 0.0]
    """
    edges, labels = read_network(result, None)
    found = Measures.checked(measures, communities, labels)(edges.reshape(1, len(labels) ** 2))
    return {"variable": labels} | {name: values[0] for name, values in found.items()}


@dataclass(frozen=True, eq=False)
class Measures:
    """The centralities to compute, for networks of `p` variables."""

    names: tuple[str, ...]
    p: int
    community: Indices

    @classmethod
    def checked(
        cls, names: Iterable[str] | None, communities: Groups | None, labels: Sequence[Any]
    ) -> Measures:
        known: tuple[str, ...] = _MEASURES
        community = np.zeros(len(labels), dtype=np.intp)
        if communities is not None:
            known += ("bridge_strength",)
            for code, members in enumerate(
                read_groups(communities, labels, "communities").values()
            ):
                community[members] = code
        names = known if names is None else (names,) if isinstance(names, str) else tuple(names)
        for name in names:
            if name not in known:
                raise ValueError(
                    f"a measure must be one of {', '.join(map(repr, _MEASURES))} or, given "
                    f"communities, 'bridge_strength'; got {name!r}"
                )
        return cls(names, len(labels), community)

    def __call__(self, networks: sparse.sparray) -> dict[str, Floats]:
        """Take a row for each network, with edge i < j in column ``i p + j``; give a row each."""
        entries, p = networks.tocoo(), self.p
        i, j = np.divmod(entries.col, p)
        first, second = entries.row * p + i, entries.row * p + j
        # All the networks are one graph, so that each step below is taken once.
        n, weights = entries.shape[0] * p, np.tile(entries.data, 2)
        nodes, neighbours = (
            np.r_[first, second].astype(np.intc),
            np.r_[second, first].astype(np.intc),
        )
        bridges = np.tile(self.community[i] != self.community[j], 2)
        terms = {
            "strength": abs(weights),
            "expected_influence": weights,
            "bridge_strength": abs(weights) * bridges,
        }
        found = {name: np.zeros(n) for name in (*_MEASURES, *terms)}
        for name, term in terms.items():
            found[name] += np.bincount(nodes, term, n)
        if set(self.names) - set(terms):
            graph = sparse.csr_array((weights, (nodes, neighbours)), shape=(n, n))
            for members, blocks, size in _components(graph):
                if "predictability" in self.names:
                    found["predictability"][members] = 1 - 1 / _inflation(blocks, size)
                if {"closeness", "betweenness"} & set(self.names):
                    farness, found["betweenness"][members] = farness_and_betweenness(blocks, size)
                    found["closeness"][members] = (size == p) / farness
        return {name: found[name].reshape(-1, p) for name in self.names}


def _components(graph: sparse.csr_array) -> Iterator[tuple[Indices, sparse.coo_array, int]]:
    """Batches of components of one size: their nodes, their block diagonal graph, and the size."""
    _, component = csgraph.connected_components(graph, directed=False)
    sizes = np.bincount(component)[component]
    order = np.argsort(component, kind="stable")
    for size in np.unique(sizes[sizes > 1]).tolist():
        nodes = order[sizes[order] == size]
        step = size * max(ENTRIES_AT_ONCE // size**3, 1)
        for start in range(0, len(nodes), step):
            members = nodes[start : start + step]
            yield members, graph[members][:, members].tocoo(), size


def _inflation(weights: sparse.coo_array, size: int) -> Floats:
    """Each variance over its residual variance: the diagonal of ``(I - weights)⁻¹``."""
    if size <= _INVERTED_UP_TO:
        blocks = stacked(-weights, size, 0.0, 1)
        try:
            np.linalg.cholesky(blocks)
        except np.linalg.LinAlgError:
            raise ValueError(_INDEFINITE) from None
        return np.linalg.inv(blocks).diagonal(axis1=1, axis2=2).ravel()
    factor = splu(
        sparse.csc_matrix(sparse.identity(size) - weights), "MMD_AT_PLUS_A", diag_pivot_thresh=0
    )
    if factor.U.diagonal().min() <= 0:
        raise ValueError(_INDEFINITE)
    width = max(ENTRIES_AT_ONCE // size, 1)
    return np.concatenate(
        [
            factor.solve(np.eye(size, width, -start)).diagonal(-start).copy()
            for start in range(0, size, width)
        ]
    )
