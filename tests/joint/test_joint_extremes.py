"""Weights and units near the ends of float64."""

import joint_problems
import numpy as np
import pytest
from joint_problems import COUPLINGS, JointProblem
from numpy.testing import assert_allclose

import gista
from gista._models.joint.couplings import check_coupling

pytestmark = pytest.mark.filterwarnings("ignore::gista.ConvergenceWarning")


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("fuse_diagonal", [False, True])
@pytest.mark.parametrize(
    ("scale", "weight", "beta"), [(1e-279, 1e-50, 0.0), (1e279, 1e50, 0.0), (1e279, 1e50, 1e280)]
)
def test_an_edge_survives_underflow_and_overflow(coupling, fuse_diagonal, scale, weight, beta):
    R = np.eye(64)
    R[0, 63] = R[63, 0] = 0.9
    weights = np.full(2, weight)
    problem = JointProblem([scale * R] * 2, 0.0, beta, coupling, weights, False, fuse_diagonal)
    result = problem.passed_to(gista.solve_joint, max_iter=40)
    assert_allclose(result.precisions * scale, [np.linalg.inv(R)] * 2, atol=0.02)
    if np.finfo(joint_problems.WIDE).maxexp > 1024:  # on Windows the check itself would overflow
        joint_problems.assert_honest(problem, result)


@pytest.mark.parametrize("coupling", COUPLINGS)
def test_small_weights_do_not_end_a_solve_early(coupling):
    problem = joint_problems.make(joint_problems.moderate, 8, coupling=coupling)
    expected = problem.passed_to(gista.solve_joint).precisions
    for name in ("alpha", "beta", "group_weights"):
        setattr(problem, name, 1e-40 * getattr(problem, name))
    assert_allclose(problem.passed_to(gista.solve_joint).precisions, expected, atol=5e-3)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1.7e308])
def test_what_cannot_be_summed_is_not_proven_feasible(coupling, value):
    U, penalty = np.full((3, 1), value), np.array([1e307])
    assert check_coupling(coupling).distance(U, penalty, penalty) > 0


def test_a_light_group_is_proven_beside_a_heavy_one():
    S = [[[1, 0.5], [0.5, 1]]] * 2
    result = gista.solve_joint(S, 0.1, 0.0, group_weights=[1, 1e-40])
    assert result.converged
    assert_allclose(result.precisions, np.linalg.inv([[[1, 0.4], [0.4, 1]], np.eye(2)]), atol=5e-3)
