"""The network as a heat map."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .._runtime.docstrings import with_options
from .._types import Indices
from ._graphs import DIRECTED, NETWORK_OPTIONS, Graph, read_graph, which_network
from ._labels import tick_names
from ._ordering import linked_order
from ._style import NEGATIVE, POSITIVE, name_both_axes, square_axes
from ._variables import VARIABLE_OPTIONS, Grouping, Names, Variables

_COLOURS = LinearSegmentedColormap.from_list(
    "gista", ["#7f2704", NEGATIVE, "white", POSITIVE, "#08254f"], N=255
).with_extremes(bad="#dddddd")
_MAX_CELLS = 500  # about one a pixel: Matplotlib's own resampling would fade lone edges away
_NAME_ALL_UP_TO = 150
_SOME_NAMED = 50


@with_options(VARIABLE_OPTIONS, NETWORK_OPTIONS)
def matrix(
    result: Any,
    *,
    ax: Axes | None = None,
    groups: Grouping | None = None,
    labels: Names | None = None,
    temporal: bool = False,
    which: str | None = None,
    subject: Any = None,
    order: str = "table",
) -> Axes:
    """Draw the partial correlations as a heat map, with zeros white and the diagonal grey.

    Beyond 50 variables, any groups are named in their place. Names that would overlap are left
    out. Beyond 500 variables, each cell shows the strongest edge in a block of neighbours. In a
    temporal network each column acts on each row, and the diagonal holds the effects on oneself.

    Parameters
    ----------
    result : Solution, fitted estimator, Subnetwork, resampling result or DataFrame
        The network to draw; of a comparison, the differences. A labelled matrix, such as the
        difference of two ``to_frame()``, is drawn as it is, with NaN as no edge. If it is not
        symmetric, each column acts on each row.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    order : {"table", "linked"}, default "table"
        ``"linked"`` brings linked variables together, within any groups, so that modules show as
        blocks on the diagonal. A wide table's own order seldom shows anything.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> ax = gista.plot.matrix(gista.solve(S, 0.2), labels=["sleep", "mood", "energy"])
    """
    if not (isinstance(order, str) and order in ("table", "linked")):
        raise ValueError(f"order must be 'table' or 'linked', got {order!r}")
    graph = read_graph(result, which_network(which, temporal, subject), subject)
    variables = Variables(graph.labels, labels)
    edges = graph.edges
    p = len(graph.labels)
    members = variables.groups(groups)
    shown = np.concatenate([_arranged(graph, group, order) for group in members.values()])
    sizes = np.array([len(group) for group in members.values()])
    ends = np.cumsum(sizes) - 0.5
    if groups is not None and p > _SOME_NAMED:
        ticks, names = ends - sizes / 2, tick_names(members)
    else:
        ticks = np.arange(0, p, 1 if p <= _NAME_ALL_UP_TO else -(-p // _SOME_NAMED))
        names = tick_names(variables.names[variable] for variable in shown[ticks])
    ax = square_axes(ax, p, names)

    limit = np.abs(edges.data).max() if edges.nnz else 1.0
    image = ax.imshow(
        _cells(graph, np.argsort(shown)),
        cmap=_COLOURS,
        norm=AsinhNorm(limit / 5, vmin=-limit, vmax=limit),  # keeps weak edges visible
        extent=(-0.5, p - 0.5, p - 0.5, -0.5),
        interpolation="antialiased",
        interpolation_stage="rgba",
    )
    ax.figure.colorbar(
        image,
        ax=ax,
        label=graph.quantity,
        shrink=0.7,
        ticks=MaxNLocator(8, symmetric=True),
        format="%g",
    ).minorticks_off()

    for end in ends[:-1]:
        ax.axhline(end, color="#777777", linewidth=0.5)
        ax.axvline(end, color="#777777", linewidth=0.5)
    if graph.quantity.endswith(DIRECTED):
        ax.set(xlabel="from (earlier)", ylabel="to (later)")
    elif graph.directed:
        ax.set(xlabel="from", ylabel="to")
    name_both_axes(ax, ticks, names)
    return ax


def _arranged(graph: Graph, variables: Indices, order: str) -> Indices:
    if order == "table" or not len(variables):
        return variables
    among = graph.edges.tocsr()[variables][:, variables]
    return variables[linked_order(among.tocoo())]


def _cells(graph: Graph, place: NDArray[np.intp]) -> NDArray[np.float64]:
    """The image, with variable i at place[i]; NaN marks a diagonal that holds nothing."""
    p, edges = len(place), graph.edges
    size = min(p, _MAX_CELLS)
    cell = place * size // p
    rows, columns = cell[edges.row], cell[edges.col]
    highest, lowest = np.zeros((2, size, size))
    for index in [(columns, rows)] if graph.directed else [(rows, columns), (columns, rows)]:
        np.maximum.at(highest, index, edges.data)
        np.minimum.at(lowest, index, edges.data)
    cells = np.where(highest >= -lowest, highest, lowest)
    if not graph.directed:
        cells[np.eye(size, dtype=bool) & (cells == 0)] = np.nan
    return cells
