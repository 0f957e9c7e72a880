"""The network as a heat map."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .._runtime.docstrings import with_options
from ._labels import tick_names
from ._results import VARIABLE_OPTIONS, Graph, Grouping, Names, Variables, quantity, read_graph
from ._style import NEGATIVE, POSITIVE, name_both_axes, square_axes

_COLOURS = LinearSegmentedColormap.from_list(
    "gista", ["#7f2704", NEGATIVE, "white", POSITIVE, "#08254f"], N=255
).with_extremes(bad="#dddddd")
_MAX_CELLS = 500  # about one a pixel: Matplotlib's own resampling would fade lone edges away
_NAME_ALL_UP_TO = 150
_SOME_NAMED = 50


@with_options(VARIABLE_OPTIONS)
def matrix(
    result: Any,
    *,
    ax: Axes | None = None,
    groups: Grouping | None = None,
    labels: Names | None = None,
    temporal: bool = False,
) -> Axes:
    """Draw the partial correlations as a heat map, with zeros white and the diagonal grey.

    Beyond 50 variables, any groups are named in their place. Names that would overlap are left
    out. Beyond 500 variables, each cell shows the strongest edge in a block of neighbours.

    Parameters
    ----------
    result : Solution or fitted estimator
        The network to draw.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    temporal : bool, default False
        For a `GraphicalVAR`, draw the partial directed correlations: the effect of each column's
        variable on each row's at the next time. The diagonal holds each one's effect on itself.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> ax = gista.plot.matrix(gista.solve(S, 0.2), labels=["sleep", "mood", "energy"])
    """
    graph = read_graph(result, temporal)
    variables = Variables(graph.labels, labels)
    edges, p, members = graph.edges, len(graph.labels), variables.groups(groups)
    order = np.concatenate(list(members.values()))
    sizes = np.array([len(group) for group in members.values()])
    ends = np.cumsum(sizes) - 0.5
    if groups is not None and p > _SOME_NAMED:
        ticks, names = ends - sizes / 2, tick_names(members)
    else:
        ticks = np.arange(0, p, 1 if p <= _NAME_ALL_UP_TO else -(-p // _SOME_NAMED))
        names = tick_names(variables.names[variable] for variable in order[ticks])
    ax = square_axes(ax, p, names)

    limit = np.abs(edges.data).max() if edges.nnz else 1.0
    image = ax.imshow(
        _cells(graph, np.argsort(order)),
        cmap=_COLOURS,
        norm=AsinhNorm(limit / 5, vmin=-limit, vmax=limit),  # keeps weak edges visible
        extent=(-0.5, p - 0.5, p - 0.5, -0.5),
        interpolation="antialiased",
        interpolation_stage="rgba",
    )
    ax.figure.colorbar(
        image,
        ax=ax,
        label=quantity(graph),
        shrink=0.7,
        ticks=MaxNLocator(8, symmetric=True),
        format="%g",
    ).minorticks_off()

    for end in ends[:-1]:
        ax.axhline(end, color="#777777", linewidth=0.5)
        ax.axvline(end, color="#777777", linewidth=0.5)
    if temporal:
        ax.set(xlabel="from (earlier)", ylabel="to (later)")
    name_both_axes(ax, ticks, names)
    return ax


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
