import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gista
from gista._models.plain import model

# It has a solution exactly when alpha is above 0.4.
INDEFINITE = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


@pytest.fixture
def S():
    return gista.datasets.make_sparse_gaussian(12, 80, density=0.3, random_state=0).correlation


def assert_optimal(S, penalties, precision, atol=1e-4):
    slack = np.linalg.inv(precision) - S
    linked = precision != 0
    assert_allclose(slack[linked], penalties[linked] * np.sign(precision[linked]), atol=atol)
    assert (np.abs(slack) <= penalties + atol).all()


@pytest.mark.parametrize("penalize_diagonal", [False, True])
def test_every_point_is_optimal(backend, S, penalize_diagonal):
    path = gista.solve_path(S, [0.05, 0.3, 0.1, 0], penalize_diagonal=penalize_diagonal, tol=1e-10)
    assert_array_equal(path.alphas, [0.3, 0.1, 0.05, 0])
    assert path.converged.all()
    assert (path.gaps <= 1e-10).all()
    pattern = 1 - np.eye(12) * (not penalize_diagonal)
    for alpha, sparse, count in zip(path.alphas, path.sparse_precisions, path.n_edges, strict=True):
        assert_optimal(S, alpha * pattern, sparse.toarray())
        assert count == np.count_nonzero(np.triu(sparse.toarray(), 1))


@pytest.mark.parametrize("weighted", [False, True])
def test_the_default_grid_starts_where_the_first_edge_is_about_to_appear(S, weighted):
    root = np.random.default_rng(0).uniform(0.5, 2, 12)
    weights = np.outer(root, root) if weighted else None
    path = gista.solve_path(S, weights=weights)
    assert_allclose(path.alphas, path.alphas[0] * np.logspace(0, -1, 20))
    assert path.n_edges[0] == 0
    assert gista.solve_path(S, [0.999 * path.alphas[0]], weights=weights).n_edges[0] == 1


def test_weights_free_and_forbid_edges_at_any_alpha(S):
    weights = 1 - np.eye(12)
    weights[0, 1] = weights[1, 0] = 0
    weights[2, 3] = weights[3, 2] = np.inf
    path = gista.solve_path(S, [np.inf, 0.1, 0], weights=weights, tol=1e-10)
    assert_array_equal(path.n_edges[[0, 2]], [1, 65])
    assert_optimal(S, 0.1 * weights, path.sparse_precisions[1].toarray())
    assert all(precision[[2], [3]] == 0 for precision in path.sparse_precisions)


def test_uncorrelated_variables_give_an_empty_path_of_positive_penalties():
    path = gista.solve_path(np.diag([4.0, 9.0]), 3)
    assert (path.alphas > 0).all()
    assert_array_equal(path.n_edges, [0, 0, 0])


def test_a_failing_point_keeps_the_finished_ones():
    with pytest.warns(gista.ConvergenceWarning, match=r"(?i)2 of 4.*0\.39.*no solution"):
        path = gista.solve_path(INDEFINITE, [0.6, 0.41, 0.39, 0.2])
    assert_array_equal(path.alphas, [0.6, 0.41])
    assert np.linalg.inv(path.sparse_precisions[1].toarray())[0, 1] == pytest.approx(0.49, abs=1e-3)


def test_a_failing_first_point_raises():
    with pytest.raises(gista.NoSolutionError):
        gista.solve_path(INDEFINITE, [0.3, 0.2])


def test_the_time_limit_keeps_the_finished_points(monkeypatch, S):
    monkeypatch.setattr(model, "_TIMED_CALL_CELLS", 3 * 12**2)
    late = iter([False, True])
    monkeypatch.setattr("gista._problem.deadline.Deadline.has_passed", lambda _: next(late))
    with pytest.warns(gista.ConvergenceWarning, match="3 of 20.*max_time"):
        path = gista.solve_path(S, max_time=350)
    assert len(path) == len(path.sparse_precisions) == 3
    monkeypatch.undo()
    with pytest.warns(gista.ConvergenceWarning, match="0 of 20.*max_time"):
        assert not gista.solve_path(S, max_time=0).sparse_precisions
    assert path.converged.all()


def test_unconverged_points_are_flagged_with_one_warning(S):
    with pytest.warns(gista.ConvergenceWarning, match="did not converge") as caught:
        path = gista.solve_path(S, 5, solver="ista", max_iter=1, tol=1e-10)
    assert len(caught) == 1
    assert len(path) == 5
    assert_array_equal(path.converged, path.gaps <= 1e-10)


def test_labels_survive_pickling_and_the_path_is_silent(S, capsys):
    names = list("abcdefghijkl")
    path = pickle.loads(pickle.dumps(gista.solve_path(pd.DataFrame(S, names, names), 3)))
    assert path.labels == tuple(names)
    assert "3 penalties" in repr(path)
    assert capsys.readouterr() == ("", "")
    gista.solve_path(S, 3, progress=True)
    assert "penalties" in capsys.readouterr().err


@pytest.mark.parametrize(
    "bad",
    [
        {"alphas": 0},
        {"alphas": 0.1},
        {"alphas": []},
        {"alphas": [0.1, -0.1]},
        {"alphas": [np.nan]},
        {"alphas": ["a"]},
        {"min_ratio": 1.5},
        {"weights": 2.0},
        {"weights": np.ones((3, 3))},
        {"max_time": -1},
    ],
)
def test_bad_arguments_are_named(S, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        gista.solve_path(S, **bad)
