"""Every selector on ordinal, incomplete, compositional and indefinite data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

import gista

pytestmark = pytest.mark.filterwarnings("ignore:The chosen alpha")

every_selector = pytest.mark.parametrize(
    "selector",
    [
        gista.GraphicalLassoCV(cv=2, n_refinements=1),
        gista.GraphicalLassoEBIC(alphas=6),
        gista.GraphicalLassoStARS(alphas=4, n_subsamples=4, threshold=0.3, random_state=0),
        gista.AdaptiveGraphicalLasso(0.1, n_reweights=0),
    ],
    ids=lambda selector: type(selector).__name__,
)


@pytest.fixture
def X():
    return gista.datasets.make_sparse_gaussian(5, 300, density=0.5, random_state=0).samples


def assert_solves(model, R):
    expected = gista.solve(R, model.alpha_, penalize_diagonal=model.penalize_diagonal, tol=1e-10)
    assert_allclose(model.partial_correlation_, expected.partial_correlation, atol=2e-3)


@every_selector
def test_worded_answers_with_holes_are_fitted_and_scored(selector, X):
    words = ["never", "at times", "often"]
    frame = pd.DataFrame({f"q{j}": pd.qcut(X[:, j], 3, words) for j in range(4)}).assign(z=X[:, 4])
    frame.iloc[::11, 0] = np.nan
    options = {"method": "mixed", "missing": "pairwise"}
    model = clone(selector).set_params(**options).fit(frame)
    assert_array_equal(model.ordinal_, [True] * 4 + [False])
    assert_solves(model, gista.correlation(frame, **options))
    few = frame[frame.q1 == "often"]
    assert model.score(few.assign(q1=few.q1.cat.remove_unused_categories())) == model.score(few)


@every_selector
def test_counts_are_fitted_and_scored_as_log_ratios(selector, X):
    counts = np.random.default_rng(0).poisson(20 * np.exp(X))
    model = clone(selector).set_params(method="clr", pseudocount=0.5).fit(counts)
    ratios = np.log(counts + 0.5) - np.log(counts + 0.5).mean(axis=1, keepdims=True)
    assert_solves(model, np.corrcoef(ratios.T))
    density = stats.multivariate_normal(ratios.mean(axis=0), model.covariance_)
    assert model.score(counts) == pytest.approx(density.logpdf(ratios).mean())


@every_selector
@pytest.mark.parametrize("missing", ["pairwise", "em"])
def test_a_row_with_holes_is_scored_by_its_marginal_density(selector, X, missing):
    X[np.random.default_rng(0).random(X.shape) < 0.15] = np.nan
    model = clone(selector).set_params(missing=missing).fit(X)
    densities, distances = [], []
    for row in X[:30] - model.location_:
        seen = ~np.isnan(row)
        covariance = model.covariance_[np.ix_(seen, seen)]
        densities.append(stats.multivariate_normal(cov=covariance).logpdf(row[seen]))
        distances.append(row[seen] @ np.linalg.solve(covariance, row[seen]))
    assert model.score(X[:30]) == pytest.approx(np.mean(densities))
    assert_allclose(model.mahalanobis(X[:30]), distances)


@pytest.mark.parametrize(
    ("selector", "sizes"),
    [
        (gista.GraphicalLassoCV(cv=3), [300] + [200, 100] * 3),
        (gista.GraphicalLassoStARS(n_subsamples=3, subsample_size=50), [300, 50, 50, 50]),
    ],
)
def test_a_function_is_applied_once_to_each_part(X, selector, sizes):
    seen = []

    def method(rows):
        seen.append(len(rows))
        return np.corrcoef(rows.T)

    clone(selector).set_params(method=method).fit(X)
    assert seen == sizes


def test_cross_validation_on_ranks_ignores_increasing_transformations(X):
    model = gista.GraphicalLassoCV(method="spearman", cv=3, n_refinements=2)
    expected = clone(model).fit(X).partial_correlation_
    assert_allclose(model.fit(np.exp(3 * X)).partial_correlation_, expected, atol=1e-8)


@pytest.mark.parametrize("selector", [gista.GraphicalLassoCV(), gista.GraphicalLassoStARS()])
def test_penalties_without_a_solution_are_left_out_aloud(X, selector):
    def indefinite(rows):  # it has a solution exactly when alpha is above 0.4
        return np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])

    model = clone(selector).set_params(method=indefinite, penalize_diagonal=False)
    with pytest.warns(gista.ConvergenceWarning, match=r"no solution at alpha=0\.3.*the 2 larger"):
        model.set_params(alphas=[0.8, 0.5, 0.3, 0.2]).fit(X[:, :3])
    assert model.alpha_ >= 0.5
    with pytest.raises(gista.NoSolutionError):
        model.set_params(alphas=[0.3, 0.2]).fit(X[:, :3])


def test_ebic_refuses_weights_that_are_shares_of_one(X):
    with pytest.raises(ValueError, match="Scale sample_weight"):
        gista.GraphicalLassoEBIC().fit(X, sample_weight=np.full(300, 1 / 300))


def test_stars_keeps_fractional_weights_with_their_rows(X):
    spoilt = np.vstack([X, np.random.default_rng(0).normal(0, 5, (30, 5))])
    weights = np.repeat([0.9, 1e-9], [300, 30])
    model = gista.GraphicalLassoStARS(alphas=[0.1], random_state=0)
    source, target, _ = clone(model).fit(X).edges()[0]
    assert model.fit(spoilt, sample_weight=weights).edge_frequencies_[source, target] == 1
    assert_solves(model, np.corrcoef(X.T))
