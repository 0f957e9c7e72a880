"""The keys to a network's picture, which stand to the right of it."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D, ScaledTranslation

from ._labels import as_text

_LINE = 48  # letters
_GAP = 6.0  # points
_SLACK = 1.08  # text takes a little more or less room at another resolution
_PLAIN: dict[str, Any] = {
    "loc": "upper left",
    "frameon": False,
    "borderaxespad": 0,
    "alignment": "left",
}


def draw_keys(
    ax: Axes,
    kinds: Sequence[Line2D],
    widths: Sequence[Line2D],
    quantity: str,
    names: Sequence[tuple[str, str]],
    size: float,
) -> tuple[list[Legend], float]:
    """Draw the keys to colours, edge widths and shortened names. Also gives their width in points.

    They stand one below the other, and start a new column when they reach the bottom.
    """
    height = ax.get_window_extent().height * 72 / ax.figure.dpi - 2 * _GAP
    look: dict[str, Any] = _PLAIN | {"fontsize": size, "title_fontsize": size}
    keys = []
    if kinds:
        columns = _columns(len(kinds), 1.6 * size, height)
        keys.append(ax.legend(handles=kinds, ncols=columns, **look))
    if widths:
        title = textwrap.fill(quantity, 20)
        keys.append(Legend(ax, widths, [str(w.get_label()) for w in widths], title=title, **look))
    if names:
        entries = [
            as_text(textwrap.fill(f"{short}: {name}", _LINE, subsequent_indent="    "))
            for short, name in names
        ]
        lines = sum(entry.count("\n") + 1 for entry in entries)
        look |= {"fontsize": size - 1, "handlelength": 0, "handletextpad": 0, "labelspacing": 0.25}
        look |= {"ncols": _columns(lines, 1.4 * (size - 1), height), "columnspacing": 1}
        keys.append(Legend(ax, [Line2D([], [], ls="none")] * len(names), entries, **look))

    corners, left, top, right = [], 0.0, 0.0, 0.0
    for key in keys:
        if key is not ax.get_legend():
            ax.add_artist(key).set_clip_on(False)
        wide, tall = np.multiply(key.get_window_extent().size, _SLACK * 72 / ax.figure.dpi)
        if top and top + tall > height:
            left, top = right, 0.0
        corners.append((left, top))
        top, right = top + tall + _GAP, max(right, left + wide + _GAP)
    points = Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans
    from_corner = points + ScaledTranslation(1, 1, ax.transAxes)  # type: ignore[arg-type]
    for key, (x, y) in zip(keys, corners, strict=True):
        key.set_bbox_to_anchor((x, -y - _GAP), from_corner)
    return keys, right


def _columns(rows: int, row_height: float, height: float) -> int:
    return int(np.ceil(rows * row_height / max(height, row_height)))
