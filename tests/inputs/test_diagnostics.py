"""Tables that mislead are named with a remedy that works, and clean ones pass in silence."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.datasets import load_breast_cancer, load_wine

import gista
from gista._data.diagnostics import profile
from gista._data.diagnostics.checks import diagnose
from gista._data.reading import Reading
from gista._data.table import Table

rng = np.random.default_rng
N = pd.DataFrame(rng(0).normal(size=(300, 10)), columns=list("abcdefghij"))
ITEMS = (N + 3.5).round().clip(1, 6)
CONSTANTS = np.c_[N, np.full((300, 3), [731.3, 402.9, 55.1])]


def said(X, **options):
    values = np.array(X, dtype=np.float32 if np.asarray(X).dtype == np.float32 else float)
    values.flags.writeable = False
    labels = tuple(X.columns) if hasattr(X, "columns") else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = {name: options.pop(name, None) for name in ("weights", "groups")}
        reading = Reading(**options, serial=False, offered=frozenset({"method", "missing"}))
        diagnose(Table(values, reading, labels, **rows), X)
    return " | ".join(str(warning.message) for warning in caught)


def with_rows(X, rows, value):
    X = X.copy()
    X.loc[rows] = value
    return X


CLEAN = {
    "gaussian": lambda z, g: z,
    "log-normal": lambda z, g: np.exp(z),
    "exponential": lambda z, g: g.exponential(size=z.shape),
    "poisson": lambda z, g: g.poisson(np.geomspace(0.1, 100, z.shape[1]), z.shape),
    "zero-inflated": lambda z, g: g.poisson(1000, z.shape) * (z > -1),
    "binary": lambda z, g: z > 0,
    "rare": lambda z, g: z > 2,
    "likert": lambda z, g: (z + 1).round().clip(-3, 3),
    "floor": lambda z, g: z.clip(-1),
    "heavy": lambda z, g: g.standard_t(5, z.shape),
    "holes": lambda z, g: np.where(g.random(z.shape) < 0.3, np.nan, z),
    "units": lambda z, g: z * np.logspace(-12, 12, z.shape[1]),
    "one small unit": lambda z, g: np.c_[z, 1e-10 * g.normal(size=len(z)), 1e-9 * (z[:, 0] > 0)],
    "far from zero": lambda z, g: z + 1.7e12,
    "ranks": lambda z, g: z.argsort(axis=0),
}


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize("shape", [(3, 4), (30, 1), (30, 8), (100, 200), (2000, 20)])
def test_clean_tables_are_silent(kind, shape):
    for seed in range(3):
        g = rng(seed)
        z = np.sqrt(1 - seed / 5) * g.normal(size=shape)
        z += np.sqrt(seed / 5) * g.normal(size=(shape[0], 1))
        assert said(CLEAN[kind](z, g)) == ""


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer])
def test_real_tables_are_silent(load):
    assert said(load().data) == ""


@pytest.mark.parametrize(
    ("X", "rows", "named"),
    [
        (with_rows(1000 + 10 * N, 50, 0), [50], "Row 50 "),
        (with_rows(1000 + 10 * N, [7, 8, 9], 0), [7, 8, 9], "Rows 7, 8 and 9 "),
        (with_rows(pd.DataFrame(load_wine().data), 5, 0), [5], "Row 5 "),
        (with_rows(N, 3, 40 * N.loc[3]), [3], "Row 3 "),
        (with_rows(N, 3, N.loc[3] - 35 * (N.columns < "c")), [3], "Row 3 .*'a' and 'b'"),
        *[
            (with_rows(X, "Total", X.sum()), ["Total"], "Row 'Total' ")
            for X in (ITEMS, N[:40], np.exp(N), 1.0 * (N > 2), ITEMS.mask(N > 1.5))
        ],
    ],
)
def test_wild_rows_are_named_until_dropped_or_ranked(X, rows, named):
    assert re.match(named, said(X))
    assert said(X.drop(index=rows)) == said(X, method="spearman") == ""
    assert said(X, weights=1.0 * ~X.index.isin(rows)) == ""


def test_a_wild_row_is_reported_with_its_harm():
    X = with_rows(1000 + 10 * N, 50, 0)
    first, second, before, after = re.search(
        r"'(.)' and '(.)' is (\S+), but (\S+) without", said(X)
    ).groups()
    for table, reported in ((X, before), (X.drop(index=50), after)):
        assert table[first].corr(table[second]) == pytest.approx(float(reported), abs=0.005)


def test_an_empty_sample_is_wild_among_log_ratios():
    counts = rng(0).poisson(np.geomspace(20, 5000, 12) * np.exp(rng(1).normal(0, 0.2, (80, 12))))
    assert said(counts, method="clr") == ""
    counts[4] = 0
    assert re.match(r"Row 4 .*drop such rows\.$", said(counts, method="clr"))


def test_each_group_is_judged_alone():
    X, groups = np.vstack([N, 1000 + 50 * N[:20]]), np.repeat([0, 1], [300, 20])
    assert said(X, groups=groups) == ""
    X[305] = 0
    assert said(X, groups=groups).startswith("Row 305 ")


def test_a_swing_of_a_series_is_not_a_stray_record():
    X = signal.lfilter([0.6], [1, -0.8], N, axis=0)
    X[100:103] += [[20], [30], [20]]
    assert said(X) == ""
    assert said(rng(0).permutation(X)).startswith("Rows ")


@pytest.mark.parametrize("code", [-99, 999, -9, -1, 99, 9999, -999.9, 1e20])
@pytest.mark.parametrize("X", [ITEMS, 50 + 5 * N, np.exp(N / 2)])
@pytest.mark.parametrize("columns", [1, 10])
def test_codes_are_named_until_they_are_holes(code, X, columns):
    holes = (np.indices(X.shape).sum(axis=0) % 50 == 0) & (np.arange(10) < columns)
    for method in ("pearson", "spearman"):
        message = said(X.mask(holes, code), method=method)
        assert message.startswith(f"X holds {code:g} ")
        assert "'a'" in message
        assert "|" not in message
    assert said(X.mask(holes)) == ""


def test_several_codes_and_rare_ones_are_found():
    X = ITEMS.mask(N > 2, -9).mask(N < -2, -8).mask(abs(N) < 0.03, 99)
    assert said(X).startswith("X holds -9, -8 and 99 ")
    assert said(ITEMS.mask(np.eye(300, 10, dtype=bool), -99)).startswith("X holds -99 ")


@pytest.mark.parametrize(
    ("X", "name"),
    [
        (N.reset_index(names="Unnamed: 0"), "Unnamed: 0"),
        (N.sample(100, random_state=0).reset_index(names=""), ""),
        (N[N.a > 0].reset_index(names="X"), "X"),
        (N.assign(id=np.arange(1001, 1301)), "id"),
        (pd.concat([(k * N).reset_index(names="row") for k in (1, -1, 1.1)]), "row"),
    ],
)
def test_row_numbers_are_named_until_dropped(X, name):
    assert f"row numbers in variable {name!r}" in said(X)
    assert said(X.drop(columns=name)) == ""


def test_a_name_or_a_cycle_alone_is_not_a_row_number():
    assert said(N.rename(columns={"a": "X", "b": "index"}).assign(month=np.arange(300) % 12)) == ""
    assert said(ITEMS.rename(columns={"a": "X"})) == ""


@pytest.mark.parametrize(
    "X",
    [
        signal.detrend(CONSTANTS, axis=0),
        signal.detrend(CONSTANTS.astype(np.float32), axis=0),
        signal.detrend(CONSTANTS * ([1] * 10 + [1e6] * 3), axis=0),
        (np.eye(300) - 1 / 300) @ CONSTANTS + np.c_[0 * N, 1e-14 * N.iloc[:, :3]],
        np.c_[N, (N.iloc[:, :3] + 0.3) - N.iloc[:, :3]],
    ],
)
def test_rounding_noise_is_named_until_dropped(X):
    varying = np.flatnonzero(np.ptp(X, axis=0)[10:]) + 10
    named = re.search(r"rounding in variables? (.*), with", said(X)).group(1)
    assert list(map(int, re.findall(r"\d+", named))) == list(varying)
    assert said(X[:, :10]) == ""


@pytest.mark.parametrize("whole", [1, 100])
@pytest.mark.parametrize("least", [0, 1])
def test_a_swamping_pseudocount_is_named_with_one_that_works(whole, least):
    counts = least + rng(0).poisson(np.exp(2 + 1.5 * rng(1).normal(size=(100, 60))))
    shares = whole * counts / counts.sum(axis=1, keepdims=True)
    better = float(re.search(r"pseudocount=(.*)\.$", said(shares, method="clr")).group(1))
    assert said(shares, method="clr", pseudocount=better) == said(counts, method="clr") == ""
    expected = gista.correlation(counts, "clr", pseudocount=0.5 * (1 - least))
    assert_allclose(gista.correlation(shares, "clr", pseudocount=better), expected, atol=0.07)


def test_chunks_change_nothing(monkeypatch):
    X = with_rows(N, 3, 40 * N.loc[3]).mask(N > 2.5)
    whole = said(X)
    monkeypatch.setattr(profile, "CHUNK_ENTRIES", 700)
    assert said(X) == whole != ""


@pytest.mark.parametrize(
    "call",
    [
        gista.correlation,
        lambda X: gista.GraphicalLassoEBIC().fit(X),
        lambda X: gista.GraphicalLassoCV().fit(X),
        lambda X: gista.LatentGraphicalLasso(0.2, 0.5).fit(X),
        lambda X: gista.JointGraphicalLasso(0.2, 0.1).fit(X, np.arange(len(X)) % 2),
        lambda X: gista.inference.bootstrap(gista.GraphicalLassoEBIC(), X, 4, random_state=0),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_entry_points_warn_once_at_the_callers_line(call):
    X = with_rows(1000 + 10 * N, 50, 0).set_axis(np.arange(300) + 2000)
    with pytest.warns(UserWarning, match="Row 2050 ") as caught:
        call(X)
    assert [w.filename for w in caught if "Row 2050 " in str(w.message)] == [__file__]


def test_solve_data_is_offered_only_remedies_that_it_has():
    X = with_rows(N, [7], 300.0)
    with pytest.warns(UserWarning, match=r"zscore\(scipy.stats.rankdata\(X, axis=0\)\)") as caught:
        gista.solve_data(X, 0.3)
    with pytest.warns(UserWarning, match="with NaN; then drop the incomplete rows"):
        gista.solve_data(N.mask(N > 1.5, -999), 0.3)
    assert "method" not in str(caught[0].message)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not gista.solve_data(stats.zscore(stats.rankdata(X, axis=0)), 0.3).edges()
