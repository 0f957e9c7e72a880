"""What covariates explain of each variable, by weighted least squares.

The covariate with the most levels is removed by its levels' means, so that a thousand people cost
no more time than two sites. Only the other covariates need a decomposition.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._runtime.memory import ensure_memory
from .._types import Floats, Indices
from .._validation.covariates import Coding
from .correlations.incomplete import expectation_maximization

#: The design's mean, and a column of coefficients for each variable. Plain data, for pickles.
Regression: TypeAlias = tuple[Floats, Floats]

#: The share of a column's variance that is left by rounding it to float32 or to six digits.
ROUNDING_VARIANCE = 1e-11
_COLLINEAR = 1e-6  # a smaller singular value, next to the largest, is the rounding of a float32
_CONSTANT = 2.0**-46  # a smaller range, next to the mean, is the rounding of a float64
_SVD_COPIES = 5  # of the design, alive at once


def widest_factor(coding: Coding) -> slice:
    """The design's columns for the covariate with the most levels; none if all are numeric."""
    widest, start = slice(0, 0), 0
    for _, levels in coding:
        if levels is None:
            start += 1
            continue
        if len(levels) > widest.stop - widest.start:
            widest = slice(start, start + len(levels))
        start += len(levels)
    return widest


def whiten(design: Floats, shares: Floats) -> Floats:
    """The rows of a design as centred, uncorrelated variables of unit variance.

    There is one for each degree of freedom, so what is constant or collinear is dropped.
    """
    centre = shares @ design
    centred = design - centre
    return centred @ _whitening(centred, centred, centre, shares)


def _whitening(left: Floats, centred: Floats, centre: Floats, shares: Floats) -> Floats:
    """The map to unit variables from what is `left` of some centred columns."""
    n, width = left.shape
    if not left.size:
        return np.zeros((width, 0))
    ensure_memory(
        _SVD_COPIES * 8 * n * width,
        f"a regression on {width} columns of covariates",
        "Merge rare levels, or drop covariates that only name the rows.",
    )
    spans = np.ptp(centred, axis=0)
    spans[spans <= _CONSTANT * abs(centre)] = np.inf
    roots = np.sqrt(shares)[:, None]
    _, sizes, directions = np.linalg.svd(left / spans * roots, full_matrices=False)
    # The levels may have explained all of a column, which only its former size reveals.
    largest = max(sizes[0], np.linalg.norm(centred / spans * roots, axis=0).max())
    kept = sizes > _COLLINEAR * largest
    return directions[kept].T / sizes[kept] / spans[:, None]


