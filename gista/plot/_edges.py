"""Draw a network's edges: lines, arrows and loops. Points are complex numbers."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress
from numbers import Real
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy import sparse
from scipy.spatial import KDTree

from .._runtime.errors import warn_caller
from .._types import Floats
from ._graphs import Graph
from ._layout import Points, as_pairs
from ._style import NEGATIVE, POSITIVE

LOOP_REACH = 2.0  # from a node's centre, in its radii
_LOOP_RADIUS = 0.65
_BEND = 0.3  # radians; parts the two arrows of a pair
_DETOURS = np.linspace(-3, 3, 25)  # in radii
_MOST_DETOURS = 200_000  # nodes times edges; a denser picture has no clear way round
_THINNEST = 0.5
_STEPS = np.linspace(0, 1, 24)
_KINDS: list[tuple[int, str, str, Any]] = [
    (1, "positive", POSITIVE, "solid"),
    (-1, "negative", NEGATIVE, (0, (2.5, 1.2))),
]


@dataclass(frozen=True)
class EdgeScale:
    """Weights under `minimum` are hidden, and one of `maximum` has the full width."""

    minimum: float
    maximum: float

    @classmethod
    def checked(cls, graphs: list[Graph], minimum: Any, maximum: Any) -> Self:
        if not (isinstance(minimum, Real) and 0 <= float(minimum) < np.inf):
            raise ValueError(f"minimum must be a number, at least 0, got {minimum!r}")
        peak = max(abs(graph.edges.data).max(initial=0) for graph in graphs)
        if maximum is None:
            return cls(float(minimum), peak)
        if not (isinstance(maximum, Real) and float(minimum) < float(maximum) < np.inf):
            raise ValueError(f"maximum must be a number above minimum={minimum}, got {maximum!r}")
        if peak > float(maximum) * (1 + 1e-9):
            warn_caller(
                f"The strongest edge is above maximum={maximum}, so it sets the scale instead. "
                f"For pictures to share a scale, give each a maximum of at least "
                f"{np.ceil(100 * peak) / 100:g}."
            )
        return cls(float(minimum), max(peak, float(maximum)))

    def shown(self, graph: Graph) -> sparse.coo_array:
        edges = graph.edges
        kept = abs(edges.data) >= self.minimum
        return sparse.coo_array((edges.data[kept], (edges.row[kept], edges.col[kept])), edges.shape)

    def look(self, weights: Floats, widest: float) -> tuple[Floats, Floats]:
        """Widths in points, and opacities."""
        strength = abs(weights) / self.maximum
        faintest = min(0.3, 100 / len(weights))  # thousands of weak edges must not hide the rest
        return np.maximum(widest * strength, _THINNEST), np.minimum(faintest + 1.2 * strength, 0.9)

    def sign_key(self, graphs: list[Graph]) -> list[Line2D]:
        signs = np.sign(np.concatenate([self.shown(graph).data for graph in graphs]))
        return [
            Line2D([], [], color=colour, linestyle=style, linewidth=2, label=name)
            for sign, name, colour, style in _KINDS
            if sign in signs
        ]

    def width_key(self, widest: float) -> list[Line2D]:
        if not self.maximum:
            return []
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, self.maximum))
        weights = ticks[(ticks > 0) & (ticks <= self.maximum * (1 + 1e-9))][::-1]
        grey: dict[str, Any] = {"color": "#444444", "solid_capstyle": "butt"}
        handles = [
            Line2D([], [], linewidth=width, alpha=alpha, label=f"{weight:g}", **grey)
            for weight, width, alpha in zip(weights, *self.look(weights, widest), strict=True)
            if weight >= self.minimum
        ]
        if self.minimum:
            handles.append(Line2D([], [], ls="none", label=f"under {self.minimum:g}: hidden"))
        return handles


def draw_edges(
    ax: Axes,
    graph: Graph,
    positions: Floats,
    scale: EdgeScale,
    *,
    widest: float,
    radius: float,
    point: float,
) -> None:
    """`widest` and the nodes' `radius` are in points, and `point` is one of those in the data."""
    edges = scale.shown(graph)
    if not edges.nnz:
        return
    widths, alphas = scale.look(edges.data, widest)
    nodes = np.dot(positions, [1, 1j]) / point
    bulges = _detours(edges, nodes, radius)
    paths = list(positions[np.column_stack([edges.row, edges.col])])
    for bent in np.flatnonzero(bulges):
        paths[bent] = as_pairs(
            point * _arc(nodes[edges.row[bent]], nodes[edges.col[bent]], bulges[bent])
        )
    if graph.directed:
        curves = _curves(edges, nodes, bulges, radius)
        lengths = np.minimum(min(0.45 * radius, 5) + 1.5 * widths, 0.8 * radius)
        shafts, heads = _with_heads(curves, lengths, widths)
        paths, corners = list(as_pairs(shafts * point)), as_pairs(heads * point)
    for sign, _, colour, style in _KINDS:
        if not (own := np.sign(edges.data) == sign).any():
            continue
        look: dict[str, Any] = {"alpha": alphas[own], "zorder": 1, "clip_on": False}
        ax.add_collection(
            LineCollection(
                list(compress(paths, own)),
                colors=colour,
                linestyles=[style],
                linewidths=widths[own],
                **look,
            )
        )
        if graph.directed:
            look["alpha"] = np.sqrt(alphas[own])  # a faint arrow's direction must still show
            ax.add_collection(PolyCollection(list(corners[own]), fc=colour, lw=0, **look))


