"""Properties of the optimum, on every solver."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from problems import (
    SOLVERS,
    Problem,
    assert_honest,
    assert_solved,
    log_uniform,
    make,
    moderate,
    objective,
    optimality_residual,
    weighted,
)

import gista

pytestmark = [pytest.mark.usefixtures("backend"), pytest.mark.parametrize("solver", SOLVERS)]

TOL = 1e-8
quick = settings(
    max_examples=12,
    derandomize=True,
    database=None,
    deadline=None,
    # The backend fixture holds no state that one example could leave to the next.
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
seeds = st.integers(0, 2**32 - 1)
problems = st.builds(make, st.sampled_from([moderate, weighted]), st.integers(3, 14), seeds)


def solved(problem, solver, **options):
    result = problem.passed_to(gista.solve, solver=solver, tol=TOL, **options)
    assert_solved(problem, result, TOL)
    return result


def assert_same_optimum(first, second):
    """By self-concordance, a gap g puts an estimate within sqrt(2g) in the local norm."""
    relative = np.linalg.solve(first, second) - np.eye(len(first))
    assert (relative * relative.T).sum() <= (2.01 * np.sqrt(2 * TOL)) ** 2


@quick
@given(problem=problems)
def test_optimality_conditions_hold(solver, problem):
    assert optimality_residual(problem, solved(problem, solver).precision) <= 2 * np.sqrt(TOL)


@pytest.mark.filterwarnings("ignore::gista.ConvergenceWarning")
@quick
@given(problem=problems, max_iter=st.integers(1, 8), tol=st.sampled_from([1.0, 1e-2, 1e-5]))
def test_gap_bounds_the_true_error(solver, problem, max_iter, tol):
    rough = problem.passed_to(gista.solve, solver=solver, max_iter=max_iter, tol=tol)
    assert_honest(problem, rough)
    best = objective(problem, solved(problem, "auto").precision)
    assert objective(problem, rough.precision) - best <= rough.gap + 1e-12


@quick
@given(problem=problems, seed=seeds)
def test_permuting_variables_permutes_the_answer(solver, problem, seed):
    order = np.random.default_rng(seed).permutation(len(problem.S))
    shuffle = np.ix_(order, order)
    permuted = Problem(problem.S[shuffle], problem.penalty[shuffle], penalize_diagonal=True)
    expected = solved(problem, solver).precision[shuffle]
    assert_same_optimum(solved(permuted, solver).precision, expected)


@quick
@given(problem=problems, seed=seeds)
def test_rescaling_variables_rescales_the_answer(solver, problem, seed):
    spread = 1.5 if solver == "ista" else 1e7  # G-ISTA works in the units it is given
    units = log_uniform(np.random.default_rng(seed), 1 / spread, spread, len(problem.S))
    scale = np.outer(units, units)
    rescaled = Problem(problem.S * scale, problem.penalty * scale, penalize_diagonal=True)
    expected = solved(problem, solver).precision
    assert_same_optimum(solved(rescaled, solver).precision * scale, expected)


@quick
@given(problem=problems, seed=seeds)
def test_flipping_signs_flips_the_answer(solver, problem, seed):
    signs = np.random.default_rng(seed).choice([-1, 1], len(problem.S))
    flip = np.outer(signs, signs)
    flipped = Problem(problem.S * flip, problem.alpha, problem.penalize_diagonal)
    expected = solved(problem, solver).precision * flip
    assert_same_optimum(solved(flipped, solver).precision, expected)


@quick
@given(problem=problems, seed=seeds, as_matrix=st.booleans())
def test_warm_start_from_another_problem_reaches_the_same_optimum(solver, problem, seed, as_matrix):
    other = solved(make(moderate, len(problem.S), seed), "auto")
    warm = solved(problem, solver, init=other.precision if as_matrix else other)
    cold = solved(problem, solver)
    assert abs(objective(problem, warm.precision) - objective(problem, cold.precision)) <= TOL
