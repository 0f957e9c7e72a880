"""The standard bivariate normal distribution, and the search for its correlation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import Floats, Indices

MOST_TERMS = 32  # of the series in ρ
LARGEST_CORRELATION = 0.999  # lavaan's bound
LARGEST_START = 0.95  # of a search: nearer ±1 the likelihood is too far from a parabola
# Up to each |ρ|, a Gauss-Legendre rule with so many nodes is exact to rounding (Genz 2004).
RULE_LIMITS = (0.3, 0.75, 0.925)
RULES = [special.roots_legendre(n_nodes) for n_nodes in (6, 12, 20)]
NEARLY_ZERO = 1e-100  # stands for a zero that would be divided by
LAST_STEP = 1e-4  # as a share of 1 - |ρ|; Newton's method leaves about its square
MOST_STEPS = 60  # bisection alone would have reached rounding


class CutNormals(Protocol):
    """Ordinal items, as standard normal variables that are cut into levels.

    All but `codes` have a row for each item of the first resample, then of the second, and so on.
    """

    shares: Floats  # of the levels
    thresholds: Floats  # around the levels
    scores: Floats  # the variable's mean within each level

    @property
    def series(self) -> Floats:
        """The levels' Hermite coefficients, by item, degree and level."""

    @property
    def codes(self) -> NDArray[np.int32]:
        """Each sample's level of each item; beyond the last level for a hole."""


def excess_probability(h: Floats, k: Floats, rho: Floats) -> Floats:
    """P(x < h, y < k) - P(x < h) P(y < k), for h and k of one shape and a ρ for each row."""
    result = np.empty(h.shape)
    rule_of = np.searchsorted(RULE_LIMITS, abs(rho))
    for rule in np.unique(rule_of):
        rows = rule_of == rule
        if rule < len(RULES):
            nodes, weights = RULES[rule]
            result[rows] = _by_quadrature(h[rows], k[rows], rho[rows], nodes, weights)
        else:
            result[rows] = _by_owens_t(h[rows], k[rows], rho[rows, None])
    return result


def _by_quadrature(h: Floats, k: Floats, rho: Floats, nodes: Floats, weights: Floats) -> Floats:
    """The density is the derivative in ρ: integrate it from 0, in the angle arcsin ρ."""
    angle = np.arcsin(rho)[:, None]
    sine = np.sin(angle * (nodes + 1) / 2)
    # The exponent (sine h k - (h² + k²) / 2) / cosine², for all nodes and corners, as one product.
    factors = np.stack([sine, np.full_like(sine, -0.5)], axis=2)
    factors /= (1 - sine**2)[:, :, None]
    exponents = factors @ np.stack([h * k, h * h + k * k], axis=1)
    integrands = np.exp(exponents, out=exponents)
    return angle / (4 * np.pi) * (weights @ integrands)


def _by_owens_t(h: Floats, k: Floats, rho: Floats) -> Floats:
    """Owen's (1956) formula: dearer, but exact however near ρ is to ±1."""
    h = np.where(h == 0, NEARLY_ZERO, h)
    k = np.where(k == 0, NEARLY_ZERO, k)
    root = np.sqrt(1 - rho**2)
    wedges = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    below_h = special.ndtr(h)
    below_k = special.ndtr(k)
    opposite_signs = np.where(h * k < 0, 1.0, 0.0)
    joint = (below_h + below_k - opposite_signs) / 2 - wedges
    return joint - below_h * below_k


def most_likely(
    derivatives: Callable[[Indices, Floats], tuple[Floats, Floats]], start: Floats
) -> Floats:
    """Maximise many likelihoods in ρ at once, by Newton steps kept inside a bracket.

    `derivatives(pairs, rho)` gives those pairs' slopes and curvatures. A start of NaN stays NaN.
    """
    result = start.clip(-LARGEST_CORRELATION, LARGEST_CORRELATION)
    pairs = np.flatnonzero(~np.isnan(start))
    low = np.full(len(pairs), -1.0)
    high = np.full(len(pairs), 1.0)
    for _ in range(MOST_STEPS):
        if not len(pairs):
            break
        rho = result[pairs]
        slope, curvature = derivatives(pairs, rho)
        low = np.where(slope > 0, rho, low)
        high = np.where(slope < 0, rho, high)

        newton = rho - np.where(slope == 0, 0, slope / curvature)
        in_bracket = (low <= newton) & (newton <= high)
        moved = np.where(in_bracket, newton, (low + high) / 2)
        moved = moved.clip(-LARGEST_CORRELATION, LARGEST_CORRELATION)
        result[pairs] = moved

        # Bisection leaves an error as large as its last step, so that must be smaller.
        last_step = np.where(in_bracket, LAST_STEP, LAST_STEP**2)
        unsettled = abs(moved - rho) > last_step * (1 - abs(rho))
        pairs = pairs[unsettled]
        low = low[unsettled]
        high = high[unsettled]
    return result
