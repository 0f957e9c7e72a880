"""Labelled things are matched by label, also after a trip through a text file."""

import io

import numpy as np
import pandas as pd
import pytest

from gista._validation.labels import by_label, column_order
from gista._validation.row_index import warn_if_reordered

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LABELS = {
    "words": ["c", "a", "b"],
    "integers": [30, 10, 20],
    "padded": ["007", "003", "010"],
    "decimals": ["0.50", "1", "2.5"],
    "dates": list(pd.to_datetime(["2020-03-01", "2020-01-01", "2020-02-01"])),
    "datetime64": list(np.array(["2020-03-01", "2020-01-01", "2020-02-01"], "datetime64[ns]")),
    "a word for a hole": ["EU", "NA", "SA"],
}


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv()), index_col=0)


@pytest.mark.parametrize("kind", LABELS)
def test_a_series_is_matched_across_a_file(kind):
    series = pd.Series([1, 2, 3], LABELS[kind]).iloc[[2, 0, 1]]
    for given in (series, dict(series), through_csv(series), through_csv(series).iloc[:, 0]):
        assert by_label(given, LABELS[kind], "w") == [1, 2, 3]


def test_labels_that_only_their_text_tells_apart():
    assert column_order(("1.10", "1.1"), ("1.1", "1.10"), "X") == [1, 0]
    assert column_order(("a", "a", "b"), ("a", "a", "b"), "X") is None
    with pytest.raises(ValueError, match="repeats of 'a'"):
        column_order(("a", "b", "a"), ("a", "a", "b"), "X")


def test_labels_without_a_partner_come_first():
    with pytest.raises(ValueError, match=r"^[^.]*unknown 'x' and lacks 'a'\."):
        column_order(tuple("xhgfedcb"), tuple("abcdefgh"), "X")
    for given in ({"b": 1, "aa": 2}, pd.Series({"b": 1, "aa": 2}), pd.Series({"aa": 1, "b": 2})):
        with pytest.raises(ValueError, match="unknown 'aa' and lacks 'a'"):
            by_label(given, ["a", "b"], "w")
    with pytest.raises(ValueError, match="unknown 'B', 'A'"):
        by_label(pd.Series({"B": 1, "A": 2}), ["a", "b"], "w")


def test_what_goes_by_position():
    assert by_label(pd.Series([5, 6]), ["b", "a"], "w") == [5, 6]
    assert by_label(pd.Series([5, 6]), [1, 2], "w") == [5, 6]
    assert by_label(pd.Series({"x": 5, "y": 6}), [0, 1], "w") == [5, 6]
    with pytest.warns(UserWarning, match="by position.*'x'"):
        assert by_label(pd.Series({"x": 5, "y": 6}), ["b", "a"], "w") == [5, 6]
    assert by_label({"a": 1, "b": 2, "c": 3}, ["c", "a"], "w", spare=True) == [3, 1]


@pytest.mark.parametrize("index", [range(4), list("wxyz"), [7, 7, 8, 9]])
def test_a_series_with_the_rows_in_another_order(index):
    X = pd.DataFrame({"a": [1.0, 2, 3, 4]}, index)
    for values in (X.a[::-1], X[::-1], X.a[::-1].rename(str)):
        with pytest.warns(UserWarning, match="y has the index of X in another order"):
            warn_if_reordered(X, values, "y")
    for values in (X.a, X.a.to_numpy(), None, pd.Series([1, 2, 3, 4], [20, 21, 22, 23])):
        warn_if_reordered(X, values, "y")
    warn_if_reordered(X.to_numpy(), X.a[::-1], "y")


def test_a_series_whose_labels_came_back_as_a_column():
    text = pd.Series({"b": 2, "a": 1}).to_csv()
    for library in (pd, pytest.importorskip("polars")):
        assert by_label(library.read_csv(io.StringIO(text)), ["a", "b"], "w") == [1, 2]


def test_groups_without_names_take_a_rising_index_by_position():
    assert by_label(pd.Series([5, 6], [1, 2]), [0, 1], "w") == [5, 6]
    with pytest.warns(UserWarning, match="only counts from 0"):
        assert by_label(pd.Series([5, 6]), [1, 0], "w") == [6, 5]
