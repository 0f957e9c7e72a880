"""Draw networks of the same variables, a panel each, with one layout, scale and set of keys."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Wedge
from matplotlib.transforms import Affine2D, ScaledTranslation
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._types import Floats, Indices
from ._edges import LOOP_REACH, EdgeScale, draw_edges
from ._graphs import DIRECTED, PARTIAL, Graph
from ._keys import draw_keys
from ._labels import LINE_SPACING, Lettering, as_text
from ._style import panels_or_new

# Light enough for black text. Shapes tell groups apart too, so colour is never the only cue.
_COLOURS = (
    *("#77aadd", "#ee8866", "#eedd44", "#44bb99", "#cc88dd"),
    *("#ffffff", "#99eeff", "#ffaabb", "#aaaa00", "#888888", "#c49a6c"),
)
# Each marker's size and the span of the name that it holds, over the node's diameter.
_SHAPES = {
    "o": (1.0, 1.0),
    "s": (0.88, 0.93),
    "H": (1.1, 0.98),
    "D": (0.86, 0.9),
    "p": (1.14, 0.93),
    "h": (1.1, 0.98),
    "8": (1.06, 1.0),
}
_RING = 0.18  # of a node's radius
_FILLED = "#444444"
_HUBS_NAMED = 20
_MOST_NAMED = 200
_MARGIN = 0.12  # of its width; what Matplotlib leaves free beside an Axes by default
# In points.
_LEAST_NAMED, _USUAL, _LARGEST = 12.0, 34.0, 64.0  # diameters of nodes
_TITLE, _BETWEEN = 26.0, 50.0
_PAD = 3.0


@dataclass(frozen=True)
class _Nodes:
    """The nodes in a square of some side. All lengths are in points."""

    diameter: float
    unit: float  # half the span of the layout
    texts: dict[int, tuple[str, float]]
    key: list[tuple[str, str]]
    enlarged: list[int]


@dataclass(frozen=True)
class Drawing:
    graphs: list[Graph]
    names: list[Any]
    positions: Floats
    members: dict[str, Indices]
    shares: list[Floats | None]
    scale: EdgeScale

    def on(self, axes: Sequence[Axes] | None) -> NDArray[Any]:
        """A new figure grows to hold the keys; in the caller's Axes, the network makes room."""
        count, p = len(self.graphs), len(self.names)
        inches = float(np.clip(3 + np.sqrt(p), 5.5, 11))
        panels = panels_or_new(axes, count, (count * inches, inches), layout="none")
        figure = panels[0].figure.canvas.figure
        for ax in panels:
            ax.set_axis_off()
            ax.set_aspect("auto")
            ax.apply_aspect()
        if axes is None:
            _arrange(panels, 72 * inches, 0)
        elif engine := figure.get_layout_engine():
            engine.execute(figure)  # settles the Axes' size, which decides what fits
        width, height = np.min([_size(ax) for ax in panels], axis=0)
        side = min(width, height)
        widest = min(0.11 * side / np.sqrt(p), 7) * (0.7 if self._arrows else 1)

        # Smaller nodes shorten more names, whose key may in turn leave less room for the nodes.
        least, font, most_keyed = 0.6 * side, 8.5, _MOST_NAMED
        while True:
            nodes = self._nodes(side, most_keyed)
            keys, taken = draw_keys(panels[-1], *self._keys(widest), nodes.key, font)
            if axes is None or side + taken <= width:
                break
            if font > 6.5 and width - taken < 0.8 * min(width, height):
                font -= 1
            elif width - taken >= least:
                side = width - taken - 1
            elif side > least:
                side = least
            elif len(nodes.key) > _HUBS_NAMED and side + taken > (1 + _MARGIN) * width:
                side, most_keyed = min(width, height), _HUBS_NAMED
            else:
                break  # the keys reach out of the Axes
            for key in keys:
                key.remove()
        if axes is None:
            _arrange(panels, 72 * inches, taken)

        middle = (self.positions.min(axis=0) + self.positions.max(axis=0)) / 2
        point = self._reach / nodes.unit
        for ax, graph, shares in zip(panels, self.graphs, self.shares, strict=True):
            # The Axes keeps to the left of its place, and so leaves the rest to the keys.
            size = np.maximum(_size(ax) - [taken * (ax is panels[-1]), 0], side)
            low = middle - point * size / 2
            radius = (0.53 if len(self.members) == 1 else 0.6) * nodes.diameter
            draw_edges(
                ax, graph, self.positions, self.scale, widest=widest, radius=radius, point=point
            )
            self._draw_nodes(ax, nodes)
            if shares is not None:
                _draw_rings(ax, self.positions, shares, nodes.diameter)
            xlim, ylim = np.column_stack([low, low + point * size])
            ax.set(xlim=xlim, ylim=ylim, aspect="equal", adjustable="box", anchor="W")
        return panels

    @property
    def _arrows(self) -> bool:
        return any(graph.directed for graph in self.graphs)

    @property
    def _reach(self) -> float:
        return np.ptp(self.positions, axis=0).max() / 2 or 1.0

    @property
    def _inner(self) -> float:
        """The share of a node's diameter that lies within its ring."""
        if all(shares is None for shares in self.shares):
            return 1
        return (1 - _RING) * (1 if len(self.members) == 1 else 0.88)  # corners reach further

    def _nodes(self, side: float, most_keyed: int) -> _Nodes:
        p, positions = len(self.names), self.positions / self._reach
        even = 1.5 / np.sqrt(p)  # a few close nodes do not shrink all to nothing
        closest = np.clip(KDTree(positions).query(positions, k=2)[0][:, 1].min(), even / 3, even)
        share = (0.6 if self._arrows else 0.72) * closest
        border = 1.3 * LOOP_REACH if self._arrows else 1.4  # in diameters, both sides together
        roomy = min(share * side / (2 + border * share), _LARGEST)

        def nodes(diameter: float, *lettered: Any) -> _Nodes:
            return _Nodes(diameter, (side - max(border * diameter, 0.06 * side)) / 2, *lettered)

        if p <= _MOST_NAMED and self._inner * roomy >= _LEAST_NAMED:
            lettering, names = Lettering(), list(map(str, self.names))
            holds = np.zeros(p)
            for _, members, look in self._looks():
                holds[members] = self._inner * _SHAPES[look["marker"]][1]
            font = np.clip(roomy / 4, 6, 8)
            spans = np.array([lettering.span(lettering.wrapped(name)) for name in names])
            wanted = (font * spans + _PAD) / holds
            # Nodes grow for the names that they can come to hold, and not for the others.
            usual = max(min(0.7 * roomy, _USUAL), (_LEAST_NAMED + _PAD) / self._inner)
            diameter = min(roomy, wanted[wanted < 1.4 * roomy].max(initial=usual))
            smallest = float(np.clip(diameter / 4, 5, 6.5))
            texts, key = lettering.fit(names, holds * diameter - min(_PAD, diameter / 15), smallest)
            if len(key) <= most_keyed:
                return nodes(diameter, texts, key, [])

        strength = sum(abs(graph.edges + graph.edges.T).sum(axis=1) for graph in self.graphs)
        small = nodes(min(roomy, 0.7 * _LEAST_NAMED / self._inner), {}, [], [])
        for node in np.argsort(-strength, kind="stable").tolist():
            apart = np.hypot(*(positions[small.enlarged] - positions[node]).T) * small.unit
            if (apart > 1.1 * _LEAST_NAMED).all():
                small.enlarged.append(node)
                small.texts[node] = str(len(small.enlarged)), 6.5
                small.key.append((small.texts[node][0], str(self.names[node])))
            if len(small.enlarged) == _HUBS_NAMED:
                break
        return small

    def _looks(self) -> list[tuple[str, Indices, dict[str, Any]]]:
        colours = _COLOURS if len(self.members) > 1 else ["#eeeeee"]
        groups = sorted(self.members, key=lambda name: int(name) if name.isdecimal() else np.inf)
        return [
            (group, self.members[group], {"ls": "none", "marker": marker, "mfc": colour})
            for group, colour, marker in zip(groups, cycle(colours), cycle(_SHAPES))
        ]

    def _keys(self, widest: float) -> tuple[list[Line2D], list[Line2D], str]:
        kinds = self.scale.sign_key(self.graphs)
        for group, _, look in self._looks():
            if group or len(self.members) > 1:
                kinds.append(Line2D([], [], ms=8, mec="#333333", label=as_text(group), **look))
        if self._inner < 1:
            ring: dict[str, Any] = {"marker": "o", "ms": 8, "mew": 2, "mfc": "none", "mec": _FILLED}
            kinds.append(Line2D([], [], ls="none", label="predictability", **ring))
        quantities = {graph.quantity for graph in self.graphs}
        title = " or ".join(sorted(quantities))
        if quantities == {PARTIAL, DIRECTED}:
            title = "partial (directed) correlation"
        return kinds, self.scale.width_key(widest), title

    def _draw_nodes(self, ax: Axes, nodes: _Nodes) -> None:
        for _, members, look in self._looks():
            hubs = np.intersect1d(members, nodes.enlarged).astype(int)
            for own, size in (members, self._inner * nodes.diameter), (hubs, _LEAST_NAMED):
                if len(own):
                    size *= _SHAPES[look["marker"]][0]
                    look |= {"ms": size, "mec": "#333333", "mew": min(0.7, size / 14)}
                    ax.plot(*self.positions[own].T, zorder=2 + (own is hubs), clip_on=False, **look)
        for node, (text, size) in nodes.texts.items():
            x, y = self.positions[node]
            written = ax.text(x, y, as_text(text), size=size, color="black", zorder=4)
            written.set(ha="center", va="center", linespacing=LINE_SPACING, in_layout=False)


def _size(ax: Axes) -> Floats:
    return np.multiply(ax.get_window_extent().size, 72 / ax.figure.dpi)


def _arrange(panels: NDArray[Any], side: float, keys: float) -> None:
    """Make the figure a row of squares, with room for titles above and for the keys after."""
    width, height = len(panels) * (side + _BETWEEN) - _BETWEEN + keys, side + _TITLE
    panels[0].figure.set_size_inches(width / 72, height / 72)
    for index, ax in enumerate(panels):
        own = side + keys * (ax is panels[-1])
        ax.set_position((index * (side + _BETWEEN) / width, 0, own / width, side / height))


def _draw_rings(ax: Axes, positions: Floats, shares: Floats, diameter: float) -> None:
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
