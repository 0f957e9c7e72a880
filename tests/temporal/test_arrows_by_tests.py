"""One series with `fdr`, against known networks and plain regressions."""

import pickle
import warnings

import numpy as np
import pytest
from diaries import between_variables, cascade, chain, draw
from scipy import stats

import gista
from gista._models.temporal.gap import Prover
from gista._models.temporal.lasso import Lagged
from gista._models.temporal.support import regress_on_causes

pytest.importorskip("sklearn")
pytestmark = pytest.mark.filterwarnings("error")


def halves(X):
    Z = X / X.std(axis=0, ddof=1)
    return Z[:-1] - Z[:-1].mean(axis=0), Z[1:] - Z[1:].mean(axis=0)


@pytest.fixture(scope="module")
def fitted():
    X = draw(1, 800, cascade(6))[0]
    return gista.GraphicalVAR(fdr=0.02).fit(X), X


def test_both_networks_are_found(fitted):
    fit = fitted[0]
    np.testing.assert_array_equal(fit.coefficients_ != 0, cascade(6) != 0)
    np.testing.assert_array_equal(fit.precision_ != 0, chain(6) != 0)
    assert "fdr=0.02" in fit.summary()


@pytest.mark.parametrize("p", [10, 35])  # tested in one regression, and in one for each variable
def test_few_arrows_are_false_or_missed(p):
    true = between_variables(cascade(p))
    series = (draw(1, 400, cascade(p), seed=seed)[0] for seed in range(10))
    fits = (gista.GraphicalVAR(fdr=0.1).fit(X) for X in series)
    found = np.array([between_variables(fit.coefficients_) for fit in fits])
    assert (found & ~true).sum() <= 0.12 * found.sum()
    assert (found & true).sum() >= 0.9 * 10 * true.sum()


@pytest.mark.parametrize("shape", [(300, 8), (30, 60)])
@pytest.mark.parametrize("volatility", [0, 0.6])
def test_noise_seldom_has_an_arrow(shape, volatility):
    rng = np.random.default_rng(0)
    n_wrong = 0
    for _ in range(15):
        sizes = np.exp(volatility * rng.normal(size=(shape[0] // 10, 1))).repeat(10, axis=0)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of wild rows
            fit = gista.GraphicalVAR(fdr=0.1).fit(sizes * rng.normal(size=shape))
        n_wrong += between_variables(fit.coefficients_).any()
    assert n_wrong <= 4


def test_two_wild_rows_in_a_row_make_no_arrow():
    X = np.random.default_rng(0).normal(size=(500, 5))
    X[100, 0] = X[101, 3] = 15
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of those rows
        assert gista.GraphicalVAR(fdr=0.1).fit(X).coefficients_[3, 0] == 0


def test_z_is_that_of_the_regression_on_the_other_causes():
    X = draw(1, 300, cascade(32))[0]
    fit = gista.GraphicalVAR(fdr=0.1).fit(X)
    before, after = halves(X)
    causes = np.flatnonzero(fit.coefficients_[5])
    slopes, (squares,) = np.linalg.lstsq(before[:, causes], after[:, 5], rcond=None)[:2]
    freedom = len(before) - len(causes) - 1
    variances = np.linalg.inv(before[:, causes].T @ before[:, causes]).diagonal()
    t = slopes / np.sqrt(variances * squares / freedom)
    expected = np.sign(t) * stats.norm.isf(stats.t.sf(abs(t), freedom))
    np.testing.assert_allclose(fit.temporal_z_scores_[5, causes], expected, rtol=0.02)


def test_the_tables_hold_the_evidence(fitted):
    fit = fitted[0]
    arrows = fit.directed_edge_table()
    places = (arrows["target"], arrows["source"])
    np.testing.assert_array_equal(arrows["z"], fit.temporal_z_scores_[places])
    assert np.isfinite(fit.temporal_q_values_).sum() == len(arrows["z"]) == 10
    for table in (arrows, fit.edge_table()):
        np.testing.assert_array_equal(np.sign(table["z"]), np.sign(table["weight"]))
        assert (table["q_value"] <= 0.02).all()


def test_the_fit_meets_the_optimality_conditions(fitted):
    fit, X = fitted
    before, after = halves(X)
    residuals = after - before @ fit.coefficients_.T
    assert abs(residuals.T @ before)[fit.coefficients_ != 0].max() < 1e-8
    slack = fit.covariance_ - residuals.T @ residuals / len(residuals)
    linked = fit.precision_ != 0
    expected = fit.penalties_[linked] * np.sign(fit.precision_[linked])
    np.testing.assert_allclose(slack[linked], expected, atol=1e-3)
    assert fit.gap_ == max(fit.precision_gap_, fit.coefficient_gap_) <= 1e-6


@pytest.mark.parametrize("distance", [1e-5, 1e-2, 1])
def test_the_gap_of_least_squares_bounds_its_error_closely(fitted, distance):
    before, after = halves(fitted[1])
    data = Lagged(np.cov(np.hstack([before, after]).T, ddof=0))
    arrows = cascade(6).T != 0
    best, convexity = regress_on_causes(data, arrows)
    moved = best + distance * arrows * np.random.default_rng(0).normal(size=(6, 6))
    error = (after - before @ moved).var(axis=0).sum() - (after - before @ best).var(axis=0).sum()
    assert error <= Prover(data).least_squares_gap(moved, arrows, convexity) <= 10 * error


def test_the_order_and_the_units_of_the_columns_do_not_matter(fitted):
    fit, X = fitted
    order = [3, 0, 5, 1, 4, 2]
    other = gista.GraphicalVAR(fdr=0.02).fit(X[:, order] * np.logspace(-3, 3, 6))
    among = np.ix_(order, order)
    np.testing.assert_allclose(other.coefficients_, fit.coefficients_[among], atol=1e-9)
    np.testing.assert_allclose(other.precision_, fit.precision_[among], atol=1e-3)


def test_pickles_and_fixed_penalties_give_the_same_fit(fitted):
    fit, X = fitted
    stored = pickle.dumps(fit)
    assert b"gista._" not in stored
    for other in (pickle.loads(stored), fit.with_fixed_penalties().fit(X)):
        np.testing.assert_array_equal(other.predict(X), fit.predict(X))


def test_a_refit_by_penalties_forgets_the_evidence(fitted):
    fit = gista.GraphicalVAR(fdr=0.1).fit(fitted[1])
    fit.set_params(fdr=None, alpha=0.1, beta=0.1).fit(fitted[1])
    assert (
        list(fit.edge_table()) == list(fit.directed_edge_table()) == ["source", "target", "weight"]
    )


@pytest.mark.parametrize("options", [{"fdr": 0.1}, {"alpha": 0.01, "beta": 0.01}])
def test_running_out_of_time_is_said(fitted, options):
    with pytest.warns(gista.ConvergenceWarning, match="max_time"):
        gista.GraphicalVAR(**options, max_time=1e-9).fit(fitted[1])


@pytest.mark.parametrize("options", [{"fdr": 0}, {"fdr": "low"}, {"fdr": 0.1, "beta": 0.1}])
def test_a_bad_fdr_is_refused(fitted, options):
    with pytest.raises(ValueError, match="fdr"):
        gista.GraphicalVAR(**options).fit(fitted[1])
