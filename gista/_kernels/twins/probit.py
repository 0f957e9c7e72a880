"""The passes over the rows that ordered probit regressions need.

`codes` has each item's level in each row, or -1 for a hole. Item i has the thresholds
``cuts[i, :n_cuts[i]]``. The rows come in runs that share their covariates: run r is the rows from
``starts[r]`` to ``starts[r + 1]``, and ``effects[i, r]`` is what its covariates add to item i.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import Floats, Indices

__all__ = ["probit_derivatives", "probit_terms", "series_roots"]

FAR = 30.0  # stands for an infinite threshold
HALVINGS = 40  # of a step or of an interval, after which float64 can hardly tell


class Derivatives(NamedTuple):
    """Of each item's log-likelihood. Curvatures are minus its second derivatives."""

    height: Floats  # the log-likelihood itself; NaN if thresholds have crossed
    by_cut: Floats
    cut_curvature: Floats
    cut_coupling: Floats  # the curvature in each threshold and the next
    crossed: Floats  # the curvature in each threshold and each unit's slope
    by_effect: Floats  # for each run
    effect_curvature: Floats


def _density(x: Floats, log_unit: Floats | float = 0.0) -> Floats:
    return np.exp(-0.5 * (x**2 + np.log(2 * np.pi)) - log_unit)


def _normal_between(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of the normal mass between the edges, and the density at each over that mass."""
    flip = low + high > 0  # the mass is accurate on the left of zero
    less = special.log_ndtr(np.where(flip, -high, low))
    more = special.log_ndtr(np.where(flip, -low, high))
    mass = more + np.log1p(-np.exp(less - more))
    return mass, _density(low, mass), _density(high, mass)


def _edges(cuts: Floats, effects: Floats) -> Floats:
    """Around each level, by run. A wild covariate can put the finite ones anywhere."""
    inner = cuts[:, None] - effects
    return np.vstack([np.minimum(inner[0], 0) - FAR, inner, np.maximum(inner[-1], 0) + FAR])


def _run_of_each_row(starts: Indices) -> Indices:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def probit_derivatives(
    codes: NDArray[np.int32],
    n_cuts: Indices,
    cuts: Floats,
    effects: Floats,
    starts: Indices,
    weights: Floats,
    units: Floats,
    n_threads: int,
) -> Derivatives:
    """`weights` are the rows', and `units` the runs' covariates. Each item has a threshold."""
    n_items, n_runs = effects.shape
    heights = np.empty(n_items)
    by_cut, cut_curvature, cut_coupling = np.zeros((3, *cuts.shape))
    crossed = np.zeros((*cuts.shape, units.shape[1]))
    by_effect, effect_curvature = np.empty((2, n_items, n_runs))
    runs = _run_of_each_row(starts)
    for i, last in enumerate(n_cuts):
        # The holes are counted first, and dropped.
        counts = np.bincount((codes[i] + 1) * n_runs + runs, weights, (last + 2) * n_runs)
        counts = counts.reshape(-1, n_runs)[1:]
        filled = counts > 0
        edges = _edges(cuts[i, :last], effects[i])
        low = edges[:-1]
        high = edges[1:]
        log_mass, at_low, at_high = np.zeros((3, *counts.shape))
        log_mass[filled], at_low[filled], at_high[filled] = _normal_between(
            low[filled], high[filled]
        )
        of_low = counts * at_low * (at_low - low)
        of_high = counts * at_high * (at_high + high)
        of_both = -counts * at_low * at_high

        heights[i] = (counts * log_mass).sum()
        by_cut[i, :last] = ((counts * at_high)[:-1] - (counts * at_low)[1:]).sum(axis=1)
        cut_curvature[i, :last] = (of_high[:-1] + of_low[1:]).sum(axis=1)
        cut_coupling[i, :last] = of_both[1:].sum(axis=1)
        crossed[i, :last] = -((of_high + of_both)[:-1] + (of_low + of_both)[1:]) @ units
        by_effect[i] = (counts * (at_low - at_high)).sum(axis=0)
        effect_curvature[i] = (of_low + of_high + 2 * of_both).sum(axis=0)
    return Derivatives(
        heights, by_cut, cut_curvature, cut_coupling, crossed, by_effect, effect_curvature
    )


def probit_terms(
    codes: NDArray[np.int32],
    n_cuts: Indices,
    cuts: Floats,
    effects: Floats,
    starts: Indices,
    scales: Floats,
    n_terms: int,
    n_threads: int,
) -> tuple[Floats, Floats]:
    """Each answer's residual, or zero in a hole; and the terms, by degree, item and run.

    Term k is `scales` times the residual's mean product with the Hermite polynomial He(k + 1).
    """
    residuals = np.zeros(codes.shape)
    terms = np.zeros((n_terms, *effects.shape))
    runs = _run_of_each_row(starts)
    for i in np.flatnonzero(n_cuts):  # a single level says nothing
        edges = _edges(cuts[i, : n_cuts[i]], effects[i])
        _, at_low, at_high = _normal_between(edges[:-1], edges[1:])
        means = at_low - at_high
        residuals[i] = np.where(codes[i] < 0, 0, means[codes[i], runs])
        x = edges[1:-1]
        wave = scales[i] * np.diff(means, axis=0) * _density(x)
        previous = np.zeros_like(wave)
        for k in range(n_terms):
            terms[k, i] = wave.sum(axis=0)
            following = x * wave - k * previous
            previous = wave
            wave = following
    return residuals, terms


def series_roots(coefficients: Floats, targets: Floats, n_threads: int) -> Floats:
    """The ρ in (-1, 1) at which each column's series ρ c[0] + ρ² c[1] + ... meets its target."""
    rho = np.zeros_like(targets)
    for width in 0.5 ** np.arange(1, HALVINGS):  # bisection
        implied = rho * np.polynomial.polynomial.polyval(rho, coefficients, False)
        rho += width * np.sign(targets - implied)
    return rho
