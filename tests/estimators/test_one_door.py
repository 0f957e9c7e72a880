"""Every way of reading a table reaches every fit: wide or narrow, single or resampled."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone

import gista
from gista._estimators.shared.resampled import refit_stacks
from gista._problem.covariance import DenseCovariance
from gista._problem.products import measure_columns
from gista._runtime import memory

pytestmark = pytest.mark.filterwarnings("ignore:The chosen")
rng = np.random.default_rng
N = 60
BATCH = np.array(list("abc"))[np.arange(N) % 3]
WEIGHTS = rng(1).integers(0, 4, N)


def levels(p):
    """Positive values, in pairs of related columns."""
    Z = rng(0).normal(size=(N, p))
    Z[:, 1::2] += 2 * Z[:, ::2]
    return np.exp(0.3 * Z + 4)


def by_hand(X, method, weighted, batched):
    rows = np.arange(N).repeat(WEIGHTS if weighted else 1)
    X = X[rows]
    if method == "nonparanormal":
        X = special.ndtri(stats.rankdata(X, axis=0) / (len(X) + 1))
    if method == "clr":
        X = np.log1p(X) - np.log1p(X).mean(axis=1, keepdims=True)
    if batched:
        X = X - pd.DataFrame(X).groupby(BATCH[rows]).transform("mean").to_numpy()
    return np.corrcoef(X.T)


every_reading = pytest.mark.parametrize(
    ("method", "weighted", "batched"),
    [
        (method, weighted, batched)
        for method in ("pearson", "nonparanormal", "clr")
        for weighted, batched in ((False, False), (False, True), (True, True))
    ],
)


def fit(X, method, weighted, batched, alpha):
    model = gista.GraphicalLasso(alpha, method=method, standardize=True, tol=1e-8)
    weights = WEIGHTS if weighted else None
    return model.fit(X, sample_weight=weights, covariates=BATCH if batched else None)


@every_reading
def test_the_wide_route_solves_the_readings_matrix(method, weighted, batched, monkeypatch):
    monkeypatch.setattr("gista._data.table.WIDE", 100)
    X = levels(120)
    model = fit(X, method, weighted, batched, 0.4)
    assert "precision_" not in vars(model)
    expected = gista.solve(by_hand(X, method, weighted, batched), 0.4, tol=1e-9)
    assert_allclose(model.partial_correlation_, expected.partial_correlation, atol=1e-4)


@pytest.mark.parametrize("method", ["pearson", "nonparanormal", "clr", "auto"])
def test_the_wide_route_forms_and_stores_no_square_matrix(method):
    p, X = 3000, levels(3000)
    tracemalloc.start()
    model = fit(X, method, True, True, 0.8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(model.edges()) > p / 4
    assert peak < 4 * p * p
    assert len(pickle.dumps(model)) < p * p / 8


def test_ranks_in_the_datas_units_agree_on_both_routes(monkeypatch):
    model = gista.GraphicalLasso(200.0, method="nonparanormal", standardize=False, tol=1e-9)
    dense = clone(model).fit(levels(120))
    monkeypatch.setattr("gista._data.table.WIDE", 100)
    assert dense.edges()
    assert_allclose(model.fit(levels(120)).precision_, dense.precision_, atol=1e-6)


def test_solve_data_removes_covariates():
    X = levels(40) * np.where(BATCH == "a", 3, 1)[:, None]
    found = gista.solve_data(X, 0.3, standardize=True, covariates=BATCH, tol=1e-9)
    expected = gista.solve(by_hand(X, "pearson", False, True), 0.3, tol=1e-9)
    assert_allclose(found.precision, expected.precision, atol=1e-4)
    with pytest.raises(ValueError, match="leave out assume_centered"):
        gista.solve_data(X, 0.3, assume_centered=True, covariates=BATCH)


@pytest.mark.parametrize("options", [{"method": "kendall"}, {"missing": "pairwise"}])
def test_a_dense_method_on_too_wide_a_table_names_those_that_work(options, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**27)
    X = levels(3000)
    X[0, 0] = np.nan if "missing" in options else 1
    with pytest.raises(MemoryError, match=r"whole matrix.*'pearson', 'nonparanormal' or 'clr'"):
        gista.GraphicalLasso(0.8, **options).fit(X)


def test_both_forms_of_a_covariance_give_the_same_entries(monkeypatch):
    monkeypatch.setattr("gista._problem.covariance.TILE", 7)
    X, some = levels(20), np.array([11, 2, 5])
    S = np.cov(X.T, bias=True)
    options = {"standardize": False, "assume_centered": False, "allow_zero_variance": False}
    for form in DenseCovariance(S), measure_columns(X, None, **options):
        assert_allclose(form.diagonal(), S.diagonal())
        assert_allclose(form.block(some, slice(3, 9)), S[some, 3:9])
        assert_allclose(form.entries(some, some[::-1]), S[some, some[::-1]])
        assert_allclose(form.restrict(some).to_dense(), S[np.ix_(some, some)])
        upper = np.zeros_like(S)
        for rows, columns, tile in form.tiles():
            upper[rows, columns] = tile
        assert_allclose(np.triu(upper), np.triu(S))


def survey(n=300):
    Z = rng(0).normal(size=(n, 5)).cumsum(axis=1)
    return pd.DataFrame(np.c_[np.digitize(Z[:, :2], [-1, 0, 1]), np.exp(Z[:, 2:])]).add_prefix("v")


@pytest.mark.parametrize(
    "model",
    [
        gista.GraphicalLasso(0.1),
        gista.GraphicalLassoCV(alphas=[0.2, 0.1]),
        gista.GraphicalLassoEBIC(alphas=8),
        gista.GraphicalLassoStARS(n_subsamples=4, threshold=0.3, random_state=0),
        gista.AdaptiveGraphicalLasso(0.1),
        gista.NeighborhoodSelection(0.1),
        gista.LatentGraphicalLasso(0.1, 0.5),
        gista.JointGraphicalLasso(0.1, 0.05),
    ],
    ids=lambda model: type(model).__name__,
)
def test_method_auto_reads_levels_as_ordinal_and_the_rest_by_ranks(model):
    X, y = survey(), np.arange(300) % 2
    model = clone(model).set_params(method="auto")
    found = clone(model).fit(X, y)
    assert_array_equal(found.ordinal_, [True, True, False, False, False])
    stretched = X.assign(v3=np.log(X.v3))
    assert_allclose(
        model.fit(stretched, y).partial_correlation_, found.partial_correlation_, atol=2e-3
    )
    assert_array_equal(found.with_fixed_penalties().fit(X, y).ordinal_, found.ordinal_)


def test_method_auto_is_mixed_on_normal_scores():
    X = survey().to_numpy()
    scores = np.c_[X[:, :2], special.ndtri(stats.rankdata(X[:, 2:], axis=0) / 301)]
    assert_allclose(gista.correlation(X, "auto"), gista.correlation(scores, "mixed"), atol=1e-9)


@pytest.mark.parametrize(
    "model", [gista.AutoGraphicalLasso(serial=False), gista.GraphicalLassoEBIC(alphas=10)]
)
def test_a_stack_refuses_and_warns_as_single_fits_do(model, recwarn):
    X = rng(0).normal(size=(100, 5)).cumsum(axis=1)
    X[:, 3] = X[:, 0] + X[:, 1] + 9 * (np.arange(100) == 3)  # a total, but for one row
    X[:, 4] = np.arange(100) == 7
    row_sets = list(rng(1).integers(100, size=(20, 100)))
    table = model._read(X, None, None)
    for rows, refit in zip(row_sets, refit_stacks(model, table, row_sets, None), strict=True):
        assert isinstance(refit, ValueError) == (7 not in rows)
        if 7 in rows:
            assert any("linearly dependent" in text for text in refit.warnings) == (3 not in rows)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_fixed_penalties_follow_their_labels(library):
    X = pytest.importorskip(library).DataFrame(survey().to_dict("list"))
    model = gista.AutoGraphicalLasso(tol=1e-9).fit(X)
    again = model.with_fixed_penalties().fit(X[X.columns[::-1]])
    assert_allclose(again.partial_correlation_[::-1, ::-1], model.partial_correlation_, atol=1e-4)
    unlabelled = model.with_fixed_penalties().fit(X.to_numpy())
    assert_allclose(unlabelled.partial_correlation_, model.partial_correlation_, atol=1e-4)
