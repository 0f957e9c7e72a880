"""CovarianceSelection: its findings, its evidence and its proof, on any ordinary table."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from clocks import run_out_of_time
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, sparse, stats
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator

import gista
from gista import CovarianceSelection
from gista._data import table as table_module
from gista._estimators import covariance_selection
from gista._estimators.shared.resampled import refit_stacks
from gista._runtime import memory
from gista._selection.edge_tests import from_samples, stepwise

FORMS = {
    "gaussian": lambda Z, rng: Z,
    "skewed": lambda Z, rng: np.exp(Z),
    "ratings": lambda Z, rng: np.digitize(Z, [-0.5, 0.3, 1.0, 1.6]),
    "holes": lambda Z, rng: np.where(rng.random(Z.shape) < 0.1, np.nan, Z),
    "volatile": lambda Z, rng: Z * np.exp(0.6 * rng.standard_normal((len(Z), 1))),
}


def chain(n, p, r=0.6, form="gaussian", seed=0):
    rng = np.random.default_rng(seed)
    factor = np.linalg.cholesky(r ** abs(np.arange(p) - np.c_[:p]))
    return FORMS[form](rng.standard_normal((n, p)) @ factor.T, rng)


def pairs(model):
    return {(edge.source, edge.target) for edge in model.edges()}


def links(p):
    return {(k, k + 1) for k in range(p - 1)}


@pytest.fixture
def narrow_is_wide(monkeypatch):
    monkeypatch.setattr(table_module, "WIDE", 50)
    monkeypatch.setattr(covariance_selection, "WIDE", 50)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_passes_the_estimator_checks():
    check_estimator(CovarianceSelection())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("r", [0.6, 0.9])
@pytest.mark.parametrize("form", FORMS)
def test_finds_a_chain(form, r):
    found = pairs(CovarianceSelection().fit(chain(600, 30, r, form)))
    assert links(30) <= found
    assert len(found - links(30)) <= 7


@pytest.mark.parametrize("form", FORMS)
def test_independent_columns_get_under_one_edge(form):
    fits = [CovarianceSelection().fit(chain(200, 40, 0, form, seed)) for seed in range(8)]
    assert np.mean([len(fit.edges()) for fit in fits]) < 1


def test_variables_without_edges_do_not_raise_the_false_share():
    false = []
    for seed in range(40):
        X = np.hstack([chain(200, 30, seed=seed), chain(200, 90, 0, seed=100 + seed)])
        found = pairs(CovarianceSelection().fit(X))
        false.append(len(found - links(30)) / len(found))
    assert np.mean(false) < 0.1 + 3 * stats.sem(false)


def test_the_evidence_of_a_lone_edge_is_students_test():
    X = chain(100, 2, 0.3)
    table = CovarianceSelection(method="pearson").fit(X).edge_table()
    p_value = stats.pearsonr(*X.T).pvalue
    assert table["z"] == pytest.approx([stats.norm.isf(p_value / 2)], rel=1e-3)
    assert table["q_value"] == pytest.approx([p_value], rel=1e-2)


def test_the_evidence_follows_the_edges():
    X = pd.DataFrame(chain(300, 8) * [1, -1, 1, 1, -1, -1, 1, 1], columns=list("hgfedcba"))
    model = CovarianceSelection().fit(X)
    table = pd.DataFrame(model.edge_table())
    at_edges = X.columns.get_indexer(table["source"]), X.columns.get_indexer(table["target"])
    assert_array_equal(table["z"], model.z_scores_[at_edges])
    assert_array_equal(np.sign(table["z"]), np.sign(table["weight"]))
    assert_array_equal(model.z_scores_, model.z_scores_.T)
    assert table["q_value"].between(0, 0.1).all()
    assert np.isfinite(model.penalties_[at_edges]).all()
    assert np.isinf(model.penalties_).sum() == 8 * 7 - 2 * len(table)


def assert_optimal(model, S):
    """The optimality conditions, on the correlation scale."""
    deviations = np.sqrt(model.covariance_.diagonal())
    shift = model.covariance_ / np.outer(deviations, deviations) - S
    is_edge = np.triu(model.precision_, 1) != 0
    expected = model.penalties_[is_edge] * np.sign(model.precision_[is_edge])
    assert_allclose(shift[is_edge], expected, atol=1e-4)
    assert not model.precision_[np.isinf(model.penalties_)].any()


def test_the_fit_is_the_optimum_for_its_penalties():
    X = chain(200, 12) * np.arange(1, 13)
    model = CovarianceSelection(0.3, method="pearson", tol=1e-10).fit(X)
    assert model.gap_ <= 1e-10
    assert_optimal(model, np.corrcoef(X.T))
    given = CovarianceSelection(0.3, covariance="precomputed", n_samples=200).fit(np.cov(X.T))
    assert pairs(given) == pairs(model)


@pytest.mark.parametrize("form", FORMS)
def test_the_order_of_the_columns_changes_nothing(form):
    X = chain(80, 40, 0.7, form)
    order = np.random.default_rng(0).permutation(40)
    expected = CovarianceSelection().fit(X).penalties_[np.ix_(order, order)]
    assert_allclose(CovarianceSelection().fit(X[:, order]).penalties_, expected, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*repeat other rows")
@pytest.mark.parametrize("form", FORMS)
def test_a_weight_counts_as_so_many_rows(form):
    X = chain(150, 10, form=form)
    weights = np.random.default_rng(1).integers(0, 4, 150)
    weighted = CovarianceSelection().fit(X, sample_weight=weights)
    repeated = CovarianceSelection(serial=False).fit(X.repeat(weights, axis=0))
    assert_allclose(weighted.z_scores_, repeated.z_scores_, atol=1e-4)


def test_prior_weights_and_signs():
    X = chain(500, 6) * [1, 1, 1, 1, 1, -1]
    weights = np.ones((6, 6))
    weights[0, 1] = weights[1, 0] = np.inf
    weights[0, 4] = weights[4, 0] = 0
    model = CovarianceSelection(weights=weights).fit(X)
    assert (0, 1) not in pairs(model)
    assert (0, 4) in pairs(model)
    assert model.penalties_[0, 4] == 0
    assert pairs(CovarianceSelection(0.01, signs=1).fit(X)) == links(5)


def test_memory_is_warned_of_and_discounted():
    X = signal.lfilter([1], [1, -0.9], chain(400, 15, 0), axis=0)
    with pytest.warns(UserWarning, match="serial=True"):
        assert len(CovarianceSelection().fit(X).edges()) > 20
    assert len(CovarianceSelection(serial=True).fit(X).edges()) <= 2


def test_copies_and_pairs_without_rows_get_an_answer():
    X = chain(200, 8)
    X[:, 7] = X[:, 6]
    with pytest.warns(UserWarning, match="linearly dependent"):
        model = CovarianceSelection().fit(X)
    assert (6, 7) in pairs(model)
    assert model.gap_ <= 1e-6
    X = chain(200, 8)
    X[:100, 0] = X[100:, 1] = np.nan
    with pytest.warns(UserWarning, match="no correlation of"):
        found = pairs(CovarianceSelection().fit(X))
    assert found >= links(8) - {(0, 1)}
    assert (0, 1) not in found


def test_depth_does_not_link_the_genes_of_different_modules():
    rng = np.random.default_rng(0)
    module = np.concatenate([np.arange(40) // 10, np.arange(40, 120)])  # the last 80 stand alone
    depth = np.exp(0.7 * rng.standard_normal(800))
    activity = rng.standard_normal((800, 120))[:, module] * (np.arange(120) < 40)
    counts = rng.poisson(depth[:, None] * np.exp(rng.normal(-2, 1, 120) + activity))
    model = CovarianceSelection(0.05)
    found = pairs(model.fit(sparse.csr_array(counts), covariates=depth))
    within = sum(module[i] == module[j] for i, j in found)
    assert not model.ordinal_.any()
    assert within >= 30
    assert len(found) - within <= 0.1 * len(found)


@pytest.mark.parametrize("form", FORMS)
def test_a_stack_of_resamples_is_fitted_as_each_alone(form):
    X = chain(150, 8, form=form)
    model = CovarianceSelection(serial=False)
    row_sets = list(np.random.default_rng(0).integers(0, 150, (4, 150)))
    refits = refit_stacks(model, model._read(X, None, None), row_sets, None)
    for rows, refit in zip(row_sets, refits, strict=True):
        scale = np.sqrt(refit.precision.diagonal())
        partial = 2 * np.eye(8) - refit.precision / np.outer(scale, scale)
        assert_allclose(partial, clone(model).fit(X[rows]).partial_correlation_, atol=2e-3)


def test_fixed_penalties_follow_the_labels_and_test_the_graph_on_new_rows():
    X = pd.DataFrame(chain(400, 6), columns=list("abcdef"))
    model = CovarianceSelection().fit(X)
    again = model.with_fixed_penalties().fit(X[list("fbdcea")])
    order = again.feature_names_in_.argsort()
    assert_allclose(again.precision_[np.ix_(order, order)], model.precision_, atol=1e-3)
    assert_allclose(again.z_scores_[np.ix_(order, order)], model.z_scores_, atol=1e-6)
    noise = pd.DataFrame(chain(400, 6, 0, seed=1), columns=list("abcdef"))
    assert (model.with_fixed_penalties().fit(noise).edge_table()["q_value"] > 0.05).all()


def test_a_pickle_holds_no_private_class():
    model = CovarianceSelection().fit(chain(100, 6))
    stored = pickle.dumps(model)
    assert b"gista._" not in stored
    assert pickle.loads(stored).summary() == model.summary()
    assert_array_equal(pickle.loads(stored).edge_table()["z"], model.edge_table()["z"])


def test_the_bootstrap_covers_the_real_edges():
    resampled = gista.inference.bootstrap(CovarianceSelection(), chain(400, 6), 40, random_state=0)
    assert (resampled.interval()[0].diagonal(1) > 0.2).all()


@pytest.mark.parametrize("options", [{}, {"signs": 1}, {"method": "pearson"}])
def test_a_wide_table_gets_the_fit_of_its_matrix(options, request):
    X = chain(60, 90, 0.7, "volatile")
    covariate = np.random.default_rng(2).standard_normal(60)
    expected = CovarianceSelection(serial=False, **options).fit(X, covariates=covariate)
    request.getfixturevalue("narrow_is_wide")
    model = CovarianceSelection(serial=False, **options).fit(X, covariates=covariate)
    assert not {"penalties_", "z_scores_"} & set(vars(model))
    assert_allclose(model.penalties_, expected.penalties_, rtol=1e-6)
    assert_allclose(model.z_scores_, expected.z_scores_ * np.isfinite(model.penalties_), atol=1e-6)
    assert_allclose(model.partial_correlation_, expected.partial_correlation_, atol=5e-3)
    assert model.gap_ <= 1e-7 * 90
    assert "1e-07 for each variable" in model.summary()


def test_a_wide_graph_is_fixed_as_a_table_of_edges(narrow_is_wide):
    X = pd.DataFrame(chain(50, 60, 0.7)).add_prefix("gene ")
    model = CovarianceSelection().fit(X)
    again = model.with_fixed_penalties().fit(X.iloc[:, ::-1])
    assert_array_equal(again.penalties_[::-1, ::-1], model.penalties_)
    assert_allclose(again.z_scores_[::-1, ::-1], model.z_scores_, atol=1e-6)
    with pytest.raises(ValueError, match="'gene 0', which is not a column"):
        model.with_fixed_penalties().fit(X.iloc[:, 1:])


def test_workers_change_nothing(narrow_is_wide):
    X = chain(50, 80, 0.7)
    expected = CovarianceSelection(n_threads=1).fit(X).edge_table()
    with joblib.parallel_config("threading"):
        found = CovarianceSelection(n_jobs=2).fit(X).edge_table()
    assert_array_equal(found["z"], expected["z"])


@pytest.mark.parametrize("p", [10, 60])
def test_progress_is_shown(p, narrow_is_wide, capsys):
    CovarianceSelection(progress=True).fit(chain(50, p))
    assert "Testing variables" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("module", "function", "shape"),
    [(stepwise, "greedy_matching", (200, 20)), (from_samples, "_screen", (50, 60))],
)
def test_tests_that_run_out_of_time_warn(module, function, shape, narrow_is_wide, monkeypatch):
    run_out_of_time(monkeypatch, module, function)
    with pytest.warns(gista.ConvergenceWarning) as caught:
        model = CovarianceSelection(max_time=60).fit(chain(*shape))
    (warning,) = caught
    assert "tests were stopped by max_time" in str(warning.message)
    assert "stopped by max_time" in model.summary()


@pytest.mark.parametrize(
    ("form", "remedy"), [("gaussian", "solve_data"), ("holes", "whole matrix")]
)
def test_work_that_cannot_fit_is_refused_before_any_test(form, remedy, monkeypatch):
    X = FORMS[form](np.random.default_rng(0).standard_normal((30, 4000)), np.random.default_rng(1))
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**25)
    monkeypatch.setattr(stepwise, "_start", None)
    with pytest.raises(MemoryError, match=remedy):
        CovarianceSelection().fit(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 1}, "fdr must"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"penalties": {"source": [0]}}, "needs the columns"),
        ({"penalties": {"source": [0], "target": [0], "penalty": [0.1]}}, "each edge once"),
        ({"penalties": {"source": [0], "target": [1], "penalty": [-1]}}, "not negative"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        CovarianceSelection(**options).fit(chain(50, 4))
