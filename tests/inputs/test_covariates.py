"""Covariates are removed as a regression removes them, wherever their rows go."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.model_selection import KFold

import gista
from gista._data.intake import read_table
from gista._data.reading import Reading
from gista._selection.cross_validation import _read_fold

pytestmark = pytest.mark.filterwarnings("error", "ignore:The chosen")
rng = np.random.default_rng
N = 120
C = pd.DataFrame({"age": rng(0).normal(50, 9, N), "site": rng(1).choice(list("abc"), N)})
DESIGN = np.c_[np.ones(N), C.age, C.site == "a", C.site == "b"].astype(float)
X = rng(2).normal(size=(N, 5)).cumsum(axis=1) + DESIGN * [1, 0.1, 2, 2] @ rng(3).normal(size=(4, 5))
HOLED = np.where(rng(4).random(X.shape) < 0.1, np.nan, X)


def residuals(Y, fitted=slice(None)):
    return Y - DESIGN @ np.linalg.lstsq(DESIGN[fitted], Y[fitted], rcond=None)[0]


def table(Y=X, covariates=C, weights=None, **options):
    return read_table(Y, Reading(**options), weights, covariates=covariates)


FORMS = {
    "pandas": lambda: C,
    "categorical": lambda: C.astype({"site": pd.CategoricalDtype(list("zcba"))}),
    "polars": lambda: pytest.importorskip("polars").DataFrame(C.to_dict("list")),
    "objects": C.to_numpy,
    "rows": lambda: C.to_numpy().tolist(),
    "dict": lambda: {"age": C.age, "site": list(C.site)},
    "with a constant": lambda: DESIGN,
    "collinear": lambda: C.assign(months=12 * C.age, in_a=C.site == "a", again=C.site),
    "far from zero": lambda: C.assign(age=C.age * 1e-3 + 1e3),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_residuals_correlations_and_costs_its_rank(form):
    found = gista.correlation(X, covariates=FORMS[form]())
    assert_allclose(found, np.corrcoef(residuals(X).T), atol=1e-9)
    assert table(covariates=FORMS[form]()).n_samples == N - 3


@pytest.mark.parametrize("column", [C.site, list(C.site), C.site.to_numpy(str), C.site.array])
def test_one_column_of_text_removes_each_levels_mean(column):
    within = X - pd.DataFrame(X).groupby(C.site).transform("mean").to_numpy()
    assert_allclose(gista.correlation(X, covariates=column), np.corrcoef(within.T))


def test_ebic_counts_the_rows_that_are_left():
    model = gista.GraphicalLassoEBIC().fit(X, covariates=C)
    given = gista.GraphicalLassoEBIC(covariance="precomputed", n_samples=N - 3)
    given.fit(np.cov(residuals(X).T, bias=True))
    assert_allclose(model.ebic_, given.ebic_)
    assert_allclose(model.precision_, given.precision_, atol=1e-6)
    assert "covariates 'age', 'site' (degrees of freedom: 3)" in model.summary()


@pytest.mark.parametrize(
    "model",
    [gista.GraphicalLasso(0.1, tol=1e-10), gista.LatentGraphicalLasso(0.1, 0.2, tol=1e-10)],
)
def test_new_rows_lose_the_effects_that_the_fit_found(model):
    model = pickle.loads(pickle.dumps(model.fit(X[:80], covariates=C[:80])))
    left, later = residuals(X, slice(80))[80:], C[80:][["site", "age"]]
    density = stats.multivariate_normal(np.zeros(5), model.covariance_).logpdf(left)
    assert model.score(X[80:], covariates=later) == pytest.approx(density.mean(), rel=1e-5)
    distances = (left @ model.precision_ * left).sum(axis=1)
    assert_allclose(model.mahalanobis(X[80:], covariates=later), distances)
    with pytest.raises(ValueError, match="removed the covariates 'age', 'site'"):
        model.score(X)
    with pytest.warns(UserWarning, match="'d', which the fit did not see"):
        assert np.isfinite(model.score(X, covariates=C.assign(site="d")))
    with pytest.raises(ValueError, match="had no covariates"):
        model.fit(X).score(X, covariates=C)


def test_held_out_rows_are_adjusted_with_the_training_rows_coefficients():
    for train, test in KFold(3).split(X):
        fitted, held = _read_fold(table(standardize=False), train, test)
        left = residuals(X, train)
        assert_allclose(fitted.S, np.cov(left[train].T, bias=True))
        assert_allclose(fitted.S + held.surprise, np.cov(left[test].T, bias=True))


def test_a_level_that_a_resample_lacks_costs_nothing():
    rows = np.flatnonzero(C.site != "c").repeat(2)
    (found,) = table().resampled([rows])
    assert found.n_samples == len(rows) - 2
    assert_allclose(found.S, np.corrcoef(residuals(X, rows)[rows].T))


@pytest.mark.parametrize("method", ["pearson", "nonparanormal", "mixed"])
def test_whole_weights_repeat_rows(method):
    warnings.filterwarnings("ignore", ".*repeat other rows")
    weights, Y = rng(5).integers(0, 4, N), np.c_[X[:, :2] > X[:, :2].mean(axis=0), X[:, 2:]]
    rows = np.arange(N).repeat(weights)
    found = table(Y, C, weights, method=method).estimate()
    expected = table(Y[rows], C.iloc[rows], method=method).estimate()
    assert_allclose(found.S, expected.S, atol=1e-8)
    assert_allclose(found.pair_information(), expected.pair_information())


def test_weights_that_sum_to_one_keep_most_of_it():
    assert table(weights=np.full(N, 1 / N)).n_samples == pytest.approx(1 - 3 / N)


def test_each_column_is_regressed_on_the_rows_that_it_has():
    left = pd.DataFrame({j: residuals(x, ~np.isnan(x)) for j, x in enumerate(HOLED.T)})
    assert_allclose(gista.correlation(HOLED, missing="pairwise", covariates=C), left.corr())


def test_em_maximises_the_likelihood_given_the_covariates():
    # With holes in one column only, the likelihood is a product of two regressions.
    Y, seen = X[:, :2].copy(), X[:, 0] < np.quantile(X[:, 0], 0.7)
    Y[~seen, 1] = np.nan
    both = np.c_[DESIGN, X[:, 0]][seen]
    slopes, (squares,), *_ = np.linalg.lstsq(both, X[seen, 1], rcond=None)
    shared = slopes[-1] * residuals(X[:, 0]).std()
    expected = shared / np.sqrt(shared**2 + squares / seen.sum())
    assert gista.correlation(Y, missing="em", covariates=C)[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize("method", ["pearson", "nonparanormal", "mixed"])
def test_a_row_that_lacks_a_covariate_is_refused_or_left_out(method):
    holed, Y = C.assign(site=C.site.where(C.index >= 7)), np.c_[X[:, 0] > X[:, 0].mean(), X[:, 1:]]
    with pytest.raises(ValueError, match=r"'site' is missing in row 0 .* 7 of the 120"):
        gista.correlation(Y, method, covariates=holed)
    with pytest.warns(UserWarning, match="They are left out"):
        found = table(Y, holed, method=method, missing="pairwise").estimate()
    expected = table(Y[7:], C[7:], method=method).estimate()
    assert_allclose(found.S, expected.S, atol=1e-8)
    assert_allclose(found.pair_information(), expected.pair_information())


def test_a_row_that_lacks_a_covariate_is_not_scored():
    model = gista.GraphicalLasso(0.1, missing="pairwise").fit(X, covariates=C)
    with pytest.warns(UserWarning, match="They are left out"):
        found = model.score(X, covariates=C.assign(age=C.age.where(C.index >= 30)))
    assert found == pytest.approx(model.score(X[30:], covariates=C[30:]))


def test_groups_have_regressions_of_their_own():
    halves, y = [slice(60), slice(60, None)], np.arange(N) // 60
    left = [residuals(X, half)[half] for half in halves]
    expected = gista.JointGraphicalLasso(0.1, 0.05, tol=1e-10).fit(left)
    model = gista.JointGraphicalLasso(0.1, 0.05, tol=1e-10)
    for data, covariates in (((X, y), C), (([X[h] for h in halves],), [C[h] for h in halves])):
        model.fit(*data, covariates=covariates)
        assert_allclose(model.precisions_, expected.precisions_, atol=1e-4)
        assert model.score(*data, covariates=covariates) == pytest.approx(expected.score(left))


@pytest.mark.parametrize("share", [0.5, 0.1])
@pytest.mark.parametrize("method", ["nonparanormal", "polychoric", "mixed"])
def test_ranks_and_levels_recover_the_latent_correlations(method, share):
    n, truth = 8000, np.eye(4)
    truth[2, 3] = truth[3, 2] = truth[0, 2] = truth[2, 0] = 0.5
    site = rng(0).random(n) < share
    Z = rng(1).multivariate_normal(np.zeros(4), truth, n) + 2 * site[:, None]
    Y = np.exp(Z) if method == "nonparanormal" else np.digitize(Z, [0.5, 1.5]).astype(float)
    if method == "mixed":
        Y[:, 1::2] = Z[:, 1::2]
    Y[rng(2).random(Y.shape) < 0.05] = np.nan
    assert gista.correlation(Y, method, "pairwise")[0, 1] > 0.2
    assert_allclose(gista.correlation(Y, method, "pairwise", covariates=site), truth, atol=0.05)


def test_answers_that_covariates_predict_carry_less_information():
    age = rng(0).normal(size=2000)
    Y = rng(1).normal(size=(2000, 2)) + 1.5 * age[:, None] > 0

    read = table(Y, age, method="polychoric")
    design = np.c_[np.ones(2000), read.design]  # age and its curves

    def reliability(y):
        def loss(b):
            return -special.log_ndtr((2 * y - 1) * (design @ b)).sum()

        z = (design @ optimize.minimize(loss, np.zeros(design.shape[1])).x).clip(-8, 8)
        return stats.norm.pdf(z) ** 2 / (special.ndtr(z) * special.ndtr(-z))

    found = read.estimate().information[0, 1]
    assert found == pytest.approx(reliability(Y[:, 0]) @ reliability(Y[:, 1]), rel=0.01)


def test_a_site_links_nothing_once_it_is_removed():
    site = rng(0).integers(0, 4, 600)
    Z = rng(1).normal(size=(600, 12)) + 0.7 * site[:, None]
    Y = np.c_[np.exp(Z[:, :4]), np.digitize(Z[:, 4:8], [0, 1, 2]), Z[:, 8:] > 3.3]
    assert len(gista.AutoGraphicalLasso().fit(Y).edges()) > 20
    assert len(gista.AutoGraphicalLasso().fit(Y, covariates=site.astype(str)).edges()) <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "spearman"}, "method='spearman' cannot .* method='nonparanormal'"),
        ({"method": lambda Y: np.corrcoef(Y.T)}, "A function as method cannot"),
        ({"covariates": C[1:]}, "each of the 120 in X, but has 119"),
        ({"covariates": X[:, 3] / 7}, "variable 3 is wholly explained"),
        ({"covariates": [f"id{i}" for i in range(N)]}, "cost 119 degrees of freedom"),
        ({"covariates": [1.5, "n/a"] * 60}, "both numbers and text"),
        ({"covariates": [1.5, np.inf] * 60}, "infinity"),
        ({"covariates": C.assign(age=np.nan)}, "'age' has no values"),
        ({"covariates": np.arange(N).astype("M8[ns]")}, "Make it numbers"),
        ({"covariates": pd.Series(pd.date_range("2020", periods=N))}, "Make it numbers"),
    ],
)
def test_what_cannot_be_removed_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        gista.correlation(X, **{"covariates": C} | options)


def test_indexes_that_disagree_are_named():
    frame = pd.DataFrame(X, index=np.arange(N) + 1000)
    labelled = C.set_axis(frame.index)
    with pytest.warns(UserWarning, match=r"another order.*covariates\.loc\[X\.index\]"):
        gista.correlation(frame, covariates=labelled[::-1])
    with pytest.warns(UserWarning, match="shares only 119 of its 120"):
        gista.correlation(frame, covariates=C.age.set_axis(frame.index + 1))
    assert_allclose(gista.correlation(frame, covariates=C), np.corrcoef(residuals(X).T))


def test_far_rows_are_silent_if_a_covariate_explains_them():
    Y, small = rng(0).normal(size=(N, 5)), np.arange(N) < 3
    Y[small] += 50
    with pytest.warns(UserWarning, match="so far from the rest.*method='nonparanormal'"):
        gista.correlation(Y, covariates=C)
    assert abs(gista.correlation(Y, covariates=small) - np.eye(5)).max() < 0.3
