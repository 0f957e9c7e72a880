"""solve_joint's input forms, options, errors and result."""

import pickle
import time

import joint_problems as kinds
import numpy as np
import pytest
from joint_problems import assert_honest, assert_solved, make, objective
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import gista
from gista._runtime import memory

pytestmark = pytest.mark.usefixtures("backend")
S = np.array([make(kinds.moderate, 6, seed).S[0] for seed in range(3)])


def changed(index, value):
    matrices = S.copy()
    matrices[index] = value
    return matrices


def test_every_form_of_input_gives_one_answer_and_is_left_alone():
    frozen = S.copy()
    frozen.flags.writeable = False
    expected = gista.solve_joint(frozen, 0.1, 0.05).precisions
    for form in (S.tolist(), iter(S), np.asfortranarray(S), list(map(sparse.csr_array, S))):
        assert_array_equal(gista.solve_joint(form, 0.1, 0.05).precisions, expected)
    full = gista.solve_joint(S, np.full((6, 6), 0.1), np.full((6, 6), 0.05))
    assert_array_equal(full.precisions, expected)


def test_groups_and_variables_keep_their_names():
    pd, names = pytest.importorskip("pandas"), list("uvwxyz")
    frames = {key: pd.DataFrame(one, names, names) for key, one in zip("abc", S, strict=True)}
    expected = gista.solve_joint(S, 0.1, 0.05, group_weights=[1, 2, 3])
    for weights in ({"c": 3, "a": 1, "b": 2}, pd.Series([3, 1, 2], list("cab"))):
        result = gista.solve_joint(frames, 0.1, 0.05, group_weights=weights)
        assert_array_equal(result.precisions, expected.precisions)
    assert (result.groups, result.labels) == (tuple("abc"), tuple(names))
    assert result["c"] is result[2] is result[-1]
    assert result["b"].edges() == [(names[i], names[j], w) for i, j, w in expected[1].edges()]
    reordered = frames | {"c": frames["c"].iloc[::-1, ::-1]}
    result = gista.solve_joint(reordered, 0.1, 0.05, group_weights=[1, 2, 3])
    assert_array_equal(result.precisions, expected.precisions)


def test_integer_names_are_never_taken_for_positions():
    result = gista.solve_joint({1: S[0], 2: S[1]}, 0.1, 0.05)
    assert_array_equal(result[1].precision, result.precisions[0])
    with pytest.raises(KeyError, match=r"the groups are \[1, 2\]"):
        result[0]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"S": S[0]}, ValueError, "one matrix for each group"),
        ({"S": []}, ValueError, "empty"),
        ({"S": None}, TypeError, "list, dict or array"),
        ({"S": [S[0], S[1, :4, :4]]}, ValueError, r"group 1.*shape \(4, 4\)"),
        ({"S": changed((2, 1, 1), np.nan)}, ValueError, "group 2.*NaN at variable 1"),
        ({"S": changed((1, 0, 1), 9)}, ValueError, "group 1.*symmetric"),
        ({"S": changed((1, 3, 3), 0)}, gista.NoSolutionError, "group 1.*variable 3 has zero"),
        (
            {"S": changed(np.s_[:, 3, 3], 0), "coupling": "fused", "fuse_diagonal": True},
            gista.NoSolutionError,
            "variable 3 has zero",
        ),
        ({"alpha": -1}, ValueError, "alpha must not be negative"),
        ({"beta": np.nan}, ValueError, "beta must not be negative or NaN"),
        ({"beta": None}, TypeError, "beta must be a real number"),
        ({"beta": np.inf, "fuse_diagonal": True}, ValueError, "beta must be finite"),
        ({"coupling": "tied"}, ValueError, "coupling must be one of"),
        ({"group_weights": [1, 2]}, ValueError, "each of the 3 groups"),
        ({"group_weights": [1, 0, 2]}, ValueError, "positive, finite"),
        ({"group_weights": {"a": 1}}, ValueError, "must name the groups"),
        ({"init": -S}, ValueError, "group 0.*positive definite"),
        ({"init": S[:2]}, ValueError, "init must have one entry"),
        ({"solver": "newton"}, ValueError, "solver must be one of"),
        ({"tol": 0}, ValueError, "tol must be"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, error, message):
    with pytest.raises(error, match=message):
        gista.solve_joint(**{"S": S, "alpha": 0.1, "beta": 0.05} | change)


@pytest.mark.parametrize("beta", [0, 0.1])
def test_an_earlier_answer_shortens_the_run_and_a_poor_start_does_no_harm(beta):
    problem = make(kinds.few_samples, 10, 1)
    problem.alpha, problem.beta = 0.2, beta
    cold = problem.passed_to(gista.solve_joint, tol=1e-9)
    for init in (cold, cold.precisions):
        warm = problem.passed_to(gista.solve_joint, init=init)
        assert_solved(problem, warm)
        assert warm.n_iter < cold.n_iter / 2
    poor = [1e4 * (np.eye(10) + 1)] * len(cold)
    assert_solved(problem, problem.passed_to(gista.solve_joint, init=poor))


def test_the_callback_sees_the_history():
    records = []
    result = gista.solve_joint(S, 0.1, 0.05, callback=records.append)
    assert tuple(records) == result.history
    assert [record.iteration for record in records] == list(range(1, result.n_iter + 1))
    assert records[-1].gap == result.gap


def test_max_time_stops_a_running_solve():
    problem = make(kinds.few_samples, 10)
    with pytest.warns(gista.ConvergenceWarning, match="max_time"):
        result = problem.passed_to(
            gista.solve_joint, max_time=0.03, callback=lambda record: time.sleep(0.04)
        )
    assert_honest(problem, result)
    assert result.n_iter <= 1


def test_work_that_cannot_fit_is_refused_before_it_begins(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**25)
    with pytest.raises(MemoryError, match="4 groups with a connected component of 300 variables"):
        gista.solve_joint([np.eye(300) + 1] * 4, 0.1, 0.1, callback=pytest.fail)


def test_shared_and_differing_edges_follow_the_precisions():
    result = gista.solve_joint(S, 0.1, 0.08, coupling="fused")
    pairs = {(i, j): result.precisions[:, i, j] for i in range(6) for j in range(i + 1, 6)}
    linking = {pair: tuple(np.flatnonzero(values)) for pair, values in pairs.items()}
    shared = [pair for pair, groups in linking.items() if len(groups) == 3]
    partial = {pair: groups for pair, groups in linking.items() if 0 < len(groups) < 3}
    unequal = [pair for pair, values in pairs.items() if np.ptp(values)]
    assert shared
    assert 0 < len(partial) < len(unequal)
    assert result.shared_edges() == shared
    assert result.differing_edges() == partial
    assert list(result.differing_edges(by="value")) == unequal


def test_a_result_pickles_as_plain_data():
    problem = make(kinds.moderate, 6)
    result = problem.passed_to(gista.solve_joint)
    stored = pickle.dumps(result)
    copy = pickle.loads(stored)
    assert b"gista._" not in stored
    assert_solved(problem, copy)
    assert repr(copy) == repr(result)
    assert copy.objective == pytest.approx(float(objective(problem, copy.precisions)))
    assert_allclose(copy.covariances, np.linalg.inv(result.precisions), atol=1e-12)
    assert isinstance(copy[0], gista.Solution)
