"""The estimator that needs no option."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special, stats
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

import gista
from gista import AutoGraphicalLasso
from gista._estimators.shared.resampled import refit_stacks
from gista._runtime import memory

P = 8
CHAIN = 0.6 ** abs(np.arange(P) - np.c_[:P])
LINKS = {(j, j + 1) for j in range(P - 1)}


def gaussian(n=600, seed=0):
    return np.random.default_rng(seed).normal(size=(n, P)) @ np.linalg.cholesky(CHAIN).T


def ratings(Z):
    return 1.0 * np.digitize(Z, [-0.6, 0.2, 1])


def mixed(Z):
    return np.c_[ratings(Z[:, :3]), np.exp(2 * Z[:, 3:])]


def with_holes(X):
    return np.where(np.random.default_rng(1).random(X.shape) < 0.1, np.nan, X)


FORMS = {
    "gaussian": (np.array, "nonparanormal"),
    "ratings": (ratings, "polychoric"),
    "standardised ratings": (lambda Z: stats.zscore(ratings(Z)), "polychoric"),
    "rare": (lambda Z: 1.0 * (Z > 1.2), "polychoric"),
    "mostly zero": (lambda Z: np.maximum(Z, 0.3), "nonparanormal"),
    "mixed": (mixed, "polyserial"),
    "mixed with holes": (lambda Z: with_holes(mixed(Z)), "pair by pair"),
}
every_form = pytest.mark.parametrize(("form", "named"), FORMS.values(), ids=FORMS)


def links(model, least=0):
    return {(source, target) for source, target, weight in model.edges() if abs(weight) > least}


def partial(precision):
    return precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_passes_the_estimator_checks():
    check_estimator(AutoGraphicalLasso(serial=False))


@every_form
@pytest.mark.filterwarnings("error")
def test_finds_a_chain_and_says_how(form, named):
    X = form(gaussian(3000))
    before, model = X.copy(), AutoGraphicalLasso().fit(X)
    assert links(model, 0.1) == LINKS
    assert named in model.summary()
    assert "no proof of the non-convex" in model.summary()
    assert_array_equal(X, before)
    assert_allclose(model.location_, np.nanmean(X, axis=0), atol=1e-9)


def test_the_gap_is_that_of_the_kept_penalties():
    X = mixed(gaussian())
    scores = np.c_[X[:, :3], special.ndtri(stats.rankdata(X[:, 3:], axis=0) / (len(X) + 1))]
    S, model = gista.correlation(scores, "mixed"), AutoGraphicalLasso(tol=1e-10).fit(X)
    precision = model.precision_ * np.outer(X.std(axis=0), X.std(axis=0))
    slack, linked = np.linalg.inv(precision) - S, precision != 0
    assert (abs(slack) <= model.penalties_ + 1e-4).all()
    assert_allclose(slack[linked], (model.penalties_ * np.sign(precision))[linked], atol=1e-4)
    assert model.gap_ <= 1e-10


def test_strong_edges_are_hardly_shrunk():
    model = AutoGraphicalLasso().fit(gaussian(5000))
    assert_allclose(partial(model.precision_), partial(np.linalg.inv(CHAIN)), atol=0.03)


@pytest.mark.filterwarnings("error")
def test_a_wild_row_changes_little_and_needs_no_warning():
    X = mixed(gaussian())
    clean = AutoGraphicalLasso().fit(X).partial_correlation_
    X[0, 3:] = 1e9
    assert_allclose(AutoGraphicalLasso().fit(X).partial_correlation_, clean, atol=0.04)


@pytest.mark.parametrize(
    ("n", "draw"),
    [
        (100, lambda rng, shape: rng.standard_cauchy(shape)),
        (2000, lambda rng, shape: rng.random(shape) < 0.05),
        (600, lambda rng, shape: rng.random(shape) < 0.02),
        (150, lambda rng, shape: rng.poisson(0.1, shape)),
        (500, lambda rng, shape: (rng.random(shape) < 0.03) * rng.exponential(size=shape)),
    ],
)
@pytest.mark.filterwarnings("ignore:X holds 0 again")
def test_independent_columns_get_under_one_edge(n, draw):
    rng = np.random.default_rng(0)
    assert sum(len(AutoGraphicalLasso().fit(draw(rng, (n, 25))).edges()) for _ in range(5)) < 5


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "kendall"}, "Kendall"),
        ({"method": "clr"}, "log-ratio"),
        ({"missing": "em"}, "Pearson"),
        ({"ordinal": []}, "nonparanormal"),
        ({"ordinal": ["a", "c"]}, "2 of the 8"),
    ],
)
def test_each_choice_can_be_overridden(options, named):
    X = pd.DataFrame(ratings(gaussian()) + 1, columns=list("abcdefgh"))
    assert named in AutoGraphicalLasso(**options).fit(X).summary()


def test_a_precomputed_matrix_gives_the_fit_of_its_rows():
    X = gaussian() * np.arange(1, P + 1)
    given = AutoGraphicalLasso(covariance="precomputed", n_samples=len(X))
    given.fit(np.cov(X.T, bias=True))
    expected = AutoGraphicalLasso(method="pearson").fit(X).precision_
    assert_allclose(given.precision_, expected, atol=1e-3)


def test_pairs_that_share_no_rows_are_named_and_left_unlinked():
    X = gaussian(2000)
    X[::2, 2] = X[1::2, 4] = np.nan
    with pytest.warns(UserWarning, match="no correlation of variable 2 and variable 4"):
        assert links(AutoGraphicalLasso().fit(X), 0.1) == LINKS


def test_copies_and_indefinite_matrices_get_an_answer():
    X = gaussian()
    near = AutoGraphicalLasso().fit(np.c_[X, X[:, 0] + 1e-3 * gaussian(seed=1)[:, 0]])
    assert near.edges()[0][:2] == (0, P)
    with pytest.warns(UserWarning, match="linearly dependent"):
        assert AutoGraphicalLasso().fit(np.c_[X, X[:, 0]]).gap_ <= 1e-6
    S = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]
    assert AutoGraphicalLasso(covariance="precomputed", n_samples=500).fit(S).gap_ <= 1e-6


def test_a_table_too_wide_is_refused_with_a_remedy(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**30)
    with pytest.raises(MemoryError, match="solve_data"):
        AutoGraphicalLasso().fit(np.random.default_rng(0).normal(size=(9, 20000)))


def test_a_weight_counts_as_so_many_rows():
    X, counts = mixed(gaussian()), np.arange(600) % 3
    model = AutoGraphicalLasso(tol=1e-9)
    repeated = clone(model).fit(X.repeat(counts, axis=0)).partial_correlation_
    assert_allclose(model.fit(X, sample_weight=counts).partial_correlation_, repeated, atol=1e-4)
    with pytest.raises(ValueError, match="sums to the number of observations"):
        model.fit(X, sample_weight=counts / counts.sum())


def test_weights_and_signs():
    X, weights = gaussian() * np.r_[-1, np.ones(P - 1)], np.ones((P, P))
    weights[3, 4] = weights[4, 3] = np.inf
    model = AutoGraphicalLasso(weights=weights, signs=1).fit(X)
    assert links(model) & LINKS == LINKS - {(0, 1), (3, 4)}
    assert min(weight for _, _, weight in model.edges()) > 0


def test_covariates_are_removed_from_ranks_and_levels():
    age = np.random.default_rng(5).normal(size=3000)
    X = mixed((gaussian(3000) + age[:, None]) / 2**0.5)
    model = AutoGraphicalLasso().fit(X, covariates=age)
    assert_allclose(partial(model.precision_), partial(np.linalg.inv(CHAIN)), atol=0.08)


def test_memory_is_warned_of_and_discounted():
    X = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(300, 20)), axis=0)
    with pytest.warns(UserWarning, match="merely sorted.*serial=True.*serial=False"):
        assert len(AutoGraphicalLasso().fit(X).edges()) > 30
    assert len(AutoGraphicalLasso(serial=False).fit(X).edges()) > 30
    assert len(AutoGraphicalLasso(serial=True).fit(X).edges()) <= 1
    chain = signal.lfilter([1], [1, -0.7], gaussian(1000), axis=0)
    assert links(AutoGraphicalLasso(serial=True).fit(chain), 0.1) == LINKS


@every_form
@pytest.mark.parametrize("fixed", [False, True])
def test_a_stack_of_resamples_is_fitted_as_each_alone(form, named, fixed):
    X, model = form(gaussian()), AutoGraphicalLasso(tol=1e-9)
    model = model.fit(X).with_fixed_penalties() if fixed else model
    row_sets = list(np.random.default_rng(0).integers(len(X), size=(5, len(X))))
    fits = refit_stacks(model, model._read(X, None, None), row_sets, None)
    for rows, fit in zip(row_sets, fits, strict=True):
        alone = clone(model).fit(X[rows]).precision_
        assert_allclose(partial(fit.precision), partial(alone), atol=1e-3)


@every_form
def test_fixed_penalties_and_pickles_repeat_the_fit(form, named):
    X = pd.DataFrame(form(gaussian()), columns=list("abcdefgh"))
    stored = pickle.dumps(model := AutoGraphicalLasso(tol=1e-9).fit(X))
    assert b"gista._" not in stored
    again = pickle.loads(stored).with_fixed_penalties().fit(X)
    assert_allclose(again.partial_correlation_, model.partial_correlation_, atol=1e-4)


def test_the_bootstrap_covers_the_real_edges():
    result = gista.inference.bootstrap(AutoGraphicalLasso(), gaussian(), 100, random_state=0)
    (low, high), truth = result.interval(), -partial(np.linalg.inv(CHAIN))
    assert ((low <= truth) & (truth <= high)).diagonal(1).sum() >= P - 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"fdr": fdr}, "fdr must") for fdr in (0, 1, np.nan, "0.1", True)),
        ({"serial": "yes"}, "serial must"),
        ({"weights": -np.ones((P, P))}, "weights"),
        ({"weights": np.ones((3, 3))}, "weights"),
        ({"penalties": np.ones((3, 3))}, "penalties"),
        ({"missing": "drop"}, "missing must"),
        ({"covariance": "precomputed"}, "needs its sample size"),
        ({"covariance": "precomputed", "n_samples": 50, "serial": True}, "needs the rows"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        AutoGraphicalLasso(**options).fit(CHAIN if "covariance" in options else gaussian())