@dataclass(frozen=True, eq=False)
class Basis:
    """A design as one factor's levels, and unit variables for the rest. It skips unweighed rows."""

    rows: Indices  # those that count
    shares: Floats  # their weights, which sum to one
    centre: Floats  # of each column of the design
    factor: slice  # the columns behind `levels`
    levels: Indices  # each row's; all zero if there is no factor
    by_level: sparse.csr_array  # which sums the rows of each level, with their shares
    level_means: Floats  # of the other columns, less their centre
    units: Floats  # the other columns, less their levels' means, as uncorrelated unit variables
    to_units: Floats

    @classmethod
    def of(cls, design: Floats, factor: slice, weights: Floats) -> Basis:
        rows = np.flatnonzero(weights > 0)
        shares = weights[rows] / weights.sum()
        levels = np.zeros(len(rows), np.intp)
        n_levels = factor.stop - factor.start
        if n_levels:
            levels = design[:, factor].argmax(axis=1)[rows]
        by_level = sparse.csr_array(
            (shares, (levels, np.arange(len(rows)))), shape=(max(n_levels, 1), len(rows))
        )
        level_shares = by_level @ np.ones(len(rows))

        others = np.delete(design, factor, axis=1)[rows]
        others_centre = shares @ others
        others -= others_centre
        level_means = _divide(by_level @ others, level_shares[:, None])
        within = others - level_means[levels]
        to_units = _whitening(within, others, others_centre, shares)
        centre = np.insert(others_centre, factor.start, level_shares[:n_levels])
        units = within @ to_units
        return cls(rows, shares, centre, factor, levels, by_level, level_means, units, to_units)

    @property
    def n_levels(self) -> int:
        """Those that some row has."""
        return int(np.count_nonzero(np.diff(self.by_level.indptr)))

    @property
    def rank(self) -> int:
        """The degrees of freedom, beside the mean's."""
        return max(self.n_levels - 1, 0) + self.units.shape[1]

    def regress(self, values: Floats) -> Regression:
        """Each variable's coefficients, from the rows where it is present."""
        values = np.array(values[self.rows], dtype=float)
        present = ~np.isnan(values)
        if len(values):
            values -= np.fmin.reduce(values)  # far from zero, a mean would lose digits
        values[~present] = 0
        level_shares = self.by_level @ present
        means = _divide(self.by_level @ values, level_shares)
        within = (values - means[self.levels]) * present

        slopes = (self.units.T * self.shares) @ within
        if len(slopes):
            for j in np.flatnonzero(~present.all(axis=0)):
                products = self._products_without(~present[:, j], level_shares[:, j])
                slopes[:, j] = _solve_if_determined(products, slopes[:, j])
        coefficients = self.to_units @ slopes
        n_levels = self.factor.stop - self.factor.start
        if not n_levels:
            return self.centre, coefficients

        explained = (self.units @ slopes) * present
        effects = means - _divide(self.by_level @ explained, level_shares)
        effects -= self.level_means @ coefficients
        # A level that was not seen gets zero, which is thus the average effect.
        seen = level_shares > 0
        effects -= _divide((effects * seen).sum(axis=0), seen.sum(axis=0))
        before, after = np.split(coefficients, [self.factor.start])
        return self.centre, np.vstack([before, effects * seen, after])

    def _products_without(self, absent: NDArray[np.bool_], level_shares: Floats) -> Floats:
        """The units' products within levels. They are the identity, less the `absent` rows'."""
        units = self.units[absent]
        weighted = units * self.shares[absent, None]
        sums = np.zeros((len(level_shares), units.shape[1]))
        np.add.at(sums, self.levels[absent], weighted)
        lost = weighted.T @ units + sums.T @ _divide(sums, level_shares[:, None])
        return np.eye(len(lost)) - lost


def _divide(sums: Floats, shares: Floats) -> Floats:
    """Zero where there is nothing to share."""
    return np.divide(sums, shares, out=np.zeros(sums.shape), where=shares > 0)


def _solve_if_determined(products: Floats, sums: Floats) -> Floats:
    """The slopes of least squares, with none in directions in which the rows do not vary."""
    sizes, directions = np.linalg.eigh(products)
    kept = sizes > _COLLINEAR**2
    return directions[:, kept] @ (sums @ directions[:, kept] / sizes[kept])


def regress_by_likelihood(values: Floats, design: Floats, weights: Floats) -> Regression:
    """The coefficients that maximise the likelihood of all values that are present."""
    basis = Basis.of(design, slice(0, 0), weights)
    values = values[basis.rows]
    values = values - np.fmin.reduce(values)
    joined = np.hstack([basis.units, values])
    _, deviations, matrix = expectation_maximization(joined, weights[basis.rows])
    slopes = matrix[: basis.rank, basis.rank :] * deviations[basis.rank :]
    return basis.centre, basis.to_units @ np.nan_to_num(slopes)


def remove(values: Floats, design: Floats, regression: Regression) -> Floats:
    """The values as they would be with the regression's mean covariates."""
    centre, coefficients = regression
    return values - (design - centre) @ coefficients


def without_rounding(residuals: Floats, values: Floats) -> Floats:
    """Make exactly constant the columns of which the covariates leave nothing but rounding."""
    explained = _spans(residuals) <= np.sqrt(ROUNDING_VARIANCE) * _spans(values)
    holes = 0 * values[:, explained]
    residuals[:, explained] = holes + np.fmin.reduce(residuals[:, explained])
    return residuals


def _spans(values: Floats) -> Floats:
    return np.fmax.reduce(values) - np.fmin.reduce(values)
