"""What the pictures share: colours, legends, penalty axes and new figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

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
