"""The fit, its gaps and its search, against the optimality conditions and independent solvers."""

import pickle

import numpy as np
import pytest
from scipy import optimize

import gista
from gista._models.temporal.gap import Prover
from gista._models.temporal.lasso import Lagged

pytest.importorskip("sklearn")


def simulate(n, p, seed=0):
    """Each variable remembers itself, every other one drives the next, and shocks form a chain."""
    effects = 0.4 * np.eye(p) + 0.4 * np.eye(p, k=-1) * (np.arange(p) % 2 == 0)
    theta = np.eye(p) - 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1))
    X = np.random.default_rng(seed).normal(size=(n, p)) @ np.linalg.cholesky(np.linalg.inv(theta)).T
    for t in range(1, n):
        X[t] += effects @ X[t - 1]
    return (X - X.mean(axis=0)) / X.std(axis=0, ddof=1), effects, theta


def halves(X):
    return X[:-1] - X[:-1].mean(axis=0), X[1:] - X[1:].mean(axis=0)


def residual_covariance(X, coefficients):
    before, after = halves(X)
    residuals = after - before @ coefficients.T
    return residuals.T @ residuals / len(residuals)


def objective(X, coefficients, theta, alpha, beta):
    fit = np.vdot(residual_covariance(X, coefficients), theta) - np.linalg.slogdet(theta)[1]
    return fit + 2 * alpha * abs(np.triu(theta, 1)).sum() + 2 * beta * abs(coefficients).sum()


def best_coefficients(X, theta, beta):
    """By scikit-learn's lasso, on the regression that Θ's factor makes ordinary."""
    from sklearn.linear_model import Lasso

    (before, after), root = halves(X), np.linalg.cholesky(theta)
    lasso = Lasso(beta / len(theta), fit_intercept=False, tol=1e-13, max_iter=100_000)
    return lasso.fit(np.kron(root.T, before), (after @ root).T.ravel()).coef_.reshape(theta.shape)


@pytest.mark.parametrize(("n", "p", "beta"), [(200, 5, 0.05), (28, 30, 0.55), (400, 100, 0.2)])
def test_both_blocks_meet_the_optimality_conditions(n, p, beta):
    X = simulate(n, p)[0]
    fit = gista.GraphicalVAR(0.2, beta, tol=1e-7).fit(X)
    (before, after), B, theta = halves(X), fit.coefficients_.T, fit.precision_
    pull = before.T @ (after - before @ B) @ theta / (n - 1)
    slack = np.linalg.inv(theta) - residual_covariance(X, B.T)
    assert fit.gap_ == max(fit.precision_gap_, fit.coefficient_gap_) <= 1e-7
    assert B.any()
    for value, slope, size in ((B, pull, beta), (theta, slack, 0.2 * (1 - np.eye(p)))):
        assert (abs(slope) <= size + 1e-3).all()
        assert abs(slope - size * np.sign(value))[value != 0].max() < 1e-3


def test_no_penalty_gives_standardised_least_squares_and_predicts_in_the_units_of_the_data():
    X = simulate(100, 4)[0] * [1, 1e3, 1e-3, 5] + [0, 1e4, 2, -3]
    fit, design = gista.GraphicalVAR(0, 0).fit(X), np.c_[np.ones(99), X[:-1]]
    solution = np.linalg.lstsq(design, X[1:], rcond=None)[0]
    residuals = X[1:] - design @ solution
    scale = X.std(axis=0, ddof=1)
    np.testing.assert_allclose(fit.coefficients_, solution[1:].T * scale / scale[:, None], 1e-6)
    np.testing.assert_allclose(fit.intercept_, solution[0], rtol=1e-6)
    np.testing.assert_allclose(fit.predict(X[:-1]), design @ solution, rtol=1e-6)
    covariance = residuals.T @ residuals / 99
    np.testing.assert_allclose(fit.covariance_, covariance / np.outer(scale, scale), rtol=1e-3)
    assert fit.score(X) == pytest.approx(-np.linalg.slogdet(2 * np.pi * np.e * covariance)[1] / 2)
    assert np.nanmean(fit.mahalanobis(X)) == pytest.approx(4, rel=1e-3)
    b, noise = solution[2, 0], covariance[0, 0] * np.linalg.inv(covariance)[1, 1]
    assert fit.partial_directed_correlation_[0, 1] == pytest.approx(b / np.sqrt(noise + b**2), 1e-3)


@pytest.mark.parametrize(("n", "beta"), [(80, 0.1), (6, 0.1)])  # with six, XᵀX is singular
@pytest.mark.parametrize("distance", [0, 1e-4, 1e-2, 1])
def test_the_gap_of_the_coefficients_bounds_their_error_closely(n, beta, distance):
    X, _, theta = simulate(n, 6)
    best, data = best_coefficients(X, theta, beta), Lagged(np.cov(np.hstack(halves(X)).T, ddof=0))
    moved = best + distance * np.random.default_rng(1).normal(size=best.shape) * (best != 0)
    B = moved.T[None]
    (gap,) = Prover(data).coefficient_gap(B, theta[None], data.residual_covariance(B), beta)
    error = objective(X, moved, theta, 0, beta) - objective(X, best, theta, 0, beta)
    assert best.any()
    assert max(error, 0) < gap < 1e-8 + 100 * distance * (1 + distance)


@pytest.mark.parametrize("distance", [1e-4, 1e-3, 5e-3])
def test_the_gap_of_the_precision_follows_a_move_of_the_coefficients(distance):
    """Without a penalty, the best precision is the inverse."""
    X, effects, _ = simulate(100, 4)
    data, moved = Lagged(np.cov(np.hstack(halves(X)).T, ddof=0)), effects + distance * np.eye(4)
    old, new = (residual_covariance(X, B) for B in (effects, moved))
    theta = np.linalg.inv(old)
    (gap,) = Prover(data).precision_gap(moved.T[None], theta[None], (new - old)[None], np.zeros(1))
    error = objective(X, moved, theta, 0, 0) - objective(X, moved, np.linalg.inv(new), 0, 0)
    assert 0 < error < gap < 4 * error


