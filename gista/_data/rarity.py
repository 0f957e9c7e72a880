"""Rare values give large correlations by chance more often than their variance says.

Each `shown_by` gives the share of a pair's information that holds for a correlation of the size and
sign found. S is a stack, and `counts` weighs the rows behind each of its matrices.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernels.twins.bivariate import MOST_TERMS
from .._types import Floats
from .correlations.levels import group_items
from .correlations.ranks import Ranking

_TYPICAL_Z = 3.5  # that an edge must pass
_MOST_EXPLAINED = 0.9999  # keeps the logarithms finite


@np.errstate(invalid="ignore", divide="ignore")
def shown_by_levels(S: Floats, values: Floats, counts: Floats, ordinal: NDArray[np.bool_]) -> Any:
    """A latent correlation is no better evidence than the plain one that it implies for the levels.

    Two rare answers that never coincide have a polychoric correlation near -1, yet show little.
    """
    if not ordinal.any():
        return 1.0
    m, p, _ = S.shape
    terms = np.zeros((MOST_TERMS, m, p))  # of each column's scores, on the Hermite polynomials
    terms[1] = 1
    for items in group_items(values, np.flatnonzero(ordinal), counts):
        found = np.einsum("ikl,il->ki", items.series, items.scores)
        terms[:, :, items.columns] = found.reshape(MOST_TERMS, m, -1)
    ratio = np.zeros_like(S)  # of the implied correlation to its linear part, by Mehler's formula
    for term in terms[:0:-1] / terms[1]:
        ratio *= S
        ratio += term[:, :, None] * term[:, None]
    reliability = terms[1, :, :, None] * terms[1, :, None]
    latent = np.minimum(S**2, _MOST_EXPLAINED)
    implied = np.minimum(latent * reliability * ratio**2, latent)
    return np.fmin(np.log1p(-implied) / (reliability * np.log1p(-latent)), 1)


def shown_by_ties(S: Floats, values: Floats, counts: Floats, ranked: NDArray[np.bool_]) -> Any:
    """Columns that are mostly zero have skewed normal scores, and so has their correlation."""
    skews = skew_of_ties(values, counts, ranked)
    if not skews.any():
        return 1.0
    return shown_by_skew(S, skews[:, :, None], skews[:, None])


def shown_by_skew(correlations: Floats, first: Floats, second: Floats) -> Floats:
    """From two columns' `skew_of_ties`, by the first term of Cornish and Fisher's expansion."""
    toward = np.maximum(np.sign(correlations) * first * second, 0)
    return (1 + toward * (_TYPICAL_Z - 1 / _TYPICAL_Z) / 6) ** -2


@np.errstate(invalid="ignore", divide="ignore")
def skew_of_ties(values: Floats, counts: Floats, ranked: NDArray[np.bool_]) -> Floats:
    """Each column's factor in its correlations' skewness; zero unless most rows tie at an end."""
    present = ~np.isnan(values)
    at_least = counts @ (values == np.fmin.reduce(values))
    at_most = counts @ (values == np.fmax.reduce(values))
    mostly_tied = ranked & (np.maximum(at_least, at_most) > counts @ present / 2)
    skews = np.zeros(mostly_tied.shape)
    columns = np.flatnonzero(mostly_tied.any(axis=0))
    if not len(columns):
        return skews
    ranking = Ranking(values[:, columns])
    present = present[:, columns]
    for skew, weights in zip(skews, counts, strict=True):
        scores = np.nan_to_num(ranking.normal_scores(weights))
        n = weights @ present
        scores -= weights @ scores / n * present
        squares = np.square(scores)
        skew[columns] = weights @ (squares * scores) / (weights @ squares) ** 1.5 * n**0.25
    return np.nan_to_num(skews * mostly_tied)
