"""Fits on given edges against closed forms, and the search against trying every change."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gista
from gista._problem.options import check_options
from gista._selection import supports
from gista._selection.supports import refit_supports, stepwise_search

OPTIONS = check_options(tol=1e-9)


def correlations(p, n, seed):
    rng = np.random.default_rng(seed)
    return np.corrcoef(rng.normal(size=(p, 3)) @ rng.normal(size=(3, n)) + rng.normal(size=(p, n)))


def band(p, width):
    return abs(np.subtract.outer(range(p), range(p))) <= width


def criterion(S, support, n):
    misfit = gista.solve(S, np.where(support, 0, np.inf), tol=1e-9).objective
    return n * misfit + np.log(n) * np.triu(support, 1).sum()


def assert_no_change_wins(S, support, n, free):
    reached = criterion(S, support, n)
    for i, j in combinations(range(len(S)), 2):
        if free[i, j]:
            other = support.copy()
            other[i, j] = other[j, i] = not support[i, j]
            assert criterion(S, other, n) > reached - 1e-4


@pytest.fixture
def fits(monkeypatch):
    made, fit = [], supports.fit_support
    monkeypatch.setattr(supports, "fit_support", lambda *given: made.append(1) or fit(*given))
    return made


@pytest.mark.usefixtures("backend")
def test_misfits_match_closed_forms_and_duplicates_are_solved_once(fits):
    S = correlations(6, 50, 0)
    stack = np.array([band(6, 0), band(6, 1), band(6, 5), band(6, 1) ^ band(6, 0)])
    chain = np.log1p(-(S.diagonal(1) ** 2)).sum()
    expected = 6 + np.array([0, chain, np.linalg.slogdet(S)[1], chain])
    assert_allclose(refit_supports(S, stack, OPTIONS), expected, atol=1e-8)
    assert len(fits) == 3


def test_cliques_larger_than_the_rank_have_an_infinite_misfit(fits):
    stack = np.array([band(8, 6), band(8, 7), band(8, 1)])
    misfits = refit_supports(correlations(8, 5, 0), stack, OPTIONS)
    assert np.isinf(misfits).tolist() == [True, True, False]
    assert len(fits) == 2


@pytest.mark.parametrize("most_additions", [2, 1000])
@pytest.mark.parametrize(("n", "width"), [(15, 0), (60, 9), (2000, 1)])
def test_search_ends_where_no_single_change_wins(n, width, most_additions, monkeypatch):
    monkeypatch.setattr(supports, "_MOST_ADDITIONS", most_additions)
    S, start = correlations(10, n, n), band(10, width)
    found = stepwise_search(S, start, n, np.log(n), OPTIONS)
    assert criterion(S, found, n) < criterion(S, start, n)
    assert_no_change_wins(S, found, n, band(10, 9))
    assert_array_equal(start, band(10, width))


@pytest.mark.usefixtures("backend")
def test_search_keeps_required_edges_and_adds_only_allowed_ones():
    S, required, allowed = correlations(8, 300, 1), band(8, 1) ^ band(8, 0), band(8, 4)
    found = stepwise_search(S, required, 300, np.log(300), OPTIONS, allowed, required)
    assert (required <= found).all()
    assert (found <= allowed).all()
    assert_no_change_wins(S, found, 300, allowed & ~required)


def test_search_finds_a_chain_in_any_units_with_few_fits(fits):
    units = np.geomspace(1e-90, 1e90, 30)
    S = np.linalg.inv(np.eye(30) * 1.4 - 0.4 * band(30, 1)) * np.outer(units, units)
    found = stepwise_search(S, band(30, 3) ^ band(30, 1), 1000, np.log(1000), OPTIONS)
    assert_array_equal(found, band(30, 1) ^ band(30, 0))
    assert len(fits) < 15  # of 435 pairs, 84 change


def test_a_copied_variable_stays_unjoined_and_does_not_spoil_the_plans(fits):
    order = [0, *range(14)]
    S = correlations(14, 500, 0)[np.ix_(order, order)]
    found = stepwise_search(S, band(15, 0), 500, np.log(500), OPTIONS)
    assert not found[0, 1]
    assert len(fits) < 2 * np.triu(found).sum()


def test_search_that_runs_towards_an_unbounded_likelihood_stops_with_a_warning(monkeypatch):
    monkeypatch.setattr(supports, "_MOST_FAILURES", 2)
    S = 1.6 * np.eye(5) - 0.6  # no triangle has a solution
    with pytest.warns(gista.ConvergenceWarning, match="not positive definite"):
        found = stepwise_search(S, band(5, 0), 100, np.log(100), OPTIONS)
    assert criterion(S, found, 100) <= 100 * 5


@pytest.mark.parametrize("p", [1, 2, 5])
def test_independent_variables_lose_every_edge(p):
    assert not stepwise_search(np.eye(p), band(p, p), 100, 1.0, OPTIONS).any()
