"""NeighborhoodSelection against scikit-learn's Lasso, exact arithmetic and known networks."""

import pickle
from fractions import Fraction

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Lasso
from sklearn.preprocessing import scale
from sklearn.utils.estimator_checks import check_estimator

import gista
from gista import NeighborhoodSelection
from gista._kernels.backend import kernels
from gista._models.neighborhood.gap import lasso_gaps, rounding_of

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")


def chain(n, p, seed=0, memory=0.6):
    X = np.random.default_rng(seed).normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = memory * X[:, j - 1] + np.sqrt(1 - memory**2) * X[:, j]
    return X


def by_sklearn(X, alpha):
    Z, p = scale(X), X.shape[1]
    lasso = Lasso(alpha, fit_intercept=False, tol=1e-13, max_iter=10**6)
    return np.array(
        [np.insert(lasso.fit(np.delete(Z, j, 1), Z[:, j]).coef_, j, 0) for j in range(p)]
    )


def objectives(X, coefficients, alpha):
    Z = scale(X)
    return np.square(Z - Z @ coefficients.T).mean(axis=0) / 2 + alpha * abs(coefficients).sum(1)


def pairs(model):
    return {(edge.source, edge.target) for edge in model.edges()}


@pytest.mark.parametrize(("n", "p", "alpha"), [(200, 12, 0.05), (15, 70, 0.2), (12, 40, 0.02)])
def test_each_row_is_scikit_learns_lasso(backend, n, p, alpha):
    X = chain(n, p) * np.arange(1, p + 1) + 7
    expected = by_sklearn(X, alpha)
    for rule, join in ("or", np.logical_or), ("and", np.logical_and):
        model = NeighborhoodSelection(alpha, rule).fit(X)
        assert_allclose(model.coef_, expected, atol=1e-6)
        assert pairs(model) == set(map(tuple, np.argwhere(np.triu(join(expected, expected.T)))))
        assert 0 < model.gaps_.min() <= model.gaps_.max() == model.gap_ <= 1e-6
        assert_array_equal(model.precision_, model.precision_.T)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_copied_columns_still_reach_the_optimum(backend):
    X = chain(30, 8)
    X = np.c_[X, X[:, :3], -X[:, :1], X[:, 4] + X[:, 5]]
    model = NeighborhoodSelection(0.05).fit(X)
    best = objectives(X, by_sklearn(X, 0.05), 0.05)
    assert model.gap_ <= 1e-6
    assert (objectives(X, model.coef_, 0.05) <= best + model.gaps_).all()
    assert abs(model.partial_correlation_).max() <= 1 + 1e-15


@pytest.mark.parametrize("error", [0.3, 1e-3, 1e-6])
def test_the_gap_bounds_the_excess_of_wrong_coefficients(error):
    X, alpha = chain(10, 20), 0.1
    S, best = np.corrcoef(X.T), by_sklearn(X, alpha)
    B = best * (1 + error * np.random.default_rng(1).normal(size=best.shape))
    G, norms = (S - B @ S) * (1 - np.eye(20)), abs(B).sum(1)
    sums = np.c_[(B * S).sum(1), (B * G).sum(1), alpha * norms, (abs(G).max(1) - alpha).clip(0)]
    gaps = lasso_gaps(sums, norms, alpha, rounding_of(10, 20))
    assert (objectives(X, B, alpha) - objectives(X, best, alpha) <= gaps).all()
    assert gaps.max() < 20 * error


def test_the_gap_holds_in_exact_arithmetic(backend):
    # Balanced signs are standardised already, so the true problem is rational.
    rng = np.random.default_rng(0)
    X = np.array([rng.permutation([1, -1] * 7) for _ in range(18)]).T
    model, alpha = NeighborhoodSelection(0.1, tol=1e-10).fit(X), Fraction(0.1)
    Z = X.astype(object)
    for j, (row, gap) in enumerate(zip(model.coef_, model.gaps_, strict=True)):
        b = np.array([Fraction(value) for value in row])
        r = Z[:, j] - Z @ b
        dual = r * min(1, alpha / abs(np.delete(Z.T @ r, j) / 14).max())
        exact = r @ r / 28 + alpha * abs(b).sum() - (dual @ Z[:, j] / 14 - dual @ dual / 28)
        assert 0 <= exact <= gap <= 1e-10


def test_the_kernel_takes_a_penalty_for_each_pair(backend):
    S, rng = np.corrcoef(chain(60, 9).T), np.random.default_rng(0)
    gram, weights = kernels.matrix(9, 9, float), kernels.matrix(9, 9, float)
    gram[...], weights[...] = S, rng.uniform(0.02, 0.3, (9, 9))
    empty = np.zeros(10, np.intp), np.empty(0, np.intc), np.empty(0)
    (indptr, indices, values), sums = kernels.regress_columns(gram, weights, empty, 1)
    B = np.zeros((9, 9))
    B[np.arange(9).repeat(np.diff(indptr)), indices] = values
    G = (S - B @ S) * (1 - np.eye(9))
    assert_allclose(G[B != 0], (weights * np.sign(B))[B != 0])
    assert (abs(G) <= weights + 1e-12).all()
    assert_allclose(sums[:, 2], (abs(B) * weights).sum(1))


