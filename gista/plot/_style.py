"""What the pictures share: colours, legends, penalty axes and new figures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from ..inference._reports import check_count
from ._labels import room_for

NAMED_ROWS = 60
_ROW_HEIGHT = 0.17  # inches for a name
_SMALLEST_FONT = 5.0

# Blue against orange survives every common form of colour blindness.
POSITIVE = "#2166ac"
NEGATIVE = "#d95f02"
UNSIGNED = ("black", "#aa4499", "#44aa99", "#ddaa33", "#332288", "#cc6677", "#117733")


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}")
    return ax or panels_or_new(None, 1, size)[0]


def panels_or_new(
    axes: Sequence[Axes] | None, count: int, size: tuple[float, float], layout: str = "compressed"
) -> NDArray[Any]:
    if axes is None:
        from matplotlib import pyplot  # a caller who brings an Axes may be avoiding pyplot

        axes = pyplot.subplots(1, count, figsize=size, layout=layout)[1]
    panels = np.array(axes, dtype=object).ravel()
    if len(panels) != count or not all(isinstance(ax, Axes) for ax in panels):
        raise TypeError(f"axes must be {count} Matplotlib Axes, got {axes!r}")
    return panels


def legend_beside(ax: Axes, handles: Sequence[Artist], title: str | None = None) -> None:
    if handles:
        ax.legend(
            handles=handles,
            title=title,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            ncols=1 + (len(handles) - 1) // 30,
        )


def penalty_axis(ax: Axes, grid: NDArray[Any], name: str = "alpha") -> None:
    ax.set_xlabel(f"penalty ({name})")
    grid = grid[np.isfinite(grid)]
    if len(grid) and grid.max() > 4 * grid.min() > 0:
        ax.set_xscale("log")
        if grid.max() < 1000 * grid.min():
            ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())


def square_axes(ax: Axes | None, cells: int, names: Sequence[str]) -> Axes:
    """Axes for a matrix with these names on two sides, and a key on the third."""
    side = np.clip(0.14 * cells, 5, 12 if len(names) > NAMED_ROWS else 8.5)
    side += room_for(names, min(8, 72 * side / max(len(names), 1)))
    return axes_or_new(ax, (side + 1.8, side + 0.5))


def name_both_axes(
    ax: Axes, ticks: NDArray[Any], names: Sequence[str], rows: Sequence[str] = ()
) -> None:
    """Name a matrix's rows and columns in a font that fits, leaving out any that still collide."""
    figure, size, kept = ax.figure.canvas.figure, 8.0, list(range(len(ticks)))

    def write() -> None:
        for axis, texts, angle in (ax.xaxis, names, 90), (ax.yaxis, rows or names, 0):
            axis.set_ticks(ticks[kept], [texts[i] for i in kept], fontsize=size, rotation=angle)

    for _ in range(2):  # the names take room from the matrix, whose size decides their own
        write()
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        ax.apply_aspect()
        at = ticks * ax.get_window_extent().width * 72 / figure.dpi / np.ptp(ax.get_xlim())
        size, kept = np.clip(np.diff(at).min(initial=99) / 1.15, _SMALLEST_FONT, size), []
        for i, place in enumerate(at):
            if not kept or place - at[kept[-1]] >= 1.1 * size:
                kept.append(i)
    write()


def rows_size(names: Sequence[str], width: float) -> tuple[float, float]:
    """A figure's size for a row to each name, and `width` inches beside the names."""
    if len(names) > NAMED_ROWS:
        return width, 7
    return width + room_for(names), 1.3 + _ROW_HEIGHT * max(len(names), 4)


def name_rows(ax: Axes, names: Sequence[str]) -> float:
    """One row each from the top down, named if there is room. Gives the names' font size."""
    named = names if len(names) <= NAMED_ROWS else []
    size = min(8, ax.get_window_extent().height * 72 / ax.figure.dpi / (1.1 * len(named) + 1))
    ax.set_yticks(range(len(named)), named, fontsize=size)
    margin = 0.7 + len(names) / 100
    ax.set_ylim(len(names) - 1 + margin, -margin)
    ax.grid(color="#e8e8e8", linewidth=0.6)
    ax.set_axisbelow(True)
    return size


def first(order: NDArray[np.intp], name: str, count: int | None) -> NDArray[np.intp]:
    if count is not None:
        check_count(name, count)
    return order[:count]


def chosen(measures: Iterable[str] | None, known: list[str]) -> list[str]:
    names = known if measures is None else [measures] if isinstance(measures, str) else [*measures]
    if not names or not set(names) <= set(known):
        raise ValueError(f"measures must be some of {known}, got {names}")
    return names


def worded(measure: str) -> str:
    return measure.replace("_", " ")
