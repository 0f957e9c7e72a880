"""Tables and matrices of every library, as they come back from files."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gista
from gista._problem.penalties import check_penalty
from gista._validation.matrices import check_covariance
from gista._validation.samples import check_samples

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ["d", "b", "a", "c"]
X = np.random.default_rng(0).normal(size=(30, 4)).cumsum(axis=1)
R = np.corrcoef(X.T)
PENALTY = 0.05 * np.add.outer(range(4), range(4))


def labelled(matrix, labels=NAMES):
    return pd.DataFrame(matrix, index=labels, columns=labels)


def through_csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv()), **{"index_col": 0} | options)


def table_of(library, columns):
    module = pytest.importorskip(library.partition(".")[0])
    if library == "xarray":
        return module.DataArray(pd.DataFrame(columns))
    if library.startswith("pyarrow"):
        return getattr(module, library.partition(".")[2]).from_pydict(columns)
    return module.DataFrame(columns)


COLUMNAR = ["pandas", "polars", "pyarrow.Table", "pyarrow.RecordBatch"]


@pytest.mark.parametrize("library", [*COLUMNAR, "xarray"])
def test_labels_of_every_library_reach_the_solution(library):
    table = table_of(library, dict(zip(NAMES, X.T, strict=True)))
    expected = gista.solve(R, 0.1).precision
    for result in (gista.solve(gista.correlation(table), 0.1), gista.solve_data(table, 0.1)):
        assert result.labels == tuple(NAMES)
    assert_allclose(gista.solve(gista.correlation(table), 0.1).precision, expected, atol=1e-9)
    reordered = labelled(R).loc[sorted(NAMES), sorted(NAMES)]
    penalty = gista.correlation(table)
    assert_allclose(check_penalty(penalty, 4, tuple(reordered)), reordered)


@pytest.mark.parametrize("library", COLUMNAR)
@pytest.mark.parametrize(
    "column",
    [
        [datetime.date(2020, 1, day) for day in (1, 2, 4)],
        [datetime.datetime(2020, 1, day) for day in (1, 2, 4)],
        [datetime.timedelta(day) for day in (1, 2, 4)],
        ["1", "2", "4"],
    ],
    ids=["date", "datetime", "duration", "text"],
)
def test_what_is_no_number_is_refused_by_name(library, column):
    with pytest.raises((TypeError, ValueError), match="'when' is not numeric"):
        check_samples(table_of(library, {"x": [1.0, 3, 2], "when": column}))


@pytest.mark.parametrize("dtype", ["Int64", "Float32", object, "Sparse[float]"])
def test_holes_in_every_pandas_dtype(dtype):
    frame = pd.DataFrame({"x": [1, None, 2], "y": [3, 5, 4]})
    assert_allclose(check_samples(frame.astype(dtype), allow_nan=True)[0], frame)


@pytest.mark.parametrize("library", COLUMNAR)
def test_nulls_are_holes(library):
    table = table_of(library, {"x": [1, None, 2, 5], "y": [True, False, None, True]})
    expected = [[1, 1], [np.nan, 0], [2, np.nan], [5, 1]]
    assert_allclose(check_samples(table, allow_nan=True)[0], expected)
    numbers = table_of(library, {"x": [1, None, 2], "y": [0.5, 1.5, None]})
    assert_allclose(
        check_samples(numbers, allow_nan=True)[0].T, [[1, np.nan, 2], [0.5, 1.5, np.nan]]
    )


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_ordered_categories_of_other_libraries(library):
    module = pytest.importorskip(library)
    words, codes = ["low", "mid", "high"], np.digitize(X[:, :2], [-0.5, 0.5])
    answers = [words[code] for code in codes[:, 0]]
    if library == "polars":
        ordered = module.Series(answers, dtype=module.Enum(words))
        table = module.DataFrame({"a": ordered, "b": codes[:, 1]})
    else:
        ordered = module.DictionaryArray.from_arrays(codes[:, 0].copy(), words, ordered=True)
        table = module.table({"a": ordered, "b": codes[:, 1]})
    result = gista.correlation(table, "polychoric")
    assert_allclose(np.asarray(result), gista.correlation(codes, "polychoric"))


def test_an_index_that_arrow_stored_is_no_variable():
    table = pytest.importorskip("pyarrow").table(pd.DataFrame(X, columns=NAMES).iloc[[0, 1, 5]])
    samples, labels = check_samples(table)
    assert_allclose(samples, X[[0, 1, 5]])
    assert labels == tuple(NAMES)


def test_ordered_numeric_categories_are_their_numbers_and_labels_may_repeat():
    frame = pd.DataFrame({0: pd.Categorical([10, 1, 2], [10, 2, 1], ordered=True), 1: [1, 2, 4]})
    samples, labels = check_samples(frame.set_axis(["a", "a"], axis=1))
    assert_allclose(samples, [[10, 1], [1, 2], [2, 4]])
    assert labels == ("a", "a")


LOWER = np.where(np.tri(4), R, np.nan)
MATRICES = {
    "rows reordered": lambda: labelled(R).sort_index(),
    "numbers as labels": lambda: through_csv(labelled(R, [3, 1, 0, 2]).sort_index()),
    "padded numbers": lambda: through_csv(labelled(R, ["03", "01", "00", "02"]).sort_index()),
    "default row labels": lambda: pd.DataFrame(R, columns=[3, 1, 0, 2]),
    "row labels in a column": lambda: through_csv(labelled(R).sort_index(), index_col=None),
    "polars": lambda: pytest.importorskip("polars").read_csv(
        io.StringIO(labelled(LOWER).sort_index().to_csv())
    ),
    "pyarrow": lambda: pytest.importorskip("pyarrow").table(labelled(R).sort_index()),
    "xarray": lambda: pytest.importorskip("xarray").DataArray(labelled(R).sort_index()),
    "lower triangle": lambda: LOWER,
    "upper triangle": lambda: through_csv(labelled(LOWER.T)),
    "float32 as text": lambda: R + 4e-8 * np.tri(4, k=-1),
}


@pytest.mark.parametrize("form", MATRICES)
def test_matrices_as_people_have_them(form):
    S, labels = check_covariance(MATRICES[form]())
    assert_allclose(S, R, atol=3e-8, rtol=0)
    assert labels is None or len(labels) == 4


@pytest.mark.parametrize(
    "penalty",
    [
        through_csv(labelled(PENALTY, [7, 8, 9, 10])),
        labelled(PENALTY, [7, 8, 9, 10]).iloc[::-1],
        np.where(np.tri(4), PENALTY, np.nan),
    ],
    ids=["text", "rows reordered", "triangle"],
)
def test_a_penalty_with_the_same_labels_passes_in_silence(penalty):
    result = gista.solve(labelled(R, [7, 8, 9, 10]), penalty)
    assert_allclose(result.precision, gista.solve(R, PENALTY).precision)


CALLS = {
    "alpha": lambda matrix: gista.solve(labelled(R), matrix),
    "weights": lambda matrix: gista.solve_path(labelled(R), [0.5], weights=matrix),
}


@pytest.mark.parametrize("argument", CALLS)
def test_other_labels_are_named(argument):
    with pytest.warns(UserWarning, match=f"{argument}.*'A' where S has 'a'") as caught:
        CALLS[argument](labelled(PENALTY, ["d", "b", "A", "c"]))
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(ValueError, match=f"{argument}.*another order: 'a' where S has 'b'"):
        CALLS[argument](labelled(PENALTY, ["d", "a", "x", "c"]))


@pytest.mark.parametrize(
    "matrix",
    [R, labelled(R).iloc[::-1], R.round(2) + 0.01 * np.eye(4, k=1), 3 * np.cov(X.T)],
    ids=["correlation", "rows reordered", "rounded", "covariance"],
)
@pytest.mark.parametrize("read", [gista.correlation, lambda X: gista.solve_data(X, 0.5)])
def test_a_matrix_given_as_samples_gets_one_warning(matrix, read):
    with pytest.warns(UserWarning, match='gista.solve.*covariance="precomputed"') as caught:
        read(matrix)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("offset", [0, 1e4])
def test_square_samples_get_no_warning(offset):
    assert_allclose(gista.correlation(X[:4] + offset), np.corrcoef(X[:4].T), atol=1e-9)


@pytest.mark.parametrize("index", [["id"], ["id", "day"], ["id", None], [None, None]])
@pytest.mark.parametrize("kind", ["Table", "RecordBatch"])
def test_no_level_of_a_stored_index_is_a_variable(index, kind):
    frame = pd.DataFrame(X, [2 * np.arange(30) ** 2] * len(index), NAMES).rename_axis(index)
    samples, labels = check_samples(
        getattr(pytest.importorskip("pyarrow"), kind).from_pandas(frame)
    )
    assert_allclose(samples, X)
    assert labels == tuple(NAMES)


def test_a_stored_index_labels_the_rows_of_a_matrix():
    table = pytest.importorskip("pyarrow").table(labelled(R).sort_index().rename_axis("item"))
    assert_allclose(check_covariance(table)[0], R)


@pytest.mark.parametrize("dtype", ["double", "float", "int64", "bool"])
def test_holes_in_arrow_backed_frames(dtype):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"x": [1, None, 0], "y": [0, 1, 1]})
    assert_allclose(check_samples(frame.astype(f"{dtype}[pyarrow]"), allow_nan=True)[0], frame)


def test_ordered_categories_in_an_arrow_backed_frame():
    codes = np.digitize(X[:, :2], [-0.5, 0.5])
    codes[0, 0] = -1
    frame = pd.DataFrame(
        {"a": pd.Categorical.from_codes(codes[:, 0], ["low", "mid", "high"], True)}
    )
    table = pytest.importorskip("pyarrow").table(frame.assign(b=codes[:, 1]))
    backed = table.to_pandas(types_mapper=pd.ArrowDtype)
    expected = gista.correlation(
        np.where(codes < 0, np.nan, codes), "polychoric", missing="pairwise"
    )
    assert_allclose(gista.correlation(backed, "polychoric", missing="pairwise"), expected)
    assert isinstance(backed.a.dtype, pd.ArrowDtype)


def test_matrices_are_matched_to_s_by_label():
    names = [7, 8, 9, 10]
    S, fit = labelled(R, names), gista.solve(R, PENALTY, tol=1e-10)

    def shuffled(matrix):
        return through_csv(labelled(matrix, names).iloc[[2, 0, 3, 1], [1, 2, 3, 0]])

    assert_allclose(gista.solve(S, shuffled(PENALTY), tol=1e-10).precision, fit.precision)
    path = gista.solve_path(S, [1.0], weights=shuffled(PENALTY), tol=1e-10)
    assert_allclose(path.sparse_precisions[0].toarray(), fit.precision, atol=1e-4)
    assert gista.certify(S, PENALTY, shuffled(fit.precision), dual=shuffled(fit.dual)) < 1e-9


def test_labels_without_a_partner_are_named_before_the_shape_or_the_symmetry():
    with pytest.raises(ValueError, match="lacks 'c'"):
        gista.solve(labelled(R), labelled(PENALTY).iloc[:3, :3])
    misspelt = labelled(R).sort_index().rename({"a": "x"})
    for S in (misspelt, through_csv(misspelt, index_col=None)):
        with pytest.raises(ValueError, match=r"index of S.*unknown 'x' and lacks 'a'"):
            gista.solve(S, 0.1)
    assert_allclose(check_covariance(labelled(R).rename({"a": "x"}))[0], R)
