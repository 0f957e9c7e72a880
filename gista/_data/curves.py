"""Curves of numeric covariates, for the methods that go by ranks or levels.

A normal score is not linear in a skewed covariate, even where the value behind it is. So a
straight line would leave part of the covariate in every column, and that part links them all.
"""

from __future__ import annotations

import numpy as np
from scipy import interpolate

from .._types import Floats
from .._validation.covariates import Coding
from .methods import normal_scores
from .reading import as_counts

_MOST_KNOTS = 5
_FEWEST_KNOTS = 2  # a straight line in the covariate's normal scores
_ROWS_FOR_EACH_CURVE = 10  # so that curves never cost more than a tenth of the rows
_DEGREE = 3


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
