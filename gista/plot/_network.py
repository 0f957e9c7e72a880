"""The network as nodes and edges."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from scipy import sparse

from ._labels import label_beside
from ._layout import layout
from ._results import Groups, as_text, read_groups, read_network
from ._style import NEGATIVE, POSITIVE, axes_or_new, legend_beside

# Light enough for black text. Shapes tell groups apart too, so colour is never the only cue.
_COLOURS = (
    *("#77aadd", "#ee8866", "#eedd44", "#44bb99", "#cc88dd"),
    *("#ffffff", "#99eeff", "#ffaabb", "#aaaa00", "#888888", "#c49a6c"),
)
_MARKERS = "osDph^vPX<"
_EDGE_KINDS: list[tuple[int, str, str, Any]] = [
    (1, "positive", POSITIVE, "solid"),
    (-1, "negative", NEGATIVE, (0, (2.5, 1.2))),
]
_NAME_ALL_UP_TO = 60
_HUBS_NAMED = 20


def network(
    result: Any,
    *,
    ax: Axes | None = None,
    groups: Groups | None = None,
    labels: Iterable[Any] | None = None,
) -> Axes:
    """Draw the variables as nodes, joined by their non-zero partial correlations.

    Stronger edges are wider, darker and shorter; negative ones are orange and dashed. Up to 60
    nodes are all named, where there is room; of more, the 20 most strongly connected.

    Parameters
    ----------
    result : Solution or fitted estimator
        The network to draw.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    groups : sequence, mapping or pandas Series, optional
        Each variable's group, in order or by label. It sets the node's colour and shape.
    labels : sequence, optional
        Names for the variables, in place of the result's own.

    Returns
    -------
    Axes
    """
    edges, labels = read_network(result, labels)
    p = len(labels)
    members = {"": np.arange(p)} if groups is None else read_groups(groups, labels)
    names = [as_text(label) for label in labels]
    ax = axes_or_new(ax, (8.5, 7) if p <= _NAME_ALL_UP_TO else (11, 9))
    positions = layout(edges)

    side = min(ax.get_window_extent().size) * 72 / ax.figure.dpi
    roomy = min(0.32 * side / np.sqrt(p), 30)
    names_fit_inside = p <= _NAME_ALL_UP_TO and roomy >= 6 + 5.5 * max(map(len, names))
    diameter = roomy if names_fit_inside else min(roomy, 11)

    handles = _draw_edges(ax, edges, positions, widest=min(0.4 * diameter, 5))
    node_handles = _draw_nodes(ax, positions, members, diameter)
    legend_beside(ax, handles if groups is None else handles + node_handles)
    margin = 1.1 if names_fit_inside or p > _NAME_ALL_UP_TO else 1.2
    ax.set(xlim=(-margin, margin), ylim=(-1.1, 1.1), aspect="equal")
    ax.set_axis_off()

    if names_fit_inside:
        for (x, y), name in zip(positions, names, strict=True):
            ax.text(x, y, name, ha="center", va="center_baseline", fontsize=9, color="black")
    else:
        hubs = np.argsort(-abs(edges + edges.T).sum(axis=1), kind="stable")
        named = hubs if p <= _NAME_ALL_UP_TO else hubs[:_HUBS_NAMED]
        label_beside(ax, positions, {node: names[node] for node in named}, diameter)
    return ax


def _draw_edges(
    ax: Axes, edges: sparse.coo_array, positions: NDArray[np.float64], widest: float
) -> list[Line2D]:
    handles = []
    for sign, name, colour, style in _EDGE_KINDS:
        chosen = np.flatnonzero(np.sign(edges.data) == sign)
        if not chosen.size:
            continue
        strength = np.abs(edges.data[chosen]) / np.abs(edges.data).max()
        segments = positions[np.column_stack([edges.row[chosen], edges.col[chosen]])]
        faintest = min(0.25, 100 / edges.nnz)  # thousands of weak edges must not hide the rest
        lines = LineCollection(
            list(segments),
            colors=colour,
            linestyles=[style],
            linewidths=0.4 + widest * strength,
            alpha=np.minimum(faintest + 1.2 * strength, 0.9),
            zorder=1,
        )
        ax.add_collection(lines)
        handles.append(Line2D([], [], color=colour, linestyle=style, linewidth=2, label=name))
    return handles


def _draw_nodes(
    ax: Axes, positions: NDArray[np.float64], members: dict[str, NDArray[np.intp]], diameter: float
) -> list[Line2D]:
    handles = []
    colours = _COLOURS if len(members) > 1 else ["#eeeeee"]
    for (group, nodes), colour, marker in zip(members.items(), cycle(colours), cycle(_MARKERS)):
        look: dict[str, Any] = {
            "linestyle": "none",
            "marker": marker,
            "markerfacecolor": colour,
            "markeredgecolor": "#333333",
            "markeredgewidth": min(0.7, diameter / 14),
        }
        size = diameter * (0.85 if marker in "sD" else 1.05)  # squares look larger
        ax.plot(*positions[nodes].T, markersize=size, clip_on=False, **look)
        handles.append(Line2D([], [], markersize=8, label=as_text(group), **look))
    return handles
