"""Each point of a path is a whole Solution."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, toeplitz

import gista

NAMES = list("abcd")
PAIRS = pd.DataFrame(block_diag([[1, 0.7], [0.7, 1]], [[1, -0.4], [-0.4, 1]]), NAMES, NAMES)


def chain(p):
    X = np.random.default_rng(0).normal(size=(2 * p, p))
    return np.cov(np.linalg.cholesky(toeplitz(0.7 ** np.arange(p))) @ X.T)


def assert_proven(point, S, penalties):
    theta, W = point.precision, point.dual
    objective = -np.linalg.slogdet(theta)[1] + (S * theta).sum() + (penalties * abs(theta)).sum()
    assert point.objective == pytest.approx(objective, abs=1e-6)
    assert (abs(W - S) <= penalties + 1e-14).all()
    assert objective - len(S) - 2 * np.log(np.linalg.cholesky(W).diagonal()).sum() <= (
        point.gap + 1e-10
    )


@pytest.mark.parametrize(
    ("p", "solver", "weighted"),
    [
        (8, "auto", False),
        (8, "dual", True),
        (110, "auto", True),
        (210, "auto", True),
        (210, "dual", False),
    ],
)
def test_every_point_proves_its_gap_after_pickling(backend, p, solver, weighted):
    S, roots = block_diag(chain(p), PAIRS), np.linspace(0.8, 1.2, p + 4)
    weights = np.outer(roots, roots) if weighted else 1 - np.eye(p + 4)
    given = S.copy(), weights.copy() if weighted else None
    path = gista.solve_path(
        given[0], [5, 0.3, 0.2], weights=given[1], penalize_diagonal=weighted, solver=solver
    )
    for matrix in given[: 1 + weighted]:
        matrix[...] = 0  # the path must not depend on the caller's arrays
    points = list(pickle.loads(pickle.dumps(path)))
    assert len(points) == 3
    for k, point in enumerate(points):
        assert point.converged
        assert point.gap == pytest.approx(path.gaps[k], rel=0.01, abs=1e-10)
        assert_array_equal(point.precision, path.sparse_precisions[k].toarray())
        assert_proven(pickle.loads(pickle.dumps(point)), S, path.alphas[k] * weights)


def test_a_large_path_holds_no_dual_for_each_penalty():
    S = toeplitz(0.6 ** np.arange(300))
    assert len(pickle.dumps(gista.solve_path(S, np.linspace(0.5, 0.4, 8)))) < 2 * S.nbytes


def test_points_are_indexed_like_a_list_and_keep_their_labels(backend):
    path = gista.solve_path(PAIRS, [0.9, 0.1, 0.5])
    assert [len(path[k].edges()) for k in (0, np.int64(1), 2, -1, -3)] == [0, 1, 2, 2, 0]
    assert path[1].edges() == [("a", "b", pytest.approx(0.2, abs=1e-3))]
    for index in 3, -4:
        with pytest.raises(IndexError, match="among 3"):
            path[index]
    with pytest.raises(TypeError):
        path[0.5]
    table = path.edge_table()
    assert (table["source"], table["alpha"]) == (["a", "a", "c"], [0.5, 0.1, 0.1])
    assert_allclose(table["weight"], [0.2, 0.6, -0.3], atol=1e-3)
    assert "3 of 3 converged" in path.summary()


def test_an_unconverged_point_says_so():
    with pytest.warns(gista.ConvergenceWarning):
        path = gista.solve_path(chain(210), [0.2], solver="dual", max_iter=2)
    assert not path[0].converged
    assert "max_iter" in path[0].summary()
    assert_proven(path[0], chain(210), 0.2 * (1 - np.eye(210)))


def test_an_empty_path_has_no_points():
    with pytest.warns(gista.ConvergenceWarning):
        path = gista.solve_path(PAIRS, max_time=0)
    assert list(path) == path.edge_table()["alpha"] == []
    assert "no penalty" in path.summary()


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_a_point_stored_without_a_dual_does_not_invent_one(name):
    path = pickle.loads((Path(__file__).parents[1] / f"stored/{name}.pickle").read_bytes())["path"]
    point = pickle.loads(pickle.dumps(path[-1]))
    assert (point.gap, point.converged) == (path.gaps[-1], True)
    assert len(point.edges()) == path.n_edges[-1]
    assert np.isnan(point.objective)
    with pytest.raises(ValueError, match="without its duals"):
        _ = point.dual
    S = np.corrcoef(np.random.RandomState(0).randn(80, 6).cumsum(axis=1).T)
    assert_allclose(gista.solve(S, 0.2, init=point).precision, point.precision, atol=1e-2)
