"""The steps that spare the solver for hidden variables its decompositions."""

import numpy as np
import pytest
from latent_problems import LatentProblem, assert_solved
from numpy.testing import assert_allclose

import gista
from gista._models.latent import prox


def finished(pausing):
    while True:
        try:
            next(pausing)
        except StopIteration as stop:
            return stop.value


def test_the_expanded_proximal_step_errs_only_in_third_order():
    rng = np.random.default_rng(0)
    M, direction = (A + A.T for A in rng.normal(size=(2, 50, 50)))
    step = prox.LogdetProx(2.0, expands=True)
    finished(step.at(None, np.triu(M), 0.0))

    def error(distance, last_move):
        moved = M + distance * direction
        upper = np.triu(finished(step.at(None, np.triu(moved), last_move)))
        theta = upper + np.triu(upper, 1).T
        return np.linalg.norm(theta - 2.0 * np.linalg.inv(theta) - moved)

    assert_allclose(error(2e-3, 1.0) / error(1e-3, 1.0), 8, rtol=0.05)
    assert error(0.1, 1e-3) < 1e-10  # too far to trust, so it is decomposed


@pytest.mark.parametrize("beta", [0.5, 5.0, 10.0])
def test_factor_analysis_needs_hardly_an_iteration_and_serves_larger_alphas(beta, backend):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 60)) + rng.normal(size=(2000, 2)) @ rng.normal(size=(2, 60))
    problem = LatentProblem(np.corrcoef(X.T), 1.0, beta=beta)
    result = problem.passed_to(gista.solve_latent, tol=1e-3)
    assert_solved(problem, result, 1e-3)
    assert result.rank == 2
    assert result.n_iter <= 5
    again = gista.solve_latent(problem.S, 2.0, beta, tol=1e-3, init=result)
    assert_allclose(again.precision, result.precision, rtol=0, atol=1e-12)
