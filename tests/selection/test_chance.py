"""The penalty without a search: what it finds, what it proves, and that it always answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gista
from gista._problem.options import check_options
from gista._selection.chance import Rule, chance_level, fit_by_chance, fit_stack_by_chance

OPTIONS = check_options(tol=1e-9)


def chain(p, r):
    return r ** abs(np.arange(p) - np.c_[:p])


def star(p, r):
    loadings = np.r_[1, np.full(p - 1, r)]
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


def correlations(truth, n, seed=0):
    rows = np.random.default_rng(seed).normal(size=(n, len(truth))) @ np.linalg.cholesky(truth).T
    S = np.corrcoef(rows.T)
    return (S + S.T) / 2


def edges(precision):
    return np.triu(abs(precision) > 1e-9, 1)


def assert_optimal(S, fit):
    """The graphical lasso's optimality conditions, with the returned penalties."""
    assert fit.solution.converged
    precision = fit.solution.precision
    slack, linked = np.linalg.inv(precision) - S, precision != 0
    assert (abs(slack) <= fit.penalties + 1e-3).all()  # about the root of the gap
    assert_allclose(slack[linked], fit.penalties[linked] * np.sign(precision[linked]), atol=1e-3)


@pytest.mark.parametrize("n", [30, 100, 5000])
@pytest.mark.parametrize("share", [0.1, 1e-3])
def test_the_level_is_that_of_the_t_test(n, share):
    t = stats.t.isf(share / 2, n - 2)
    assert chance_level(share, np.array(n)) == pytest.approx(t / np.hypot(t, (n - 2) ** 0.5), 0.01)


@pytest.mark.parametrize("truth", [chain(20, 0.5), chain(80, 0.95), star(20, 0.6), star(120, 0.9)])
def test_strong_networks_are_found_and_proven(truth):
    real, scores = edges(np.linalg.inv(truth)), []
    for seed in range(4):
        S = correlations(truth, 150, seed)
        fit = fit_by_chance(S, 150, OPTIONS)
        assert_optimal(S, fit)
        found = edges(fit.solution.precision)
        scores.append(2 * (found & real).sum() / (found.sum() + real.sum()))
    assert np.mean(scores) > 0.9


def test_noise_gives_hardly_an_edge():
    S = np.array([correlations(np.eye(20), 60, seed) for seed in range(40)])
    assert edges(fit_stack_by_chance(S, 60, OPTIONS).precisions).sum() < 20


@pytest.mark.parametrize("fdr", [0.05, 0.3])
def test_the_dial_is_about_the_share_of_false_edges(fdr):
    S = np.array([correlations(chain(25, 0.35), 300, seed) for seed in range(20)])
    found = edges(fit_stack_by_chance(S, 300, OPTIONS, Rule(fdr=fdr)).precisions)
    assert fdr / 2 < np.triu(found, 2).sum() / found.sum() < 1.3 * fdr


def test_a_stack_gives_each_matrix_its_own_fit():
    rows = np.array([40, 200, 1000])
    S = np.array([correlations(chain(10, 0.5), n) for n in rows])
    fits = fit_stack_by_chance(S, rows[:, None, None] * np.ones((10, 10)), OPTIONS)
    for k, n in enumerate(rows):
        alone = fit_by_chance(S[k], n, OPTIONS)
        assert_allclose(fits.precisions[k], alone.solution.precision, atol=0.01)
        assert fits.alphas[k] == pytest.approx(alone.alpha)


def test_weights_free_and_forbid():
    S, weights = correlations(chain(6, 0.6), 400), np.ones((6, 6))
    weights[0, 5] = weights[5, 0] = 0
    weights[2, 3] = weights[3, 2] = np.inf
    fit = fit_by_chance(S, 400, OPTIONS, Rule(weights=weights))
    assert_array_equal(fit.penalties[[0, 2], [5, 3]], [0, np.inf])
    assert fit.solution.precision[0, 5] != 0 == fit.solution.precision[2, 3]
    assert_optimal(S, fit)


@pytest.mark.parametrize("shared", [0, 3, 5, 6])
def test_a_wild_correlation_from_a_few_rows_is_no_edge_and_spoils_no_other(shared):
    S, information = chain(8, 0.6), np.full((8, 8), 1000)
    S[1, 4] = S[4, 1] = -0.999
    information[1, 4] = information[4, 1] = shared
    fit = fit_by_chance(S, information, OPTIONS)
    assert_allclose(fit.solution.precision, np.linalg.inv(chain(8, 0.6)), atol=0.05)


def hard_matrices():
    rng = np.random.default_rng(0)
    X, signs = rng.normal(size=(200, 5)), np.triu(rng.choice([-0.9, 0.9], (12, 12)), 1)
    yield signs + signs.T + np.eye(12), 1000
    for noise in 0, 1e-7, 1e-2:
        yield np.corrcoef(np.c_[X, X, X].T + noise * rng.normal(size=(15, 200))), 200
    yield np.ones((2, 2)), 10**7
    yield np.corrcoef(X[:3].T), 3
    yield np.corrcoef(X[:4].T), 4


@pytest.mark.parametrize(("S", "n"), list(hard_matrices()))
@pytest.mark.parametrize("weight", [None, 1e-9, 0.0])
def test_hard_matrices_get_an_answer(S, n, weight):
    weights = None if weight is None else np.full(S.shape, weight)
    S = (S + S.T) / 2
    assert_optimal(S, fit_by_chance(S, n, check_options(tol=1e-7), Rule(weights=weights)))


def test_a_fit_that_runs_out_of_time_keeps_an_honest_gap():
    S = correlations(chain(70, 0.8), 100)
    fit = fit_by_chance(S, 100, check_options(tol=1e-9, max_time=0))
    best = gista.solve(S, fit.penalties)
    assert not fit.solution.converged
    assert 0 < fit.solution.objective - best.objective <= fit.solution.gap
