"""Resamples with covariates that share their work, against each one's own rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gista
from gista._data.intake import read_table
from gista._data.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N = 300


def table(method, n_ordinal=0, holes=0.0, weight=None, strength=0.2, standardize=True):
    rng = np.random.default_rng(0)
    age = rng.integers(18, 60, N).astype(float)
    dose = rng.exponential(size=N).round(1)
    site = rng.choice(["a", "b"], N)
    site[:2] = "rare"
    effect = (age - 40) / 12 + dose + (site == "a")
    X = strength * effect[:, None] + rng.normal(size=(N, 1)) + rng.normal(size=(N, 5))
    X[:, :n_ordinal] = np.digitize(X[:, :n_ordinal], [-1, 0, 1])
    if n_ordinal:
        X[2, 0] = -1  # a level that many resamples lack
    if method == "clr":
        X = rng.poisson(np.exp(X))
    if holes:
        X[rng.random(X.shape) < holes] = np.nan
        age[5:9] = np.nan
    weights = None if weight is None else weight * rng.random(N)
    covariates = pd.DataFrame({"age": age, "dose": dose, "site": site})
    reading = Reading(method, "auto", standardize=standardize, by_pair=True)
    return read_table(X, reading, weights, covariates=covariates)


def row_sets():
    rng = np.random.default_rng(1)
    return [rng.integers(first, N, size) for first, size in [(0, N), (3, N), (0, 200), (0, 500)]]


def assert_stacked_as_alone(whole):
    for rows, found in zip(row_sets(), whole.resampled(row_sets()), strict=True):
        alone = whole.take(rows).checked_estimate()
        assert_allclose(found.S, alone.S, atol=1e-9)
        assert found.n_samples == pytest.approx(alone.n_samples)
        assert_allclose(found.pair_information(), alone.pair_information())


@pytest.mark.parametrize("weight", [None, 0.01, 5])
@pytest.mark.parametrize(
    "case",
    [
        {"method": "pearson"},
        {"method": "pearson", "holes": 0.1, "standardize": False},
        {"method": "clr"},
        {"method": "nonparanormal"},
        {"method": "nonparanormal", "holes": 0.1, "strength": 1},
    ],
)
def test_continuous_resamples_share_their_regression(case, weight):
    whole = table(weight=weight, **case)
    assert sum(found is not None for found in whole._estimate_together(row_sets())) >= 3
    assert_stacked_as_alone(whole)


@pytest.mark.parametrize(("method", "n_ordinal"), [("polychoric", 5), ("mixed", 2), ("auto", 3)])
def test_ordinal_resamples_share_their_levels(method, n_ordinal, backend):
    assert_stacked_as_alone(table(method, n_ordinal, holes=0.1, weight=1))


@pytest.mark.parametrize("method", ["pearson", "polychoric", "mixed"])
def test_a_resample_in_which_the_covariates_explain_a_column_is_refused(method):
    rng = np.random.default_rng(0)
    group = rng.integers(2, size=N)
    X = rng.integers(3, size=(N, 3)).astype(float)
    X[:, 0] = group
    X[:3, 0] = 1 - group[:3]
    if method == "mixed":
        X[:, 2] = rng.normal(size=N)
    whole = read_table(X, Reading(method), covariates=group)
    sound, explained = whole.resampled([np.arange(N), np.arange(3, N)])
    assert np.isfinite(sound.S).all()
    assert "wholly explained" in str(explained)


def test_sparse_counts_are_ranked_on_request_but_a_checklist_is_not():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.r_[np.full(57, 0.3), 4, 4, 4], (N, 60))
    checklist = np.column_stack([counts[:, :57], rng.integers(18, 80, N)])
    ranking = Reading("auto", ranks_counts=True)
    assert read_table(counts, ranking).reading.method == "nonparanormal"
    assert "rare counts" in read_table(counts, ranking).describe()
    assert read_table(counts, Reading("auto")).reading.method == "mixed"
    assert read_table(checklist, ranking).reading.method == "mixed"


def test_a_flat_column_leaves_a_wide_table_wide():
    X = np.random.default_rng(0).normal(size=(30, 2000))
    X[:, 0] = X[:, 0] > 0
    assert read_table(X, Reading("auto", ranks_counts=True)).is_wide


def test_a_functions_own_matrix_is_left_alone():
    kept = np.array([[1 - 1e-9, 0.5], [0.5, 1]])
    gista.correlation(np.random.default_rng(0).normal(size=(20, 2)), lambda X: kept)
    assert kept[0, 0] == 1 - 1e-9
