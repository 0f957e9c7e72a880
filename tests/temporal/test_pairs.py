"""Which rows are paired."""

import numpy as np
import pytest

import gista
from gista._models.temporal.schedule import Schedule

pd = pytest.importorskip("pandas")
pytest.importorskip("sklearn")

KEPT = [0, 1, 2, 4, 5, 6]
SPRING = pd.date_range("2021-03-26", periods=7, tz="Europe/Paris")  # the clocks change
TIMES = {
    "integers": np.arange(7),
    "unsigned": np.arange(7, dtype=np.uint8),
    "whole floats": np.arange(7.0),
    "seconds": 0.72 * np.arange(7),
    "days": np.arange("2020-02-26", "2020-03-04", dtype="datetime64[D]"),
    "months": pd.date_range("2021-01-01", periods=7, freq="MS"),
    "periods": pd.period_range("2021-01", periods=7, freq="M"),
    "zoned index": SPRING,
    "zoned series": pd.Series(SPRING),
    "dates": SPRING.date,
    "durations": pd.to_timedelta(np.arange(7), unit="h"),
    "text": np.array([f"2021-05-{day:02}" for day in range(7, 14)]),
}


def pairs(n, times=None, runs=None, X=None):
    X = np.zeros((n, 2)) if X is None else X
    return np.transpose(Schedule.read(X, times, runs).complete_pairs(X)).tolist()


@pytest.mark.parametrize("kind", TIMES)
def test_a_missed_time_breaks_the_series(kind):
    assert pairs(6, TIMES[kind][KEPT]) == [[0, 1], [1, 2], [3, 4], [4, 5]]
    assert pairs(6, TIMES[kind][KEPT[::-1]]) == [[5, 4], [4, 3], [2, 1], [1, 0]]


def test_no_pair_spans_runs_even_if_they_are_interleaved():
    assert pairs(4, [1, 2, 3, 4], [7, 7, 8, 8]) == [[0, 1], [2, 3]]
    assert pairs(4, runs=["b", "a", "b", "a"]) == [[0, 2], [1, 3]]


def test_a_hole_loses_only_its_own_pairs():
    X = np.zeros((6, 2))
    X[2, 1] = np.nan
    assert pairs(6, X=X) == [[0, 1], [3, 4], [4, 5]]


@pytest.mark.parametrize(
    ("times", "runs", "message"),
    [
        ([1, 2, 2, 3], None, "Rows 1 and 2 .* same time"),
        ([0, 5, 10, 15], None, "differ by 5"),
        ([0, 1.0, 2.5, 4.9], None, "not evenly spaced"),
        ([1, 2, np.nan, 4], None, "times is missing in row 2"),
        (pd.to_datetime(["2020-01-01", None, "2020-01-03", "2020-01-04"]), None, "in row 1"),
        (None, ["a", None, "b", "b"], "runs is missing in row 1"),
        ([1, 2, 3], None, "each of its 4 rows"),
        ("beep", None, "must name exactly one column"),
        (["noon", "dusk", "night", "dawn"], None, "numbers or dates"),
    ],
)
def test_unclear_times_are_refused(times, runs, message):
    with pytest.raises(ValueError, match=message):
        pairs(4, times, runs)


def test_too_few_pairs_are_refused():
    with pytest.raises(ValueError, match="0 pairs"):
        gista.GraphicalVAR().fit(np.random.default_rng(0).normal(size=(9, 2)), runs=np.arange(9))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_columns_by_name_in_shuffled_rows_match_arrays(library):
    rng, steps = np.random.default_rng(0), np.arange(120)
    X = rng.normal(size=(120, 2)).cumsum(axis=0)
    columns = {"who": np.array(["a", "b"])[steps // 60], "day": steps // 6 % 10, "beep": steps % 6}
    columns |= {"x": X[:, 0], "y": X[:, 1]}
    order = rng.permutation(120)
    table = pytest.importorskip(library).DataFrame({k: v[order] for k, v in columns.items()})
    fit = gista.GraphicalVAR(0.1, 0.1).fit(table, times="beep", runs=["who", "day"])
    expected = gista.GraphicalVAR(0.1, 0.1).fit(X, runs=steps // 6)
    assert (fit.n_pairs_, list(fit.feature_names_in_), table.shape) == (100, ["x", "y"], (120, 5))
    np.testing.assert_allclose(fit.predict(table), expected.predict(X[order]), atol=1e-6)
