"""Networks as nodes and edges: one alone, or two side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .._runtime.docstrings import with_options
from .._types import Floats
from ..inference import Comparison, centrality
from ..inference._fitted import wrong_result
from . import _layout
from ._drawing import Drawing
from ._edges import EdgeScale
from ._graphs import NETWORK_OPTIONS, Graph, choose_network, is_temporal, read_graph, which_network
from ._labels import as_text
from ._style import axes_or_new
from ._variables import VARIABLE_OPTIONS, Grouping, Names, Variables, places

ByVariable = ArrayLike | Mapping[Any, Any]

_EDGE_OPTIONS = """\
minimum : float, default 0
    Hide the edges whose absolute weight is under this. The nodes stay where they were.
maximum : float, optional
    The absolute weight that gets the widest line; by default, the strongest edge's. Pictures of
    the same size and variables share a scale if they share this. As in qgraph, an edge that is
    stronger still takes its place; a warning then says so.
"""


@with_options(VARIABLE_OPTIONS, _EDGE_OPTIONS, NETWORK_OPTIONS)
def network(
    result: Any,
    *,
    ax: Axes | None = None,
    groups: Grouping | None = None,
    labels: Names | None = None,
    layout: ByVariable | None = None,
    predictability: ByVariable | bool | None = None,
    minimum: float = 0,
    maximum: float | None = None,
    temporal: bool = False,
    which: str | None = None,
    subject: Any = None,
) -> Axes:
    """Draw the variables as nodes, joined by their non-zero partial correlations.

    Stronger edges are wider, darker and shorter; negative ones are orange and dashed. An edge
    bends round a node in its way, where there is room. Each name stands in its node, on one or
    two lines. A name that does not fit is shortened or replaced by a number, and a key gives it in
    full. With over 200 variables, or too little room for them all, only the 20 most strongly
    connected are named. All the networks of a `GraphicalVAR` have their nodes in the same places.

    Parameters
    ----------
    result : Solution, fitted estimator, Subnetwork, resampling result or DataFrame
        The network to draw; of a comparison, the differences. A labelled matrix, such as the
        difference of two ``to_frame()``, is drawn as it is, with NaN as no edge. If it is not
        symmetric, each column acts on each row.
    ax : Axes, optional
        Where to draw, keys included. By default, a new figure of a size that suits the network.
    layout : array of shape (p, 2), mapping or DataFrame, optional
        Each node's coordinates on any scale, in order or by label, as NetworkX's layouts give
        them. By default, ``network_layout(result)``.
    predictability : bool, sequence, mapping or pandas Series, optional
        The share of a ring to fill around each node, from 0 to 1. True takes the share of the
        variable's variance that the others explain; in a `GraphicalVAR`, of the variance that
        the time before leaves unexplained.

    Returns
    -------
    Axes

    References
    ----------
    Epskamp, Cramer, Waldorp, Schmittmann and Borsboom (2012). qgraph: network visualizations of
    relationships in psychometric data. Journal of Statistical Software 48(4).

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> ax = gista.plot.network(gista.solve(S, 0.2), labels=["sleep", "mood", "energy"])
    """
    graph = read_graph(result, which_network(which, temporal, subject), subject)
    variables = Variables(graph.labels, labels)
    drawing = Drawing(
        [graph],
        variables.names,
        network_layout(result) if layout is None else variables.numbers(layout, "layout", 2),
        variables.groups(groups),
        [_shares(graph, predictability, variables)],
        EdgeScale.checked([graph], minimum, maximum),
    )
    return drawing.on(None if ax is None else [axes_or_new(ax)])[0]


def network_layout(result: Any) -> Floats:
    """The coordinates at which `network` draws the variables, to adjust or to use again.

    Parameters
    ----------
    result : anything that `network` draws
        The network to lay out. The temporal and contemporaneous networks of a `GraphicalVAR` are
        laid out together.

    Returns
    -------
    ndarray of shape (p, 2)
        Within [-1, 1], and the same on every call.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> layout = gista.plot.network_layout(gista.solve(S, 0.2))
    >>> ax = gista.plot.network(gista.solve(S, 0.55), layout=layout)  # in the same places
    """
    return _common_layout(_graphs_of(result))


@with_options(VARIABLE_OPTIONS, _EDGE_OPTIONS)
def comparison(
    first: Any,
    second: Any = None,
    *,
    axes: Sequence[Axes] | None = None,
    titles: tuple[str, str] = ("X", "Y"),
    groups: Grouping | None = None,
    labels: Names | None = None,
    layout: ByVariable | None = None,
    predictability: bool = False,
    minimum: float = 0,
    maximum: float | None = None,
    temporal: bool = False,
    which: str | None = None,
) -> NDArray[Any]:
    """Draw two networks side by side, with the nodes in the same places and edges to one scale.

    Parameters
    ----------
    first, second : anything that `network` draws
        Two networks of the same variables. `first` may also stand alone, if it is what
        `gista.inference.compare` returned, or a `GraphicalVAR` with its two networks.
    axes : pair of Axes, optional
        Where to draw. By default, a new figure.
    titles : pair of str, default ("X", "Y")
        The networks' names. Those of one `GraphicalVAR` are "temporal" and "contemporaneous".
    layout : array of shape (p, 2), mapping or DataFrame, optional
        Each node's coordinates on any scale, in order or by label. By default, the layout of both
        networks' edges together.
    predictability : bool, default False
        Fill a ring around each node with the share of its variance that the others explain.
    temporal : bool, default False
        True is the same as ``which="temporal"``.
    which : {"contemporaneous", "temporal", "between"}, optional
        Which networks of two `GraphicalVAR` fits to draw; by default, the first. The result of
        `compare` has the first two.

    Returns
    -------
    ndarray of two Axes

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> dense, sparse = gista.solve(S, 0.2), gista.solve(S, 0.55)
    >>> left, right = gista.plot.comparison(dense, sparse, titles=("dense", "sparse"))
    """
    if isinstance(titles, str) or len(titles) != 2:
        raise ValueError(f"titles must be a pair, got {titles!r}")
    which = which_network(which, temporal)
    if second is not None:
        graphs = [read_graph(first, which)]
        graphs.append(_in_order(read_graph(second, which), graphs[0].labels))
    elif isinstance(first, Comparison):
        compared = first if which is None else choose_network(first, which)
        graphs = [
            Graph.of_matrix(weights, compared.labels, compared.directed)
            for weights in compared.sparse_partial_correlations
        ]
    elif which is not None:
        option = "temporal=True" if temporal else f"which={which!r}"
        raise ValueError(f"{option} compares two GraphicalVAR fits: give both, or leave it out")
    elif is_temporal(first):
        graphs = _graphs_of(first)
        titles = ("temporal", "contemporaneous") if tuple(titles) == ("X", "Y") else titles
    else:
        raise wrong_result(first, "two networks, a GraphicalVAR, or the result of compare")
    variables = Variables(graphs[0].labels, labels)
    panels = Drawing(
        graphs,
        variables.names,
        _common_layout(graphs) if layout is None else variables.numbers(layout, "layout", 2),
        variables.groups(groups),
        [_shares(graph, bool(predictability), variables) for graph in graphs],
        EdgeScale.checked(graphs, minimum, maximum),
    ).on(axes)
    for ax, title in zip(panels, titles, strict=True):
        ax.set_title(as_text(title))
    return panels


def _graphs_of(result: Any) -> list[Graph]:
    arrows = [read_graph(result, "temporal")] if is_temporal(result) else []
    return [*arrows, read_graph(result)]


def _common_layout(graphs: list[Graph]) -> Floats:
    both_ways = sum(abs(graph.edges) + abs(graph.edges.T) for graph in graphs)
    return _layout.layout(sparse.coo_array(sparse.triu(both_ways, 1)))


def _in_order(graph: Graph, labels: list[Any]) -> Graph:
    order = places(labels, graph.labels)
    if len(labels) != len(graph.labels) or None in order:
        raise ValueError("the two networks must have the same variables")
    place, edges = np.argsort(np.array(order)), graph.edges
    ends = np.array([place[edges.row], place[edges.col]])
    rows, columns = ends if graph.directed else np.sort(ends, axis=0)
    edges = sparse.coo_array((edges.data, (rows, columns)), edges.shape)
    return replace(graph, edges=edges, labels=labels)


def _shares(graph: Graph, given: Any, variables: Variables) -> Floats | None:
    if given is None or isinstance(given, bool | np.bool_):
        if not given:
            return None
        if graph.directed:
            raise ValueError(
                "predictability=True describes a network without arrows. For a temporal one, "
                "give plot.network the shares to draw, such as each variable's R² from predict."
            )
        if not graph.is_whole:
            raise ValueError(
                "predictability=True needs the whole fit. Give plot.network the shares to draw, by "
                "label, from gista.inference.centrality of that fit."
            )
        shares = centrality(graph, measures="predictability")["predictability"]
    else:
        shares = variables.numbers(given, "predictability")
    if abs(shares - 0.5).max() > 0.5 + 1e-9:  # a computed zero may round to just below
        raise ValueError(
            f"predictability must lie between 0 and 1, but spans {shares.min()} to {shares.max()}"
        )
    return shares.clip(0, 1)
