"""Labels come through as they were given, and an error names its true cause."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gista
from gista._data.correlations.ordinal import column_mask
from gista._validation.covariates import read_covariates
from gista._validation.frames import labels_of
from gista._validation.groups import read_memberships, tables_by_group
from gista._validation.labels import by_label
from gista._validation.subsets import take

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X = np.random.default_rng(0).normal(size=(60, 3))


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@pytest.mark.parametrize("names", [["", "b", "c"], ["ab", "cd", "ef"], ["*", "^a.*$", "a"]])
def test_any_text_can_name_a_column(library, names):
    module = pytest.importorskip(library)
    make = module.DataFrame if library == "polars" else module.table
    found = gista.correlation(make(dict(zip(names, X.T, strict=True))))
    assert (found.columns if library == "polars" else found.column_names) == names
    assert_allclose(np.asarray(found), np.corrcoef(X.T))
    assert labels_of(take(found, (slice(None), [2, 0]))) == (names[2], names[0])
    assert labels_of(take(found, np.array([1, 1]))) == tuple(names)


ESTIMATORS = [
    gista.GraphicalLasso,
    gista.GraphicalLassoCV,
    gista.AutoGraphicalLasso,
    gista.GraphicalVAR,
]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_stored_index_is_no_variable(estimator):
    warnings.filterwarnings("ignore", "The chosen .* edge of the grid")
    frame = pd.DataFrame(X, list(range(0, 120, 2)), list("abc"))
    stored = pytest.importorskip("pyarrow").Table.from_pandas(frame.rename_axis("id"))
    fit = estimator().fit(stored)
    assert fit.feature_names_in_.tolist() == list("abc")
    assert fit.score(stored) == pytest.approx(estimator().fit(X).score(X))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_labels_of_mixed_types_are_refused_before_the_fit(estimator):
    model = estimator()
    with pytest.raises(TypeError, match="string names"):
        model.fit(pd.DataFrame(X, columns=["a", "b", 2020]))
    assert not hasattr(model, "gap_")


@pytest.mark.parametrize("labels", [[1, "1", 2], ["a", b"a", "b"], (True, "True", "x")])
def test_labels_that_would_merge_are_refused(labels):
    with pytest.raises(ValueError, match="one type, but holds both"):
        read_memberships(labels * 2, 6, False)
    with pytest.raises(ValueError, match="one type, but holds both"):
        tables_by_group([X, X, X], labels, None)


def test_a_number_among_words_stays_a_number():
    groups, codes = read_memberships(["control", 5, 5, "control"], 4, False)
    assert groups == (5, "control")
    assert_array_equal(codes, [1, 0, 0, 1])


def test_a_number_and_its_text_are_told_apart():
    assert by_label({"1": "text", 1: "number"}, [1, "1"], "values") == ["number", "text"]


def test_flags_by_label_go_by_position_on_a_table_without_those_labels():
    flags = {"a": False, "b": True}
    assert column_mask(flags, ("b", "a"), 2).tolist() == [True, False]
    assert column_mask(flags, None, 2).tolist() == [False, True]
    assert column_mask(flags, ("x", "y"), 2).tolist() == [False, True]
    assert column_mask(flags, ("b", "c", "a"), 3).tolist() == [True, False, False]


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_an_invalid_diagonal_names_its_problem(n_jobs):
    joblib = pytest.importorskip("joblib")
    stack = {"fine": np.eye(3), "hollow": np.zeros((3, 3)), "odd": np.eye(3)}
    with joblib.parallel_backend("threading"):
        with pytest.raises(ValueError, match=r"In problem 'odd'.*penalize_diagonal=False"):
            gista.solve_many(stack, [0.1, 0, np.inf], penalize_diagonal=True, n_jobs=n_jobs)
        with pytest.raises(ValueError, match="In problem 1, variable 0 has a variance outside"):
            gista.solve_many([np.eye(3), 1e290 * np.eye(3)], 0.1, n_jobs=n_jobs)


def test_ids_that_spell_numbers_are_no_measurement():
    ids = np.repeat(np.arange(100, 120), 3)
    design, _ = read_covariates(ids.astype(str), None, 60)
    assert_array_equal(design, np.eye(20).repeat(3, axis=0))
    for measured in (ids + 0.5, np.arange(60)):
        with pytest.warns(UserWarning, match="numbers as text"):
            read_covariates(measured.astype(str), None, 60)


def refusal(cells, others):
    saved = pd.DataFrame(others).assign(last=np.resize(cells, len(others))).to_csv(index=False)
    with pytest.raises(ValueError, match="'last' is not numeric") as caught:
        gista.correlation(pd.read_csv(io.StringIO(saved)))
    return str(caught.value)


@pytest.mark.parametrize("mark", [",", ", ", ";", "|", " "])
@pytest.mark.parametrize("cells", [["2", "1,3", "1,2,4"], ["1,2", "1,3", "2,3,4"]])
def test_ticked_choices_are_neither_decimals_nor_columns(mark, cells):
    message = refusal([cell.replace(",", mark) for cell in cells], X.round().astype(int))
    assert f"get_dummies({mark!r})" in message
    assert "decimal=" not in message
    assert "sep=" not in message


def test_a_comma_that_could_be_either_gets_both_remedies():
    message = refusal(["2", "1,5", "2,5"], X.round().astype(int))
    assert "several ticked choices" in message
    assert "decimal=','" in message


@pytest.mark.parametrize("cells", [["2", "1,5"], ["0,25", "1,75"]])
def test_a_decimal_comma_is_not_advised_beside_decimal_points(cells):
    assert "decimal=" not in refusal(cells, X)


@pytest.mark.parametrize(
    ("cell", "advice"), [("<0.5", "limit"), ("12%", "Strip the unit"), ("(2.5)", "negative")]
)
def test_a_value_is_not_made_a_hole(cell, advice):
    message = refusal(["1.5", cell], X)
    assert advice in message
    assert "na_values" not in message
