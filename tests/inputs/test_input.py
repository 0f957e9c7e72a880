"""Every way of writing a problem gives one answer; every mistake gets a named cause."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import Problem, assert_solved, make, moderate
from scipy import sparse

import gista

pytestmark = pytest.mark.usefixtures("backend")

S = np.array([[9.0, 3, 0, 2], [3, 8, -4, 1], [0, -4, 7, 2], [2, 1, 2, 6]])
PENALTY = np.array([[0.0, 1, 2, 1], [1, 0, 1, 0], [2, 1, 0, 1], [1, 0, 1, 0]])
NAMES = ["age", "height", "weight", "pulse"]
REFUSAL = (ValueError, TypeError)


def frame(matrix):
    return pytest.importorskip("pandas").DataFrame(matrix, index=NAMES, columns=NAMES)


def read_only(matrix):
    matrix = matrix.copy()
    matrix.flags.writeable = False
    return matrix


def unaligned(matrix):
    return np.frombuffer(b"\0" + matrix.tobytes(), offset=1).reshape(matrix.shape)


def changed(matrix, value, *entries):
    matrix = matrix.copy()
    for entry in entries:
        matrix[entry] = value
    return matrix


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


FORMS = {
    "array": np.copy,
    "list": np.ndarray.tolist,
    "int8": lambda matrix: matrix.astype(np.int8),
    "int64": lambda matrix: matrix.astype(np.int64),
    "float32": lambda matrix: matrix.astype(np.float32),
    "swapped bytes": lambda matrix: matrix.astype(matrix.dtype.newbyteorder()),
    "fortran": np.asfortranarray,
    "strided": lambda matrix: np.kron(matrix, np.ones((2, 3)))[::2, ::3],
    "reversed": lambda matrix: matrix[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "nothing masked": np.ma.masked_invalid,
    "frame": frame,
    "nullable frame": lambda matrix: frame(matrix).astype("Float64"),
    "csr_array": sparse.csr_array,
    "coo_matrix": sparse.coo_matrix,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("argument", ["S", "alpha", "init"])
def test_form_of_a_matrix_changes_nothing(form, argument):
    plain = {"S": S, "alpha": PENALTY, "init": np.eye(4)}
    given = FORMS[form](plain[argument])
    before = copy.deepcopy(given)
    result = gista.solve(**plain | {argument: given})
    assert_solved(Problem(S, PENALTY), result)
    assert_allclose(result.precision, gista.solve(**plain).precision, atol=1e-12)
    assert_array_equal(dense(given), dense(before))


@pytest.mark.parametrize("alpha", [1, np.int32(1), np.float32(1), np.array(1.0)], ids=repr)
def test_any_real_number_is_a_penalty(alpha):
    assert_solved(Problem(S, 1.0), gista.solve(S, alpha))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("unit", [1e-10, 1, 1e10])
def test_asymmetry_from_rounding_is_accepted(dtype, unit):
    rounded = (unit * make(moderate, 8).S).astype(dtype)
    upper = np.triu_indices(8, 1)
    rounded[upper] = np.nextafter(rounded[upper], dtype(np.inf))
    before = rounded.copy()
    result = gista.solve(rounded, 0.1 * unit)
    assert_solved(Problem(rounded.astype(float), 0.1 * unit), result)
    assert_array_equal(rounded, before)


def test_labels_reach_the_solution_and_its_edges():
    result = gista.solve(frame(S), 3.5)
    assert result.labels == tuple(NAMES)
    assert [(edge.source, edge.target) for edge in result.edges()] == [("height", "weight")]


FAULTY_COVARIANCES = {
    "NaN": (changed(S, np.nan, (2, 3), (3, 2)), "finite"),
    "NaN in one triangle": (changed(S, np.nan, (3, 2)), "finite"),
    "infinity": (changed(S, np.inf, (2, 2)), "finite"),
    "asymmetry": (changed(S, 2.001, (2, 3)), "symmetric"),
    "zero variance": (np.diag([1.0, 1, 0, 1]), "variance"),
    "negative variance": (changed(S, -7, (2, 2)), "variance"),
}


@pytest.mark.parametrize("fault", FAULTY_COVARIANCES)
@pytest.mark.parametrize(("form", "name"), [(np.copy, "variable 2"), (frame, "'weight'")])
def test_faulty_entry_is_refused_by_cause_and_variable(fault, form, name):
    matrix, cause = FAULTY_COVARIANCES[fault]
    with pytest.raises(REFUSAL, match=cause) as refusal:
        gista.solve(form(matrix), 0.1)
    assert name in str(refusal.value)


def test_asymmetry_among_small_variables_is_not_hidden_by_large_ones():
    units = np.array([1e7, 1e7, 1e-7, 1e-7])
    with pytest.raises(ValueError, match="symmetric"):
        gista.solve(changed(S, -2, (2, 3)) * np.outer(units, units), 0.1)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.ma.masked_equal(S, 7), "masked"),
        (S + 1j, "complex"),
        (np.empty((0, 0)), "empty"),
        ([], "empty|square"),
        (np.ones((10, 3)), "(?s)square.*(data|samples)"),
        (np.ones(4), "square|shape"),
        (np.ones((2, 2, 2)), "square|shape"),
        ([[1, 0], [0]], "square|shape|numer|number"),
        ([["a", "b"], ["b", "a"]], "numer|number"),
        (None, "square|shape|numer|number"),
    ],
)
def test_what_is_no_covariance_is_refused(matrix, cause):
    with pytest.raises(REFUSAL, match=cause):
        gista.solve(matrix, 0.1)


def test_zero_variance_is_solvable_when_the_diagonal_is_penalised():
    result = gista.solve(np.diag([0.0, 1.5]), 0.5, penalize_diagonal=True)
    assert_allclose(result.precision, np.diag([2, 0.5]))


@pytest.mark.parametrize(
    ("alpha", "cause"),
    [
        (-0.1, "negative"),
        (np.nan, "NaN|nan"),
        (0.1j, "complex|real"),
        ("strong", "alpha"),
        (None, "alpha"),
        (np.ones(4), "shape"),
        (np.ones((3, 3)), "shape"),
        (changed(PENALTY, -1, (0, 1), (1, 0)), "negative"),
        (changed(PENALTY, np.nan, (0, 1), (1, 0)), "NaN|nan"),
        (changed(PENALTY, 2, (0, 1)), "symmetric"),
        (changed(PENALTY, np.inf, (0, 1)), "symmetric"),
    ],
)
def test_bad_penalty_is_refused(alpha, cause):
    with pytest.raises(REFUSAL, match=cause):
        gista.solve(S, alpha)


def test_bad_penalty_entry_is_named_by_label():
    with pytest.raises(ValueError, match="'weight'"):
        gista.solve(frame(S), changed(PENALTY, -1, (2, 3), (3, 2)))


def test_infinite_penalty_on_the_diagonal_is_refused_only_where_it_counts():
    alpha = changed(PENALTY, np.inf, (1, 1))
    assert_solved(Problem(S, PENALTY), gista.solve(S, alpha))
    with pytest.raises(ValueError, match="diagonal"):
        gista.solve(S, alpha, penalize_diagonal=True)


@pytest.mark.parametrize(
    ("init", "cause"),
    [
        (np.eye(3), "shape"),
        (changed(np.eye(4), np.nan, (1, 1)), "finite"),
        (changed(np.eye(4), 0.5, (0, 1)), "symmetric"),
        (changed(np.eye(4), 2, (0, 1), (1, 0)), "positive definite"),
        (-np.eye(4), "positive definite"),
    ],
)
def test_bad_init_is_refused(init, cause):
    with pytest.raises(REFUSAL, match=cause) as refusal:
        gista.solve(S, 0.1, init=init)
    assert "init" in str(refusal.value)


def test_solution_of_another_size_is_refused_as_init():
    with pytest.raises(ValueError, match="init"):
        gista.solve(S, 0.1, init=gista.solve(np.eye(3), 0.1))


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("tol", 0),
        ("tol", -1e-6),
        ("tol", np.nan),
        ("tol", "tight"),
        ("solver", "newton"),
        ("solver", None),
        ("max_iter", -1),
        ("max_iter", 2.5),
        ("max_time", -1),
        ("max_time", np.nan),
        ("n_threads", 0),
        ("n_threads", 1.5),
        ("callback", 3),
    ],
)
def test_bad_option_is_refused_by_name(option, value):
    with pytest.raises(REFUSAL, match=option):
        gista.solve(S, 0.1, **{option: value})


@pytest.mark.parametrize(
    ("setting", "value"),
    [("backtrack", 0), ("backtrack", 1), ("first_step", 0), ("constant_step", -1.0)],
)
def test_bad_ista_setting_is_refused_by_name(setting, value):
    with pytest.raises(ValueError, match=setting):
        gista.solve(S, 0.1, solver=gista.ISTA(**{setting: value}))


def test_certify_refuses_an_estimate_of_another_size():
    with pytest.raises(ValueError, match="shape"):
        gista.certify(S, 0.1, np.eye(3))
