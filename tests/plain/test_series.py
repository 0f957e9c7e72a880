"""Related solves of one matrix, which go on in the same work matrices."""

import numpy as np
import pytest
from problems import Problem, assert_solved

import gista
from gista._kernels.backend import kernels
from gista._models.plain.model import PlainModel
from gista._models.plain.solvers.workspace import Workspace
from gista._problem.options import check_options
from gista._problem.patterns import PenaltyPattern

pytestmark = pytest.mark.skipif(gista.backend == "numpy", reason="needs float32 sweeps")
P = 420


def genes():
    rng = np.random.default_rng(0)
    X = 0.6 * rng.standard_normal((60, 4)) @ rng.standard_normal((4, P))
    S = np.corrcoef((X + rng.standard_normal((60, P))).T)
    return (S + S.T) / 2


def solve_in_turn(S, penalties, penalize_diagonal=False, tol=1e-6):
    series, found = PlainModel().select(0), [None]
    for penalty in penalties:
        weights, alpha = (None, penalty) if np.isscalar(penalty) else (penalty, 1.0)
        pattern = PenaltyPattern(weights, penalize_diagonal)
        found.append(series.solve(S, pattern, alpha, 0.0, check_options(tol=tol), found[-1]))
    return found[1:]


@pytest.mark.parametrize("penalize_diagonal", [False, True])
def test_a_path_is_allocated_once_and_each_point_keeps_its_proof(penalize_diagonal, monkeypatch):
    made, original = [], Workspace.__init__
    monkeypatch.setattr(Workspace, "__init__", lambda *given: made.append(original(*given)))
    S, alphas = genes(), [0.36, 0.33, 0.3]
    points = solve_in_turn(S, alphas, penalize_diagonal)
    assert len(made) == 1
    for alpha, point in zip(alphas, points, strict=True):
        assert_solved(Problem(S, alpha, penalize_diagonal), point)


def test_a_series_goes_on_after_a_point_in_float64():
    S, alphas = genes(), [0.36, 0.33]
    for alpha, point in zip(alphas, solve_in_turn(S, alphas, tol=1e-10), strict=True):
        assert_solved(Problem(S, alpha), point, 1e-10)


@pytest.mark.parametrize("share_relaxed", [0.01, 0.5])
def test_penalties_may_fall_far_on_any_pairs(share_relaxed):
    """Where many do, the last W is indefinite once it is clipped."""
    S = genes()
    first = np.full((P, P), 0.35)
    is_relaxed = np.triu(np.random.default_rng(1).random((P, P)) < share_relaxed, 1)
    second = np.where(is_relaxed | is_relaxed.T, 0.04, first)
    assert_solved(Problem(S, second), solve_in_turn(S, [first, second])[1])


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_the_room_is_the_least_ratio_of_a_penalty_to_its_entry(dtype):
    S, weights = kernels.matrix(3, 3, dtype), kernels.matrix(3, 3, dtype)
    S[...] = [[1, 0.5, 0], [0.5, 1, -0.8], [0, -0.8, 1]]
    weights[...] = 0.2
    assert kernels.room_in_box(S, weights, 1) == pytest.approx(0.25)
