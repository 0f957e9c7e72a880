"""Polychoric and polyserial correlations, against likelihoods integrated and maximised by SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

import gista
from gista._data.correlations import levels
from gista._data.intake import read_rows, read_table
from gista._data.reading import Reading
from gista._kernels.twins import bivariate

WORDS = ["never", "rarely", "often", "always"]


def latent(n, p, rho=0.5, seed=0):
    rng = np.random.default_rng(seed)
    return np.sqrt(rho) * rng.normal(size=(n, 1)) + np.sqrt(1 - rho) * rng.normal(size=(n, p))


def survey(n=300, sizes=(2, 3, 4, 11), holes=0.0):
    columns = [
        np.digitize(x, np.linspace(-1, 1.5, size - 1))
        for x, size in zip(latent(n, len(sizes)).T, sizes, strict=True)
    ]
    X = np.column_stack(columns).astype(float)
    X[np.random.default_rng(1).random(X.shape) < holes] = np.nan
    return X


def rows_of(table):
    table = np.asarray(table)
    return np.repeat(list(np.ndindex(table.shape)), table.ravel(), axis=0)


def edges_of(x):
    """Each answer's lower and upper threshold."""
    seen = np.sort(x[~np.isnan(x)])
    shares = [np.searchsorted(seen, x, side) / len(seen) for side in ("left", "right")]
    return special.ndtri(shares).clip(-9, 9).T


def mass(low, high, centre, rho):
    low, high = ((edge - rho * centre) / np.sqrt(1 - rho**2) for edge in (low, high))
    return special.ndtr(np.minimum(high, -low)) - special.ndtr(np.minimum(low, -high))


def maximise(log_likelihood, bounds=(-0.95, 0.95)):
    options = {"xatol": 1e-8}
    return optimize.minimize_scalar(lambda r: -log_likelihood(r), bounds=bounds, options=options).x


def polychoric_by_scipy(x, y, **search):
    corners = np.hstack([edges_of(x), edges_of(y)])[~np.isnan(x + y)]
    cells, counts = np.unique(corners, axis=0, return_counts=True)

    def probability(a, b, c, d, rho):
        def strip(t):
            return np.exp(-t * t / 2) * mass(c, d, t, rho)

        return integrate.fixed_quad(strip, a, b, n=400)[0]

    return maximise(lambda r: counts @ np.log([probability(*cell, r) for cell in cells]), **search)


@pytest.mark.parametrize("rho", [0, 0.29, 0.3, 0.74, 0.92, 0.93, 0.99, 0.999])
@pytest.mark.parametrize("sign", [1, -1])
def test_bivariate_normal_integral_matches_scipy(rho, sign):
    h, k = (grid.ravel() for grid in np.meshgrid(*2 * [[-12, -3, -0.7, 0, 0.69, 0.7, 2.5, 12.0]]))
    excess = bivariate.excess_probability(h[None], k[None], np.array([sign * rho]))[0]
    normal = stats.multivariate_normal(cov=[[1, sign * rho], [sign * rho, 1]])
    expected = normal.cdf(np.column_stack([h, k]))
    assert_allclose(excess + special.ndtr(h) * special.ndtr(k), expected, atol=1e-13, rtol=0)


@pytest.mark.parametrize("holes", [0, 0.2])
def test_polychoric_maximises_each_pairs_likelihood(holes):
    X = survey(holes=holes) * [1, -1, 10, 1]
    R = gista.correlation(X, "polychoric", "pairwise")
    for i, j in zip(*np.triu_indices(4, 1), strict=True):
        assert R[i, j] == pytest.approx(polychoric_by_scipy(X[:, i], X[:, j]), abs=1e-6)


def test_groups_of_columns_change_nothing(monkeypatch):
    X = survey(sizes=(2, 3, 4, 11, 5, 2, 20), holes=0.1)
    whole = gista.correlation(X, "polychoric", "pairwise")
    monkeypatch.setattr(levels, "_LEVELS_PER_GROUP", 10)
    monkeypatch.setattr("gista._validation.samples._CHUNK_ENTRIES", 1000)
    assert_allclose(gista.correlation(X, "polychoric", "pairwise"), whole, atol=1e-9)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ([[30, 10], [10, 30]], np.sin(np.pi / 4)),  # median splits have a closed form
        ([[40, 0], [20, 40]], 0.93665),  # lavaan's
        ([[0, 40], [40, 20]], -0.93665),
        ([[40, 0], [0, 60]], 0.999),
        ([[0, 0, 9], [0, 20, 0], [30, 0, 0]], -0.999),
        ([[30, 20, 0], [0, 20, 30]], 0.999),
    ],
)
def test_tables_with_known_correlations(table, expected):
    assert gista.correlation(rows_of(table), "polychoric")[0, 1] == pytest.approx(
        expected, abs=1e-5
    )


