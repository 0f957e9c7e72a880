"""The network as nodes and edges."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Wedge
from matplotlib.transforms import Affine2D, ScaledTranslation
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from .._types import Floats, Indices
from ..inference._centrality import centrality
from . import _layout
from ._labels import label_beside
from ._results import Groups, as_text, read_groups, read_network
from ._style import NEGATIVE, POSITIVE, axes_or_new, legend_beside

# Light enough for black text. Shapes tell groups apart too, so colour is never the only cue.
_COLOURS = (
    *("#77aadd", "#ee8866", "#eedd44", "#44bb99", "#cc88dd"),
    *("#ffffff", "#99eeff", "#ffaabb", "#aaaa00", "#888888", "#c49a6c"),
)
_MARKERS = "osDph^vPX<"
_WIDE_MARKERS = "osDphH8"  # these can hold a name
_EDGE_KINDS: list[tuple[int, str, str, Any]] = [
    (1, "positive", POSITIVE, "solid"),
    (-1, "negative", NEGATIVE, (0, (2.5, 1.2))),
]
_NAME_ALL_UP_TO = 60
_HUBS_NAMED = 20
_RING = 0.26  # of a node's radius
_FILLED = "#444444"

ByVariable = ArrayLike | Mapping[Any, Any]


def network(
    result: Any,
    *,
    ax: Axes | None = None,
    groups: Groups | None = None,
    labels: Iterable[Any] | None = None,
    layout: ByVariable | None = None,
    predictability: ByVariable | bool | None = None,
) -> Axes:
    """Draw the variables as nodes, joined by their non-zero partial correlations.

    Stronger edges are wider, darker and shorter; negative ones are orange and dashed. Short names
    go inside the nodes. Long ones go in the nearest place clear of edges, with a thin line if
    that is far; of more than 60 nodes, only the 20 most strongly connected get one.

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
    layout : array of shape (p, 2), mapping or DataFrame, optional
        Each node's coordinates on any scale, in order or by label, as NetworkX's layouts give
        them. By default, ``network_layout(result)``.
    predictability : bool, sequence, mapping or pandas Series, optional
        The share of a ring to fill around each node, from 0 to 1. True takes the share of the
        variable's variance that the others explain.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> ax = gista.plot.network(gista.solve(S, 0.2), labels=["sleep", "mood", "energy"])
    """
    edges, own_labels = read_network(result, None)
    labels = own_labels if labels is None else read_network(result, labels)[1]
    p = len(labels)
    members = {"": np.arange(p)} if groups is None else read_groups(groups, labels)
    if layout is None:
        positions: Floats = _layout.layout(edges)
    else:
        positions = _read_numbers(layout, "layout", (p, 2), labels, own_labels)
    shares = _read_shares(result, predictability, labels, own_labels)
    names = [as_text(label) for label in labels]
    letters = max(map(len, names))
    ax = axes_or_new(ax, (9.5, 7) if p <= _NAME_ALL_UP_TO else (12.5, 10))

    reach = np.ptp(positions, axis=0).max() / 2 or 1.0
    roomy = _largest_diameter(ax, positions / reach)
    inner = 1 if shares is None else 1 - _RING
    fontsize = min((inner * roomy - 2) / (0.68 * max(letters, 2)), 9)
    names_fit_inside = fontsize >= (7 if p <= _NAME_ALL_UP_TO else 5)
    diameter = roomy if names_fit_inside else min(roomy, 11 / inner**2)

    handles = _draw_edges(ax, edges, positions, widest=min(0.4 * diameter, 0.2 * roomy, 5))
    markers = _WIDE_MARKERS if names_fit_inside else _MARKERS
    node_handles = _draw_nodes(ax, positions, members, markers, inner * diameter)
    if groups is not None:
        handles += node_handles
    if shares is not None:
        handles.append(_draw_rings(ax, positions, shares, diameter))
    legend_beside(ax, handles)
    middle = (positions.min(axis=0) + positions.max(axis=0)) / 2
    margins = [1.1, 1.1] if names_fit_inside else [min(1.15 + 0.015 * letters, 1.5), 1.15]
    xlim, ylim = middle[:, None] + reach * np.outer(margins, [-1, 1])
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    ax.set_axis_off()

    if names_fit_inside:
        for (x, y), name in zip(positions, names, strict=True):
            ax.text(x, y, name, ha="center", va="center_baseline", size=fontsize, color="black")
    else:
        hubs = np.argsort(-abs(edges + edges.T).sum(axis=1), kind="stable")
        named = hubs if p <= _NAME_ALL_UP_TO else hubs[:_HUBS_NAMED]
        pairs = np.column_stack([edges.row, edges.col])
        label_beside(ax, positions, pairs, {node: names[node] for node in named}, diameter)
    return ax


def network_layout(result: Any) -> Floats:
    """The coordinates at which `network` draws the variables, to adjust or to use again.

    Parameters
    ----------
    result : Solution or fitted estimator
        The network to lay out.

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
    return _layout.layout(read_network(result, None)[0])


