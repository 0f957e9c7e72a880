"""Penalties: a number or a matrix, and the grids that scale them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._runtime.errors import NoSolutionError, name_of
from .._types import Floats, Labels, Penalty
from .matrices import as_real_array, as_square, as_symmetric, first_entry, name_entry

_VARIANCE_RANGE = (1e-280, 1e280)


def check_penalty(
    alpha: Any, p: int, labels: Labels = None, name: str = "the penalty alpha"
) -> Penalty:
    if type(alpha) is float and alpha >= 0:
        return alpha
    if isinstance(alpha, Real) or (not sparse.issparse(alpha) and getattr(alpha, "ndim", 2) == 0):
        level = float(alpha if isinstance(alpha, Real) else as_real_array(alpha, "alpha"))
        if not level >= 0:
            raise ValueError(f"the penalty alpha must not be negative or NaN, but is {level}")
        return level
    if alpha is None or isinstance(alpha, str | complex):
        raise TypeError(f"the penalty alpha must be a real number or a matrix, not {alpha!r}")
    penalty, rounding = as_square(alpha, name, labels, p)
    if not penalty.min() >= 0:
        i, j = first_entry(~(penalty >= 0))
        where = name_entry(i, j, labels)
        raise ValueError(f"{name} must not be negative or NaN, but is {penalty[i, j]} at {where}")
    if penalty.max() < math.inf:
        return as_symmetric(penalty, rounding, name, labels)
    forced = np.isinf(penalty)
    if (forced != forced.T).any():
        where = name_entry(*first_entry(forced != forced.T), labels)
        raise ValueError(f"{name} must be symmetric, but is infinite one way round for {where}")
    penalty = as_symmetric(np.where(forced, 0.0, penalty), rounding, name, labels)
    penalty[forced] = math.inf
    return penalty


def check_diagonal(
    variances: Floats, alpha: Penalty, penalize_diagonal: bool, labels: Labels
) -> Floats:
    """The variances with their penalty added, which a solution needs to be positive."""
    if not penalize_diagonal:
        alpha = 0.0
    diagonal = variances + (alpha if isinstance(alpha, float) else alpha.diagonal())
    low, high = _VARIANCE_RANGE
    if low < diagonal[diagonal.argmin()] and diagonal[diagonal.argmax()] < high:  # fast when small
        return diagonal
    position = int(np.argmax((diagonal <= low) | (diagonal >= high)))
    name, variance = name_of(position, labels), float(variances[position])
    if diagonal[position] == math.inf:
        raise ValueError(f"the penalty alpha must be finite on the diagonal, but is not for {name}")
    if diagonal[position] > 0:
        raise ValueError(f"{name} has a variance outside {low} to {high}: change its units")
    raise NoSolutionError(
        f"The problem has no solution: {name} has {'a negative' if variance else 'zero'} variance"
        f"{f' ({variance})' if variance else ''}. Remove the variable, or set "
        f"penalize_diagonal=True with alpha above {abs(variance):g}."
    )


@dataclass(frozen=True, eq=False)
class PenaltyPattern:
    """Everything about a penalty except its size, alpha."""

    weights: Floats | None
    penalize_diagonal: bool

    @classmethod
    def checked(
        cls, weights: ArrayLike | None, penalize_diagonal: bool, p: int, labels: Labels
    ) -> PenaltyPattern:
        if weights is None:
            return cls(None, penalize_diagonal)
        try:
            matrix = check_penalty(weights, p, labels, "the matrix of weights")
        except (TypeError, ValueError) as error:
            raise type(error)(f"weights is not a valid penalty matrix: {error}") from None
        if not isinstance(matrix, np.ndarray):
            raise ValueError(f"weights must be a matrix of shape ({p}, {p}), not a number.")
        return cls(matrix, penalize_diagonal)

    def at(self, alpha: float) -> float | Floats:
        """The `alpha` argument of `solve`."""
        if self.weights is None:
            return float(alpha)
        # Free and forbidden entries stay so at any alpha: never form 0 * inf.
        scalable = np.isfinite(self.weights) & (self.weights > 0)
        return np.multiply(alpha, self.weights, out=self.weights.copy(), where=scalable)

    def cost(self, alpha: float, precision: sparse.csr_array) -> float:
        """The penalty's share of the objective."""
        entries = precision.tocoo()
        counted = (entries.data != 0) & (self.penalize_diagonal | (entries.row != entries.col))
        sizes = np.abs(entries.data[counted])
        if self.weights is not None:
            sizes *= self.weights[entries.row[counted], entries.col[counted]]
        total = float(sizes.sum())
        return alpha * total if total else 0.0

    def largest_useful(self, covariance: Floats) -> float:
        """The smallest alpha at which no penalised pair is linked directly."""
        strength = np.abs(covariance)
        np.fill_diagonal(strength, 0)
        if self.weights is not None:
            penalised = self.weights > 0
            strength = np.divide(strength, self.weights, np.zeros_like(strength), where=penalised)
            strength *= 1 + 4 * np.finfo(float).eps  # dividing and multiplying back may round down
        # With nothing to penalise any grid will do, provided it is positive.
        return float(strength.max() or np.abs(covariance.diagonal()).max() or 1.0)

    def grid(self, covariance: Floats, alphas: int | ArrayLike, min_ratio: float) -> Floats:
        """A descending grid, from a count or from the penalties themselves."""
        if not (isinstance(min_ratio, Real) and 0 < float(min_ratio) < 1):
            raise ValueError(f"min_ratio must lie strictly between 0 and 1, got {min_ratio!r}.")
        if isinstance(alphas, Integral) and not isinstance(alphas, bool):
            if int(alphas) < 1:
                raise ValueError(f"alphas, as a count, must be at least 1, got {alphas}.")
            largest = self.largest_useful(covariance)
            return largest * float(min_ratio) ** (np.arange(int(alphas)) / max(int(alphas) - 1, 1))
        grid = np.asarray(alphas)
        if grid.dtype.kind not in "iuf" or grid.ndim != 1 or not grid.size:
            raise ValueError(
                f"alphas must be a count or a non-empty list of numbers, got {alphas!r}."
            )
        if not (grid >= 0).all():
            raise ValueError(f"alphas must not be negative or NaN, got {grid[~(grid >= 0)][0]}.")
        return np.sort(grid.astype(float))[::-1].copy()