def test_a_small_penalty_gives_the_inverse_covariance(backend):
    X = chain(300, 5) * [1, 2, 3, 4, 5]
    model = NeighborhoodSelection(1e-7).fit(X)
    assert_allclose(model.precision_, np.linalg.inv(np.cov(X.T, bias=True)), atol=1e-5)


@pytest.mark.parametrize("rule", ["or", "and"])
def test_stars_counts_the_lassos_of_its_subsamples(backend, rule):
    X, grid = chain(80, 8), [0.5, 0.3, 0.1, 0.03]
    options = {"n_subsamples": 4, "subsample_size": 50, "alphas": grid, "early_stop": False}
    model = NeighborhoodSelection(None, rule, random_state=3, **options).fit(X)
    random, join = np.random.RandomState(3), getattr(np, f"logical_{rule}")
    draws = [random.choice(80, 50, False) for _ in range(4)]
    for alpha, instability in zip(grid, model.instability_, strict=True):
        f = np.mean([join(B := by_sklearn(X[rows], alpha), B.T) for rows in draws], axis=0)
        assert instability == pytest.approx((4 * f * (1 - f)).sum() / 56)
        if alpha == model.alpha_:
            assert_allclose(model.edge_frequencies_, f)
    assert_allclose(model.with_fixed_penalties().fit(X).coef_, model.coef_)


def test_stars_finds_a_chain_with_any_number_of_jobs():
    X = chain(1000, 15)
    with joblib.parallel_backend("threading"):
        one, two = (NeighborhoodSelection(random_state=0, n_jobs=n).fit(X) for n in (1, 2))
    assert {(j, j + 1) for j in range(14)} <= pairs(one)
    assert len(pairs(one)) <= 18
    assert_array_equal(one.instability_, two.instability_)
    assert not hasattr(one.set_params(alpha=0.2).fit(X), "instability_")


@pytest.mark.parametrize("options", [{"method": "kendall"}, {"missing": "pairwise"}])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_indefinite_correlations_are_mended(backend, options):
    X = chain(25, 30)
    if "missing" in options:
        X[np.random.default_rng(0).random(X.shape) < 0.15] = np.nan
    values, vectors = np.linalg.eigh(gista.correlation(X, **options))
    assert values[0] < -0.01
    S = (vectors * values.clip(0)) @ vectors.T
    S /= np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    model = NeighborhoodSelection(0.05, **options).fit(X)
    G = (S - model.coef_ @ S) * (1 - np.eye(30))
    assert_allclose(G[model.coef_ != 0], 0.05 * np.sign(model.coef_[model.coef_ != 0]), atol=1e-8)
    assert abs(G).max() <= 0.05 + 1e-8
    assert NeighborhoodSelection(n_subsamples=3, alphas=3, **options).fit(X).gap_ <= 1e-6


def test_covariates_are_removed_first():
    X, age = chain(60, 6), np.arange(60.0)
    X += age[:, None] / 20
    residuals = X - np.vander(age, 2) @ np.polyfit(age, X, 1)
    model = NeighborhoodSelection(0.1).fit(X, covariates=age)
    assert_allclose(model.coef_, by_sklearn(residuals, 0.1), atol=1e-8)


def test_whole_weights_repeat_rows_and_the_score_is_the_squared_error():
    X, weights = chain(40, 6), np.arange(40) % 3
    model = NeighborhoodSelection(0.1).fit(X, sample_weight=weights)
    X = X.repeat(weights, axis=0)
    expected = by_sklearn(X, 0.1)
    assert_allclose(model.coef_, expected, atol=1e-8)
    assert model.score(X) == pytest.approx(-2 * objectives(X, expected, 0).mean())


@pytest.mark.parametrize("options", [{"alpha": 0.1}, {"n_subsamples": 2, "alphas": 2}])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_passes_the_estimator_checks(options):
    check_estimator(NeighborhoodSelection(**options))


def test_labels_reach_pickles_plots_and_inference():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    frame = pd.DataFrame(chain(400, 5), columns=list("abcde"))
    stored = pickle.dumps(NeighborhoodSelection(random_state=0).fit(frame))
    assert b"gista._" not in stored
    model = pickle.loads(stored)
    assert pairs(model) == {("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")}
    assert "StARS" in model.summary()
    assert gista.inference.centrality(model)["betweenness"].tolist() == [0, 3, 4, 3, 0]
    assert gista.inference.bootstrap(model.with_fixed_penalties(), frame, 8).inclusion[0, 1] == 1
    assert {text.get_text() for text in gista.plot.network(model).texts} >= set("abcde")
    assert gista.plot.selection(model).get_ylabel() == "instability"
    pyplot.close("all")


@pytest.mark.parametrize(
    "options",
    [{"alpha": 0}, {"alpha": "and"}, {"rule": "xor"}, {"threshold": 1}, {"alphas": [0.1, 0]}],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must"):
        NeighborhoodSelection(**options).fit(chain(30, 4))


def test_what_needs_a_gaussian_is_refused_and_an_unreachable_tol_warns():
    with pytest.warns(gista.ConvergenceWarning, match="rounding"):
        model = NeighborhoodSelection(0.1, tol=1e-20).fit(X := chain(30, 4))
    with pytest.raises(AttributeError, match="NeighborhoodSelection has no covariance_"):
        _ = model.covariance_
    with pytest.raises(TypeError, match="NeighborhoodSelection has no Mahalanobis"):
        model.mahalanobis(X)
