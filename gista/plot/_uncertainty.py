"""How far to trust a network: intervals, stability curves and centralities."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from .. import inference
from ..inference._draws import check_count
from ._results import as_text, wrong_result
from ._style import NEGATIVE, POSITIVE, UNSIGNED, axes_or_new, legend_beside, panels_or_new

_NAME_ALL_UP_TO = 60
_ROW_HEIGHT = 0.17  # inches for a name
_GRID = "#e8e8e8"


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
        What `gista.inference.bootstrap` returned.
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
    strongest = _first(visible, "max_edges", max_edges)
    shown = strongest[np.lexsort([-table[key][strongest] for key in ("mean", "weight")])]
    weight, mean, low, high = (table[key][shown] for key in ("weight", "mean", "low", "high"))
    rows, named = np.arange(len(shown)), len(shown) <= _NAME_ALL_UP_TO

    ax = axes_or_new(ax, (7.5, _height(len(shown))))
    ax.axvline(0, color="black", linewidth=0.6)
    colours = np.select([weight > 0, weight < 0], [POSITIVE, NEGATIVE], "#777777").tolist()
    width = 4 if named else max(400 / len(shown), 0.4)
    ax.hlines(rows, low, high, colors=colours, alpha=0.35, linewidth=width)
    ax.plot(mean, rows, "|", color="black", markersize=7 if named else 1.5)
    ax.scatter(weight, rows, s=16 if named else 3, c=colours, linewidths=0, zorder=3)
    ax.set_xlabel("partial correlation")
    names = [f"{table['source'][edge]} – {table['target'][edge]}" for edge in shown]
    _name_rows(ax, names)
    ax.set_ylabel(f"the {len(shown)} strongest edges" if len(shown) < len(visible) else "edges")
    if named:
        beside = ax.secondary_yaxis("right")
        beside.set_ticks(rows, [f"{share:.0%}" for share in table["inclusion"][shown]], fontsize=8)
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
    names = _chosen(measures, list(coefficient))
    ax = axes_or_new(ax, (8.5, 4.5))
    handles = []
    for name, colour, marker in zip(names, cycle(UNSIGNED), cycle("os^vDPX")):
        own = np.array(table["measure"]) == name
        drop, mean, low, high = (table[key][own] for key in ("drop", "mean", "low", "high"))
        verdict = "undefined" if np.isnan(mean).all() else f"{coefficient[name]:.2f}"
        label = f"{_worded(name)}: {verdict}"
        ax.fill_between(drop, low, high, color=colour, alpha=0.12, linewidth=0)
        handles += ax.plot(drop, mean, color=colour, marker=marker, markersize=4, label=label)
    handles.append(ax.axhline(result.threshold, color="#777777", ls="--", lw=1, label="threshold"))
    ax.set(xlabel="rows dropped", ylabel="correlation with the full result")
    ax.set(xlim=(0, None), ylim=(min(ax.get_ylim()[0], result.threshold - 0.2), 1.02))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend_beside(ax, handles, "stability coefficient")
    return ax


def centrality(
    result: Any,
    *,
    axes: Sequence[Axes] | None = None,
    measures: Iterable[str] | None = None,
    max_variables: int | None = 40,
) -> NDArray[Any]:
    """Draw a panel for each centrality, with the variables in order of the first.

    Parameters
    ----------
    result : Solution, fitted estimator or dict of columns
        A network, or what `gista.inference.centrality` made of one.
    axes : sequence of Axes, optional
        Where to draw, one for each measure. By default, a new figure.
    measures : sequence of str, optional
        The panels to draw; by default, all.
    max_variables : int or None, default 40
        Draw only the most central; None draws all. Up to 60 are named.

    Returns
    -------
    ndarray of Axes

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> axes = gista.plot.centrality(gista.solve(S, 0.2), measures=["strength", "closeness"])
    """
    if isinstance(result, Mapping):
        table = result
        names = _chosen(measures, [name for name in table if name != "variable"])
    else:
        table = inference.centrality(result, measures=measures)
        names = _chosen(None, list(table)[1:])
    labels = table["variable"]
    shown = _first(np.argsort(-table[names[0]], kind="stable"), "max_variables", max_variables)
    panels = panels_or_new(axes, len(names), (1.2 + 1.9 * len(names), _height(len(shown))))
    for ax, name in zip(panels, names, strict=True):
        values, rows = table[name][shown], np.arange(len(shown))
        ax.hlines(rows, 0, values, color="#999999", linewidth=0.8)
        ax.plot(values, rows, "o", color="black", ms=4 if len(rows) <= _NAME_ALL_UP_TO else 2)
        ax.axvline(0, color="black", linewidth=0.6)
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xlabel(_worded(name))
        _name_rows(ax, [labels[variable] for variable in shown])
        ax.tick_params(axis="y", left=ax is panels[0], labelleft=ax is panels[0])
        if name == "closeness" and not table[name].any():
            ax.set(xticks=[0], xlabel="closeness\n(network not connected)")
    if len(shown) < len(labels):
        panels[0].set_ylabel(f"the top {len(shown)} of {len(labels)} by {_worded(names[0])}")
    return panels


def _first(order: NDArray[np.intp], name: str, count: int | None) -> NDArray[np.intp]:
    if count is not None:
        check_count(name, count)
    return order[:count]


def _chosen(measures: Iterable[str] | None, known: list[str]) -> list[str]:
    names = known if measures is None else [measures] if isinstance(measures, str) else [*measures]
    if not names or not set(names) <= set(known):
        raise ValueError(f"measures must be some of {known}, got {names}")
    return names


def _worded(measure: str) -> str:
    return measure.replace("_", " ")


def _height(rows: int) -> float:
    return 1.3 + _ROW_HEIGHT * max(rows, 4) if rows <= _NAME_ALL_UP_TO else 7


def _name_rows(ax: Axes, names: Sequence[Any]) -> None:
    """One row each from the top down, named if there is room."""
    named = [as_text(name) for name in names] if len(names) <= _NAME_ALL_UP_TO else []
    ax.set_yticks(range(len(named)), named, fontsize=8)
    margin = 0.7 + len(names) / 100
    ax.set_ylim(len(names) - 1 + margin, -margin)
    ax.grid(color=_GRID, linewidth=0.6)
    ax.set_axisbelow(True)
