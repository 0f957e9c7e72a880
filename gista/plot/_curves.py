"""Curves along the penalty grid or the iterations."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy import sparse

from ..inference._fitted import upper_edges, wrong_result
from ._labels import room_for, tick_names
from ._style import axes_or_new, legend_beside, penalty_axis

_MAX_CURVES = 1000
# Not blue or orange, which mean a sign elsewhere.
_NAMED_COLOURS = ("black", "#aa4499", "#44aa99", "#ddaa33")
_NAMED_STYLES = [(colour, style) for style in ("-", "--") for colour in _NAMED_COLOURS]
_SMALLEST_GAP = 1e-16  # where a gap of zero goes on the logarithmic axis


def path(result: Any, *, ax: Axes | None = None) -> Axes:
    """Draw each edge's partial correlation against the penalty.

    The eight strongest edges are named. Of a larger network, the strongest 1000 are drawn.

    Parameters
    ----------
    result : SolutionPath
        What `solve_path` returned.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> ax = gista.plot.path(gista.solve_path(S))
    """
    if not hasattr(result, "sparse_precisions"):
        raise wrong_result(result, "the SolutionPath that solve_path returns")
    if not len(result.alphas):
        raise ValueError("this path has no finished point to draw")
    alphas = np.asarray(result.alphas)
    pairs, curves = _strongest_curves(result.sparse_precisions)
    labels = range(result.sparse_precisions[0].shape[0]) if result.labels is None else result.labels
    labels = tick_names(labels)
    names = [f"{labels[i]} – {labels[j]}" for i, j in pairs[: len(_NAMED_STYLES)]]
    ax = axes_or_new(ax, (6.5 + room_for(names), 4.5))

    handles = []
    for name, curve, (colour, style) in zip(names, curves, _NAMED_STYLES, strict=False):
        marker = "o" if len(alphas) == 1 else ""
        handles += ax.plot(alphas, curve, color=colour, linestyle=style, marker=marker, label=name)
    others = [np.column_stack([alphas, curve]) for curve in curves[len(handles) :]]
    ax.add_collection(LineCollection(others, colors="#999999", linewidths=0.6, alpha=0.5, zorder=1))
    penalty_axis(ax, alphas)
    ax.autoscale_view()
    ax.set_ylabel("partial correlation")
    legend_beside(ax, handles)
    return ax


def convergence(result: Any, *, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draw the solver's estimate of the duality gap as a line, and each proven gap as a dot.

    Solvers prove a gap only near the end, and their estimate is no bound.
    Call it again with the same Axes to compare solves. A gap of zero is drawn at 1e-16.

    Parameters
    ----------
    result : Solution
        What `solve` returned.
    ax : Axes, optional
        Where to draw. By default, a new figure.
    label : str, optional
        The curve's name in the legend. By default, the solver's.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> ax = gista.plot.convergence(gista.solve(S, 0.1, solver="ista"))
    >>> ax = gista.plot.convergence(gista.solve(S, 0.1, solver="dual"), ax=ax)
    """
    if not hasattr(result, "history"):
        raise wrong_result(result, "a Solution")
    estimated = _gap_points({record.iteration: record.gap_estimate for record in result.history})
    gaps = {record.iteration: record.gap for record in result.history}
    proven = _gap_points(gaps | {result.n_iter: result.gap})
    if not estimated.size and not proven.size:
        raise ValueError("this solve stopped before it had a finite gap to draw")

    ax = axes_or_new(ax)
    (line,) = ax.semilogy(*estimated, label=result.solver if label is None else label)
    ax.semilogy(*proven, "o", color=line.get_color())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="iteration", ylabel="duality gap (line: estimated, dot: proven)")
    ax.legend()
    return ax


def _gap_points(gaps: dict[int, float | None]) -> NDArray[np.float64]:
    """A row of iterations and a row of gaps, without the unknown and infinite ones."""
    points = np.array([list(gaps), list(gaps.values())], dtype=float)
    points[1] = np.maximum(points[1], _SMALLEST_GAP)
    return points[:, np.isfinite(points[1])]


def _strongest_curves(
    precisions: list[sparse.csr_array],
) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The edges' ends and their weights along the path, one row an edge, strongest first."""
    networks = [upper_edges(precision).tocsr() for precision in precisions]
    peak = abs(networks[0])
    for network in networks[1:]:
        peak = peak.maximum(abs(network))
    peak = peak.tocoo()
    strongest = np.argsort(-peak.data, kind="stable")[:_MAX_CURVES]
    rows, columns = peak.row[strongest], peak.col[strongest]
    curves = np.empty((len(strongest), len(networks)))
    if peak.nnz:  # with no indices, SciPy would return a sparse array
        for point, network in enumerate(networks):
            curves[:, point] = np.ravel(network[rows, columns])
    return np.column_stack([rows, columns]), curves
