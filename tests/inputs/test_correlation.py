import runpy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scripts import ROOT

import gista
from gista._data.correlations import incomplete, kendall
from gista._data.intake import read_table
from gista._data.reading import Reading

METHODS = ["pearson", "spearman", "kendall", "nonparanormal"]


def by_function(samples):
    return pd.DataFrame(samples).corr()


RECIPES = [
    *((m, missing) for m in [*METHODS, "polychoric", "mixed"] for missing in ("raise", "pairwise")),
    ("pearson", "em"),
    ("clr", "raise"),
    (by_function, "pairwise"),
]


def table(n=60, p=5, missing=0.0):
    """Correlated columns, two of them heavily tied; the last is always complete."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) @ rng.standard_normal((p, p))
    X[:, :2] = X[:, :2].round()
    X[:, :-1][rng.random((n, p - 1)) < missing] = np.nan
    return pd.DataFrame(X, columns=[f"v{i}" for i in range(p)])


def by_pandas(frame, method):
    if method == "nonparanormal":
        return (frame.rank() / (frame.count() + 1)).apply(stats.norm.ppf).corr()
    r = frame.corr(method)
    return {"spearman": 2 * np.sin(np.pi * r / 6), "kendall": np.sin(np.pi * r / 2)}.get(method, r)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("missing", [0.0, 0.25])
def test_agrees_with_pandas_on_tied_and_incomplete_data(method, missing):
    frame = table(missing=missing)
    before = frame.copy()
    result = gista.correlation(frame, method, "pairwise" if missing else "raise")
    pd.testing.assert_frame_equal(result, by_pandas(frame, method), atol=1e-12, rtol=0)
    assert_array_equal(result, result.T)
    assert_array_equal(np.diag(result), 1)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("missing", [0.0, 0.25])
@pytest.mark.parametrize("n", [80, 1500], ids=["many products", "sorting"])
def test_kendall_is_the_same_by_every_route(monkeypatch, n, missing):
    monkeypatch.setattr(kendall, "_SIGNS_PER_PRODUCT", 1000)
    frame = table(n=n, missing=missing)
    result = gista.correlation(frame.to_numpy(), "kendall", "pairwise")
    assert_allclose(result, by_pandas(frame, "kendall"), atol=1e-12)


@pytest.mark.parametrize("method", METHODS[1:])
def test_rank_methods_recover_the_correlation_behind_skewed_data(method):
    latent = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 20_000)
    X = np.column_stack([np.exp(3 * latent[:, 0]), latent[:, 1] ** 3])
    assert gista.correlation(X, method)[0, 1] == pytest.approx(0.6, abs=0.015)
    assert gista.correlation(X)[0, 1] < 0.4


def test_units_do_not_matter():
    X = table().to_numpy()
    rescaled = X * [1e-200, 1, 1e200, 1, 1] + [0, 1e6, 0, 0, 0]
    assert_allclose(gista.correlation(rescaled), np.corrcoef(X.T), atol=1e-9)


def test_an_outlier_outside_the_shared_rows_costs_no_accuracy():
    X = table(p=3).to_numpy(copy=True)
    X[0] = [1e12, np.nan, 0]
    expected = np.corrcoef(X[1:, 0], X[1:, 1])[0, 1]
    assert gista.correlation(X, missing="pairwise")[0, 1] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("method", "missing"), [pair for pair in RECIPES if pair[1] != "raise"])
@pytest.mark.parametrize(
    "b", [[np.nan, np.nan, np.nan, 1, 2], [3, 3, 3, 1, 2]], ids=["disjoint", "constant"]
)
def test_a_pair_without_a_correlation_is_named(method, missing, b):
    frame = pd.DataFrame({"c": [3, 1, 2, 5, 4], "a": [1, 2, 4, np.nan, np.nan], "b": b})
    with pytest.raises(ValueError, match=r"'a' and .*'b' is undefined"):
        gista.correlation(frame, method, missing)


@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "NaN"), (np.inf, "inf"), (2.0, "constant"), ("x", "numeric")]
)
def test_a_bad_column_is_named(value, cause):
    with pytest.raises(ValueError, match=f"'bad'.*{cause}"):
        gista.correlation(table().assign(bad=value))


@pytest.mark.parametrize("option", ["method", "missing"])
def test_an_unknown_option_is_refused(option):
    with pytest.raises(ValueError, match=f"{option} must be"):
        gista.correlation(table(), **{option: "other"})


def counts(missing, n=60):
    """A table that every method takes; "mixed" finds two ordinal columns in it."""
    X = table(n=n, missing=0 if missing == "raise" else 0.2).to_numpy()
    return (X * [0.4, 0.4, 2, 2, 2]).round().clip(-3, [3, 3, 9, 9, 9]) + 3


@pytest.mark.parametrize(("method", "missing"), RECIPES)
@pytest.mark.parametrize("n", [60, 800], ids=["products", "sorting"])
def test_whole_weights_equal_repeated_rows(method, missing, n):
    X, weights = counts(missing, n), np.random.default_rng(2).integers(0, 4, n)
    X[weights == 0] = -0.5  # a dropped row cannot make a column continuous, or a count negative
    weighted = read_table(X, Reading(method, missing), weights)
    repeated = read_table(X.repeat(weights, axis=0), Reading(method, missing))
    assert_allclose(
        gista.correlation(X, method, missing, sample_weight=weights),
        gista.correlation(repeated.values, method, missing),
        atol=1e-8,
    )
    assert weighted.n_samples == pytest.approx(repeated.n_samples)
    assert_allclose(weighted.moments(), repeated.moments())


@pytest.mark.parametrize(("method", "missing"), RECIPES[:-1])
def test_equal_shares_are_no_weights(method, missing):
    X = counts(missing)
    shared = gista.correlation(X, method, missing, sample_weight=np.full(60, 1 / 60))
    assert_allclose(shared, gista.correlation(X, method, missing), atol=1e-8)


def test_fractional_weights_match_numpy():
    X, weights = table().to_numpy(), np.random.default_rng(3).random(60)
    covariance = np.cov(X.T, aweights=weights)
    expected = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert_allclose(gista.correlation(X, sample_weight=weights), expected, atol=1e-12)


@pytest.mark.parametrize(("method", "missing"), [pair for pair in RECIPES if pair[0] != "clr"])
@pytest.mark.parametrize("column", [0, 3])
def test_a_column_constant_in_a_resample_spoils_only_its_own_pairs(method, missing, column):
    X = counts(missing)
    reading = read_table(X, Reading(method, missing)).reading
    X[:, column] = 3
    R = reading.correlate(X)
    assert np.isnan(np.delete(R[column], column)).all()
    expected = gista.correlation(np.delete(X, column, 1), method, missing)
    assert_allclose(np.delete(np.delete(R, column, 0), column, 1), expected, atol=1e-8)


@pytest.mark.parametrize("pseudocount", [1, 0.5])
def test_clr_follows_its_formula(pseudocount):
    X = counts("raise")
    logs = np.log(X + pseudocount)
    expected = np.corrcoef(logs.T - logs.mean(axis=1))
    assert_allclose(gista.correlation(X, "clr", pseudocount=pseudocount), expected, atol=1e-12)


def test_the_microbiome_example_finds_its_chain():
    pytest.importorskip("sklearn")
    found = runpy.run_path(str(ROOT / "examples" / "microbiome.py"))["found"]
    assert found.diagonal(1).all()
    assert np.triu(found, 2).sum() <= 4


def test_em_maximises_the_likelihood_of_what_was_observed():
    X = latent_with_holes()
    present = ~np.isnan(X)

    def unpack(theta):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = theta[3:]
        return theta[:3], root @ root.T

    def deviance(theta):
        (mean, covariance), total = unpack(theta), 0
        for seen in np.unique(present[present.any(axis=1)], axis=0):
            block = covariance[seen][:, seen]
            rows = (X - mean)[(present == seen).all(axis=1)][:, seen]
            total += len(rows) * np.linalg.slogdet(block)[1]
            total += (rows.T * np.linalg.solve(block, rows.T)).sum()
        return total

    mean, covariance = unpack(optimize.minimize(deviance, [0, 0, 0, 1, 0, 1, 0, 0, 1]).x)
    deviations = np.sqrt(covariance.diagonal())
    expected = covariance / np.outer(deviations, deviations)
    assert_allclose(gista.correlation(X, missing="em"), expected, atol=1e-5)
    assert_allclose(read_table(X, Reading(missing="em")).moments(), [mean, deviations], atol=1e-5)


def latent_with_holes():
    rng = np.random.default_rng(4)
    X = rng.multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), 100)
    X[X[:, 0] > 0.5, 1] = np.nan  # missing at random, but not completely so
    X[rng.random(X.shape) < 0.15] = X[0] = np.nan
    return X


def test_em_says_when_it_has_not_converged(monkeypatch):
    monkeypatch.setattr(incomplete, "_MOST_STEPS", 3)
    with pytest.warns(gista.ConvergenceWarning, match="em"):
        gista.correlation(latent_with_holes(), missing="em")


def test_a_function_cannot_change_the_callers_samples():
    def careless(samples):
        samples **= 3
        return np.corrcoef(samples.T)

    X = counts("raise")
    assert_allclose(gista.correlation(X, careless), np.corrcoef(counts("raise").T ** 3))
    assert_array_equal(X, counts("raise"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "polychoric", "missing": "em"}, "missing='em'.*'polychoric'"),
        ({"method": "clr", "missing": "pairwise"}, "'pairwise'.*'clr'"),
        ({"ordinal": [0]}, "ordinal.*'pearson'"),
        ({"pseudocount": 0.5}, "pseudocount.*'pearson'"),
        ({"method": "clr", "pseudocount": -1}, "pseudocount"),
        ({"method": "clr", "pseudocount": 0}, "variable . holds a zero"),
        ({"method": "mixed", "ordinal": ["age"]}, "'age'.*not a column"),
        ({"method": "mixed", "ordinal": [True]}, "1 flags"),
        ({"sample_weight": np.arange(60) - 1}, "sample_weight.*negative.*row 0"),
        ({"sample_weight": np.full(60, np.nan)}, "sample_weight.*finite"),
        ({"sample_weight": np.zeros(60)}, "sample_weight.*zero"),
        ({"sample_weight": np.ones(5)}, "sample_weight.*shape"),
        ({"method": by_function, "sample_weight": np.full(60, 0.5)}, "sample_weight.*whole"),
        ({"method": np.corrcoef}, "method.*shape"),
        ({"method": lambda X: np.cov(X.T)}, "method.*diagonal"),
        ({"method": lambda X: np.tri(5)}, "method.*symmetric"),
        ({"method": lambda X: 2 - np.eye(5)}, "method.*beyond"),
    ],
)
def test_options_without_meaning_are_refused_by_name(options, cause):
    with pytest.raises(ValueError, match=cause):
        gista.correlation(counts("raise"), **options)


def test_a_negative_count_is_named():
    with pytest.raises(ValueError, match=r"'bad'.*negative"):
        gista.correlation(table().abs().assign(bad=np.arange(60) - 1), "clr")


def test_em_refuses_fewer_rows_than_columns():
    with pytest.raises(ValueError, match="more rows than columns"):
        gista.correlation(table(n=10, p=12, missing=0.05), missing="em")
