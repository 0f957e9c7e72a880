"""What a test must reach, and its q-value, by Benjamini and Hochberg's rule with prior odds.

If R pairs are linked and M are not, a p-value under ``fdr * R / M`` lets about ``fdr * R`` pass by
chance. So R / M, the odds of an edge, sets the level. It may differ between kinds of pairs.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._types import Floats, Indices
from .pairs import Pairs

#: How many outsiders each variable puts forward in a round.
NOMINEES = 12
MOST_ODDS = 2.0
# No pair's odds pass those of a network with this many edges at every variable.
_BUSIEST = 50
_SIGN_PRIOR = 5  # edges of each sign, imagined before any is seen
_LEAST_RATE = 0.2  # of the mean: a variable without an edge may still gain one


class Rule(NamedTuple):
    """What the caller asks of the edges."""

    fdr: float
    weights: Floats | None = None  # multiply the cuts: zero forces an edge, infinity forbids it
    signs: Floats | None = None  # that the edges may have, or zero for either
    #: The two ends of edges that were chosen elsewhere. These are tested, and nothing is chosen.
    graph: tuple[Indices, Indices] | None = None

    def least_z(self, size: int) -> float:
        """No variable nominates a pair with less: the cut at the highest odds."""
        return float(cut_for(self.fdr, _most_odds(size)))

    def n_pairs(self, size: int) -> int:
        """How many pairs are tested."""
        if self.weights is None:
            return max(size * (size - 1) // 2, 1)
        is_tested = (self.weights > 0) & (self.weights < np.inf)
        return max(int(np.triu(is_tested, 1).sum()), 1)

    def weights_of(self, pairs: Pairs) -> Floats:
        if self.weights is None:
            return np.ones(len(pairs.z))
        return self.weights[pairs.first, pairs.second]

    def evidence(self, pairs: Pairs) -> Floats:
        """The size of each z over its weight; zero if its sign is not allowed."""
        sizes = abs(pairs.z)
        if self.signs is not None:
            sizes[self.signs[pairs.first, pairs.second] * pairs.z < 0] = 0
        weights = self.weights_of(pairs)
        return np.divide(sizes, weights, out=np.full(len(sizes), np.inf), where=weights > 0)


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


def _most_odds(size: int) -> float:
    return min(MOST_ODDS, _BUSIEST / size)


def prior_odds(pairs: Pairs, n_networks: int, size: int, n_pairs: int) -> Floats:
    """Each pair's odds of being an edge, judged by the other edges, which `pairs` include."""
    odds = odds_by_sign(pairs, n_networks, n_pairs) * _attraction(pairs, n_networks, size)
    return np.minimum(odds, _most_odds(size))


def odds_by_sign(pairs: Pairs, n_networks: int, n_pairs: int) -> Floats:
    """Chance has both signs alike, so the sign that most edges have is the likelier to be real."""
    kinds = 2 * pairs.network + (pairs.z > 0)
    counts = np.bincount(kinds[pairs.is_linked], minlength=2 * n_networks)
    n_alike = counts[kinds] - pairs.is_linked
    n_others = counts.reshape(-1, 2).sum(axis=1)[pairs.network] - pairs.is_linked
    share_alike = (n_alike + _SIGN_PRIOR) / (n_others + 2 * _SIGN_PRIOR)
    return 2 * share_alike * odds_from_count(n_others, n_pairs)


def _attraction(pairs: Pairs, n_networks: int, size: int) -> Floats:
    """Where degrees differ by more than chance, a busy variable is likelier to have one more edge.

    Each end's rate of edges is its degree, shrunk towards the mean, over that mean.
    """
    degrees = pairs.degrees(n_networks, size)
    by_network = degrees.reshape(n_networks, size)
    mean = np.maximum(by_network.mean(axis=1), 1 / size)
    by_chance = mean * (1 - mean / size)
    reliability = 1 - by_chance / np.maximum(by_network.var(axis=1), by_chance)

    attraction = np.ones(len(pairs.z))
    for end in pairs.ends(size):
        excess = (degrees[end] - pairs.is_linked) / mean[pairs.network] - 1
        attraction *= np.maximum(1 + reliability[pairs.network] * excess, _LEAST_RATE)
    return attraction
