"""Every solvable problem gets a proven answer, and every other a reason."""

import numpy as np
import problems
import pytest
from numpy.testing import assert_allclose
from problems import SOLVERS, Problem, assert_honest, assert_solved, make

import gista

pytestmark = pytest.mark.usefixtures("backend")
every_solver = pytest.mark.parametrize("solver", SOLVERS)

FRUSTRATED = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


@pytest.mark.parametrize("kind", problems.SOLVABLE_KINDS)
@pytest.mark.parametrize(("p", "seed"), [(3, 0), (6, 1), (15, 2), (35, 3)])
def test_hard_problem_is_solved_with_default_options(kind, p, seed):
    problem = make(kind, p, seed)
    assert_solved(problem, problem.passed_to(gista.solve))


@pytest.mark.parametrize("kind", problems.UNDECIDED_KINDS)
def test_indefinite_correlations_are_solved_under_a_large_enough_penalty(kind):
    candidates = (make(kind, 20, seed) for seed in range(100))
    chosen = [c for c in candidates if c.solvable and np.linalg.eigvalsh(c.S)[0] < -1e-3][:4]
    assert len(chosen) == 4
    for problem in chosen:
        assert_solved(problem, problem.passed_to(gista.solve))


@pytest.mark.filterwarnings("ignore::gista.ConvergenceWarning")
@every_solver
@pytest.mark.parametrize("kind", problems.SOLVABLE_KINDS)
@pytest.mark.parametrize("max_iter", [1, 30])
def test_gap_is_honest_when_a_hard_problem_is_cut_short(solver, kind, max_iter):
    problem = make(kind, 12)
    result = problem.passed_to(gista.solve, solver=solver, max_iter=max_iter)
    assert_honest(problem, result)
    assert result.converged == (result.gap <= 1e-6)


@pytest.mark.parametrize("kind", problems.SOLVABLE_KINDS)
def test_hard_problem_is_solved_from_the_answer_to_a_larger_penalty(kind):
    problem = make(kind, 12, seed=4)
    init = gista.solve(problem.S, 5 * problem.alpha)
    assert_solved(problem, problem.passed_to(gista.solve, init=init))


@pytest.mark.parametrize("kind", problems.UNSOLVABLE_KINDS)
@pytest.mark.parametrize(("p", "seed"), [(3, 0), (6, 1), (15, 2), (35, 3)])
def test_unsolvable_problem_is_refused_with_a_remedy(kind, p, seed):
    with pytest.raises(gista.NoSolutionError, match=r"(?is)no solution.*(alpha|penal)"):
        make(kind, p, seed).passed_to(gista.solve)


def test_errors_have_the_standard_base_classes():
    assert issubclass(gista.NoSolutionError, ValueError)
    assert issubclass(gista.ConvergenceWarning, UserWarning)


def test_pair_keeps_its_variances():
    assert_allclose(gista.solve([[6, 2], [2, 1]], 0.1).covariance, [[6, 1.9], [1.9, 1]])


@every_solver
@pytest.mark.parametrize("alpha", [0, 1e-12, 0.1, 1e6, np.inf])
def test_diagonal_covariance_is_inverted_under_any_penalty(solver, alpha):
    result = gista.solve(np.diag([4, 9, 16]), alpha, solver=solver)
    assert_allclose(result.precision, np.diag([1 / 4, 1 / 9, 1 / 16]))


@pytest.mark.parametrize("alpha", [0, 0.1, 100])
def test_negative_variance_is_refused_under_any_penalty(alpha):
    with pytest.raises(ValueError, match=r"(?i)variable 1 has a negative variance"):
        gista.solve([[96, 12], [12, -61]], alpha)


@pytest.mark.parametrize("alpha", [0.41, 0.4001])
def test_indefinite_matrix_is_solved_just_above_the_critical_penalty(alpha):
    result = gista.solve(FRUSTRATED, alpha)
    assert_solved(Problem(FRUSTRATED, alpha), result)
    expected = np.sign(FRUSTRATED) * (0.9 - alpha)
    np.fill_diagonal(expected, 1)
    assert_allclose(result.covariance, expected, atol=2e-3)
    assert_allclose(result.dual, expected, atol=1e-6)


@every_solver
@pytest.mark.parametrize("alpha", [0.39, 0.3999])
def test_indefinite_matrix_is_refused_just_below_the_critical_penalty(solver, alpha):
    with pytest.raises(gista.NoSolutionError, match=r"(?i)no solution"):
        gista.solve(FRUSTRATED, alpha, solver=solver)


def test_no_penalty_gives_the_inverse():
    S = make(problems.moderate, 12).S
    assert_allclose(gista.solve(S, 0).precision, np.linalg.inv(S), atol=1e-9)


@every_solver
@pytest.mark.parametrize("p", [2, 3, 10])
def test_singular_matrix_without_a_penalty_is_refused(solver, p):
    # Several seeds, since rounding lets Cholesky accept some of these matrices.
    for seed in range(8):
        samples = np.random.default_rng(seed).standard_normal((p - 1, p))
        with pytest.raises(gista.NoSolutionError, match=r"(?i)no solution"):
            gista.solve(samples.T @ samples, 0, solver=solver)


def test_one_unsolvable_component_refuses_the_whole_problem():
    S = np.eye(7)
    S[2:5, 2:5] = FRUSTRATED
    S[0, 6] = S[6, 0] = 0.8
    with pytest.raises(gista.NoSolutionError):
        gista.solve(S, 0.39)
