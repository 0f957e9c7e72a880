"""What a test must reach, and its q-value, by Benjamini and Hochberg's rule with prior odds.

If R pairs are linked and M are not, a p-value under ``fdr * R / M`` lets about ``fdr * R`` pass by
chance. So R / M, the odds of an edge, sets the level. It may differ between kinds of pairs.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..._types import Floats
from .pairs import Pairs

#: How many outsiders each variable puts forward in a round. It can gain only one of them.
NOMINEES = 12
MOST_ODDS = 2.0
# No pair's odds pass those of a network with this many edges at every variable.
_BUSIEST = 50
_SIGN_PRIOR = 5  # edges of each sign, imagined before any is seen


def cut_for(fdr: float, odds: Any) -> Floats:
    """The size of z that a pair with these prior odds of being an edge must reach."""
    return -special.ndtri(np.minimum(fdr * odds, 1) / 2)


def p_values(z: Floats) -> Floats:
    return 2 * special.ndtr(-abs(z))


def q_values(z: Floats, odds: Any) -> Floats:
    """For each edge of one network, the least `fdr` at which it would pass, at these odds."""
    ratios = p_values(z) / odds
    order = np.argsort(ratios)
    # A shorter list of edges would have had lower odds, in proportion.
    rates = ratios[order] * len(z) / np.arange(1, len(z) + 1)
    q = np.empty(len(z))
    q[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return np.minimum(q, 1)


def odds_from_count(n_others: Any, n_pairs: Any) -> Floats:
    """A pair's odds of being an edge, if `n_others` of the other pairs are.

    It counts itself as linked, so that its odds are the same before and after a flip.
    """
    return np.minimum((n_others + 1) / np.maximum(n_pairs - n_others, 1), MOST_ODDS)


def most_odds(size: int) -> float:
    return min(MOST_ODDS, _BUSIEST / size)


def prior_odds(pairs: Pairs, n_networks: int, size: int, n_pairs: int) -> Floats:
    """Each pair's odds of being an edge, judged by the other edges of its network."""
    edges = pairs.take(pairs.is_linked)
    n_edges = np.bincount(edges.network, minlength=n_networks)
    n_others = n_edges[pairs.network] - pairs.is_linked
    odds = odds_from_count(n_others, n_pairs)

    n_positive = np.bincount(edges.network[edges.z > 0], minlength=n_networks)[pairs.network]
    n_alike = np.where(pairs.z > 0, n_positive, n_edges[pairs.network] - n_positive)
    odds *= 2 * (n_alike - pairs.is_linked + _SIGN_PRIOR) / (n_others + 2 * _SIGN_PRIOR)
    return np.minimum(odds, most_odds(size))