def _two_way(edges: sparse.coo_array) -> np.ndarray:
    rows, columns, p = edges.row.astype(np.int64), edges.col.astype(np.int64), edges.shape[0]
    return np.isin(rows * p + columns, columns * p + rows)


def _arc(start: Any, end: Any, bulge: Any) -> Points:
    """A parabola whose middle lies `bulge` to the left of the straight line."""
    left = 1j * np.exp(1j * np.angle(end - start))
    return start + _STEPS * (end - start) + 4 * _STEPS * (1 - _STEPS) * bulge * left


def _detours(edges: sparse.coo_array, nodes: Points, radius: float) -> Floats:
    """How far each edge bends, so as not to pass behind a node and seem to end there."""
    bulges, width = np.zeros(edges.nnz), np.where(_two_way(edges), 2.2, 1.1) * radius
    if len(nodes) * edges.nnz > _MOST_DETOURS:
        return bulges
    corners = as_pairs(nodes)
    centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
    page = np.ptp(corners, axis=0).max() / 2 + 1.3 * radius
    for edge in np.flatnonzero(edges.row != edges.col):
        ends = [edges.row[edge], edges.col[edge]]
        start, end = nodes[ends]
        others, length = np.delete(nodes, ends), abs(end - start)
        tried = radius * _DETOURS[radius * abs(_DETOURS) <= 0.3 * length, None]
        tried = tried[abs(as_pairs(_arc(start, end, tried)) - centre).max(axis=(1, 2)) <= page]
        seen = (others - start) * np.exp(-1j * np.angle(end - start))  # along, and to the left
        seen = seen[(seen.real > 0) & (seen.real < length)]
        share = seen.real / max(length, 1e-9)
        slope = 4 * tried * (1 - 2 * share) / max(length, 1e-9)
        gaps = abs(seen.imag - 4 * share * (1 - share) * tried) / np.hypot(1, slope)
        hidden = np.maximum(width[edge] - gaps, 0).sum(axis=1)
        bulges[edge] = tried[np.argmin(hidden + 0.05 * abs(tried[:, 0])), 0]
    return bulges


def _curves(edges: sparse.coo_array, nodes: Points, bulges: Floats, radius: float) -> Points:
    """A row of points for each arrow, from one node's rim to the other's."""
    start, end = nodes[edges.row, None], nodes[edges.col, None]
    two_way = _two_way(edges)
    # The two arrows of a pair take the same detour, side by side.
    leaving = np.arctan2(4 * bulges[:, None], abs(end - start)) + _BEND * two_way[:, None]
    heading, turn = np.exp(1j * np.angle(end - start)), np.exp(1j * leaving)
    middle = bulges[:, None] + two_way[:, None] * np.minimum(abs(end - start) / 8, radius)
    start, end = start + radius * heading * turn, end - radius * heading / turn
    curves = _arc(start, end, middle - radius * turn.imag)
    loops = edges.row == edges.col
    curves[loops] = _loops(edges.row[loops], nodes, curves[~loops].ravel(), radius)
    return curves


def _loops(owners: np.ndarray, nodes: Points, arrows: Points, radius: float) -> Points:
    """Each loop goes on the side of its node that is clearest of nodes, loops and arrows."""
    away, own = (LOOP_REACH - _LOOP_RADIUS) * radius, _LOOP_RADIUS * radius
    # The angle at the loop's centre between its node's centre and where the two circles meet.
    gap = np.arccos((away**2 + own**2 - radius**2) / (2 * away * own))
    loop = away - own * np.exp(1j * (gap + _STEPS * (2 * np.pi - 2 * gap)))
    sides = np.exp(2j * np.pi * np.arange(24) / 24)
    lines = KDTree(as_pairs(arrows))
    taken, headings = nodes, []
    for owner in owners:
        centres = nodes[owner] + away * sides
        clear = abs(centres[:, None] - np.delete(taken, owner)).min(axis=1, initial=3 * radius)
        uncrossed = np.minimum(lines.query(as_pairs(centres))[0], 2 * radius)
        outwards = (sides.conj() * np.exp(1j * np.angle(nodes[owner] - nodes.mean()))).real
        best = np.argmax(4 * np.minimum(clear, 1.9 * radius) + uncrossed + 0.1 * radius * outwards)
        taken = np.append(taken, centres[best])
        headings.append(sides[best])
    return nodes[owners, None] + np.outer(headings, loop)


def _with_heads(curves: Points, lengths: Floats, widths: Floats) -> tuple[Points, Points]:
    """The curves, stopped short of their ends, and the triangles that finish them."""
    total = np.maximum(abs(np.diff(curves)).sum(axis=1), 1e-9)
    lengths = np.minimum(lengths, 0.7 * total)
    shafts = np.array(
        [
            np.interp(_STEPS * share, _STEPS, curve)
            for curve, share in zip(curves, 1 - lengths / total, strict=True)
        ]
    )
    tips, bases = curves[:, -1], shafts[:, -1]
    across = 1j * np.exp(1j * np.angle(tips - bases)) * np.maximum(0.4 * lengths, widths)
    return shafts, np.column_stack([tips, bases + across, bases - across])
