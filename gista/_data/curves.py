"""Curves of numeric covariates, for the methods that go by ranks or levels.

A normal score is not linear in a skewed covariate, even where the value behind it is. So a
straight line would leave part of the covariate in every column, and that part links them all.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import interpolate

from .._types import Floats, Indices
from .._validation.covariates import Coding
from .methods import normal_scores
from .reading import as_counts

_MOST_KNOTS = 5
_FEWEST_KNOTS = 2  # a straight line in the covariate's normal scores
_ROWS_FOR_EACH_CURVE = 10  # so that curves never cost more than a tenth of the rows
_DEGREE = 3
_POWERS = (2, 3, 4)
# The share of a column's variance from which covariates' joint curves matter. They are of a
# higher order, so weaker covariates are as good as additive.
STRONG = 0.1
_RIDGE = 1e-8  # for powers that the design holds already, as it may with few distinct rows


def covariate_curves(design: Floats, coding: Coding, weights: Floats) -> Floats | None:
    """Further columns for the design: a cubic spline in each number's normal scores."""
    counted = weights > 0
    counts = as_counts(weights)[counted]
    numbers = [design[counted, column] for column in _numeric_columns(coding)]
    numbers = [number for number in numbers if len(np.unique(number)) > 2]
    if not numbers:
        return None
    n_curves = int(counts.sum() / (_ROWS_FOR_EACH_CURVE * len(numbers)))
    if not n_curves:
        return None
    splines = [
        _spline(normal_scores(number[:, None], counts)[:, 0], n_curves) for number in numbers
    ]
    curves = np.zeros((len(design), sum(spline.shape[1] for spline in splines)))
    curves[counted] = np.hstack(splines)
    return curves


def _numeric_columns(coding: Coding) -> list[int]:
    columns, start = [], 0
    for _, levels in coding:
        if levels is None:
            columns.append(start)
        start += 1 if levels is None else len(levels)
    return columns


def _spline(scores: Floats, most_curves: int) -> Floats:
    """A basis of at most so many curves, beside the constant."""
    distinct = np.unique(scores)  # so that a heap of ties takes no more than one knot
    degree = min(_DEGREE, most_curves, len(distinct) - 1)
    n_knots = min(_MOST_KNOTS, _FEWEST_KNOTS + most_curves - degree)
    knots = np.quantile(distinct, np.linspace(0, 1, n_knots))
    padded = np.pad(knots, degree, mode="edge")
    # The basis sums to one, so its first curve adds nothing to the mean.
    return interpolate.BSpline.design_matrix(scores, padded, degree).toarray()[:, 1:]


def remove_joint_curves(
    scores: Floats,
    residuals: Floats,
    remove: Callable[[Floats, Indices], Floats],
    row_shares: Floats,
    rank: int,
    n: float,
) -> None:
    """Take from the residuals what powers of each column's own fitted values explain.

    The normal score of a sum of strong covariates is no sum of curves in each of them, but it is
    nearly a curve in that sum. The rows count as `n`, and the covariates cost `rank` of them.
    `remove(curves, columns)` gives the residuals of curves that have those columns' holes.
    """
    if n < _ROWS_FOR_EACH_CURVE * len(_POWERS) + rank:
        return
    present = ~np.isnan(scores)
    shares = present * row_shares[:, None]
    shares /= np.maximum(shares.sum(axis=0), np.finfo(float).tiny)
    fitted = _centred(scores - residuals, shares)
    left = _centred(residuals, shares)
    explained = (shares * fitted**2).sum(axis=0)
    unexplained = (shares * left**2).sum(axis=0)
    by_chance = rank / (n - rank) * unexplained
    strong = np.flatnonzero(explained - by_chance > STRONG * (explained + unexplained))
    if not len(strong):
        return

    standard = np.where(present, fitted, np.nan)[:, strong] / np.sqrt(explained[strong])
    shares = shares[:, strong]
    curves = np.empty((len(strong), len(_POWERS), len(scores)))
    for k, power in enumerate(_POWERS):
        curve = standard**power
        curves[:, k] = _centred(remove(curve, strong), shares).T
    weighted = curves * shares.T[:, None]
    products = weighted @ curves.swapaxes(1, 2) + _RIDGE * np.eye(len(_POWERS))
    slopes = np.linalg.solve(products, weighted @ left.T[strong, :, None])
    residuals[:, strong] -= (slopes * curves).sum(axis=1).T


def _centred(columns: Floats, shares: Floats) -> Floats:
    """With zeros in the holes."""
    means = (shares * np.nan_to_num(columns)).sum(axis=0)
    return np.nan_to_num(columns - means)
