"""A covariate is removed whatever its shape, and its levels cost only what they must."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gista
from gista._data.intake import read_table
from gista._data.reading import Reading

N, P = 1000, 8
rng = np.random.default_rng


def skewed(columns=None):
    return rng(1).lognormal(size=N if columns is None else (N, columns))


# Each gives the covariates, and their effect on every column.
SHAPES = {
    "fat tails": lambda: (market := rng(1).standard_t(3, N), 1.2 * market),
    "skew": lambda: (skewed(), skewed()),
    "by its logarithm": lambda: (skewed(), 1.5 * np.log(skewed())),
    "doses": lambda: (dose := rng(1).choice([0.0, 1, 3, 10, 30, 100], N), dose / 10),
    "mostly zero": lambda: (use := skewed() * (rng(2).random(N) < 0.2), 2 * use),
    "a valley": lambda: (age := rng(1).normal(size=N), age**2),
    "a sum of three": lambda: (skewed(3), skewed(3).sum(axis=1)),
}


@pytest.mark.parametrize("form", ["continuous", "ratings", "both"])
@pytest.mark.parametrize("shape", SHAPES)
def test_nothing_is_left_of_a_covariate(shape, form):
    covariates, effect = SHAPES[shape]()
    X = effect[:, None] + rng(0).normal(size=(N, P))
    rated = {"continuous": 0, "ratings": P, "both": P // 2}[form]
    X[:, :rated] = np.digitize(X[:, :rated], np.quantile(X, [0.15, 0.4, 0.6, 0.85]))
    left = gista.correlation(X, "auto", covariates=covariates)[np.triu_indices(P, 1)]
    # The truth is zero, and chance alone gives a mean of 28 correlations about 0.007.
    assert abs(left.mean()) < 0.025


def visits(people=150):
    person = np.arange(2 * people) // 2
    within = rng(0).multivariate_normal([0, 0, 0], 0.8 ** abs(np.c_[:3] - np.r_[:3]), 2 * people)
    X = within + 3 * rng(1).normal(size=(people, 3))[person]
    return np.where(rng(2).random(X.shape) < 0.3, np.nan, X), pd.Categorical(person)


@pytest.mark.parametrize("weighted", [False, True])
def test_with_two_visits_each_a_pair_is_the_correlation_of_its_differences(weighted):
    X, person = visits()
    weights = rng(3).integers(1, 4, 150) if weighted else np.ones(150)
    table = read_table(X, Reading(missing="pairwise"), weights.repeat(2), covariates=person)
    found = table.estimate()
    for i, j in [(0, 1), (0, 2), (1, 2)]:
        change = np.nan_to_num(X[::2] - X[1::2])[:, [i, j]]
        both = change.all(axis=1)
        products = (change[both].T * weights[both]) @ change[both]
        assert found.S[i, j] == pytest.approx(products[0, 1] / np.sqrt(products.diagonal().prod()))
        if not weighted:  # each such person adds one row to the one that the mean takes
            assert found.information[i, j] == pytest.approx(both.sum() + 1)


def test_two_factors_and_a_number_are_removed_from_columns_with_holes():
    n = 400
    covariates = {
        "age": rng(0).normal(size=n),
        "site": rng(1).choice(list("abcde"), n),
        "sex": rng(2).choice(["f", "m"], n),
    }
    design = pd.get_dummies(pd.DataFrame(covariates)).to_numpy(float)
    X = design @ rng(3).normal(size=(8, 4)) + rng(4).normal(size=(n, 4)).cumsum(axis=1)
    X[rng(5).random(X.shape) < 0.1] = np.nan
    X[covariates["site"] == "a", 0] = np.nan  # a level that one column never sees
    left = {}
    for j, column in enumerate(X.T):
        seen = ~np.isnan(column)
        left[j] = column - design @ np.linalg.lstsq(design[seen], column[seen], rcond=None)[0]
    found = gista.correlation(X, missing="pairwise", covariates=covariates)
    assert_allclose(found, pd.DataFrame(left).corr(), atol=1e-10)


@pytest.mark.filterwarnings("ignore:.*left out")
def test_subsamples_are_drawn_from_the_rows_that_have_their_covariates():
    X, age = rng(0).normal(size=(400, 6)).cumsum(axis=1), rng(1).normal(size=400)
    kept = rng(2).random(400) < 0.5
    model = gista.GraphicalLassoStARS(missing="pairwise", random_state=0)
    holed = model.fit(X, covariates=np.where(kept, age, np.nan)).instability_
    assert f"400 rows, of which {kept.sum()} have all covariates" in model.summary()
    assert_allclose(holed, model.fit(X[kept], covariates=age[kept]).instability_)
