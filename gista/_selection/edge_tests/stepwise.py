"""Add and drop edges until each one passes its test, and no other pair does."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._problem.deadline import Deadline
from ..._types import Floats, Indices
from .levels import Rule, cut_for, odds_by_sign, prior_odds
from .pairs import Pairs, greedy_matching, heaviest_forest, places_at_ends

# A pair that has been dropped this often stays out. That ends every cycle.
_MOST_DROPS = 2
# A pair of the start has passed one test already, and needs only this share of its cut. Given a
# hub's many neighbours, a true edge has little left to show. Shares of 0.65 to 0.8 do alike.
_SHARE_FOR_START = 0.7


class Tests(Protocol):
    """The tests in a stack of graphs, which start empty."""

    n_networks: int
    size: int
    variances: Floats  # (n_networks, size): what each variable's neighbours leave unexplained

    def flip(self, pairs: Pairs) -> None:
        """Link those of these pairs that are not linked, and unlink the others."""

    def contenders(self, networks: Indices) -> Pairs:
        """The edges of these networks, and the pairs that either end nominates."""


class Outcome(NamedTuple):
    edges: Pairs  # in order of network
    odds: Floats  # of each edge
    cuts: Floats  # that each had to reach
    is_finished: bool  # False if time ran out


def search(tests: Tests, rule: Rule, deadline: Deadline) -> Outcome:
    if rule.graph is not None:
        return _test_graph(tests, *rule.graph)
    size = tests.size
    n_pairs = rule.n_pairs(size)
    everyone = np.arange(tests.n_networks)
    start = _start(tests, rule, n_pairs).keys(size)

    def odds_and_cuts(pairs: Pairs) -> tuple[Floats, Floats]:
        odds = prior_odds(pairs, tests.n_networks, size, n_pairs)
        shares = np.where(np.isin(pairs.keys(size), start), _SHARE_FOR_START, 1)
        return odds, shares * cut_for(rule.fdr, odds)

    dropped = np.empty(0, np.intp)  # the pairs' keys, once for each drop
    unsettled = everyone
    while len(unsettled) and not deadline.has_passed():
        pairs = tests.contenders(unsettled)
        margins = rule.evidence(pairs) ** 2 - odds_and_cuts(pairs)[1] ** 2
        wrong = np.flatnonzero((margins > 0) != pairs.is_linked)
        wrong = wrong[~_is_barred(pairs.take(wrong).keys(size), dropped)]
        flips = _choose_flips(tests, pairs, wrong, abs(margins[wrong]))
        tests.flip(flips)
        dropped = np.sort(np.concatenate([dropped, flips.keys(size)[flips.is_linked]]))
        unsettled = np.unique(flips.network)
    is_finished = not deadline.has_passed()

    pairs = tests.contenders(everyone)
    edges = pairs.take(pairs.is_linked)
    odds, cuts = odds_and_cuts(edges)
    passes = rule.evidence(edges) > cuts  # all do, unless time ran out
    return Outcome(edges.take(passes), odds[passes], cuts[passes], is_finished)


def _choose_flips(tests: Tests, pairs: Pairs, wrong: Indices, gains: Floats) -> Pairs:
    """A flip changes the other tests at both its ends, so a variable gets only its best.

    One with many neighbours is changed less by another, and may gain as many again. That halves the
    work on a dense network.
    """
    order = np.argsort(-gains, kind="stable")
    candidates = pairs.take(wrong[order])
    ends = np.column_stack(candidates.ends(tests.size))
    is_chosen = greedy_matching(ends)
    degrees = pairs.degrees(tests.n_networks, tests.size)
    has_room = places_at_ends(ends) <= degrees[ends]
    is_chosen |= has_room.all(axis=1) & ~candidates.is_linked
    return candidates.take(is_chosen)


def _test_graph(tests: Tests, first: Indices, second: Indices) -> Outcome:
    """Only these pairs are tested, so odds of one give them the plain q-values."""
    _link(tests, first, second)
    pairs = tests.contenders(np.arange(tests.n_networks))
    edges = pairs.take(pairs.is_linked)
    return Outcome(edges, np.ones(len(edges.z)), np.zeros(len(edges.z)), is_finished=True)


def _link(tests: Tests, first: Indices, second: Indices) -> None:
    """Link these pairs in every network."""
    count = tests.n_networks
    network = np.repeat(np.arange(count), len(first))
    ends = (np.tile(first, count), np.tile(second, count))
    tests.flip(Pairs(network, *ends, np.zeros(len(network)), np.zeros(len(network), bool)))


def _is_barred(keys: Indices, dropped: Indices) -> Any:
    n_drops = np.searchsorted(dropped, keys, "right") - np.searchsorted(dropped, keys, "left")
    return n_drops >= _MOST_DROPS


def _start(tests: Tests, rule: Rule, n_pairs: int) -> Pairs:
    """Link the forced edges, and the heaviest forest of the plain correlations that pass chance.

    The forest, which is returned, holds the likeliest direct links (Chow and Liu, 1968).
    """
    pairs = tests.contenders(np.arange(tests.n_networks))
    forest = pairs.take(heaviest_forest(pairs, rule.evidence(pairs), tests.size))
    # Benjamini and Hochberg's rule: the fewer pairs pass, the higher the cut. In noise none do.
    while True:
        as_edges = forest._replace(is_linked=~forest.is_linked)
        odds = odds_by_sign(as_edges, tests.n_networks, n_pairs)
        passes = rule.evidence(forest) > cut_for(rule.fdr, odds)
        if passes.all():
            break
        forest = forest.take(passes)
    tests.flip(forest)
    if rule.weights is not None:
        _link(tests, *np.nonzero(np.triu(rule.weights == 0, 1)))
    return forest
