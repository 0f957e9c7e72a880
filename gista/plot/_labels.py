"""Write names near their nodes, clear of the edges, the nodes and each other."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from scipy import ndimage

from .._types import Floats

_CELL = 2.0  # points; the side of a cell in the map of what is drawn where
_BESIDE = 7.0  # points; a name further from its node's rim needs a line to it
_MOST_TRIED = 3000  # of the nearest places, for one whose line is unobstructed
_LEADER = {"arrowstyle": "-", "linewidth": 0.5, "color": "black", "shrinkA": 1}


def label_beside(
    ax: Axes, positions: Floats, edges: np.ndarray, names: Mapping[int, str], diameter: float
) -> None:
    """Give each name the nearest clear place. Without one it may cross edges, or is left out.

    `edges` holds pairs of nodes, and `diameter` is that of a node, in points.
    """
    figure = ax.figure.canvas.figure
    figure.draw_without_rendering()  # settles the Axes' size, which decides what fits
    frame, cell = ax.get_window_extent(), _CELL * figure.dpi / 72
    centres = (ax.transData.transform(positions) - frame.min) / cell - 0.5
    page = _Page(np.ceil(np.divide(frame.size, cell)).astype(int), centres, diameter / 2 / _CELL)
    page.draw_lines(centres[edges[:, 0]], centres[edges[:, 1]], width=3)

    # Outer nodes go first, or the inner ones would take the places beside them.
    outwards = np.hypot(*(centres - centres.mean(axis=0)).T)
    for node in sorted(names, key=lambda node: -outwards[node]):
        text = ax.annotate(
            names[node],
            tuple(positions[node]),
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=9 if len(positions) <= 20 else 8,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            bbox={"pad": 0, "facecolor": "none", "edgecolor": "none"},
            arrowprops=_LEADER | {"shrinkB": diameter / 2},
            in_layout=False,
        )
        text.arrow_patch.set_visible(False)  # type: ignore[union-attr]
        half = np.ceil(np.divide(text.get_window_extent().size, 2 * cell)).astype(int)
        found = page.place(node, half)
        if found is None:
            text.remove()
            continue
        place, needs_line = found
        text.set_position(tuple((place - centres[node]) * _CELL))
        text.arrow_patch.set_visible(needs_line)  # type: ignore[union-attr]


class _Page:
    """Which cells of the Axes are taken. All lengths are in cells."""

    def __init__(self, shape: np.ndarray, centres: Floats, radius: float) -> None:
        self.centres, self.radius = centres, radius
        self.lines = np.zeros(shape, bool)
        marks = np.zeros(shape, bool)
        marks[self._cells(centres)] = True
        self.solid = ndimage.distance_transform_edt(~marks) <= radius + 1  # nodes, then names

    def _cells(self, points: Floats) -> tuple[np.ndarray, ...]:
        cells = np.rint(points).astype(int).clip(0, np.subtract(self.lines.shape, 1))
        return cells[..., 0], cells[..., 1]

    def draw_lines(self, starts: Floats, ends: Floats, width: int) -> None:
        drawn = np.zeros_like(self.lines)
        for share in np.linspace(0, 1, int(np.abs(ends - starts).max(initial=0)) + 2):
            drawn[self._cells(starts + share * (ends - starts))] = True
        self.lines |= ndimage.maximum_filter(drawn, width)

    def place(self, node: int, half: np.ndarray) -> tuple[np.ndarray, bool] | None:
        """Take a box that reaches `half` each way. Gives its centre, and if it needs a line."""
        centre, size = self.centres[node], tuple(2 * half + 1)
        free = ~ndimage.maximum_filter(self.solid, size, mode="constant", cval=True)
        clear = free & ~ndimage.maximum_filter(self.lines, size)
        places = np.argwhere(clear if clear.any() else free)
        if not len(places):
            return None
        # Of places equally near, the one most squarely beside the node reads best.
        cost = _distance(places, half, centre) + 0.1 * np.hypot(*(places - centre).T)
        nearest = np.argsort(cost, kind="stable")[:_MOST_TRIED]
        places, cost = places[nearest], cost[nearest]
        path = centre + np.linspace(0, 1, 40)[:, None, None] * (places - centre)
        beyond = np.linalg.norm(path - centre, axis=2) > self.radius + 2.5
        blocked = (self.solid[self._cells(path)] & beyond).any(axis=0)
        place = places[np.argmin(cost * (1 + blocked))]

        gaps = (_distance(place, half, self.centres) - self.radius) * _CELL
        needs_line = bool(gaps[node] > _BESIDE or (gaps < gaps[node] + _BESIDE).sum() > 1)
        if needs_line:
            self.draw_lines(centre[None], place[None], width=1)
        (left, bottom), (right, top) = place - half, place + half + 1
        self.solid[max(left - 2, 0) : right + 2, bottom:top] = True  # a space between names
        return place, needs_line


def _distance(middles: np.ndarray, half: np.ndarray, points: Floats) -> Floats:
    """From boxes to points."""
    return np.hypot(*(np.abs(middles - points) - half).clip(min=0).T)
