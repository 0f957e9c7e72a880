"""A penalty: a number or a matrix. And the signs that edges may have."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.errors import NoSolutionError, name_of
from .._runtime.memory import ensure_memory
from .._types import Floats, Labels, Penalty
from .._validation.matrices import as_real_array, as_square, as_symmetric, first_entry, name_entry

_VARIANCE_RANGE = (1e-280, 1e280)


def check_penalty(
    alpha: Any, p: int, labels: Labels = None, name: str = "the penalty alpha"
) -> Penalty:
    if type(alpha) is float and alpha >= 0:
        return alpha
    if isinstance(alpha, Real) or (not sparse.issparse(alpha) and getattr(alpha, "ndim", 2) == 0):
        level = float(alpha if isinstance(alpha, Real) else as_real_array(alpha, name))
        if not level >= 0:
            raise ValueError(f"{name} must not be negative or NaN, but is {level}")
        return level
    if alpha is None or isinstance(alpha, str | complex):
        raise TypeError(f"{name} must be a real number or a matrix, not {alpha!r}")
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


def check_signs(signs: Any, p: int, labels: Labels) -> Floats | None:
    """A matrix of 1, -1 and 0 with a zero diagonal, or None if no pair is constrained."""
    if signs is None:
        return None
    meaning = "signs must be 1, -1, or a symmetric matrix of 1, -1 and 0"
    if isinstance(signs, str | complex | bool | np.bool_):
        raise TypeError(f"{meaning}, not {signs!r}")
    if isinstance(signs, Real) or (not sparse.issparse(signs) and getattr(signs, "ndim", 2) == 0):
        if signs not in (1, -1, 0):
            raise ValueError(f"{meaning}, not {signs!r}")
        ensure_memory(8 * p * p, f"the signs of {p} x {p} pairs", "Use fewer variables.")
        matrix = np.full((p, p), float(signs))
    else:
        matrix = as_square(signs, "signs", labels, p)[0].copy()
    np.fill_diagonal(matrix, 0)
    if (wrong := (matrix != 0) & (abs(matrix) != 1)).any():
        i, j = first_entry(wrong)
        raise ValueError(f"{meaning}, but is {matrix[i, j]} at {name_entry(i, j, labels)}")
    if (wrong := matrix != matrix.T).any():
        where = name_entry(*first_entry(wrong), labels)
        raise ValueError(f"{meaning}, but differs from its transpose at {where}")
    return matrix if matrix.any() else None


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
    if len(variances) > 1 and _is_hollow(variances):
        raise NoSolutionError(
            "The problem has no solution: S holds no variances, since its whole diagonal is zero. "
            "A correlation matrix has ones there: restore them. An adjacency or distance matrix is "
            "no covariance."
        )
    if len(variances) > 1 and variances.max() < 0:
        raise NoSolutionError(
            "The problem has no solution: every variable has a negative variance. S must be a "
            "covariance or correlation matrix: check its sign."
        )
    raise NoSolutionError(
        f"The problem has no solution: {name} has {'a negative' if variance else 'zero'} variance"
        f"{f' ({variance})' if variance else ''}. Remove the variable, or set "
        f"penalize_diagonal=True with alpha above {abs(variance):g}."
    )


def _is_hollow(variances: Floats) -> bool:
    """Whether each is zero, or what is left when 1 is taken from a computed correlation of 1."""
    roundings = [np.arange(9) * float(np.finfo(kind).epsneg) for kind in (np.float32, float)]
    return bool(np.isin(abs(variances), roundings).all())
