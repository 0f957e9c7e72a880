"""A file that was read with the wrong options is told which option, and the option works."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gista
from gista._validation.samples import check_samples
from gista.inference import debias

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 4)).round(2), columns=list("abcd"))
CSV = N.to_csv(index=False)


def saved(**options):
    return N.to_csv(index=False, **options)


# The text, the options that it was read with, the advice, and the options that follow it.
FILES = {
    "semicolons": (saved(sep=";"), {}, "sep=';'", {"sep": ";"}),
    "tabs": (saved(sep="\t"), {}, r"sep='\\t'", {"sep": "\t"}),
    "spaces": (saved(sep=" "), {}, r"sep=r'\\s\+'", {"sep": r"\s+"}),
    "commas": (CSV, {"sep": ";"}, "sep=','", {}),
    "all in the index": (saved(sep=";"), {"index_col": 0}, "sep=';'", {"sep": ";"}),
    "both": (saved(sep=";", decimal=","), {}, "sep=';'.*decimal=','", {"sep": ";", "decimal": ","}),
    "decimal commas": (saved(decimal=","), {}, "decimal=','", {"decimal": ","}),
    "decimal points": (CSV, {"decimal": ","}, "decimal=", {}),
    "title": ("Results\n" + CSV, {}, "header=", {"header": 1}),
    "padded title": ("Results,,,\n,,,\n" + CSV, {}, "header=2", {"header": 2}),
    "semicolons, no header": (
        saved(sep=";", decimal=",", header=False),
        {"header": None},
        "sep=';'",
        {"sep": ";", "decimal": ",", "header": None},
    ),
    "no header": (CSV, {"header": None}, "header=", {}),
}


@pytest.mark.parametrize("case", FILES)
def test_the_option_is_named(case):
    text, wrong, advice, right = FILES[case]
    for read in (gista.correlation, lambda X: gista.solve(X, 0.1), debias):
        with pytest.raises((TypeError, ValueError), match=advice):
            read(pd.read_csv(io.StringIO(text), **wrong))
    assert_allclose(check_samples(pd.read_csv(io.StringIO(text), **right))[0], N)


@pytest.mark.parametrize("case", ["semicolons", "tabs", "decimal commas", "padded title"])
def test_the_option_is_named_for_polars(case):
    text, _, advice, _ = FILES[case]
    with pytest.raises(ValueError, match=advice):
        check_samples(pytest.importorskip("polars").read_csv(io.StringIO(text)))


def test_a_title_above_names_that_are_numbers():
    text = "Counts,,,\n" + N.to_csv(index=False, header=[11, 12, 13, 14])
    with pytest.warns(UserWarning, match="header="):
        check_samples(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize("form", [list, np.array, pd.DataFrame, lambda X: np.array(X, object)])
def test_the_cell_that_is_no_number_is_blamed(form):
    with pytest.raises(ValueError, match=r"variable 1 .*'\?' in row 2"):
        check_samples(form([["1", " 2"], ["2.", "1e-3"], ["3", "?"]]))


def test_labels_may_hold_separators():
    for table in (N.add_suffix("; kg, dry"), N[["a"]].add_suffix(";b")):
        assert check_samples(table)[1] == tuple(table)


def test_the_advice_on_holes_suits_the_caller():
    with pytest.raises(ValueError, match=r"'a' contains NaN in row 0.*or set missing='pairwise'"):
        gista.correlation(N.diff())
    assert_allclose(gista.correlation(N.diff(), missing="pairwise"), N.diff().corr())
    for read in (debias, lambda X: gista.solve_data(X, 0.1)):
        with pytest.raises(ValueError, match=r"contains NaN.*use gista.correlation.*missing="):
            read(N.diff())
    with pytest.raises(ValueError, match="'e' contains NaN in every row: drop it"):
        gista.correlation(N.assign(e=np.nan))
