import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gista
from gista._inputs.correlations import ranks

METHODS = ["pearson", "spearman", "kendall", "nonparanormal"]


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
    monkeypatch.setattr(ranks, "_SIGNS_PER_PRODUCT", 1000)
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


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "b", [[np.nan, np.nan, np.nan, 1, 2], [0.1, 0.1, 0.1, 1, 2]], ids=["disjoint", "constant"]
)
def test_a_pair_without_a_correlation_is_named(method, b):
    frame = pd.DataFrame({"c": [3, 1, 2, 5, 4], "a": [1, 2, 4, np.nan, np.nan], "b": b})
    with pytest.raises(ValueError, match=r"'a' and .*'b' is undefined"):
        gista.correlation(frame, method, "pairwise")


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
