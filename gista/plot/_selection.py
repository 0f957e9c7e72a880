"""The search that chose an estimator's penalties, or the tests that chose its edges."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._engine.display import ShownEdges
from .._engine.network import Readable
from .._types import Floats
from ..inference._fitted import wrong_result
from ._style import NEGATIVE, POSITIVE, axes_or_new, penalty_axis

_UNSCORED = "#dddddd"
_MOST_TICKS = 6
_LEAST_Q = 1e-6  # where the axis starts: the strongest edges' q-values underflow to zero


def selection(result: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the criterion that chose the penalty, and mark the choice.

    A search over one penalty is a curve. For `GraphicalLassoCV`, its band is one standard
    deviation across the folds. A search over two is a map with a cell for each pair: the darker,
    the nearer its criterion is to the best, and grey where the search gave it no score.

    Where tests chose the edges, it draws how many have a q-value up to each level.

    Parameters
    ----------
    result : fitted estimator
        One that chose its penalties by EBIC, cross-validation or StARS, or its edges by tests.
    ax : Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import gista
    >>> X = gista.datasets.make_sparse_gaussian(10, 400, density=0.2, random_state=0).samples
    >>> ax = gista.plot.selection(gista.GraphicalLassoEBIC().fit(X))
    >>> ax.get_ylabel()
    'EBIC'
    """
    if hasattr(result, "sparse_precision_") and isinstance(result, Readable):
        tested = [shown for shown in result._shown_edges() if "q_value" in shown.edges]
        if tested:
            return _q_values(ax, tested, result)
    if hasattr(result, "betas_") and hasattr(result, "criterion_"):
        return _two_penalties(result, ax)
    if hasattr(result, "ebic_"):
        return _curve(ax, result.alphas_, result.ebic_, result.alpha_, "EBIC")
    if hasattr(result, "instability_"):
        return _curve(ax, result.alphas_, result.instability_, result.alpha_, "instability")
    if not hasattr(result, "cv_results_"):
        if hasattr(result, "sparse_precision_"):
            raise TypeError(
                f"this {type(result).__name__} tried no grid of penalties, so there is no search "
                "to draw; its summary() says how the penalty was set. This call needs an estimator "
                "that chooses alpha by EBIC, StARS or CV."
            )
        raise wrong_result(result, "an estimator that chooses alpha by EBIC, StARS or CV")
    columns = "alphas", "mean_test_score", "std_test_score"
    alphas, mean, spread = (np.asarray(result.cv_results_[name]) for name in columns)
    # Cross-validation also scores alpha = 0, as a reference that it never chooses.
    shown = np.isfinite(mean) & ((alphas > 0) | (alphas == result.alpha_))
    alphas, mean, spread = alphas[shown], mean[shown], spread[shown]
    ax = _curve(ax, alphas, mean, result.alpha_, "held-out log-likelihood")
    ax.fill_between(alphas, mean - spread, mean + spread, color=POSITIVE, alpha=0.15, lw=0)
    return ax


def _curve(
    ax: Axes | None, grid: Floats, scores: Floats, chosen: float, name: str, penalty: str = "alpha"
) -> Axes:
    shown = np.isfinite(scores)
    grid, scores = np.asarray(grid)[shown], np.asarray(scores)[shown]
    ax = axes_or_new(ax)
    ax.plot(grid, scores, color=POSITIVE, marker="o", markersize=3)
    ax.axvline(chosen, color=NEGATIVE, ls="--", label=f"chosen: {chosen:.3g}")
    penalty_axis(ax, grid, penalty)
    ax.set_ylabel(name)
    ax.legend()
    return ax


def _q_values(ax: Axes | None, networks: list[ShownEdges], model: Any) -> Axes:
    ax = axes_or_new(ax)
    fdr = getattr(model, "_fitted_fdr", model.fdr)
    for network, colour in zip(networks, (POSITIVE, "black"), strict=False):
        q_values = np.sort(network.edges["q_value"])
        levels = np.unique(np.r_[_LEAST_Q, q_values[q_values > _LEAST_Q], 1])
        counts = np.searchsorted(q_values, levels, side="right")
        ax.step(levels, counts, where="post", color=colour, label=f"the fit's {network.kind}")
    if getattr(model, "penalties", None) is None:  # otherwise the graph was given
        ax.axvline(fdr, color=NEGATIVE, ls="--", label=f"fdr: {fdr:.3g}")
    ax.set(xscale="log", xlabel="q-value", ylabel="number with at most this q-value")
    ax.set_ylim(0, max(ax.get_ylim()[1], 1))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend()
    return ax


def _two_penalties(model: Any, ax: Axes | None) -> Axes:
    alphas, betas, scores = map(np.asarray, (model.alphas_, model.betas_, model.criterion_))
    name = "held-out deviance" if getattr(model, "criterion", "ebic") == "cv" else "EBIC"
    if not np.isfinite(scores).any():
        raise ValueError(
            "this estimator scored no penalties, so there is no search to draw: leave alpha or "
            "beta as None, and it will choose"
        )
    if len(betas) == 1:
        name += f" at beta = {model.beta_:.3g}"
        return _curve(ax, alphas, scores[:, 0], model.alpha_, name)
    if len(alphas) == 1:
        name += f" at alpha = {model.alpha_:.3g}"
        return _curve(ax, betas, scores[0], model.beta_, name, "beta")

    # Cells go by rank, since a grid may be uneven or hold zero.
    across, up = np.argsort(alphas), np.argsort(betas)
    alphas, betas, excess = alphas[across], betas[up], np.ma.masked_invalid(scores[across][:, up].T)
    excess -= excess.min()
    ax = axes_or_new(ax, (6.4, 4.8))
    # Poor fits score thousands above the best, and would leave all the good ones one colour.
    image = ax.imshow(
        excess,
        cmap=colormaps["viridis"].with_extremes(bad=_UNSCORED),
        norm=SymLogNorm(1, linscale=0.3, vmin=0, vmax=max(excess.max(), 1)),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, label=f"{name} above the best", format="{x:g}")
    handles: list[Any] = ax.plot(
        abs(alphas - model.alpha_).argmin(),
        abs(betas - model.beta_).argmin(),
        "*",
        color=NEGATIVE,
        markeredgecolor="white",
        markersize=14,
        clip_on=False,
        label=f"chosen: alpha {model.alpha_:.3g}, beta {model.beta_:.3g}",
    )
    if np.ma.is_masked(excess):
        handles.append(Patch(color=_UNSCORED, label="not scored"))
    for axis, grid, penalty in (ax.xaxis, alphas, "alpha"), (ax.yaxis, betas, "beta"):
        ticks = range(0, len(grid), -(-len(grid) // _MOST_TICKS))
        axis.set_ticks(ticks, [f"{grid[tick]:.3g}" for tick in ticks])
        axis.set_label_text(f"penalty ({penalty})")
    ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
    return ax
