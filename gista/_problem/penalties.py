"""Checks of a penalty, which is a number or a matrix, and of the signs that edges may have."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.errors import NoSolutionError, name_of
from .._runtime.memory import ensure_memory
from .._types import Floats, Labels, Penalty
from .._validation.matrices import as_real_array, as_square, as_symmetric, first_entry, name_entry
from .covariance import tile_spans

# Beyond these, a variance or its inverse is too near overflow to be summed.
_LEAST_VARIANCE = 1e-280
_GREATEST_VARIANCE = 1e280
_MOST_ROUNDINGS = 8  # by which a computed correlation of a variable with itself misses 1
_VALID_SIGNS = "signs must be 1, -1, or a symmetric matrix of 1, -1 and 0"


def check_penalty(
    alpha: Any, p: int, labels: Labels = None, name: str = "the penalty alpha"
) -> Penalty:
    """A float or a symmetric matrix in the order of `labels`, from zero up to infinity."""
    if type(alpha) is float and alpha >= 0:
        return alpha
    if _is_scalar(alpha):
        level = float(alpha if isinstance(alpha, Real) else as_real_array(alpha, name))
        if not level >= 0:
            raise ValueError(f"{name} must not be negative or NaN, but is {level}")
        return level
    if alpha is None or isinstance(alpha, str | complex):
        raise TypeError(f"{name} must be a real number or a matrix, not {alpha!r}")
    return _check_penalty_matrix(alpha, p, labels, name)


def _is_scalar(value: Any) -> bool:
    if isinstance(value, Real):
        return True
    return not sparse.issparse(value) and getattr(value, "ndim", 2) == 0


def _check_penalty_matrix(alpha: Any, p: int, labels: Labels, name: str) -> Floats:
    penalty, rounding = as_square(alpha, name, labels, p)
    if not penalty.min() >= 0:
        i, j = first_entry(~(penalty >= 0))
        where = name_entry(i, j, labels)
        raise ValueError(f"{name} must not be negative or NaN, but is {penalty[i, j]} at {where}")
    if penalty.max() < math.inf:
        return as_symmetric(penalty, rounding, name, labels)
    if _equals_its_transpose(penalty):
        return penalty

    forbidden = np.isinf(penalty)
    one_sided = forbidden != forbidden.T
    if one_sided.any():
        where = name_entry(*first_entry(one_sided), labels)
        raise ValueError(f"{name} must be symmetric, but is infinite one way round for {where}")
    penalty = as_symmetric(np.where(forbidden, 0.0, penalty), rounding, name, labels)
    penalty[forbidden] = math.inf
    return penalty


def _equals_its_transpose(matrix: Floats) -> bool:
    """A tile at a time, which stays in the cache."""
    spans = tile_spans(len(matrix))
    return all(
        np.array_equal(matrix[rows, columns], matrix[columns, rows].T)
        for rows, columns in combinations_with_replacement(spans, 2)
    )


def check_signs(signs: Any, p: int, labels: Labels) -> Floats | None:
    """A matrix of 1, -1 and 0 with a zero diagonal, or None if no pair is constrained."""
    if signs is None:
        return None
    if isinstance(signs, str | complex | bool | np.bool_):
        raise TypeError(f"{_VALID_SIGNS}, not {signs!r}")
    if _is_scalar(signs):
        if signs not in (1, -1, 0):
            raise ValueError(f"{_VALID_SIGNS}, not {signs!r}")
        ensure_memory(8 * p * p, f"the signs of {p} x {p} pairs", "Use fewer variables.")
        matrix = np.full((p, p), float(signs))
    else:
        given, _ = as_square(signs, "signs", labels, p)
        matrix = given.copy()
    np.fill_diagonal(matrix, 0)

    invalid = (matrix != 0) & (abs(matrix) != 1)
    if invalid.any():
        i, j = first_entry(invalid)
        raise ValueError(f"{_VALID_SIGNS}, but is {matrix[i, j]} at {name_entry(i, j, labels)}")
    one_sided = matrix != matrix.T
    if one_sided.any():
        where = name_entry(*first_entry(one_sided), labels)
        raise ValueError(f"{_VALID_SIGNS}, but differs from its transpose at {where}")
    return matrix if matrix.any() else None


def check_diagonal(
    variances: Floats, alpha: Penalty, penalize_diagonal: bool, labels: Labels
) -> Floats:
    """The variances with their penalty added, which a solution needs to be positive."""
    if not penalize_diagonal:
        alpha = 0.0
    diagonal = variances + (alpha if isinstance(alpha, float) else alpha.diagonal())
    # On a few variables, argmin and argmax are several times as fast as min and max.
    least = diagonal[diagonal.argmin()]
    greatest = diagonal[diagonal.argmax()]
    if least > _LEAST_VARIANCE and greatest < _GREATEST_VARIANCE:
        return diagonal

    position = int(np.argmax((diagonal <= _LEAST_VARIANCE) | (diagonal >= _GREATEST_VARIANCE)))
    name = name_of(position, labels)
    if diagonal[position] == math.inf:
        culprit = "is infinite" if isinstance(alpha, float) else f"is not for {name}"
        raise ValueError(
            f"the penalty alpha must be finite on the diagonal, but {culprit}. Lower it, or set "
            "penalize_diagonal=False."
        )
    if diagonal[position] > 0:
        raise ValueError(
            f"{name} has a variance outside {_LEAST_VARIANCE} to {_GREATEST_VARIANCE}: change its "
            "units"
        )
    cause = _explain_no_variance(variances, position, name)
    raise NoSolutionError(f"The problem has no solution: {cause}")


def _explain_no_variance(variances: Floats, position: int, name: str) -> str:
    if len(variances) > 1 and _is_hollow(variances):
        return (
            "S holds no variances, since its whole diagonal is zero. A correlation matrix has ones "
            "there: restore them. An adjacency or distance matrix is no covariance."
        )
    if len(variances) > 1 and variances.max() < 0:
        return (
            "every variable has a negative variance. S must be a covariance or correlation matrix: "
            "check its sign."
        )
    variance = float(variances[position])
    fault = f"a negative variance ({variance})" if variance else "zero variance"
    return (
        f"{name} has {fault}. Remove the variable, or set penalize_diagonal=True with alpha above "
        f"{abs(variance):g}."
    )


def _is_hollow(variances: Floats) -> bool:
    """Whether each is zero, or what is left when 1 is taken from a computed correlation of 1."""
    counts = np.arange(_MOST_ROUNDINGS + 1)
    roundings = [counts * float(np.finfo(kind).epsneg) for kind in (np.float32, float)]
    return bool(np.isin(abs(variances), roundings).all())
