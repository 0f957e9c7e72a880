"""The statistic, the levels and the search, against least squares and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from gista._problem.deadline import Deadline
from gista._problem.options import check_options
from gista._selection.edge_tests import levels, pairs, statistic
from gista._selection.edge_tests.columns import UnitColumns, discounts_with_holes
from gista._selection.edge_tests.from_matrices import z_given_neighbours
from gista._selection.edge_tests.imperfect import column_noise
from gista._selection.edge_tests.levels import Rule
from gista._selection.edge_tests.selection import (
    Refinements,
    select_from_columns,
    select_from_matrices,
)


def modules(n, p, seed=0):
    """Chains, on top of factors that give each variable more partners than it can nominate."""
    rng = np.random.default_rng(seed)
    chains = signal.lfilter([1], [1, -0.6], rng.standard_normal((n, p)))
    return chains + rng.standard_normal((n, 3))[:, np.arange(p) % 3] * rng.uniform(-2, 2, p)


def columns_of(X, counts=None):
    counts = np.ones(len(X)) if counts is None else counts
    return UnitColumns.of(X, counts, counts.sum())


def by_matrix(columns, rule):
    S = columns.correlations()
    more = Refinements(discounts=columns.all_discounts(S)[None])
    return select_from_matrices(S[None], columns.information, rule, Deadline(), more)[0]


def residual(X, column, given):
    design = np.column_stack([np.ones(len(X)), X[:, given]])
    return X[:, column] - design @ np.linalg.lstsq(design, X[:, column], rcond=None)[0]


@pytest.mark.parametrize("n", [15, 60, 2000])
def test_z_has_the_p_value_of_students_test(n):
    r, given = np.array([-2.5, 0.5, 3]) / np.sqrt(n), 3
    freedom = n - given - 2
    expected = stats.norm.isf(stats.t.sf(r * np.sqrt(freedom / (1 - r**2)), freedom))
    assert_allclose(statistic.z_score(r, n, given), expected, rtol=3e-3)


def test_each_partner_is_tested_given_the_other_neighbours():
    X, neighbours = modules(80, 9), [1, 4, 5, 7, 8]
    is_neighbour = np.isin(np.arange(9), neighbours)[None]
    z, variances = z_given_neighbours(
        np.corrcoef(X.T)[None], np.array([0]), np.array([2]), is_neighbour, 80
    )
    for partner in set(range(9)) - {2}:
        given = [k for k in neighbours if k != partner]
        r = np.corrcoef(residual(X, 2, given), residual(X, partner, given))[0, 1]
        expected = np.sign(r) * np.sqrt(-(80 - len(given) - 2.5) * np.log(1 - r**2))
        assert z[0, partner] == pytest.approx(expected, abs=1e-3)
    assert variances[0] == pytest.approx(residual(X, 2, neighbours).var() / X[:, 2].var(), rel=1e-4)


def test_noise_is_carried_through_the_regressions():
    S, noise = np.corrcoef(modules(80, 6).T), np.linspace(0.1, 0.6, 6)
    is_neighbour = np.array([[False, True, True, False, True, False]])
    first = np.array([0])
    z = z_given_neighbours(S[None], first, first, is_neighbour, 80, noise[None])[0][0]
    for partner in range(1, 6):
        given = [k for k in (1, 2, 4) if k != partner]
        weights = np.eye(6)[:, [0, partner]]
        weights[given] = -np.linalg.solve(S[np.ix_(given, given)], S[given][:, [0, partner]])
        variances = (weights.T @ (S + np.diag(noise)) @ weights).diagonal()
        r = (weights.T @ S @ weights)[0, 1] / np.sqrt(variances.prod())
        assert z[partner] == pytest.approx(statistic.z_score(r, 80, len(given)), abs=1e-3)


def test_a_column_seen_in_half_the_rows_has_as_much_noise_as_signal():
    seen = np.full(40, 0.5)
    assert_allclose(column_noise(100 * np.outer(seen, seen)[None], np.array([100])), 1)


def test_q_values_are_benjamini_and_hochbergs():
    z = np.random.default_rng(0).normal(2, 2, 200)
    expected = stats.false_discovery_control(2 * stats.norm.sf(abs(z)))
    top = np.argsort(-abs(z))[:40]
    top = top[expected[top] < expected[top].max()]
    assert_allclose(levels.q_values(z, 1), expected)
    assert_allclose(levels.q_values(z[top], len(top) / 200), expected[top])


def test_the_matching_is_that_of_one_pass_in_order():
    rng = np.random.default_rng(0)
    first, second = np.nonzero(np.triu(rng.random((30, 30)) < 0.3, 1))
    gains = rng.random(len(first))
    taken, expected = set(), []
    for k in np.argsort(-gains):
        if not taken & {first[k], second[k]}:
            taken |= {first[k], second[k]}
            expected.append(k)
    order = np.argsort(-gains)
    is_chosen = pairs.greedy_matching(np.column_stack([first, second])[order])
    assert_array_equal(order[is_chosen], expected)


def with_copies(X):
    X[:, 1] = X[:, 0] + 1e-3 * X[:, 1]
    X[:, 10] = X[:, 11] + X[:, 12] + 1e-2 * X[:, 10]
    return X


@pytest.mark.parametrize(
    ("X", "sign"),
    [
        (modules(60, 150), 0),
        (modules(60, 150, 1), 1),
        (modules(12, 80), 0),
        (with_copies(modules(200, 70)), 0),
        (np.exp(modules(200, 30) / 3) * (-1) ** np.arange(30), -1),
    ],
    ids=["wide", "positive", "few rows", "near copies", "wild rows"],
)
def test_columns_and_matrices_give_the_same_edges(X, sign):
    columns = columns_of(X)
    rule = Rule(0.1, signs=np.full((X.shape[1],) * 2, sign))
    expected = by_matrix(columns, rule)
    found = select_from_columns(columns, rule, check_options(tol=1e-6))
    assert len(found.z) > 0
    assert_array_equal(found.first, expected.first)
    assert_array_equal(found.second, expected.second)
    assert_allclose(found.z, expected.z, rtol=1e-6)
    assert_allclose(found.penalties, expected.penalties, rtol=1e-6)
    assert (sign * found.z >= 0).all()


def test_the_order_of_the_columns_changes_nothing():
    X, order = modules(60, 150), np.random.default_rng(1).permutation(150)
    options = check_options(tol=1e-6)
    plain = select_from_columns(columns_of(X), Rule(0.1), options)
    shuffled = select_from_columns(columns_of(X[:, order]), Rule(0.1), options)
    expected = plain.penalty().to_dense()[np.ix_(order, order)]
    assert_allclose(shuffled.penalty().to_dense(), expected, rtol=1e-6)


@pytest.mark.parametrize("shape", [(300, 20), (40, 200)])
def test_gaussian_rows_are_left_as_they_are(shape):
    columns = columns_of(modules(*shape))
    assert columns.evened() is columns


@pytest.mark.parametrize("shape", [(600, 60), (50, 300)])
def test_a_common_scale_is_divided_out(shape):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape)
    scaled = columns_of(X * np.exp(0.4 * rng.standard_normal((len(X), 1))))
    expected = np.corrcoef(X.T)
    before = np.std(scaled.correlations() - expected)
    assert np.std(scaled.evened().correlations() - expected) < before / 3


def test_a_discount_is_the_variance_of_the_correlation():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40_000, 3))
    X[:20_000, :2] *= 3  # the scale's fourth moment is 41, and its second 5
    expected = np.array([[1, 41 / 25, 1], [41 / 25, 1, 1], [1, 1, 1]])
    apart = ~np.eye(3, dtype=bool)
    S = np.corrcoef(X.T)
    assert_allclose(columns_of(X).all_discounts(S)[apart], expected[apart], rtol=0.05)
    X[rng.random(X.shape) < 0.2] = np.nan
    assert_allclose(discounts_with_holes(X, np.ones(len(X)), S)[apart], expected[apart], rtol=0.05)
