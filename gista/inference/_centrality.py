"""How central each variable is."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._types import Floats, Indices
from ._fitted import Groups, read_groups, read_network
from ._geodesics import farness_and_betweenness
from ._predictability import predictability
from ._stacks import ENTRIES_AT_ONCE, in_parts, stack_of

_OF_EDGES = ("strength", "expected_influence", "closeness", "betweenness", "predictability")
_OF_BRIDGES = ("bridge_strength", "bridge_expected_influence")
_OF_ARROWS = ("in_strength", "out_strength")
_OF_PATHS = {"closeness", "betweenness"}


def centrality(
    result: Any, communities: Groups | None = None, *, measures: Iterable[str] | None = None
) -> dict[str, Any]:
    """Measure each variable's place in the network of partial correlations w, as qgraph does.

    Parameters
    ----------
    result : Solution or fitted estimator
        Any estimator with ``precision_`` will do.
    communities : sequence, mapping or pandas Series, optional
        Each variable's community, in order or by label. Adds the two bridge measures.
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
        - ``bridge_expected_influence``: ``Σ w`` over those edges.

        For a `GraphicalVAR` these describe the contemporaneous network, and two more columns
        describe the temporal one. They leave out a variable's effect on itself.

        - ``in_strength``: ``Σ |w|`` over the arrows that point to it.
        - ``out_strength``: ``Σ |w|`` over the arrows that leave it.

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
    arrows = getattr(result, "partial_directed_correlation_", None)
    chosen = Measures.checked(measures, communities, labels, has_arrows=arrows is not None)
    found = chosen.of_edges(stack_of(edges))
    if arrows is not None:
        found |= chosen.of_arrows(stack_of(sparse.coo_array(arrows), directed=True))
    return {"variable": labels} | {name: found[name][0] for name in chosen.names}


def measure_stack(
    stack: sparse.csr_array,
    measure: str,
    communities: Groups | None,
    labels: Sequence[Any],
    directed: bool,
) -> Floats:
    """One measure of each variable, with a row for each network."""
    if directed and measure not in _OF_ARROWS:
        raise ValueError(
            "A network with arrows has the measures 'in_strength' and 'out_strength'. The others "
            f"are for undirected networks; got {measure!r}."
        )
    chosen = Measures.checked([measure], communities, labels, has_arrows=directed)
    found = chosen.of_arrows(stack) if directed else chosen.of_edges(stack)
    return found[measure]


def community_codes(communities: Groups | None, labels: Sequence[Any]) -> Indices:
    """Each variable's community as a number. Without communities, all are in one."""
    codes = np.zeros(len(labels), dtype=np.intp)
    if communities is not None:
        for code, members in enumerate(read_groups(communities, labels, "communities").values()):
            codes[members] = code
    return codes


@dataclass(frozen=True, eq=False)
class Measures:
    """The centralities to compute. Each comes with a row for each network of a stack."""

    names: tuple[str, ...]
    community: Indices  # each variable's

    @classmethod
    def checked(
        cls,
        names: Iterable[str] | None,
        communities: Groups | None,
        labels: Sequence[Any],
        *,
        has_arrows: bool = False,
    ) -> Measures:
        known: tuple[str, ...] = _OF_EDGES
        if communities is not None:
            known += _OF_BRIDGES
        if has_arrows:
            known += _OF_ARROWS
        if isinstance(names, str):
            names = [names]
        names = known if names is None else tuple(names)
        for name in names:
            if name not in known:
                raise ValueError(
                    f"a measure must be one of {_quoted(_OF_EDGES)}; or, given communities, "
                    f"{_quoted(_OF_BRIDGES)}; or, for the temporal network of a GraphicalVAR, "
                    f"{_quoted(_OF_ARROWS)}; got {name!r}"
                )
        return cls(names, community_codes(communities, labels))

    @property
    def p(self) -> int:
        return len(self.community)

    def of_arrows(self, stack: sparse.csr_array) -> dict[str, Floats]:
        """The chosen measures that describe directed networks."""
        entries = stack.tocoo()
        targets, sources = np.divmod(entries.col, self.p)
        sizes = np.where(sources == targets, 0.0, abs(entries.data))
        shape = (stack.shape[0], self.p)
        ends = {"in_strength": targets, "out_strength": sources}
        return {
            name: sparse.coo_array((sizes, (entries.row, ends[name])), shape=shape).toarray()
            for name in self.names
            if name in _OF_ARROWS
        }

    def of_edges(self, stack: sparse.csr_array) -> dict[str, Floats]:
        """The chosen measures that describe undirected networks."""
        parts = [self._of_graph(self._as_one_graph(part)) for part in in_parts(stack, self.p)]
        return {
            name: np.concatenate([part[name] for part in parts]).reshape(-1, self.p)
            for name in self.names
            if name not in _OF_ARROWS
        }

    def _as_one_graph(self, stack: sparse.csr_array) -> sparse.coo_array:
        """The networks side by side, so that each step of a measure is taken once for all."""
        entries = stack.tocoo()
        i, j = np.divmod(entries.col, self.p)
        first = entries.row * self.p + i
        second = entries.row * self.p + j
        nodes = np.concatenate([first, second], dtype=np.intc)  # the type that csgraph needs
        neighbours = np.concatenate([second, first], dtype=np.intc)
        n_nodes = stack.shape[0] * self.p
        weights = np.tile(entries.data, 2)
        return sparse.coo_array((weights, (nodes, neighbours)), shape=(n_nodes, n_nodes))

    def _of_graph(self, graph: sparse.coo_array) -> dict[str, Floats]:
        n_nodes = graph.shape[0]
        is_bridge = self.community[graph.row % self.p] != self.community[graph.col % self.p]
        bridges = np.where(is_bridge, graph.data, 0.0)
        summands = {
            "strength": abs(graph.data),
            "expected_influence": graph.data,
            "bridge_strength": abs(bridges),
            "bridge_expected_influence": bridges,
        }
        found = {name: np.zeros(n_nodes) for name in (*_OF_EDGES, *_OF_BRIDGES)}
        for name, summand in summands.items():
            found[name] += np.bincount(graph.row, summand, n_nodes)

        needs_paths = not _OF_PATHS.isdisjoint(self.names)
        if not (needs_paths or "predictability" in self.names):
            return found
        for members, blocks, size in _components(sparse.csr_array(graph)):
            if "predictability" in self.names:
                found["predictability"][members] = predictability(blocks, size)
            if needs_paths:
                farness, betweenness = farness_and_betweenness(blocks, size)
                found["betweenness"][members] = betweenness
                if size == self.p:  # otherwise some variable is infinitely far
                    found["closeness"][members] = 1 / farness
        return found


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))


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
