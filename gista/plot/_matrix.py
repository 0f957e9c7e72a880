"""The network as a heat map."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy import sparse

from ._results import Groups, as_text, read_groups, read_network
from ._style import NEGATIVE, POSITIVE, axes_or_new

_COLOURS = LinearSegmentedColormap.from_list(
    "gista", ["#7f2704", NEGATIVE, "white", POSITIVE, "#08254f"], N=255
).with_extremes(bad="#dddddd")
_MAX_CELLS = 500  # about one a pixel: Matplotlib's own resampling would fade lone edges away
_NAME_ALL_UP_TO = 50


def matrix(
    result: Any,
    *,
    ax: Axes | None = None,
    groups: Groups | None = None,
    labels: Iterable[Any] | None = None,
) -> Axes:
    """Draw the partial correlations as a heat map, with zeros white and the diagonal grey.

    Beyond 500 variables, each cell shows the strongest edge in a block of neighbours.

    Parameters
    ----------
    result : Solution or fitted estimator
        The network to draw.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    groups : sequence, mapping or pandas Series, optional
        Each variable's group, in order or by label. Groups are brought together and ruled off.
    labels : sequence, optional
        Names for the variables, in place of the result's own.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> ax = gista.plot.matrix(gista.solve(S, 0.2), labels=["sleep", "mood", "energy"])
    """
    edges, labels = read_network(result, labels)
    p = len(labels)
    members = {"": np.arange(p)} if groups is None else read_groups(groups, labels)
    order = np.concatenate(list(members.values()))
    ax = axes_or_new(ax, (8.5, 7) if p <= _NAME_ALL_UP_TO else (10.5, 8.5))

    limit = np.abs(edges.data).max() if edges.nnz else 1.0
    image = ax.imshow(
        _cells(edges, np.argsort(order)),
        cmap=_COLOURS,
        norm=AsinhNorm(limit / 5, vmin=-limit, vmax=limit),  # keeps weak edges visible
        extent=(-0.5, p - 0.5, p - 0.5, -0.5),
        interpolation="antialiased",
        interpolation_stage="rgba",
    )
    ax.figure.colorbar(
        image,
        ax=ax,
        label="partial correlation",
        shrink=0.7,
        ticks=MaxNLocator(8, symmetric=True),
        format="%g",
    ).minorticks_off()

    sizes = np.array([len(variables) for variables in members.values()])
    ends = np.cumsum(sizes) - 0.5
    for end in ends[:-1]:
        ax.axhline(end, color="#777777", linewidth=0.5)
        ax.axvline(end, color="#777777", linewidth=0.5)
    if groups is not None and p > _NAME_ALL_UP_TO:
        ticks, names = ends - sizes / 2, list(members)
    else:
        ticks = np.arange(0, p, -(-p // _NAME_ALL_UP_TO))
        names = [labels[variable] for variable in order[ticks]]
    names = [as_text(name) for name in names]
    ax.set_xticks(ticks, names, rotation=45, ha="right", rotation_mode="anchor", fontsize=8)
    ax.set_yticks(ticks, names, fontsize=8)
    return ax


def _cells(edges: sparse.coo_array, place: NDArray[np.intp]) -> NDArray[np.float64]:
    """The image, with variable i at place[i]; NaN marks the diagonal."""
    p = len(place)
    size = min(p, _MAX_CELLS)
    cell = place * size // p
    rows, columns = cell[edges.row], cell[edges.col]
    highest, lowest = np.zeros((2, size, size))
    for index in (rows, columns), (columns, rows):
        np.maximum.at(highest, index, edges.data)
        np.minimum.at(lowest, index, edges.data)
    cells = np.where(highest >= -lowest, highest, lowest)
    cells[np.eye(size, dtype=bool) & (cells == 0)] = np.nan
    return cells
