"""Polychoric and polyserial correlations given covariates, from each column's probit regression.

An answer's residual is the mean of the latent noise, given its level and its row's covariates. Two
columns' residuals have a mean product that is a power series in their latent correlation (Mehler's
formula), and the estimate is where that series meets the observed product.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._runtime.memory import ensure_memory
from ..._types import Floats, Indices
from ..._validation.samples import column_chunks
from .levels import MOST_TERMS

_FAR = 30.0  # stands for an infinite threshold
_RIDGE = 0.1  # of one row's information: it keeps finite the effect of a site where all say no
_MOST_STEPS, _HALVINGS = 50, 40


class Probit(NamedTuple):
    present: Any
    codes: Indices  # each row's level; 0 in a hole
    cuts: Floats  # the thresholds between the levels
    effects: Floats  # of each row's covariates

    def terms(self, rows: slice, count: int) -> Floats:
        """The rows' residuals, and then their coefficients on `count` Hermite polynomials."""
        cuts = self.cuts[:, None] - self.effects[rows]
        edges = np.pad(cuts, [(1, 1), (0, 0)], constant_values=[(-_FAR, _FAR), (0, 0)])
        low, high = _densities(edges[:-1], edges[1:])[1:]
        means = low - high
        found = [np.take_along_axis(means, self.codes[None, rows], 0)[0]]
        before, wave = 0 * cuts, np.diff(means, axis=0) * np.exp(_log_density(cuts))
        for k in range(1, count + 1):
            found.append(wave.sum(axis=0) / np.sqrt(k))
            before, wave = wave, (cuts * wave - np.sqrt(k - 1) * before) / np.sqrt(k)
        return np.array(found) * self.present[rows]


def _log_density(x: Floats) -> Floats:
    return -0.5 * (x**2 + np.log(2 * np.pi))


def _densities(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of the normal mass between the edges, and the density at each over that mass."""
    flip = low + high > 0  # the mass is accurate on the left of zero
    less, more = special.log_ndtr([np.where(flip, -high, low), np.where(flip, -low, high)])
    mass = more + np.log1p(-np.exp(less - more))
    return mass, np.exp(_log_density(low) - mass), np.exp(_log_density(high) - mass)


def fit_probit(column: Floats, units: Floats, weights: Floats) -> Probit:
    """The ordered probit regression on centred covariates of unit variance, by Newton's method."""
    present, codes = ~np.isnan(column), np.zeros(len(column), np.intp)
    codes[present] = np.unique(column[present], return_inverse=True)[1]
    own, x, w, m = codes[present], units[present], weights[present], int(codes.max())
    if not m:
        return Probit(present, codes, np.zeros(0), np.zeros(len(column)))
    lower, upper = (np.hstack([own[:, None] == np.arange(m) + k, -x]) for k in (1, 0))
    ridge = _RIDGE * (np.arange(lower.shape[1]) >= m)

    def evaluate(at: Floats) -> tuple[Any, ...]:
        low, high = np.where(own == 0, -_FAR, lower @ at), np.where(own == m, _FAR, upper @ at)
        mass, *densities = _densities(low, high)
        return w @ mass - ridge @ at**2 / 2, low, high, *densities

    at = np.append(special.ndtri(np.bincount(own, w).cumsum()[:-1] / w.sum()), np.zeros(x.shape[1]))
    state = evaluate(at)
    for _ in range(_MOST_STEPS):
        height, low, high, at_low, at_high = state
        slopes = upper * at_high[:, None] - lower * at_low[:, None]
        gradient = w @ slopes - ridge * at
        curvature = (slopes.T * w) @ slopes + np.diag(ridge)
        curvature += (upper.T * (w * high * at_high)) @ upper - (
            lower.T * (w * low * at_low)
        ) @ lower
        step = np.linalg.solve(curvature, gradient)
        if not gradient @ step > 1e-12 * w.sum():
            at = at + np.nan_to_num(step)
            break
        for _ in range(_HALVINGS):
            if (state := evaluate(at + step))[0] >= height:  # NaN if thresholds have crossed
                break
            step /= 2
        at = at + step
    return Probit(present, codes, at[:m], units @ at[m:])


def _sums(
    probits: dict[int, Probit], standard: Floats, weights: Floats, count: int
) -> tuple[Floats, Floats]:
    """Each pair's sum of products of each of the `terms`, and the spread of the shared rows."""
    n, p = standard.shape
    ensure_memory(8 * (count + 8) * p * p, f"the probit residuals of {p} variables", "Use fewer.")
    sums, seen, expected = np.zeros((count + 1, p, p)), np.zeros((p, p)), np.zeros((p, p))
    for rows in column_chunks((count + 1) * p // 4 + 1, n):
        present = ~np.isnan(standard[rows].T)
        terms = np.zeros((count + 1, *present.shape))
        terms[0], terms[1] = np.nan_to_num(standard[rows].T), present  # a continuous column's
        for j, probit in probits.items():
            terms[:, j] = probit.terms(rows, count)
        sums += (terms * weights[rows]) @ terms.transpose(0, 2, 1)
        seen += terms[0] ** 2 @ (present * weights[rows]).T
        expected += terms[1] @ (present * weights[rows]).T
    return sums, np.sqrt(seen / expected)


def _fit_all(values: Floats, units: Floats, weights: Floats, ordinal: Any) -> dict[int, Probit]:
    return {int(j): fit_probit(values[:, j], units, weights) for j in np.flatnonzero(ordinal)}


@np.errstate(all="ignore")
def probit_information(values: Floats, units: Floats, weights: Floats, ordinal: Any) -> Floats:
    """Each pair's Fisher information at independence. Predictable answers carry less."""
    return _sums(_fit_all(values, units, weights, ordinal), 0 * values, weights, 1)[0][1]


@np.errstate(all="ignore")
def probit_correlations(values: Floats, units: Floats, weights: Floats, ordinal: Any) -> Floats:
    """NaN for a pair that has none. The continuous columns must be standardised residuals."""
    probits, jumps = _fit_all(values, units, weights, ordinal), np.zeros(values.shape[1])
    sums, spread = _sums(probits, values, weights, MOST_TERMS)
    for j, (present, codes, *_) in probits.items():
        counts = np.bincount(codes, weights * present)
        edges = np.r_[-_FAR, special.ndtri(counts.cumsum()[:-1] / counts.sum()), _FAR]
        jumps[j] = np.diff(np.subtract(*_densities(edges[:-1], edges[1:])[1:])).max(initial=0)
    # Yates's half a row, without which two rare answers that never meet would correlate by -1.
    products = sums[0] / (spread * spread.T)
    products = np.sign(products) * np.maximum(abs(products) - np.outer(jumps, jumps) / 2, 0)
    rho = np.zeros_like(products)
    for width in 0.5 ** np.arange(1, _HALVINGS):
        rho += width * np.sign(
            products - rho * np.polynomial.polynomial.polyval(rho, sums[1:], False)
        )
    shared = (present := 1.0 - np.isnan(values)).T @ present
    rho = np.where(shared < 2, np.nan, (rho + rho.T) / 2)
    np.fill_diagonal(rho, 1)
    return rho
