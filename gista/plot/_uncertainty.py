"""How far to trust a network: intervals and stability curves."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from .. import inference
from ..inference._fitted import wrong_result
from ._graphs import quantity
from ._labels import edge_names
from ._style import (
    NAMED_ROWS,
    NEGATIVE,
    POSITIVE,
    UNSIGNED,
    axes_or_new,
    chosen,
    first,
    legend_beside,
    name_rows,
    rows_size,
    worded,
)


def intervals(
    result: inference.Bootstrap,
    *,
    ax: Axes | None = None,
    level: float = 0.95,
    max_edges: int | None = 40,
) -> Axes:
    """Draw each edge's weight with its bootstrap interval, in order of weight.

    Up to 60 edges are named, each with the share of resamples that have it.

    Parameters
    ----------
    result : Bootstrap
        What `gista.inference.bootstrap` returned. For one group of a joint fit, pass an entry of
        its ``groups``; for the arrows of a temporal fit, its ``temporal``.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    level : float, default 0.95
        The share of the resamples within each interval.
    max_edges : int or None, default 40
        Draw only the strongest. None draws every pair whose weight or interval is not just zero.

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
    >>> ax = gista.plot.intervals(result)
    """
    if not isinstance(result, inference.Bootstrap):
        raise wrong_result(result, "the result of gista.inference.bootstrap")
    table = result.edges(level)
    visible = np.flatnonzero(np.any([table[key] for key in ("weight", "low", "high")], axis=0))
    strongest = first(visible, "max_edges", max_edges)
    shown = strongest[np.lexsort([-table[key][strongest] for key in ("mean", "weight")])]
    weight, mean, low, high = (table[key][shown] for key in ("weight", "mean", "low", "high"))
    rows, named = np.arange(len(shown)), len(shown) <= NAMED_ROWS

    names = edge_names(table, shown, result.directed)
    ax = axes_or_new(ax, rows_size(names, 6.5))
    ax.axvline(0, color="black", linewidth=0.6)
    colours = np.select([weight > 0, weight < 0], [POSITIVE, NEGATIVE], "#777777").tolist()
    width = 4 if named else max(400 / len(shown), 0.4)
    ax.hlines(rows, low, high, colors=colours, alpha=0.35, linewidth=width)
    ax.plot(mean, rows, "|", color="black", markersize=7 if named else 1.5)
    ax.scatter(weight, rows, s=16 if named else 3, c=colours, linewidths=0, zorder=3)
    ax.set_xlabel(quantity(result))
    size = name_rows(ax, names)
    ax.set_ylabel(f"the {len(shown)} strongest edges" if len(shown) < len(visible) else "edges")
    if named:
        beside = ax.secondary_yaxis("right")
        shares = [f"{share:.0%}" for share in table["inclusion"][shown]]
        beside.set_ticks(rows, shares, fontsize=size)
        beside.set_ylabel("resamples with the edge")
    handles = [
        Line2D([], [], color="#555555", ls="", marker="o", markersize=4, label="estimate"),
        Line2D([], [], color="black", ls="", marker="|", label="resamples' mean"),
        Line2D([], [], color="#bbbbbb", linewidth=4, label=f"central {100 * level:g}%"),
    ]
    ax.legend(
        handles=handles,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        fontsize="small",
    )
    return ax


def stability(
    result: inference.Stability,
    *,
    ax: Axes | None = None,
    measures: Iterable[str] | None = None,
    level: float = 0.95,
) -> Axes:
    """Draw how the correlation with the full result falls as rows are dropped.

    The legend gives each stability coefficient.

    Parameters
    ----------
    result : Stability
        What `gista.inference.stability` returned.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    measures : sequence of str, optional
        The curves to draw; by default, all.
    level : float, default 0.95
        The share of the subsamples within each band. The line is their mean.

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
    >>> result = gista.inference.stability(gista.GraphicalLasso(0.1), X, 50, random_state=0)
    >>> ax = gista.plot.stability(result, measures=["strength", "edge"])
    """
    if not isinstance(result, inference.Stability):
        raise wrong_result(result, "the result of gista.inference.stability")
    table, coefficient = result.curves(level), result.coefficient
    names = chosen(measures, list(coefficient))
    ax = axes_or_new(ax, (8.5, 4.5))
    handles = []
    for name, colour, marker in zip(names, cycle(UNSIGNED), cycle("os^vDPX")):
        own = np.array(table["measure"]) == name
        drop, mean, low, high = (table[key][own] for key in ("drop", "mean", "low", "high"))
        verdict = "undefined" if np.isnan(mean).all() else f"{coefficient[name]:.2f}"
        label = f"{worded(name)}: {verdict}"
        ax.fill_between(drop, low, high, color=colour, alpha=0.12, linewidth=0)
        handles += ax.plot(drop, mean, color=colour, marker=marker, markersize=4, label=label)
    handles.append(ax.axhline(result.threshold, color="#777777", ls="--", lw=1, label="threshold"))
    ax.set(xlabel="rows dropped", ylabel="correlation with the full result")
    ax.set(xlim=(0, None), ylim=(min(ax.get_ylim()[0], result.threshold - 0.2), 1.02))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend_beside(ax, handles, "stability coefficient")
    return ax
