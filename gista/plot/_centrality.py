"""The centralities of one network, or of several on the same rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from .. import inference
from ..inference._fitted import Groups
from ._labels import as_text, tick_names
from ._style import (
    NAMED_ROWS,
    UNSIGNED,
    chosen,
    first,
    legend_beside,
    name_rows,
    panels_or_new,
    rows_size,
    worded,
)
from ._variables import places

_MARKERS = "os^DvPX"
_SMALL_NETWORK = 40  # variables; in a larger one, it is no news that some are not connected


class _Rows(NamedTuple):
    """What a panel shows: its measure, the variables met so far, and which has each row."""

    measure: str
    labels: list[Any]
    shown: list[int]


# Kept by the dots and not by their Axes, so that clearing the Axes forgets it.
_DRAWN: WeakKeyDictionary[Line2D, _Rows] = WeakKeyDictionary()


def centrality(
    result: Any,
    *,
    axes: Sequence[Axes] | None = None,
    measures: Iterable[str] | None = None,
    max_variables: int | None = 40,
    label: str | None = None,
    communities: Groups | None = None,
) -> NDArray[Any]:
    """Draw a panel for each centrality, with the variables in order of the first.

    Call it again with the same `axes` to add another network. The rows keep their order, and each
    network has its own marker and colour.

    Parameters
    ----------
    result : Solution, fitted estimator or dict of columns
        A network, or what `gista.inference.centrality` made of one.
    axes : sequence of Axes, optional
        Where to draw, one for each measure. By default, a new figure.
    measures : sequence of str, optional
        The panels to draw; by default, all. Beyond 40 variables, closeness is then left out if it
        is zero throughout, as in any network that is not connected.
    max_variables : int or None, default 40
        Draw only the most central; None draws all. Up to 60 are named.
    label : str, optional
        The network's name in the legend. By default, networks on the same Axes are numbered.
    communities : sequence, mapping or pandas Series, optional
        Each variable's community, in order or by label. Adds the two bridge measures.

    Returns
    -------
    ndarray of Axes

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> axes = gista.plot.centrality(gista.solve(S, 0.2), measures=["strength", "closeness"])
    >>> axes = gista.plot.centrality(gista.solve(S, 0.4), axes=axes, label="sparser")
    """
    given: Any = [] if axes is None else np.array(axes, dtype=object).ravel()
    earlier = [_DRAWN[dots[-1]] for ax in given if isinstance(ax, Axes) and (dots := _dots(ax))]
    if not (measures is None or isinstance(measures, str)):
        measures = list(measures)  # they are read twice
    if measures is None and earlier:
        measures = [rows.measure for rows in earlier]
    table = _table_of(result, communities, measures)
    names = chosen(measures, [name for name in table if name != "variable"])
    is_large = len(table["variable"]) > _SMALL_NETWORK
    if measures is None and is_large and len(given) != len(names):
        names = _without_zero_closeness(names, table)
    if earlier and names != (drawn := [rows.measure for rows in earlier]):
        raise ValueError(f"these axes already show {drawn}, so they cannot take {names}")

    own = list(table["variable"])
    ranked = np.argsort(-np.asarray(table[names[0]]), kind="stable")
    labels, shown = (earlier[0].labels, earlier[0].shown) if earlier else ([], [])
    place = places(labels, own)
    known = set(place)
    top = set(first(ranked, "max_variables", max_variables).tolist())
    added = [variable for variable in ranked.tolist() if variable not in known]
    shown = shown + [len(labels) + i for i, variable in enumerate(added) if variable in top]
    labels, place = labels + [own[variable] for variable in added], place + added

    ticks = tick_names(labels[variable] for variable in shown)
    panels = panels_or_new(axes, len(names), rows_size(ticks, 0.8 + 1.9 * len(names)))
    for ax, name in zip(panels, names, strict=True):
        values = [np.nan if place[i] is None else table[name][place[i]] for i in shown]
        _DRAWN[_draw_dots(ax, values, label)] = _Rows(name, labels, shown)
        ax.set_xlabel(worded(name))
        name_rows(ax, ticks)
        ax.tick_params(axis="y", left=ax is panels[0], labelleft=ax is panels[0])
        if name == "closeness" and not all(np.nansum(dots.get_xdata()) for dots in _dots(ax)):
            ax.set_xlabel("closeness\n(0: network not connected)")
            if not any(np.nansum(dots.get_xdata()) for dots in _dots(ax)):
                ax.set_xticks([0])
    if len(shown) < len(labels) and not earlier:
        panels[0].set_ylabel(f"the top {len(shown)} of {len(labels)} by {worded(names[0])}")
    elif earlier and (title := panels[0].get_ylabel()).startswith("the top") and "\n" not in title:
        panels[0].set_ylabel(f"{title}\nin {_dots(panels[0])[0].get_label()}")
    if earlier or label is not None:
        legend_beside(panels[-1], _dots(panels[-1]))
    return panels


def _table_of(result: Any, communities: Groups | None, measures: Any) -> Mapping[str, Any]:
    if not isinstance(result, Mapping):
        return inference.centrality(result, communities, measures=measures)
    if communities is not None:
        raise ValueError("communities need the fit itself, and not a table of its centralities")
    return result


def _without_zero_closeness(names: list[str], table: Mapping[str, Any]) -> list[str]:
    others = [name for name in names if name != "closeness" or np.any(table[name])]
    return others or names


def _short_number(value: float, _position: float) -> str:
    """A panel is narrow, and a betweenness runs into millions."""
    for unit, letter in (1e6, "M"), (1e3, "k"):
        if abs(value) >= unit:
            return f"{value / unit:g}{letter}"
    if 0 < abs(value) < 0.001:
        return np.format_float_scientific(value, precision=2, trim="-", exp_digits=1)
    return f"{round(value, 12):g}"


def _dots(ax: Axes) -> list[Line2D]:
    return [line for line in ax.lines if line in _DRAWN]


def _draw_dots(ax: Axes, values: list[float], label: str | None) -> Line2D:
    turn, rows = len(_dots(ax)), np.arange(len(values))
    ax.hlines(rows, 0, values, color="#999999", linewidth=0.8, zorder=1)
    (dots,) = ax.plot(
        values,
        rows,
        _MARKERS[turn % len(_MARKERS)],
        color=UNSIGNED[turn % len(UNSIGNED)],
        fillstyle="none" if turn else "full",  # an equal value must not hide the first
        markersize=(4 if len(rows) <= NAMED_ROWS else 2) * (1.5 if turn else 1),
        label=f"network {turn + 1}" if label is None else as_text(label),
    )
    ax.axvline(0, color="black", linewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(3))
    ax.xaxis.set_major_formatter(_short_number)
    return dots
