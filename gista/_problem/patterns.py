"""Everything about a penalty except its size, and the grids of sizes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._types import Floats, Labels, Penalty
from .penalties import check_penalty, check_signs

_ROUND_UP = 1 + 4 * np.finfo(float).eps  # dividing and multiplying back may round down


@dataclass(frozen=True, eq=False)
class PenaltyPattern:
    """The penalty is ``max(alpha * weights, floor)``. Each is a matrix, or one for each problem."""

    weights: Floats | None
    penalize_diagonal: bool
    floor: Floats | None = None
    signs: Floats | None = None  # that partial correlations may have: one matrix for all problems

    @classmethod
    def checked(
        cls,
        weights: ArrayLike | None,
        penalize_diagonal: bool,
        p: int,
        labels: Labels,
        signs: ArrayLike | None = None,
    ) -> PenaltyPattern:
        """The pattern for the caller's `weights` and `signs`, matched to the variables' labels."""
        allowed = check_signs(signs, p, labels)
        if weights is None:
            return cls(None, penalize_diagonal, signs=allowed)
        matrix = check_penalty(weights, p, labels, "the matrix of weights")
        if not isinstance(matrix, np.ndarray):
            raise ValueError(f"weights must be a matrix of shape ({p}, {p}), not a number.")
        return cls(matrix, penalize_diagonal, signs=allowed)

    def select(self, problems: Any) -> PenaltyPattern:
        """That of one problem of a stack, or of several."""
        weights = _of_problems(self.weights, problems)
        floor = _of_problems(self.floor, problems)
        if weights is self.weights and floor is self.floor:
            return self
        return replace(self, weights=weights, floor=floor)

    def with_floor(self, floor: Floats | None) -> PenaltyPattern:
        if floor is not None and self.weights is not None:
            floor = np.where(self.weights > 0, floor, 0)  # a pair that the caller freed stays free
        return replace(self, floor=floor)

    def at(self, alpha: Any) -> Penalty:
        """The `alpha` argument of `solve`. An array of alphas is broadcast against the matrices."""
        penalty = alpha if np.ndim(alpha) else float(alpha)
        weights = self.weights
        if weights is not None and isinstance(penalty, float) and penalty == 1:
            penalty = weights  # a matrix that was given as the penalty, and may be large
        elif weights is not None:
            scaled = (weights > 0) & (weights < np.inf)  # free and forbidden entries stay so
            with np.errstate(invalid="ignore"):
                penalty = np.where(scaled, alpha * weights, weights)
        if self.floor is not None:
            penalty = np.maximum(penalty, self.floor)
        return penalty

    def cost(self, alpha: float, precision: sparse.csr_array) -> float:
        """The penalty's share of the objective."""
        entries = precision.tocoo()
        counted = entries.data != 0  # a stored zero may have an infinite penalty
        if not self.penalize_diagonal:
            counted &= entries.row != entries.col
        penalty = self.at(alpha)
        if not isinstance(penalty, float):
            penalty = penalty[entries.row[counted], entries.col[counted]]
        return float((penalty * np.abs(entries.data[counted])).sum())

    def largest_useful(self, covariance: Floats) -> Any:
        """For each matrix, the smallest alpha at which no penalised pair is linked directly."""
        strength = np.abs(covariance)
        np.einsum("...ii->...i", strength)[...] = 0  # a view of the diagonals
        if self.signs is not None:
            strength[self.signs * covariance < 0] = 0
        if self.floor is not None:
            strength[strength <= self.floor] = 0
        if self.weights is not None:
            penalised = self.weights > 0
            strength = np.divide(strength, self.weights, np.zeros_like(strength), where=penalised)
            strength *= _ROUND_UP
        largest = strength.max(axis=(-2, -1))
        if largest.all():
            return largest
        # With nothing to penalise any grid will do, provided it is positive.
        variance = abs(covariance.diagonal(0, -2, -1)).max(axis=-1)
        fallback = np.where(variance > 0, variance, 1.0)
        return np.where(largest > 0, largest, fallback)

    def grid(self, covariance: Floats, alphas: int | ArrayLike, min_ratio: float) -> Floats:
        """For each matrix, the descending alphas to try."""
        if isinstance(alphas, Integral):
            largest = self.largest_useful(covariance)
        else:
            largest = np.empty(covariance.shape[:-2])  # only its shape is used
        return make_grid("alphas", alphas, largest, min_ratio)


def _of_problems(matrices: Floats | None, problems: Any) -> Floats | None:
    if matrices is None or matrices.ndim < 3:  # shared by all
        return matrices
    return matrices[problems]


def make_grid(name: str, given: int | ArrayLike, largest: Any, min_ratio: float) -> Floats:
    """A descending grid for each of `largest`, from a count or from the penalties themselves."""
    if not (isinstance(min_ratio, Real) and 0 < float(min_ratio) < 1):
        raise ValueError(f"min_ratio must lie strictly between 0 and 1, got {min_ratio!r}.")
    if isinstance(given, Integral) and not isinstance(given, bool):
        count = int(given)
        if count < 1:
            raise ValueError(f"{name}, as a count, must be at least 1, got {given}.")
        exponents = np.arange(count) / max(count - 1, 1)
        return np.multiply.outer(largest, float(min_ratio) ** exponents)
    grid = np.asarray(given)
    if grid.dtype.kind not in "iuf" or grid.ndim != 1 or not grid.size:
        raise ValueError(f"{name} must be a count or a non-empty list of numbers, got {given!r}.")
    valid = grid >= 0
    if not valid.all():
        raise ValueError(f"{name} must not be negative or NaN, got {grid[~valid][0]}.")
    grids = np.empty((*np.shape(largest), len(grid)))
    grids[...] = np.sort(grid)[::-1]
    return grids