def test_a_stray_answer_counts_though_its_probability_is_below_rounding():
    X = rows_of(np.diag([100, 300, 400, 300, 100]) + np.eye(5, k=4, dtype=int)).astype(float)
    expected = polychoric_by_scipy(*X.T, bounds=(0.9, 0.996))
    assert gista.correlation(X, "polychoric")[0, 1] == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("holes", [0, 0.2])
def test_mixed_gives_each_pair_its_own_kind(holes):
    X = np.column_stack([survey(holes=holes, sizes=(2, 5, 3, 3))[:, :2], latent(300, 4)[:, 2:]])
    X[: int(100 * holes), 2] = np.nan
    R = gista.correlation(X * [1, 1, 1e6, 1], "mixed", "pairwise")
    assert R[0, 1] == pytest.approx(polychoric_by_scipy(X[:, 0], X[:, 1]), abs=1e-6)
    assert R[2, 3] == pytest.approx(pd.DataFrame(X).corr().iloc[2, 3])
    for i, j in [(0, 2), (1, 2), (1, 3)]:
        shared = ~np.isnan(X[:, i] + X[:, j])
        data = *edges_of(X[:, i])[shared].T, stats.zscore(X[:, j], nan_policy="omit")[shared]
        expected = maximise(lambda r, data=data: np.log(mass(*data, r)).sum())
        assert R[i, j] == pytest.approx(expected, abs=1e-6)


def test_polyserial_counts_a_row_of_negligible_density():
    x, y = latent(500, 2).T
    x, y[0] = np.digitize(x, [-1, 0, 1]).astype(float), 7
    data = *edges_of(x).T, stats.zscore(y)
    expected = maximise(lambda r: np.log(mass(*data, r)).sum())
    assert gista.correlation(np.c_[x, y], "mixed")[0, 1] == pytest.approx(expected, abs=1e-6)


def test_worded_answers_follow_their_order_and_ignore_unused_categories():
    X = survey(sizes=(2, 4, 4), holes=0.1)
    X[:, 0] = X[:, 0] == 1
    codes = np.nan_to_num(X, nan=-1).astype(int)
    worded = pd.Categorical.from_codes(codes[:, 1], WORDS, ordered=True)
    frame = pd.DataFrame(
        {
            "flag": X[:, 0] == 1,
            "worded": worded.set_categories([*WORDS[:2], "unused", *WORDS[2:]]),
            "descending": pd.Categorical.from_codes(codes[:, 2], [2.5, 2, 1, 0], ordered=True),
        }
    )
    for method in ("polychoric", "mixed", "kendall"):
        expected = gista.correlation(X, method, "pairwise")
        assert_allclose(gista.correlation(frame, method, "pairwise"), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("ordinal", "expected"),
    [
        (None, [True, False, False]),
        (["eight"], [False, True, False]),
        ("eight", [False, True, False]),
        ([0, 1], [True, True, False]),
        (np.array([False, True, False]), [False, True, False]),
        ({"real": False, "eight": False, "seven": True}, [True, False, False]),
        ([], [False, False, False]),
    ],
)
def test_ordinal_columns_follow_qgraph_unless_named(ordinal, expected):
    count = np.arange(40)
    frame = pd.DataFrame({"seven": count % 7, "eight": count % 8, "real": count % 3 / 2})
    assert list(read_table(frame, Reading("mixed", ordinal=ordinal)).reading.ordinal) == expected


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (np.linspace(0, 1, 300), "cannot be ordinal.*fractions"),
        (np.arange(300), "cannot be ordinal.*levels"),
        (pd.Categorical(75 * WORDS), "unordered"),
        (75 * WORDS, "text.*ordered categorical"),
        (3, "constant"),
    ],
)
def test_what_is_not_ordinal_is_named(column, cause):
    frame = pd.DataFrame(survey()).assign(bad=column)
    for options in ({"method": "polychoric"}, {"method": "mixed", "ordinal": ["bad"]}):
        with pytest.raises(ValueError, match=f"'bad'.*{cause}"):
            gista.correlation(frame, **options)


def test_a_level_may_vanish_from_a_resample():
    X = survey()
    rows = X[X[:, 2] != 1]
    R = read_table(X, Reading("polychoric")).reading.correlate(rows)
    assert R[1, 2] == pytest.approx(polychoric_by_scipy(rows[:, 1], rows[:, 2]), abs=1e-6)


def test_a_later_table_is_coded_like_the_first():
    first = pd.DataFrame({"a": pd.Categorical(WORDS, WORDS, ordered=True), "b": [1, 2, 2, 1]})
    like = read_table(first, Reading("polychoric")).categories
    later = pd.DataFrame({"a": ["often"], "b": [1]})
    assert_array_equal(read_rows(later, Reading("polychoric"), like=like).values, [[2, 1]])
    with pytest.raises(ValueError, match=r"'a' holds 'seldom'"):
        read_rows(later.assign(a="seldom"), Reading("polychoric"), like=like)
