"""The correlations of many resamples of continuous columns, each given its own covariates.

A resample is the table with a count for each row. All share the columns' ranking and the design's
decomposition, after which a resample's regression needs only the products of a few unit variables.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Floats, Indices
from .correlations.pearson import CANCELLED, column_moments, pearson, tidy_correlations
from .correlations.ranks import Ranking
from .curves import STRONG, remove_joint_curves
from .reading import weight_of_a_row
from .regression import whiten
from .small_levels import levels_are_small
from .variables import FEWEST_ROWS_LEFT, Variables

#: Columns of a design. A wider one is mostly one factor, which its levels' means remove sooner.
WIDEST_DESIGN = 64
# A direction of the design keeps a share of its variance in a resample. Between these two it is
# neither clearly there nor clearly lost, and only the resample's own decomposition can tell.
_KEPT = 1e-5
_LOST = 1e-14


class Residuals(NamedTuple):
    S: Floats  # their correlations, or covariances if the reading does not standardise
    n_covariates: int  # the degrees of freedom that they have lost


class SharedRegression:
    """Of a table with covariates, which is read by its values, log-ratios or normal scores."""

    def __init__(self, table: Variables) -> None:
        self.table = table
        basis = table.basis
        self.weights = table.row_weights()
        self.values = np.asarray(table.values[basis.rows], dtype=float)
        units = whiten(table.design[basis.rows], basis.shares)
        self.units = np.column_stack([np.ones(len(units)), units])
        self.ranking = None
        if table.reading.correlation.ranks_continuous:
            self.ranking = Ranking(self.values)
        else:
            variables = table.reading.transform(self.values)
            location, self.deviations = column_moments(variables, basis.shares)
            with np.errstate(invalid="ignore", divide="ignore"):
                self.standard = (variables - location) / self.deviations

    @np.errstate(all="ignore")
    def residuals(self, rows: Indices) -> Residuals | None:
        """None if anything is in doubt, and so is better computed from the rows themselves."""
        table = self.table
        counts = np.bincount(rows, minlength=len(self.weights))[table.basis.rows]
        drawn = np.flatnonzero(counts)
        if len(drawn) < self.units.shape[1] + FEWEST_ROWS_LEFT:
            return None
        weights = counts * self.weights[table.basis.rows] / weight_of_a_row(self.weights[rows])
        columns = self.ranking.normal_scores(weights) if self.ranking else self.standard
        columns = columns[drawn]
        if self._needs_own_rows(columns, drawn, counts[drawn]):
            return None
        shares = weights[drawn] / weights.sum()
        regression = _Regression.of(self.units[drawn], shares, columns)
        if regression is None:
            return None

        residuals = regression.remove(columns)
        unexplained = regression.squares(residuals) / regression.squares(columns)
        rank = regression.units.shape[1] - 1
        if table.has_joint_curves and unexplained.min() < 1 - STRONG:
            remove_joint_curves(columns, residuals, regression.remove, shares, rank, weights.sum())
            unexplained = regression.squares(residuals) / regression.squares(columns)
        if not (unexplained > CANCELLED).all():
            return None
        S = pearson(residuals, shares)
        tidy_correlations(S)
        if not table.reading.standardize:
            deviations = self.deviations * column_moments(residuals, shares)[1]
            S *= np.outer(deviations, deviations)
        return Residuals(S, rank) if np.isfinite(S).all() else None

    def _needs_own_rows(self, columns: Floats, drawn: Indices, counts: Indices) -> bool:
        table = self.table
        if table.reading.correlation.takes_log_ratios:  # which hide a constant column
            return not np.ptp(self.values[drawn], axis=0).all()
        if not table.has_holes or table.basis.n_levels < 2:
            return False
        n = int(counts.sum())
        return levels_are_small(counts @ np.isnan(columns) / n, table.basis.n_levels, n)


class _Regression(NamedTuple):
    """One resample's least squares, for each column on the rows where it is present."""

    units: Floats  # orthonormal under the shares, and spanning the constant
    shares: Floats
    products: Floats | None  # for each column, those of the units in its rows; None without holes

    @classmethod
    def of(cls, units: Floats, shares: Floats, columns: Floats) -> _Regression | None:
        sizes, directions = np.linalg.eigh((units.T * shares) @ units)
        kept = sizes > _KEPT
        if (sizes[~kept] > _LOST).any():
            return None
        units = units @ (directions[:, kept] / np.sqrt(sizes[kept]))
        holes = np.isnan(columns.T)
        if not holes.any():
            return cls(units, shares, None)
        rooted = units * np.sqrt(shares)[:, None]
        absent = (rooted[rows] for rows in map(np.flatnonzero, holes))
        products = np.eye(units.shape[1]) - np.array([lost.T @ lost for lost in absent])
        if np.linalg.eigvalsh(products).min() < _KEPT:
            return None
        return cls(units, shares, products)

    def remove(self, columns: Floats, which: Indices | slice = slice(None)) -> Floats:
        """The residuals of columns that have the holes of the table's columns `which`."""
        slopes: Floats = (self.units.T * self.shares) @ self._filled(columns)
        if self.products is not None:
            slopes = np.linalg.solve(self.products[which], slopes.T[:, :, None])[:, :, 0].T
        return columns - self.units @ slopes

    def squares(self, columns: Floats) -> Floats:
        return self.shares @ self._filled(columns) ** 2

    def _filled(self, columns: Floats) -> Floats:
        return columns if self.products is None else np.where(np.isnan(columns), 0, columns)
