"""What the pictures share: colours, legends and new figures."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes

# Blue against orange survives every common form of colour blindness.
POSITIVE = "#2166ac"
NEGATIVE = "#d95f02"


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # a caller who brings an Axes may be avoiding pyplot

        return pyplot.subplots(figsize=size, layout="compressed")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}")
    return ax


def legend_beside(ax: Axes, handles: Sequence[Artist]) -> None:
    if handles:
        ax.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            ncols=1 + (len(handles) - 1) // 30,
        )
