"""Rare answers, covariates and several tables, where they meet the searches and the inference."""

import warnings

import numpy as np
import pytest

import gista
from gista.inference import bootstrap, centrality, compare


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", [gista.GraphicalLassoEBIC, gista.AdaptiveGraphicalLasso])
@pytest.mark.parametrize(("n", "rate"), [(200, 0.1), (1000, 0.03)])
def test_independent_rare_counts_stay_apart_and_linked_ones_do_not(estimator, n, rate):
    rng = np.random.default_rng(0)
    X = rng.poisson(rate, (n, 20))
    assert len(estimator(method="polychoric").fit(X).edges()) <= 1
    X[:, 1] = X[:, 0] + rng.poisson(rate / 3, n)
    edges = estimator(method="polychoric").fit(X).edges()
    assert edges[0][:2] == (0, 1)
    assert len(edges) <= 3


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_resamples_of_independent_rare_counts_have_few_edges():
    X = np.random.default_rng(0).poisson(0.1, (200, 20))
    draws = bootstrap(gista.GraphicalLassoEBIC(method="polychoric"), X, 10, random_state=0)
    assert np.triu(draws.inclusion, 1).sum() < 8  # of 190 pairs, in the mean resample


def test_edges_that_rest_on_impossible_correlations_are_named():
    S = np.eye(5)
    S[1:4, 1:4] = [[1, 0.94, 0.75], [0.94, 1, 0.4], [0.75, 0.4, 1]]
    assert np.linalg.det(S) < 0
    model = gista.AutoGraphicalLasso(covariance="precomputed", n_samples=1000)
    with pytest.warns(UserWarning, match="variables 1, 2, 3 contradict"):
        model.fit(S)
    with warnings.catch_warnings(action="error"):
        model.fit(np.delete(np.delete(S, 2, 0), 2, 1))  # the remedy
        model.fit(0.98 ** abs(np.subtract.outer(range(5), range(5))))  # strong, but possible


def test_an_indefinite_matrix_of_many_ratings_is_no_contradiction():
    X = np.random.default_rng(0).normal(size=(60, 51))
    X = np.digitize(X[:, 1:] + X[:, :-1], [-1.5, -0.5, 0.5, 1.5])
    assert np.linalg.eigvalsh(gista.correlation(X, "polychoric"))[0] < 0
    with warnings.catch_warnings(action="error"):
        gista.AutoGraphicalLasso().fit(X)


def test_cross_validation_sees_nothing_of_the_covariates_effects():
    rng = np.random.default_rng(0)
    X, covariates = rng.normal(size=(200, 6)), rng.normal(size=(200, 2))
    X[:, 1] += X[:, 0]
    moved = X + covariates @ rng.normal(0, 5, (2, 6))
    first, second = (gista.GraphicalLassoCV().fit(A, covariates=covariates) for A in (X, moved))
    for name, scores in first.cv_results_.items():
        np.testing.assert_allclose(second.cv_results_[name], scores, atol=1e-4)
    design = np.column_stack([np.ones(200), covariates])
    residuals = moved - design @ np.linalg.lstsq(design, moved, rcond=None)[0]
    expected = gista.solve(np.cov(residuals.T, bias=True), second.alpha_).precision
    np.testing.assert_allclose(second.precision_, expected, atol=5e-3)


def test_compare_takes_the_log_ratios_of_each_count_table_apart():
    rng = np.random.default_rng(0)
    logs = rng.normal(5, 1, (2, 150, 9))
    logs[1, :, 5] = logs[1, :, 0] + rng.normal(0, 0.3, 150)
    logs[:, :, 4:] += rng.normal(0, 1, (2, 150, 1))  # the second table's own depth
    counts = [np.split(np.exp(group).round(), [4], axis=1) for group in logs]
    by_hand = [
        np.hstack([np.log1p(part) - np.log1p(part).mean(axis=1, keepdims=True) for part in group])
        for group in counts
    ]
    found = compare(gista.GraphicalLasso(0.2, method="clr"), *counts, 39, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # log-ratios sum to zero
        plain = gista.GraphicalLasso(0.2, standardize=True)
        expected = compare(plain, *by_hand, 39, random_state=0)
    np.testing.assert_allclose(found.difference, expected.difference, atol=2e-3)
    assert found.structure_p == expected.structure_p == 1 / 40


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_predictability_is_refused_on_an_indefinite_network():
    X = np.random.default_rng(0).normal(size=(10, 20))
    fit = gista.NeighborhoodSelection(0.01).fit(X)
    assert np.linalg.eigvalsh(fit.precision_)[0] < 0
    with pytest.raises(ValueError, match=r"not positive definite.*raise alpha"):
        centrality(fit)
    strength = centrality(fit, measures=["strength"])["strength"]
    np.testing.assert_allclose(strength, abs(fit.partial_correlation_).sum(axis=1) - 1)
    assert (centrality(fit.set_params(alpha=0.6).fit(X))["predictability"] < 1).all()


def test_the_average_network_does_not_depend_on_the_groups_units():
    rows = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 2000)
    model = gista.JointGraphicalLasso(0, 0, standardize="each")
    (edge,) = model.fit([rows * [1, 10], rows * [10, 1]]).edges()
    assert edge.weight == pytest.approx(np.corrcoef(rows.T)[0, 1], abs=1e-3)
