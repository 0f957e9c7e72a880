"""Which edges, or centralities, differ from each other in a bootstrap."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from numpy.typing import NDArray

from .. import inference
from ..inference._centrality import measure_stack
from ..inference._fitted import Groups, wrong_result
from ..inference._reports import central_range, check_share
from ._graphs import quantity
from ._labels import edge_names, tick_names
from ._style import NEGATIVE, POSITIVE, first, legend_beside, name_both_axes, square_axes, worded

_CELLS = {
    "no difference shown": "#dddddd",
    "differ": "black",
    "positive edge": POSITIVE,
    "negative edge": NEGATIVE,
    "": "white",
}


def differences(
    result: inference.Bootstrap,
    measure: str = "edge",
    *,
    ax: Axes | None = None,
    level: float = 0.95,
    max_rows: int | None = 40,
    communities: Groups | None = None,
) -> Axes:
    """Draw a grid of which edges, or which variables' centralities, differ from each other.

    A cell is black if the bootstrap interval of the difference excludes zero, and grey if it does
    not. Rows go from the highest value to the lowest, and each has its value beside its name.
    Nothing corrects for the number of tests, so some black cells are due to chance.

    Parameters
    ----------
    result : Bootstrap
        What `gista.inference.bootstrap` returned. For one group of a joint fit, pass an entry of
        its ``groups``; for the arrows of a temporal fit, its ``temporal``.
    measure : str, default "edge"
        ``"edge"`` compares the weights of the fit's edges. A column of
        `gista.inference.centrality`, such as ``"strength"``, compares the variables. Arrows have
        ``"in_strength"`` and ``"out_strength"``.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    level : float, default 0.95
        The share of the resampled differences within each interval.
    max_rows : int or None, default 40
        Draw only the strongest edges, or the most central variables; None draws all.
    communities : sequence, mapping or pandas Series, optional
        Each variable's community, for the bridge measures.

    Returns
    -------
    Axes

    References
    ----------
    Epskamp, Borsboom and Fried (2018). Estimating psychological networks and their accuracy: a
    tutorial paper. Behavior Research Methods 50, 195-212.

    Examples
    --------
    >>> import gista, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 4)).cumsum(axis=1)  # a chain
    >>> result = gista.inference.bootstrap(gista.GraphicalLasso(0.1), X, 50, random_state=0)
    >>> ax = gista.plot.differences(result)
    >>> ax = gista.plot.differences(result, "strength")
    """
    if not isinstance(result, inference.Bootstrap):
        raise wrong_result(result, "the result of gista.inference.bootstrap")
    check_share("level", level)
    items: list[Any]
    if measure == "edge":
        table = result.edges(level)
        values = table["weight"]
        candidates = np.flatnonzero(values)
        items = list(zip(table["source"], table["target"], strict=True))
        if not len(candidates):
            raise ValueError("the fitted network has no edges, so there are none to compare")
    else:
        items = list(result.labels)
        (values,) = measure_stack(result._observed, measure, communities, items, result.directed)
        candidates = np.argsort(-values, kind="stable")
    shown = first(candidates, "max_rows", max_rows)
    shown = shown[np.argsort(-values[shown], kind="stable")]
    items, values, count = [items[row] for row in shown], values[shown], len(shown)

    if measure == "edge":
        cells = np.diag(np.where(values > 0, 2, 3)) + _differing_edges(result, items, level)
    else:
        cells = np.diag(np.full(count, 4))
        for (i, one), (j, other) in combinations(enumerate(items), 2):
            test = result.centrality_difference(one, other, measure, level, communities=communities)
            cells[i, j] = cells[j, i] = test.significant

    names = edge_names(table, shown, result.directed) if measure == "edge" else tick_names(items)
    form = ".2f" if 0.1 <= abs(values).max() < 100 else ".3g"
    rows = [f"{name}  ({value:{form}})" for name, value in zip(names, values, strict=True)]
    ax = square_axes(ax, count, rows)
    colours = ListedColormap(list(_CELLS.values()))
    ax.imshow(cells, cmap=colours, vmin=0, vmax=len(_CELLS) - 1, interpolation="nearest")
    borders = np.arange(count - 1) + 0.5
    for rule in ax.hlines, ax.vlines:
        rule(borders, -0.5, count - 0.5, color="white", linewidth=min(20 / count, 1))
    handles = [
        Patch(color=colour, label=name)
        for code, (name, colour) in enumerate(_CELLS.items())
        if name and code in cells
    ]
    legend_beside(ax, handles, f"{100 * level:g}% intervals")
    title = quantity(result) if measure == "edge" else worded(measure)
    some = f": the top {count} of {len(candidates)}" * (count < len(candidates))
    ax.set_title(f"differences in {title}{some}", fontsize="medium")
    name_both_axes(ax, np.arange(count), names, rows)
    return ax


def _differing_edges(result: inference.Bootstrap, edges: list[Any], level: float) -> NDArray[Any]:
    """`edge_difference` for all pairs, which would otherwise each pass over every resample."""
    weights = result._weights_of(edges)[1:]
    differ = np.zeros((len(edges), len(edges)), bool)
    for i in range(len(edges) - 1):
        low, high = central_range(weights[:, [i]] - weights[:, i + 1 :], level)
        differ[i, i + 1 :] = (low > 0) | (high < 0)
    return differ | differ.T
