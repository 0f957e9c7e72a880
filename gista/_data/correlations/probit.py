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
_MOST_STEPS = 50
_HALVINGS = 40  # of a step or of an interval, after which float64 can hardly tell
_SETTLED = 1e-12  # the gain in log-likelihood for each row, at which Newton's method stops
_DESIGN_COPIES = 6  # alive at once in one column's regression
_WORK_MATRICES = 8  # beside one for each term of the series


class Probit(NamedTuple):
    present: Any
    codes: Indices  # each row's level; 0 in a hole
    cuts: Floats  # the thresholds between the levels
    effects: Floats  # of each row's covariates

    def terms(self, rows: slice) -> Floats:
        """The rows' residuals, and then their coefficients on the Hermite polynomials."""
        cuts = self.cuts[:, None] - self.effects[rows]
        if not len(cuts):  # a single level says nothing
            return np.zeros((MOST_TERMS + 1, cuts.shape[1]))
        edges = np.vstack([_far_below(cuts[0]), cuts, _far_above(cuts[-1])])
        means = _level_means(edges)
        terms = [np.take_along_axis(means, self.codes[None, rows], 0)[0]]
        wave = np.diff(means, axis=0) * np.exp(_log_density(cuts))
        previous = np.zeros_like(wave)
        for k in range(1, MOST_TERMS + 1):
            terms.append(wave.sum(axis=0) / np.sqrt(k))
            following = (cuts * wave - np.sqrt(k - 1) * previous) / np.sqrt(k)
            previous, wave = wave, following
        return np.array(terms) * self.present[rows]


def _far_below(edge: Floats) -> Floats:
    """Minus infinity, for the level that ends at `edge`. A wild covariate can put that anywhere."""
    return np.minimum(edge, 0) - _FAR


def _far_above(edge: Floats) -> Floats:
    return np.maximum(edge, 0) + _FAR


def _log_density(x: Floats) -> Floats:
    return -0.5 * (x**2 + np.log(2 * np.pi))