def test_ill_conditioned_series_reach_tol():
    """A strong common cause leaves both the past and the residuals nearly collinear."""
    X = simulate(150, 40)[0]
    assert gista.GraphicalVAR(0.05, 0.1).fit(0.3 * X + X[:, :1] + X[:, 1:2]).gap_ <= 1e-6


def test_a_fit_that_stops_early_warns_and_its_gaps_still_hold():
    from sklearn.covariance import graphical_lasso

    X = simulate(200, 5)[0]
    with pytest.warns(gista.ConvergenceWarning, match="max_iter"):
        fit = gista.GraphicalVAR(0.1, 0.05, max_iter=1).fit(X)
    B, theta = fit.coefficients_, fit.precision_
    reached = objective(X, B, theta, 0.1, 0.05)
    better = objective(X, best_coefficients(X, theta, 0.05), theta, 0.1, 0.05)
    assert 1e-5 < reached - better <= fit.coefficient_gap_
    other = graphical_lasso(residual_covariance(X, B), 0.1, tol=1e-9, enet_tol=1e-12)[1]
    assert reached - objective(X, B, other, 0.1, 0.05) <= fit.precision_gap_ <= 1e-6


@pytest.fixture(scope="module")
def searched():
    X, effects, theta = simulate(600, 4)
    return gista.GraphicalVAR(alphas=12, betas=12).fit(X), X, effects, theta


def test_the_search_finds_both_networks(searched):
    fit, _, effects, theta = searched
    assert {(edge.target, edge.source) for edge in fit.directed_edges()} == {
        *map(tuple, np.argwhere(effects).tolist())
    }
    np.testing.assert_array_equal(fit.precision_ != 0, theta != 0)
    assert "6 temporal effects, 4 of them" in fit.summary()


def test_a_long_series_is_searched_past_the_default_grid():
    X, effects, theta = simulate(20_000, 4)
    fit = gista.GraphicalVAR().fit(X)
    assert fit.coefficients_[effects != 0].all()
    assert fit.precision_[theta != 0].all()
    assert fit.beta_ < 0.05 * fit.betas_[1]


def test_the_criterion_is_that_of_the_refitted_precision(searched):
    fit, X = searched[:2]
    S, free = residual_covariance(X, fit.coefficients_), np.triu(fit.precision_) != 0

    def loss(entries):
        theta = np.zeros((4, 4))
        theta[free] = entries
        theta += np.triu(theta, 1).T
        values = np.linalg.eigvalsh(theta)
        return np.vdot(S, theta) - np.log(values).sum() if values[0] > 0 else 1e3

    count = free.sum() - 4 + np.count_nonzero(fit.coefficients_)
    least = optimize.minimize(loss, fit.precision_[free]).fun
    expected = 599 * least + count * (np.log(599) + 2 * np.log(8))
    assert np.nanmin(fit.criterion_) == pytest.approx(expected, abs=0.1)


def test_fixed_penalties_and_pickles_give_the_same_fit(searched):
    fit, X = searched[:2]
    stored = pickle.dumps(fit)
    assert b"gista._" not in stored
    for other in (pickle.loads(stored), fit.with_fixed_penalties().fit(X)):
        np.testing.assert_array_equal(other.predict(X), fit.predict(X))


def test_the_temporal_graph_is_directed(searched):
    pytest.importorskip("networkx")
    fit = searched[0]
    graph = fit.to_networkx(temporal=True)
    assert graph[0][1]["weight"] == fit.partial_directed_correlation_[1, 0] > 0
    assert not graph.has_edge(1, 0)
    assert fit.to_networkx().has_edge(1, 0)


@pytest.mark.filterwarnings("ignore:The chosen", "ignore:Below")
@pytest.mark.parametrize("shape", [(500, 10), (40, 6), (30, 30)])
def test_noise_gives_no_network(shape):
    fit = gista.GraphicalVAR(alphas=8, betas=8).fit(np.random.default_rng(0).normal(size=shape))
    assert fit.edges() == fit.directed_edges() == []


def test_a_lagged_copy_is_named():
    X = simulate(100, 3)[0]
    with pytest.raises(gista.UnsolvedError, match="predicts variable 3 all but exactly"):
        gista.GraphicalVAR().fit(np.c_[X[1:], X[:-1, 0]])
    with pytest.raises(gista.UnsolvedError, match="too few for beta"):
        gista.GraphicalVAR(0.3, 0.1).fit(simulate(8, 10)[0])


def test_covariates_remove_what_differs_between_subjects():
    rng, subjects = np.random.default_rng(0), np.arange(600) // 200
    X, names = rng.normal(size=(600, 3)) + 3.0 * subjects[:, None], np.array([*"abc"])[subjects]
    assert gista.GraphicalVAR(0.2, 0.2).fit(X, runs=subjects).directed_edges()
    fit = gista.GraphicalVAR(0.2, 0.2).fit(X, runs=subjects, covariates=names)
    assert fit.edges() == fit.directed_edges() == []
    means = X.reshape(3, 200, 3).mean(axis=1)[subjects]
    np.testing.assert_allclose(fit.predict(X, covariates=names), means, atol=0.02)


@pytest.mark.parametrize(
    "options", [{"alpha": -1}, {"beta": "x"}, {"betas": [np.inf]}, {"gamma": -1}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        gista.GraphicalVAR(**options).fit(simulate(50, 3)[0])
