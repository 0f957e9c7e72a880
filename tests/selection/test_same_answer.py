"""One question gets one answer, whatever the columns' order, the shortcut or the thread."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from clocks import run_out_of_time
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import gista
from gista._problem.options import check_options
from gista._selection import chance, ebic, search
from gista._selection.chance import Rule, fit_by_chance, fit_stack_by_chance

pytestmark = pytest.mark.filterwarnings("ignore:The chosen")
compiled_only = pytest.mark.skipif(gista.backend == "numpy", reason="the same search, but slow")
STARS = {"n_subsamples": 4, "alphas": 4, "random_state": 0}
GRIDS = {"alphas": 3, "betas": 2}


def rng(seed=0):
    return np.random.default_rng(seed)


def chain(n, p, r, seed=1):
    X = rng(seed).normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = r * X[:, j - 1] + np.sqrt(1 - r**2) * X[:, j]
    return X


def factor_correlations(p):
    X = rng().normal(size=(300, 5)) @ rng(1).normal(size=(5, p)) + rng(2).normal(size=(300, p))
    S = np.corrcoef(X.T)
    return (S + S.T) / 2


def fit(model, X, **arguments):
    groups = np.arange(len(X)) % 2 if isinstance(model, gista.JointGraphicalLasso) else None
    return clone(model).fit(X, arguments.pop("y", groups), **arguments)


def weights_by_pair(model):
    return {frozenset(edge[:2]): edge.weight for edge in model.edges()}


@compiled_only
@pytest.mark.parametrize(
    "X",
    [
        np.c_[6 * rng().normal(size=(100, 40)), chain(100, 161, 0.9)],
        np.c_[9 * rng().normal(size=(100, 12)), chain(100, 189, 0.9)],
    ],
    ids=["wide columns", "far wider columns"],
)
def test_cross_validation_goes_on_to_a_second_peak(X):
    top = abs(np.triu(np.cov(X.T), 1)).max()
    model = gista.GraphicalLassoCV(cv=2, alphas=np.geomspace(top, 0.2, 7)).fit(X)
    means = model.cv_results_["mean_test_score"][:-1]
    assert means[1:4].min() < means[0] - 0.3  # the first peak is at the top
    assert model.alpha_ == model.alphas_[means.argmax()] < 1


@compiled_only
@pytest.mark.parametrize("p", [110, 210])
def test_chance_penalties_follow_the_variables_in_any_order(p):
    S = factor_correlations(p)
    weights = 1 + np.add.outer(*[rng(3).random(p)] * 2) / 4
    information = 200 + np.add.outer(*[50 * rng(4).random(p)] * 2)
    shuffled = np.ix_(*[rng(5).permutation(p)] * 2)
    options = check_options(tol=1e-6)
    one = fit_by_chance(S, information, options, Rule(weights=weights))
    other = fit_by_chance(
        S[shuffled], information[shuffled], options, Rule(weights=weights[shuffled])
    )
    assert_allclose(other.penalties, one.penalties[shuffled], atol=1e-6)
    assert_array_equal(other.solution.precision != 0, one.solution.precision[shuffled] != 0)
    # The proof is about the variables in the caller's order.
    solution = one.solution
    assert (abs(solution.dual - S) <= one.penalties + 1e-9).all()
    assert gista.certify(S, one.penalties, solution.precision, dual=solution.dual) < 1e-5
    assert_allclose(solution.covariance @ solution.precision, np.eye(p), atol=1e-8)


@compiled_only
def test_a_stack_of_large_matrices_gives_each_its_own_order():
    S = factor_correlations(104)
    fits = fit_stack_by_chance(np.array([S, S[::-1, ::-1]]), 300, check_options(tol=1e-6))
    assert_allclose(fits.precisions[1], fits.precisions[0, ::-1, ::-1], atol=1e-6)


def test_reweighting_that_is_cut_short_says_so(monkeypatch):
    S = factor_correlations(10)
    assert not fit_by_chance(S, 300, check_options(tol=1e-6, max_time=1e6)).timed_out
    run_out_of_time(monkeypatch, chance, "_strengths", calls=1)
    cut = fit_by_chance(S, 300, check_options(tol=1e-6, max_time=1e6))
    assert cut.timed_out
    best = gista.solve(S, cut.penalties, tol=1e-10)
    assert cut.solution.objective - best.objective <= cut.solution.gap + 1e-10


@compiled_only
def test_threads_that_read_the_scores_together_compute_them_once(monkeypatch):
    calls = []
    finish = ebic.EBIC.finish
    monkeypatch.setattr(ebic.EBIC, "finish", lambda *given: calls.append(1) or finish(*given))
    model = gista.GraphicalLassoEBIC(alphas=12, min_ratio=0.1).fit(chain(40, 205, 0.3))
    assert not calls
    together = threading.Barrier(3)

    def read(_):
        together.wait()
        return model.ebic_

    with ThreadPoolExecutor(3) as threads:
        first, *others = threads.map(read, range(3))
    assert len(calls) == 1
    assert all(other is first for other in others)


WEIGHTS = 0.2 + np.add.outer(np.arange(6), np.arange(6)) / 3
SIGNS = np.where(np.add.outer(np.arange(6), np.arange(6)) == 3, -1, 0)


@pytest.mark.parametrize(
    "model",
    [
        gista.AdaptiveGraphicalLasso(),
        gista.GraphicalLassoCV(weights=WEIGHTS, signs=SIGNS, n_refinements=1),
        gista.GraphicalLassoEBIC(weights=WEIGHTS.tolist(), signs=SIGNS, alphas=8),
        gista.GraphicalLassoStARS(weights=WEIGHTS, **STARS),
        gista.LatentGraphicalLasso(0.05, 2, weights=WEIGHTS),
        gista.JointGraphicalLasso(0.02, 0.02, weights=WEIGHTS),
    ],
    ids=lambda model: type(model).__name__,
)
def test_fixed_penalties_follow_the_labels(model):
    frame = pd.DataFrame(chain(200, 6, 0.6), columns=list("abcdef"))
    model = fit(model, frame)
    shuffled = fit(model.with_fixed_penalties(), frame[list("dbfaec")])
    assert weights_by_pair(shuffled) == pytest.approx(weights_by_pair(model), abs=2e-3)


SEARCHES = [
    gista.NeighborhoodSelection(**STARS),
    gista.GraphicalLassoStARS(**STARS),
    gista.GraphicalLassoCV(cv=3, n_refinements=1),
    gista.AdaptiveGraphicalLasso(n_reweights=1),
    gista.LatentGraphicalLasso(criterion="cv", cv=2, **GRIDS),
    gista.JointGraphicalLasso(criterion="cv", cv=2, **GRIDS),
]
every_search = pytest.mark.parametrize("model", SEARCHES, ids=lambda model: type(model).__name__)


@every_search
@pytest.mark.parametrize("method", ["mixed", "auto"])
@pytest.mark.filterwarnings("ignore")
def test_fixed_penalties_keep_the_reading_and_the_floor_of_rare_answers(model, method):
    continuous = chain(400, 4, 0.6)
    X = np.c_[
        continuous[:, :2], continuous[:, 2:].round().clip(-1, 1), rng().random((400, 3)) < 0.03
    ]
    model = fit(clone(model).set_params(method=method), X)
    assert model.ordinal_.tolist() == [False] * 2 + [True] * 5
    again = fit(model.with_fixed_penalties(), X)
    assert model.penalty_floor_ is not None
    assert_allclose(again.penalty_floor_, model.penalty_floor_)
    assert_allclose(again.partial_correlation_, model.partial_correlation_, atol=2e-3)


@every_search
def test_rows_that_lack_a_covariate_are_as_if_dropped(model):
    X = chain(300, 5, 0.4)
    age = rng(2).normal(size=300)
    groups = np.arange(300) % 2
    kept = rng(3).random(300) < np.linspace(0.1, 0.9, 300)
    model = clone(model).set_params(missing="pairwise")
    holed = fit(model, X, y=groups, covariates=np.where(kept, age, np.nan))
    dropped = fit(model, X[kept], y=groups[kept], covariates=age[kept])
    assert_allclose(holed.precision_, dropped.precision_, atol=1e-5)
    for curve in ("instability_", "ebic_", "criterion_"):
        assert_allclose(getattr(holed, curve, 0), getattr(dropped, curve, 0), rtol=1e-5)
    for name, scores in getattr(dropped, "cv_results_", {}).items():
        assert_allclose(holed.cv_results_[name], scores, rtol=1e-5)


def test_subsamples_that_there_is_no_time_for_are_not_read(monkeypatch):
    sizes = []

    def pearson(X):
        sizes.append(len(X))
        return np.corrcoef(X.T)

    run_out_of_time(monkeypatch, search, "score_task", calls=3)
    model = gista.GraphicalLassoStARS(method=pearson, subsample_size=50, max_time=1e6)
    with pytest.warns(gista.ConvergenceWarning, match="time for only 3 of"):
        model.fit(chain(100, 4, 0.5))
    assert sizes.count(50) == 3


def test_folds_that_there_is_no_time_for_have_no_score():
    with pytest.warns(gista.ConvergenceWarning, match="time for only 1 of"):
        results = gista.GraphicalLassoCV(cv=3, max_time=0).fit(chain(100, 4, 0.5)).cv_results_
    assert_array_equal(results["mean_test_score"], results["split0_test_score"])
    assert np.isnan(results["split2_test_score"]).all()


@pytest.mark.usefixtures("backend")
def test_lassos_that_are_cut_short_keep_true_gaps():
    X = chain(100, 5, 0.7)
    best = gista.NeighborhoodSelection(0.05).fit(X)
    with pytest.warns(gista.ConvergenceWarning, match="max_time"):
        cut = gista.NeighborhoodSelection(0.05, max_time=0).fit(X)
    Z = (X - X.mean(axis=0)) / X.std(axis=0)

    def objectives(B):
        return np.square(Z - Z @ B.T).mean(axis=0) / 2 + 0.05 * abs(B).sum(axis=1)

    excess = objectives(cut.coef_) - objectives(best.coef_)
    assert (excess > 0).all()
    assert (excess <= cut.gaps_).all()
