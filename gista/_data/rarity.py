"""Rare values give large correlations by chance more often than their variance says.

Each function gives the share of a pair's information that holds for a correlation of the size and
sign found. S is a stack, and `counts` weighs the rows behind each of its matrices.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .correlations.levels import MOST_TERMS, group_items
from .correlations.ranks import Ranking

_TYPICAL_Z = 3.5  # that an edge must pass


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
    latent = np.minimum(S**2, 0.9999)
    implied = np.minimum(latent * reliability * ratio**2, latent)
    return np.fmin(np.log1p(-implied) / (reliability * np.log1p(-latent)), 1)


@np.errstate(invalid="ignore", divide="ignore")
def shown_by_ties(S: Floats, values: Floats, counts: Floats, ranked: NDArray[np.bool_]) -> Any:
    """Columns that are mostly zero have skewed normal scores, and so has their correlation.

    The first term of Cornish and Fisher's expansion says how far that moves its tail.
    """
    present = ~np.isnan(values)
    tied = [counts @ (values == end.reduce(values)) for end in (np.fmin, np.fmax)]
    mostly = ranked & (np.maximum(*tied) > counts @ present / 2)
    if not len(columns := np.flatnonzero(mostly.any(axis=0))):
        return 1.0
    ranking, skew = Ranking(values[:, columns]), np.zeros(mostly.shape)
    for row, weights in zip(skew, counts, strict=True):
        scores, n = np.nan_to_num(ranking.normal_scores(weights)), weights @ present[:, columns]
        scores -= weights @ scores / n * present[:, columns]
        row[columns] = weights @ scores**3 / (weights @ scores**2) ** 1.5 * n**0.25
    skew = np.nan_to_num(skew * mostly)
    toward = np.maximum(np.sign(S) * skew[:, :, None] * skew[:, None], 0)
    return (1 + toward * (_TYPICAL_Z - 1 / _TYPICAL_Z) / 6) ** -2
