"""What the rows themselves say about a correlation's uncertainty.

The tests assume that all rows vary alike. On some days every stock moves more, and two rare genes
meet in a single cell: a few rows then decide a correlation, and chance passes for an edge.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..._types import Floats

# The square of a product of independent normal scores has this variance.
_CHANCE_VARIANCE = 8
# An excess counts from this many standard errors, so that Gaussian rows lose no power.
_PAIR_SURPRISE = 2.5
_SCALE_SURPRISE = 4
_LEAST_EXCESS = 0.02  # in the variance of a correlation; less is not worth reweighting for
# Columns more skewed than this are mostly ties. A quiet row then has no small scale, only zeros.
_MOST_SKEW = 0.5


@dataclass(frozen=True, eq=False)
class UnitColumns:
    """Complete columns, whose inner products are their correlations."""

    values: Floats  # (p, n): each variable is contiguous
    counts: Floats  # how many times each row counts; `values` hold the roots of these
    information: float  # the number of independent rows that a correlation is worth

    @classmethod
    def of(cls, scores: Floats, counts: Floats, information: float) -> UnitColumns:
        """From samples in rows."""
        values = np.array(scores.T, dtype=float, order="C")
        return cls(_standardize(values, counts), counts, information)

    def correlations(self) -> Floats:
        return self.values @ self.values.T

    def discounts(self, own: Floats, others: Floats, correlations: Floats) -> Floats:
        """`pair_discounts` of (v, n) columns, each against its (v, j, n) `others`."""
        total = self.counts.sum()
        moments = np.einsum("vn,vjn,vjn->vj", own**2 * (total / self.counts), others, others)
        return pair_discounts(moments, correlations, total)

    def all_discounts(self, correlations: Floats) -> Floats:
        total = self.counts.sum()
        squares = self.values**2 * np.sqrt(total / self.counts)
        return pair_discounts(squares @ squares.T, correlations, total)

    def evened(self) -> UnitColumns:
        """With each row divided by its scale, if the rows differ in scale by more than chance.

        A common scale changes no partial correlation. Removing it, as Tyler's (1987) estimator
        does, restores the tests' level and lets the quiet rows speak too.
        """
        total = self.counts.sum()
        cubes = np.einsum("pn,pn,pn,n->p", *[self.values] * 3, np.sqrt(total / self.counts))
        if np.median(abs(cubes)) > _MOST_SKEW + math.sqrt(6 / total):
            return self
        distances, chance = self._distances()
        spread = np.average((distances - 1) ** 2, weights=self.counts)
        excess = (spread - chance) / (1 + chance)
        error = chance * math.sqrt((2 + 6 * chance) / total)  # of a chi-squared's variance
        if excess <= max(_SCALE_SURPRISE * error, _LEAST_EXCESS):
            return self
        reliability = excess / spread
        scales = 1 + reliability * (distances - 1)
        values = _standardize(self.values / np.sqrt(self.counts), self.counts / scales)
        # A scale judged from few columns takes up some of what the row had to tell.
        information = self.information / float(1 + reliability * chance)
        return replace(self, values=values, information=information)

    def _distances(self) -> tuple[Floats, float]:
        """Each row's squared Mahalanobis distance from the others, over the mean of these; and
        the variance that these ratios would have among Gaussian rows.
        """
        p, n = self.values.shape
        counts = self.counts
        ridge = p / counts.sum()  # the size of the eigenvalues that are mere noise
        if p <= n:
            factor = np.linalg.cholesky(self.correlations() + ridge * np.eye(p))
            whitened = linalg.solve_triangular(factor, self.values, lower=True, check_finite=False)
        else:
            values, vectors = np.linalg.eigh(self.values.T @ self.values)
            values = np.maximum(values, 0)
            whitened = (vectors * np.sqrt(values / (values + ridge))).T
        leverages = np.einsum("kn,kn->n", whitened, whitened) / counts
        left_out = np.minimum(counts, 1)
        inflation = 1 / (1 - left_out * leverages)
        distances = leverages * inflation
        mean = np.average(distances, weights=counts)

        # For Gaussian rows, a distance has twice the variance of the product of two rows.
        whitened *= np.sqrt(inflation)
        all_products = np.square(whitened @ whitened.T).sum()
        with_itself = counts * left_out
        n_products = counts.sum() ** 2 - with_itself.sum()
        between_rows = (all_products - with_itself @ distances**2) / n_products
        # Leaving out both rows of a product raises it once more.
        between_rows *= np.average(inflation, weights=counts) ** 2
        return distances / mean, 2 * max(between_rows, 0) / mean**2


def pair_discounts(moments: Floats, correlations: Floats, n_rows: Floats | float) -> Floats:
    """How many times the Gaussian variance each correlation has, where it clearly has more.

    `moments` are the means of the squared products of the standardised columns.
    """
    ratios = moments / (1 + 2 * correlations**2)
    is_clear = ratios > 1 + _PAIR_SURPRISE * np.sqrt(_CHANCE_VARIANCE / n_rows)
    return np.where(is_clear, ratios, 1)


def discounts_with_holes(scores: Floats, counts: Floats, correlations: Floats) -> Floats:
    """`pair_discounts` of samples in rows, over the rows that each pair shares."""
    is_present = ~np.isnan(scores)
    weights = is_present * counts[:, None]
    totals = np.maximum(weights.sum(axis=0), np.finfo(float).tiny)
    filled = np.nan_to_num(scores)
    squares = (filled - (weights * filled).sum(axis=0) / totals) ** 2 * is_present
    variances = counts @ squares / totals
    squares /= np.where(variances > 0, variances, 1)
    shared = np.maximum(weights.T @ is_present, 1)
    return pair_discounts((squares.T * counts) @ squares / shared, correlations, shared)


def _standardize(values: Floats, weights: Floats) -> Floats:
    """In place, so that inner products are weighted correlations. A constant becomes zero."""
    values -= (values @ weights / weights.sum())[:, None]
    values *= np.sqrt(weights)
    norms = np.sqrt(np.einsum("pn,pn->p", values, values))
    values /= np.where(norms > 0, norms, 1)[:, None]
    return values
