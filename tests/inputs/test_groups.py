"""The order and the names of groups."""

import numpy as np
import pandas as pd
import pytest

from gista._validation.groups import read_memberships, tables_by_group

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SEASONS = ("spring", "summer", "autumn")
Y = ["summer", "autumn", "spring"] * 2
DECLARED = pd.Categorical(Y, ["winter", *SEASONS], ordered=True)


def arrow():
    return pytest.importorskip("pyarrow")


def polars():
    return pytest.importorskip("polars")


FORMS = {
    "categorical": lambda y: y,
    "listed, but not called ordered": lambda y: y.as_unordered(),
    "series": pd.Series,
    "index": pd.CategoricalIndex,
    "frame": lambda y: pd.DataFrame({"y": y}),
    "arrow array": lambda y: arrow().array(y),
    "arrow chunks": lambda y: arrow().chunked_array([arrow().array(y[:2]), arrow().array(y[2:])]),
    "arrow table": lambda y: arrow().table({"y": y}),
    "arrow-backed": lambda y: pd.Series(pd.arrays.ArrowExtensionArray(arrow().array(y))),
    "polars": lambda y: polars().Series(
        [x if x == x else None for x in y], dtype=polars().Enum(list(y.categories))
    ),
    "polars frame": lambda y: FORMS["polars"](y).to_frame(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_declared_order_is_kept(form):
    groups, codes = read_memberships(FORMS[form](DECLARED), 6, True)
    assert groups == SEASONS
    assert codes.tolist() == [1, 2, 0] * 2
    with pytest.raises(ValueError, match=r"Entry 1 .* is missing"):
        read_memberships(FORMS[form](DECLARED.remove_categories("autumn")), 6, True)


@pytest.mark.parametrize(
    ("y", "order"),
    [
        (["week2", "week10", "week1"] * 2, ("week1", "week2", "week10")),
        (["Jan", "Jan", "Feb", "Feb", "Mar", "Mar"], ("Jan", "Feb", "Mar")),
        (pd.Series(Y).astype("category"), ("autumn", "spring", "summer")),
    ],
)
def test_an_order_that_was_guessed_is_named(y, order):
    with pytest.warns(UserWarning, match=", ".join(map(repr, order))):
        groups, codes = read_memberships(y, 6, True)
    assert groups == order
    assert [groups[code] for code in codes] == list(y)
    assert read_memberships(y, 6, False)[0] == tuple(sorted(order))


DAYS = ["2020-02-01", "2020-10-01", "2020-01-01"]


@pytest.mark.parametrize(
    "y", [[2, 10, 1], ["2", "10", "1"], DAYS, np.array(DAYS, "M8[ns]"), pd.to_datetime(DAYS)]
)
def test_numbers_and_dates_order_themselves(y):
    assert read_memberships(y, 3, True)[1].tolist() == [1, 2, 0]


@pytest.mark.parametrize("hole", [np.nan, None, pd.NA, pd.NaT])
@pytest.mark.parametrize("form", [list, pd.Series, lambda y: np.array(y, object)])
def test_a_missing_label_is_no_group(hole, form):
    with pytest.raises(ValueError, match=r"Entry 1 .* is missing"):
        read_memberships(form(["a", hole, "b"]), 3, False)
    with pytest.raises(ValueError, match="missing"):
        tables_by_group([np.eye(2)] * 3, form(["a", hole, "b"]), None)


def test_dates_name_tables():
    days = np.array(DAYS, "M8[ns]")
    names = list(tables_by_group([np.eye(2)] * 3, days, None))
    assert [str(name)[:10] for name in names] == DAYS