def _densities(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """The log of the normal mass between the edges, and the density at each over that mass."""
    flip = low + high > 0  # the mass is accurate on the left of zero
    less = special.log_ndtr(np.where(flip, -high, low))
    more = special.log_ndtr(np.where(flip, -low, high))
    mass = more + np.log1p(-np.exp(less - more))
    return mass, np.exp(_log_density(low) - mass), np.exp(_log_density(high) - mass)


def _level_means(edges: Floats) -> Floats:
    """The mean of a standard normal variable between each edge and the next."""
    _, at_low, at_high = _densities(edges[:-1], edges[1:])
    return at_low - at_high


def _plain_cuts(codes: Indices, weights: Floats) -> Floats:
    """The thresholds if covariates had no effect."""
    counts = np.bincount(codes, weights)
    return special.ndtri(counts.cumsum()[:-1] / counts.sum())


class _Likelihood:
    """Of one column's answers, as a function of its thresholds followed by its slopes."""

    def __init__(self, codes: Indices, units: Floats, weights: Floats) -> None:
        self.codes, self.weights = codes, weights
        self.n_cuts = int(codes.max())
        cuts = np.arange(self.n_cuts)
        # These map the parameters to each answer's lower and upper edge.
        self.lower = np.hstack([codes[:, None] == cuts + 1, -units])
        self.upper = np.hstack([codes[:, None] == cuts, -units])
        self.ridge = np.full(self.lower.shape[1], _RIDGE)
        self.ridge[: self.n_cuts] = 0

    def move_to(self, parameters: Floats) -> float:
        """Returns the log-likelihood there, which is NaN if thresholds have crossed."""
        self.parameters = parameters
        low = self.lower @ parameters
        high = self.upper @ parameters
        self.low = np.where(self.codes == 0, _far_below(high), low)
        self.high = np.where(self.codes == self.n_cuts, _far_above(low), high)
        log_mass, self.at_low, self.at_high = _densities(self.low, self.high)
        return float(self.weights @ log_mass - self.ridge @ parameters**2 / 2)

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian."""
        lower, upper, weights = self.lower, self.upper, self.weights
        slopes = upper * self.at_high[:, None] - lower * self.at_low[:, None]
        gradient = weights @ slopes - self.ridge * self.parameters
        curvature = (slopes.T * weights) @ slopes + np.diag(self.ridge)
        curvature += (upper.T * (weights * self.high * self.at_high)) @ upper
        curvature -= (lower.T * (weights * self.low * self.at_low)) @ lower
        return gradient, curvature


def fit_probit(column: Floats, units: Floats, weights: Floats) -> Probit:
    """The ordered probit regression on centred covariates of unit variance, by Newton's method."""
    present = ~np.isnan(column)
    codes = np.zeros(len(column), np.intp)
    codes[present] = np.unique(column[present], return_inverse=True)[1]
    n_cuts = int(codes.max())
    if not n_cuts:
        return Probit(present, codes, np.zeros(0), np.zeros(len(column)))
    likelihood = _Likelihood(codes[present], units[present], weights[present])
    parameters = np.append(_plain_cuts(codes[present], weights[present]), np.zeros(units.shape[1]))
    height = likelihood.move_to(parameters)
    for _ in range(_MOST_STEPS):
        gradient, curvature = likelihood.derivatives()
        step = np.linalg.solve(curvature, gradient)
        if not gradient @ step > _SETTLED * likelihood.weights.sum():
            parameters = parameters + np.nan_to_num(step)
            break
        for _ in range(_HALVINGS):
            reached = likelihood.move_to(parameters + step)
            if reached >= height:
                break
            step /= 2
        parameters = parameters + step
        height = reached
    return Probit(present, codes, parameters[:n_cuts], units @ parameters[n_cuts:])


def _sums(probits: dict[int, Probit], standard: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each pair's sum of products of each of the `terms`, and the spread of the shared rows."""
    n, p = standard.shape
    sums = np.zeros((MOST_TERMS + 1, p, p))
    seen, expected = np.zeros((2, p, p))
    for rows in column_chunks((MOST_TERMS + 1) * p // 4 + 1, n):
        present = ~np.isnan(standard[rows].T)
        terms = np.zeros((MOST_TERMS + 1, *present.shape))
        # A continuous column is its own residual, and the first Hermite polynomial.
        terms[0] = np.nan_to_num(standard[rows].T)
        terms[1] = present
        for j, probit in probits.items():
            terms[:, j] = probit.terms(rows)
        sums += (terms * weights[rows]) @ terms.transpose(0, 2, 1)
        seen += terms[0] ** 2 @ (present * weights[rows]).T
        expected += terms[1] @ (present * weights[rows]).T
    return sums, np.sqrt(seen / expected)


def _widest_jump(probit: Probit, weights: Floats) -> float:
    """Between the residuals of neighbouring levels."""
    cuts = _plain_cuts(probit.codes, weights * probit.present)
    return float(np.diff(_level_means(np.r_[-_FAR, cuts, _FAR])).max(initial=0))


@np.errstate(all="ignore")
def probit_estimate(
    values: Floats, units: Floats, weights: Floats, ordinal: Any
) -> tuple[Floats, Floats]:
    """Each pair's correlation, or NaN, and its Fisher information at independence.

    The continuous columns must be standardised residuals. Predictable answers carry less.
    """
    p = values.shape[1]
    ensure_memory(
        8 * (MOST_TERMS + _WORK_MATRICES) * p * p + 8 * _DESIGN_COPIES * units.size,
        f"the probit regressions of {p} variables on {units.shape[1]} columns of covariates",
        "Use fewer of either, or method='nonparanormal'.",
    )
    probits = {int(j): fit_probit(values[:, j], units, weights) for j in np.flatnonzero(ordinal)}
    sums, spread = _sums(probits, values, weights)
    products = sums[0] / (spread * spread.T)

    # Yates's half a row, without which two rare answers that never meet would correlate by -1.
    jumps = np.zeros(p)
    for j, probit in probits.items():
        jumps[j] = _widest_jump(probit, weights)
    products = np.sign(products) * np.maximum(abs(products) - np.outer(jumps, jumps) / 2, 0)

    rho = np.zeros_like(products)
    for width in 0.5 ** np.arange(1, _HALVINGS):  # bisection
        implied = rho * np.polynomial.polynomial.polyval(rho, sums[1:], False)
        rho += width * np.sign(products - implied)
    present = 1.0 - np.isnan(values)
    rho = np.where(present.T @ present < 2, np.nan, (rho + rho.T) / 2)
    np.fill_diagonal(rho, 1)
    return rho, sums[1].copy()
