"""Add and drop edges until each one passes its test, and no other pair does."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._problem.deadline import Deadline
from ..._types import Floats, Indices
from .levels import cut_for, prior_odds
from .pairs import Pairs, greedy_matching, heaviest_forest

# A pair that has been dropped this often stays out. That ends every cycle.
_MOST_DROPS = 2


class Tests(Protocol):
    """The tests in a stack of graphs, which start empty."""

    n_networks: int
    size: int
    variances: Floats  # (n_networks, size): what each variable's neighbours leave unexplained

    def flip(self, pairs: Pairs) -> None:
        """Link those of these pairs that are not linked, and unlink the others."""

    def contenders(self, networks: Indices) -> Pairs:
        """The edges of these networks, and the pairs that either end nominates."""


class Rule(NamedTuple):
    fdr: float
    weights: Floats | None = None  # multiply the cuts: zero forces an edge, infinity forbids it
    signs: Floats | None = None  # that the edges may have, or zero for either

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


class Outcome(NamedTuple):
    edges: Pairs  # in order of network
    odds: Floats  # of each edge
    is_finished: bool  # False if time ran out


def search(tests: Tests, rule: Rule, deadline: Deadline) -> Outcome:
    size = tests.size
    n_pairs = rule.n_pairs(size)
    everyone = np.arange(tests.n_networks)
    _start(tests, rule, n_pairs)

    dropped = np.empty(0, np.intp)  # the pairs' keys, once for each drop
    unsettled = everyone
    while len(unsettled) and not deadline.has_passed():
        pairs = tests.contenders(unsettled)
        cuts = cut_for(rule.fdr, prior_odds(pairs, tests.n_networks, size, n_pairs))
        margins = rule.evidence(pairs) ** 2 - cuts**2
        wrong = np.flatnonzero((margins > 0) != pairs.is_linked)
        wrong = wrong[~_is_barred(pairs.take(wrong).keys(size), dropped)]
        flips = pairs.take(wrong[greedy_matching(pairs.take(wrong), abs(margins[wrong]), size)])
        tests.flip(flips)
        dropped = np.sort(np.concatenate([dropped, flips.keys(size)[flips.is_linked]]))
        unsettled = np.unique(flips.network)

    pairs = tests.contenders(everyone)
    edges = pairs.take(pairs.is_linked)
    odds = prior_odds(edges, tests.n_networks, size, n_pairs)
    return Outcome(edges, odds, is_finished=not len(unsettled))


def _is_barred(keys: Indices, dropped: Indices) -> Any:
    n_drops = np.searchsorted(dropped, keys, "right") - np.searchsorted(dropped, keys, "left")
    return n_drops >= _MOST_DROPS


def _start(tests: Tests, rule: Rule, n_pairs: int) -> None:
    """Link the heaviest forest of the plain correlations that pass chance, and the forced edges.

    These are the likeliest direct links (Chow and Liu, 1968).
    """
    pairs = tests.contenders(np.arange(tests.n_networks))
    evidence = rule.evidence(pairs)
    forest = heaviest_forest(pairs, evidence, tests.size)
    # Benjamini and Hochberg's rule: the fewer pairs pass, the higher the cut.
    while True:
        network = pairs.network[forest]
        odds = np.bincount(network)[network] / n_pairs
        passes = evidence[forest] > cut_for(rule.fdr, odds)
        if passes.all():
            break
        forest = forest[passes]
    tests.flip(pairs.take(forest))

    if rule.weights is not None:
        is_forced = np.triu(rule.weights == 0, 1)
        network, first, second = np.nonzero(np.tile(is_forced, (tests.n_networks, 1, 1)))
        tests.flip(Pairs(network, first, second, np.zeros(len(first)), np.zeros(len(first), bool)))
