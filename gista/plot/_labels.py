"""Write names beside nodes without covering each other."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

_SIDES = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]


def label_beside(
    ax: Axes, positions: NDArray[np.float64], names: Mapping[int, str], diameter: float
) -> None:
    """Give each name, in order, its node's clearest side; leave out one that has no room.

    `diameter` is that of a node, in points.
    """
    figure = ax.figure.canvas.figure
    figure.draw_without_rendering()  # settles the Axes' size, which decides what fits
    pixels_per_point = figure.dpi / 72
    centres = ax.transData.transform(positions)
    radius = diameter / 2 * pixels_per_point
    nodes = np.hstack([centres - radius, centres + radius])
    frame = ax.get_window_extent()
    taken = np.empty((0, 4))
    crowded = len(names) < len(positions)  # then a line says which node a name belongs to
    leader = {"arrowstyle": "-", "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0} if crowded else None
    clearance = radius * (2.5 if crowded else 1)

    for node, name in names.items():
        text = ax.annotate(
            name,
            tuple(positions[node]),
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=9 if len(positions) <= 20 else 8,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
            bbox={"pad": 0, "facecolor": "none", "edgecolor": "none"},
            arrowprops=leader,
            in_layout=False,
        )
        half = np.divide(text.get_window_extent().size, 2) + pixels_per_point
        offsets = [np.multiply(side, half + clearance / np.hypot(*side)) for side in _SIDES]
        options = []
        for offset in offsets:
            box = np.hstack([centres[node] + offset - half, centres[node] + offset + half])
            if _inside(box, frame) and not _overlap(box, taken):
                options.append((_overlap(box, nodes), offset, box))
        if not options:
            text.remove()
            continue
        _, offset, box = min(options, key=lambda option: round(option[0]))
        text.set_position(tuple(offset / pixels_per_point))
        taken = np.vstack([taken, box])


def _inside(box: NDArray[np.float64], frame: Bbox) -> bool:
    return frame.contains(*box[:2]) and frame.contains(*box[2:])


def _overlap(box: NDArray[np.float64], others: NDArray[np.float64]) -> float:
    """The area shared with other boxes; each is (left, bottom, right, top)."""
    sides = np.minimum(box[2:], others[:, 2:]) - np.maximum(box[:2], others[:, :2])
    return float(sides.clip(min=0).prod(axis=1).sum())
