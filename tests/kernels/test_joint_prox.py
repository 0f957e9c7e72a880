"""The couplings' proximal maps and dual balls, against the conditions that define them."""

import joint_problems
import numpy as np
import pytest
from joint_problems import COUPLINGS, JointProblem

from gista._models.joint import couplings

pytestmark = [pytest.mark.usefixtures("backend"), pytest.mark.parametrize("name", COUPLINGS)]


def is_in_ball(name, U, alpha, beta, slack):
    one_entry = JointProblem(np.ones((len(U), 1, 1)), alpha, beta, name, None, True, True)
    U = U.astype(np.longdouble)[:, None, None]
    return joint_problems.is_in_ball(one_entry, U, np.full(U.shape, slack))


def entries(n_groups, count=60):
    rng = np.random.default_rng(n_groups)
    y = rng.standard_normal((n_groups, count)).round(1) + rng.standard_normal(count)
    alpha, beta = rng.choice([0, 0.05, 0.5, 3, np.inf], (2, count))
    return y, np.exp(2 * rng.standard_normal(y.shape)), alpha, beta


@pytest.mark.parametrize("n_groups", [1, 2, 5, 30])
def test_the_map_leaves_a_subgradient(name, n_groups):
    """U is one at x if it lies in the ball and <U, x> is the penalty."""
    coupling, (y, h, alpha, beta) = couplings.COUPLINGS[name], entries(n_groups)
    x = coupling.prox(y, h, alpha, beta)
    U = y - h * x
    assert all(is_in_ball(name, *one, 1e-11) for one in zip(U.T, alpha, beta, strict=True))
    if name == "group":
        spread = np.linalg.norm(x, axis=0)
    else:
        links = JointProblem(np.ones((n_groups, 1, 1)), 0, 0, name).links
        spread = sum((abs(x[k] - x[m]) for k, m in links), np.zeros_like(alpha))
    penalty = np.minimum(alpha, 1e300) * abs(x).sum(axis=0) + np.minimum(beta, 1e300) * spread
    np.testing.assert_allclose((U * x).sum(axis=0), penalty, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(coupling.penalty(x, alpha, beta), penalty, rtol=1e-12)


@pytest.mark.parametrize("n_groups", [1, 2, 5, 30])
def test_the_distance_reaches_the_ball_from_its_edge_and_beyond(name, n_groups):
    coupling, (y, h, alpha, beta) = couplings.COUPLINGS[name], entries(n_groups)
    on_edge = y - coupling.prox(y, h**0, alpha, beta)
    for U in (y, on_edge):
        distance = coupling.distance(U, alpha, beta)
        assert all(is_in_ball(name, *one) for one in zip(U.T, alpha, beta, distance, strict=True))
    assert distance.max() < 1e-13