def _read_numbers(given: Any, name: str, shape: tuple[int, ...], *namings: list[Any]) -> Floats:
    """A finite row for each variable, given in order or under any one of their namings."""
    if hasattr(given, "loc"):  # pandas
        given = dict(zip(given.index, given.to_numpy(), strict=True))
    if isinstance(given, Mapping):
        complete = (keys for keys in namings if all(key in given for key in keys))
        keys = next(complete, range(shape[0]))
        if not all(key in given for key in keys):
            missing = next(label for label in namings[0] if label not in given)
            raise ValueError(f"{name} has no entry for variable {missing!r}")
        given = [given[key] for key in keys]
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers of shape {shape}: {error}") from None
    if numbers.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has {numbers.shape}")
    if (bad := np.argwhere(~np.isfinite(numbers))).size:
        raise ValueError(f"{name} is not finite for variable {namings[0][bad[0, 0]]!r}")
    return numbers


def _read_shares(result: Any, given: Any, *namings: list[Any]) -> Floats | None:
    if given is None or isinstance(given, bool | np.bool_):
        return centrality(result, measures="predictability")["predictability"] if given else None
    shares = _read_numbers(given, "predictability", (len(namings[0]),), *namings)
    if abs(shares - 0.5).max() > 0.5 + 1e-9:  # a computed zero may round to just below
        raise ValueError(
            f"predictability must lie between 0 and 1, but spans {shares.min()} to {shares.max()}"
        )
    return shares.clip(0, 1)


def _largest_diameter(ax: Axes, positions: Floats) -> float:
    """In points, for positions that span 2. A few close nodes do not shrink all to nothing."""
    side = min(ax.get_window_extent().size) * 72 / ax.figure.dpi
    even = 1.1 / np.sqrt(len(positions))
    closest = KDTree(positions).query(positions, k=2)[0][:, 1].min()
    return min(0.42 * side * np.clip(closest, even / 2, even), 34)


def _draw_edges(
    ax: Axes, edges: sparse.coo_array, positions: Floats, widest: float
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
    ax: Axes, positions: Floats, members: dict[str, Indices], markers: str, diameter: float
) -> list[Line2D]:
    handles = []
    colours = _COLOURS if len(members) > 1 else ["#eeeeee"]
    for (group, nodes), colour, marker in zip(members.items(), cycle(colours), cycle(markers)):
        look: dict[str, Any] = {
            "linestyle": "none",
            "marker": marker,
            "markerfacecolor": colour,
            "markeredgecolor": "#333333",
            "markeredgewidth": min(0.7, diameter / 14),
        }
        size = diameter * (0.8 if marker in "sD" else 1.05)  # squares look larger
        ax.plot(*positions[nodes].T, markersize=size, clip_on=False, **look)
        handles.append(Line2D([], [], markersize=8, label=as_text(group), **look))
    return handles


def _draw_rings(ax: Axes, positions: Floats, shares: Floats, diameter: float) -> Line2D:
    """Fill each ring clockwise from the top. Like a marker, it keeps its size in points."""
    points = Affine2D().scale(diameter / 2 / 72) + ax.figure.dpi_scale_trans
    for (x, y), share in zip(positions, shares, strict=True):
        look: dict[str, Any] = {
            "transform": points + ScaledTranslation(x, y, ax.transData),  # type: ignore[arg-type]
            "zorder": 1.5,
            "clip_on": False,
        }
        ax.add_artist(Circle((0, 0), 1, fc="white", ec="#777777", lw=0.4, **look))
        ax.add_artist(
            Wedge((0, 0), 1, 90 - 360 * share, 90, width=0.85 * _RING, fc=_FILLED, lw=0, **look)
        )
    return Line2D(
        [], [], ls="none", marker="o", ms=8, mew=2, mfc="none", mec=_FILLED, label="predictability"
    )
