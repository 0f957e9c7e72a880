"""Penalties, units and tolerances at which rounding decides."""

import numpy as np
import pytest
from latent_problems import LatentProblem, assert_honest, assert_solved
from numpy.testing import assert_allclose

import gista

pytestmark = pytest.mark.filterwarnings("ignore::gista.ConvergenceWarning")


def one_factor(units):
    return (0.1 * np.eye(len(units)) + 0.9) * np.outer(units, units)


@pytest.mark.parametrize("beta", [5e-324, 1e-310, 1e-300])
@pytest.mark.parametrize("units", [[1, 1, 1], [1e-2, 1e5]])
def test_a_vanishing_beta_gives_the_inverse(beta, units):
    problem = LatentProblem(one_factor(units), 0.1, beta=beta)
    result = problem.passed_to(gista.solve_latent)
    assert_solved(problem, result)
    assert_allclose(result.precision, np.linalg.inv(problem.S), rtol=0.01)


@pytest.mark.parametrize("scale", [1e-279, 1, 1e279])
def test_a_huge_beta_allows_no_hidden_variable(scale):
    problem = LatentProblem(scale * one_factor([1, 1, 1]), 0.1 * scale, beta=1.7e308)
    result = problem.passed_to(gista.solve_latent)
    assert_solved(problem, result)
    assert result.rank == 0


@pytest.mark.parametrize("smallest", [5e-9, 1e-7, 1e-12])
def test_the_low_rank_part_is_semidefinite_on_its_own_scale(smallest):
    problem = LatentProblem(one_factor([smallest, 1, 1]), 0.5, beta=1e-8)
    result = problem.passed_to(gista.solve_latent)
    values = np.linalg.eigvalsh(result.low_rank_part)
    assert values[0] >= -1e-14 * values[-1]
    assert_honest(problem, result)


@pytest.mark.parametrize("decades", [4, 5, 6])
def test_a_tighter_tol_is_never_much_worse(decades):
    problem = LatentProblem(one_factor(np.logspace(-decades, decades, 4)), 0.01, beta=0.01)
    best = np.inf
    for tol in (1e-3, 1e-6, 1e-9, 1e-12, 1e-16):
        result = problem.passed_to(gista.solve_latent, tol=tol, max_iter=400)
        assert_honest(problem, result)
        assert result.gap <= max(10 * best, tol)
        best = min(best, result.gap)
