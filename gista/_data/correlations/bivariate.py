"""The standard bivariate normal distribution, and the search for its correlation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._types import Floats, Indices

LARGEST_CORRELATION = 0.999  # lavaan's bound
# Gauss-Legendre rules that are exact to rounding up to each |ρ| (Genz 2004).
_RULES = [(limit, *special.roots_legendre(n)) for limit, n in ((0.3, 6), (0.75, 12), (0.925, 20))]
_LAST_STEP = 1e-4  # as a share of 1 - |ρ|; Newton's method leaves about its square
_MOST_STEPS = 60  # bisection alone would have reached rounding


def excess_probability(h: Floats, k: Floats, rho: Floats) -> Floats:
    """P(x < h, y < k) - P(x < h) P(y < k), for h and k of one shape and a ρ for each row."""
    result = np.empty(h.shape)
    rule_of = np.searchsorted([limit for limit, _, _ in _RULES], abs(rho))
    for rule in np.unique(rule_of):
        rows = rule_of == rule
        if rule < len(_RULES):
            result[rows] = _by_quadrature(h[rows], k[rows], rho[rows], *_RULES[rule][1:])
        else:
            result[rows] = _by_owens_t(h[rows], k[rows], rho[rows, None])
    return result


def _by_quadrature(h: Floats, k: Floats, rho: Floats, nodes: Floats, weights: Floats) -> Floats:
    """The density is the derivative in ρ: integrate it from 0, in the angle arcsin ρ."""
    angle = np.arcsin(rho)[:, None]
    sine = np.sin(angle * (nodes + 1) / 2)
    factors = np.stack([sine, np.full_like(sine, -0.5)], axis=2) / (1 - sine**2)[:, :, None]
    exponents = factors @ np.stack([h * k, h * h + k * k], axis=1)
    return angle / (4 * np.pi) * (weights @ np.exp(exponents, out=exponents))


def _by_owens_t(h: Floats, k: Floats, rho: Floats) -> Floats:
    """Owen's (1956) formula: dearer, but exact however near ρ is to ±1."""
    h, k = np.where(h == 0, 1e-100, h), np.where(k == 0, 1e-100, k)  # it divides by both
    root = np.sqrt(1 - rho**2)
    wedges = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    below_h, below_k = special.ndtr(h), special.ndtr(k)
    return (below_h + below_k - (h * k < 0)) / 2 - wedges - below_h * below_k


def most_likely(
    derivatives: Callable[[Indices, Floats], tuple[Floats, Floats]], start: Floats
) -> Floats:
    """Maximise many likelihoods in ρ at once, by Newton steps kept inside a bracket.

    `derivatives(pairs, rho)` gives those pairs' slopes and curvatures. A start of NaN stays NaN.
    """
    result = start.clip(-LARGEST_CORRELATION, LARGEST_CORRELATION)
    pairs = np.flatnonzero(~np.isnan(start))
    low, high = np.full(len(pairs), -1.0), np.ones(len(pairs))
    for _ in range(_MOST_STEPS):
        if not len(pairs):
            break
        rho = result[pairs]
        slope, curvature = derivatives(pairs, rho)
        low, high = np.where(slope > 0, rho, low), np.where(slope < 0, rho, high)
        newton = rho - np.where(slope == 0, 0, slope / curvature)
        trusted = (low <= newton) & (newton <= high)
        moved = np.where(trusted, newton, (low + high) / 2)
        result[pairs] = moved = moved.clip(-LARGEST_CORRELATION, LARGEST_CORRELATION)
        going = abs(moved - rho) > np.where(trusted, _LAST_STEP, _LAST_STEP**2) * (1 - abs(rho))
        pairs, low, high = pairs[going], low[going], high[going]
    return result
