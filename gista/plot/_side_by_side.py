"""Two networks on one layout."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import sparse

from ..inference import Comparison, centrality
from . import _layout
from ._network import network
from ._results import Groups, as_text, read_network, wrong_result
from ._style import legend_beside, panels_or_new


def comparison(
    first: Any,
    second: Any = None,
    *,
    axes: Sequence[Axes] | None = None,
    titles: tuple[str, str] = ("X", "Y"),
    groups: Groups | None = None,
    labels: Iterable[Any] | None = None,
    layout: Any = None,
    predictability: bool = False,
) -> NDArray[Any]:
    """Draw two networks side by side, with the nodes in the same places and edges to one scale.

    Parameters
    ----------
    first, second : Solution or fitted estimator
        Two networks of the same variables, or what `gista.inference.compare` returned, alone.
    axes : pair of Axes, optional
        Where to draw. By default, a new figure.
    titles : pair of str, default ("X", "Y")
        The networks' names.
    groups : sequence, mapping or pandas Series, optional
        Each variable's group, in order or by label. It sets the node's colour and shape.
    labels : sequence, optional
        Names for the variables, in place of the results' own.
    layout : array of shape (p, 2), mapping or DataFrame, optional
        Each node's coordinates on any scale, in order or by label. By default, the layout of both
        networks' edges together.
    predictability : bool, default False
        Fill a ring around each node with the share of its variance that the others explain.

    Returns
    -------
    ndarray of two Axes

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> dense, sparse = gista.solve(S, 0.2), gista.solve(S, 0.55)
    >>> left, right = gista.plot.comparison(dense, sparse, titles=("dense", "sparse"))
    """
    if second is None:
        if not isinstance(first, Comparison):
            raise wrong_result(first, "two networks, or the result of gista.inference.compare")
        names = list(first.labels)
        weights = [sparse.csr_array(np.triu(w, 1)) for w in first.partial_correlations]
    else:
        (ours, names), (theirs, other_names) = read_network(first, None), read_network(second, None)
        order = _places(names, other_names)
        weights = [ours.tocsr(), sparse.triu((theirs + theirs.T).tocsr()[order][:, order])]
    if isinstance(titles, str) or len(titles) != 2:
        raise ValueError(f"titles must be a pair, got {titles!r}")
    if layout is None:
        layout = _layout.layout(sparse.coo_array(abs(weights[0]) + abs(weights[1])))

    # Without a layout engine, drawing one panel cannot resize the other, and so its nodes.
    side = np.clip(4 + 0.5 * np.sqrt(len(names)), 5, 9)
    panels = panels_or_new(axes, 2, (2.3 * side, side), layout="none")
    if axes is None:
        panels[0].figure.subplots_adjust(left=0.01, right=0.87, bottom=0.02, top=0.94, wspace=0.03)
    peaks = [abs(upper.data).max(initial=0) for upper in weights]
    handles: dict[object, Any] = {}
    for ax, upper, peak, title in zip(panels, weights, peaks, titles, strict=True):
        precision = sparse.csr_array(sparse.identity(len(names)) - upper - upper.T)
        result = SimpleNamespace(sparse_precision=precision, labels=names)
        shares = None
        if predictability:
            shares = centrality(result, measures=["predictability"])["predictability"]
        earlier = len(ax.collections)
        network(result, ax=ax, groups=groups, labels=labels, layout=layout, predictability=shares)
        for lines in ax.collections[earlier:]:
            lines.set_linewidth(np.multiply(lines.get_linewidth(), peak / max(peaks)))
        ax.set_title(as_text(title))
        if legend := ax.get_legend():
            handles |= {handle.get_label(): handle for handle in legend.legend_handles}
            legend.remove()
    legend_beside(panels[1], list(handles.values()))
    return panels


def _places(names: list[Any], others: list[Any]) -> list[int]:
    """Where each of the first network's variables is in the second."""
    positions = list(range(len(names)))
    if len(names) == len(others) and (names == others or positions in (names, others)):
        return positions
    if len(names) != len(others) or set(names) != set(others):
        raise ValueError("the two networks must have the same variables")
    return [others.index(name) for name in names]
