"""The interface of solve and certify, and the Solution."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    SOLVERS,
    Problem,
    assert_honest,
    assert_solved,
    duality_gap,
    make,
    moderate,
    objective,
    optimality_residual,
    weighted,
)
from scipy import linalg, sparse

import gista

pytestmark = [
    pytest.mark.usefixtures("backend"),
    pytest.mark.filterwarnings("error::gista.ConvergenceWarning"),
]
every_solver = pytest.mark.parametrize("solver", SOLVERS)


@pytest.fixture
def problem():
    return Problem(make(moderate, 20).S, 0.1)


@every_solver
@pytest.mark.parametrize("kind", [moderate, weighted])
@pytest.mark.parametrize("p", [3, 17, 70])
def test_answer_is_optimal(solver, kind, p):
    problem = make(kind, p)
    result = problem.passed_to(gista.solve, solver=solver, tol=1e-9)
    assert_solved(problem, result, 1e-9)
    assert optimality_residual(problem, result.precision) < 1e-4


@every_solver
def test_attributes_describe_one_answer(problem, solver):
    result = problem.passed_to(gista.solve, solver=solver)
    assert_solved(problem, result)
    assert_allclose(result.covariance @ result.precision, np.eye(20), atol=1e-12)
    assert isinstance(result.sparse_precision, sparse.csr_array)
    assert_array_equal(result.sparse_precision.toarray(), result.precision)
    assert 20 < result.sparse_precision.nnz == np.count_nonzero(result.precision) < 300
    assert result.objective == pytest.approx(float(objective(problem, result.precision)), abs=1e-10)
    assert (abs(result.dual - problem.S) <= problem.penalty + 1e-15).all()
    assert result.solver in ({solver} if solver != "auto" else set(SOLVERS))


def test_edges_are_the_partial_correlations_strongest_first():
    precision = np.array([[4.0, -1, 0], [-1, 1, 0.6], [0, 0.6, 9]])
    alpha = np.array([[0, 0, np.inf], [0, 0, 0], [np.inf, 0, 0]])
    result = gista.solve(np.linalg.inv(precision), alpha, tol=1e-11)
    expected = [[1, 0.5, 0], [0.5, 1, -0.2], [0, -0.2, 1]]
    assert_allclose(result.partial_correlation, expected, atol=1e-5)
    assert_allclose(result.sparse_partial_correlation.toarray(), expected, atol=1e-5)
    assert [(edge.source, edge.target) for edge in result.edges()] == [(0, 1), (1, 2)]
    assert_allclose([edge.weight for edge in result.edges()], [0.5, -0.2], atol=1e-5)


@every_solver
def test_callback_receives_the_history(problem, solver):
    records = []
    result = problem.passed_to(gista.solve, solver=solver, callback=records.append)
    assert tuple(records) == result.history
    for earlier, later in pairwise(records):
        assert earlier.iteration <= later.iteration
        assert earlier.seconds <= later.seconds
    assert records[-1].iteration == result.n_iter > 0
    assert records[-1].gap == pytest.approx(result.gap)
    assert records[-1].objective == pytest.approx(result.objective)


@every_solver
def test_every_recorded_gap_is_a_bound(problem, solver):
    best = objective(problem, problem.passed_to(gista.solve, tol=1e-11).precision)
    history = problem.passed_to(gista.solve, solver=solver).history
    certified = [record for record in history if None not in (record.gap, record.objective)]
    assert certified
    assert all(-1e-9 <= record.objective - best <= record.gap + 1e-9 for record in certified)


@every_solver
@pytest.mark.parametrize("as_matrix", [False, True])
def test_starting_at_the_answer_saves_iterations(problem, solver, as_matrix):
    answer = problem.passed_to(gista.solve, tol=1e-11)
    init = answer.precision.copy() if as_matrix else answer
    cold = problem.passed_to(gista.solve, solver=solver, tol=1e-8)
    warm = problem.passed_to(gista.solve, solver=solver, tol=1e-8, init=init)
    assert_solved(problem, warm, 1e-8)
    assert warm.n_iter < cold.n_iter


@every_solver
def test_init_may_break_forced_zeros_and_is_left_alone(solver):
    problem = make(weighted, 12)
    init = np.linalg.inv(problem.S)
    before = init.copy()
    assert_solved(problem, problem.passed_to(gista.solve, solver=solver, init=init))
    assert_array_equal(init, before)


def test_solution_survives_pickling(problem):
    result = problem.passed_to(gista.solve)
    copy = pickle.loads(pickle.dumps(result))
    for name in ["precision", "covariance", "dual", "gap", "objective", "n_iter", "converged"]:
        assert_array_equal(getattr(copy, name), getattr(result, name))
    assert copy.history == result.history


def test_solution_does_not_follow_later_changes_to_the_input(problem):
    S = problem.S.copy()
    result = gista.solve(S, problem.alpha)
    S[:] = np.nan
    assert_solved(problem, result)


def test_solution_prints_a_short_summary_and_solving_prints_nothing(problem, capfd):
    text = repr(problem.passed_to(gista.solve))
    assert "gap" in text
    assert len(text) < 400
    assert capfd.readouterr() == ("", "")


def test_show_config_names_what_decides_speed(capsys):
    gista.show_config()
    text = capsys.readouterr().out.lower()
    assert all(word in text for word in ["backend", "openmp", "blas", "threads"])


@every_solver
@pytest.mark.parametrize("n_threads", [1, 2])
def test_same_input_and_threads_give_the_same_bits(solver, n_threads):
    problem = Problem(make(moderate, 130).S, 0.25)
    first, second = (
        problem.passed_to(gista.solve, solver=solver, n_threads=n_threads) for _ in range(2)
    )
    assert_solved(problem, first)
    assert_array_equal(first.precision, second.precision)
    assert first.gap == second.gap


@every_solver
def test_components_share_the_tolerance(solver):
    sizes = [1, 2, 9, 1, 3, 14, 2] + [5] * 12
    blocks = [make(moderate, 14, seed).S[:size, :size] for seed, size in enumerate(sizes)]
    order = np.random.default_rng(0).permutation(sum(sizes))
    shuffle = np.ix_(order, order)
    problem = Problem(linalg.block_diag(*blocks)[shuffle], 0.05)
    result = problem.passed_to(gista.solve, solver=solver, tol=1e-4)
    assert_solved(problem, result, 1e-4)
    inside = linalg.block_diag(*(np.ones((size, size)) for size in sizes))[shuffle]
    assert not result.precision[inside == 0].any()


@pytest.mark.parametrize("covariance", [-1.5, -0.2, 0.0, 0.3, 1.5])
@pytest.mark.parametrize("penalize_diagonal", [False, True])
def test_pair_is_soft_thresholded(covariance, penalize_diagonal):
    result = gista.solve(
        [[4, covariance], [covariance, 1]], 0.3, penalize_diagonal=penalize_diagonal
    )
    shrunk, extra = np.sign(covariance) * max(abs(covariance) - 0.3, 0), 0.3 * penalize_diagonal
    assert_allclose(result.covariance, [[4 + extra, shrunk], [shrunk, 1 + extra]], atol=1e-13)


@every_solver
@pytest.mark.parametrize("p", [1, 6])
def test_large_penalty_leaves_the_diagonal(solver, p):
    S = make(moderate, 6).S[:p, :p]
    result = gista.solve(S, 2.0, penalize_diagonal=True, solver=solver)
    assert_allclose(result.precision, np.eye(p) / 3, rtol=1e-13)
    assert result.edges() == []


def test_diagonal_of_a_penalty_matrix_counts_only_on_request(problem):
    alpha = np.full((20, 20), 0.1) + 5 * np.eye(20)
    assert_solved(problem, gista.solve(problem.S, alpha))
    penalised = Problem(problem.S, alpha, penalize_diagonal=True)
    assert_solved(penalised, penalised.passed_to(gista.solve))


@every_solver
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_iter": 2}, {"max_time": 1e-9}], ids=str)
def test_early_stop_is_valid_and_says_what_to_change(solver, limit):
    problem = make(weighted, 40)
    with pytest.warns(gista.ConvergenceWarning, match=next(iter(limit))):
        result = problem.passed_to(gista.solve, solver=solver, tol=1e-10, **limit)
    assert_honest(problem, result)
    assert not result.converged
    assert result.gap > 1e-10
    assert result.n_iter <= limit.get("max_iter", 1)


@every_solver
def test_unreachable_tolerance_stops_and_blames_rounding(problem, solver):
    with pytest.warns(gista.ConvergenceWarning, match="(?i)rounding"):
        result = problem.passed_to(gista.solve, solver=solver, tol=1e-300)
    assert_honest(problem, result)
    assert not result.converged
    assert result.gap < 1e-6


@pytest.mark.parametrize("kind", [moderate, weighted])
@pytest.mark.parametrize("error", [0, 1e-4, 1e-2, 0.2])
def test_certify_bounds_the_error_of_any_estimate(kind, error):
    problem = make(kind, 15)
    best = problem.passed_to(gista.solve, tol=1e-11).precision
    estimate = best + error * np.eye(15)
    excess = objective(problem, estimate) - objective(problem, best)
    bound = problem.passed_to(gista.certify, estimate)
    assert isinstance(bound, float)
    assert excess - 1e-12 <= bound <= 1e-4 + 100 * error


def test_certify_uses_a_given_dual_but_does_not_trust_it(problem):
    result = problem.passed_to(gista.solve)
    given = problem.passed_to(gista.certify, result.precision, dual=result.dual)
    assert given <= duality_gap(problem, result.precision, result.dual) + 1e-10
    excess = objective(problem, np.eye(20)) - result.objective
    assert problem.passed_to(gista.certify, np.eye(20), dual=9 * np.eye(20)) >= excess - 1e-10


def test_certify_is_infinite_where_it_can_prove_nothing():
    S = np.array([[1, 0.5], [0.5, 1]])
    assert gista.certify(S, 0.1, [[1, 2], [2, 1]]) == np.inf
    assert gista.certify(S, [[0, np.inf], [np.inf, 0]], np.linalg.inv(S)) == np.inf
    assert gista.certify([[1, 2], [2, 1]], 0.1, np.eye(2)) == np.inf


def ista_iterates(problem, **settings):
    iterates = []
    solver = gista.ISTA(observer=iterates.append, **settings)
    result = problem.passed_to(gista.solve, solver=solver)
    assert_solved(problem, result)
    assert len(iterates) == result.n_iter + 1
    return iterates


def proximal_step(problem, precision, step):
    moved = precision - step * (problem.S - np.linalg.inv(precision))
    return np.sign(moved) * np.maximum(abs(moved) - step * problem.penalty, 0)


def passes_line_search(problem, precision, step):
    smooth = Problem(problem.S, 0.0)
    change = proximal_step(problem, precision, step) - precision
    model = ((problem.S - np.linalg.inv(precision)) * change + change**2 / (2 * step)).sum()
    return objective(smooth, precision + change) <= objective(smooth, precision) + model


@pytest.fixture
def unscaled():
    """Two components in unequal units, which G-ISTA must neither split nor rescale."""
    S = make(moderate, 5).S
    return Problem(linalg.block_diag(S, 2 * S), 0.1, penalize_diagonal=True)


def test_ista_with_a_constant_step_is_proximal_gradient_descent(unscaled):
    iterates = ista_iterates(unscaled, constant_step=0.05)
    assert_allclose(iterates[0], np.diag(1 / (np.diag(unscaled.S) + 0.1)), rtol=1e-14)
    for before, after in pairwise(iterates[:21]):
        assert_allclose(after, proximal_step(unscaled, before, 0.05), atol=1e-13)


@pytest.mark.parametrize(("first_step", "backtrack"), [(0.01, 0.5), (1.0, 0.5), (3.0, 0.3)])
def test_ista_backtracks_from_the_first_step_then_from_barzilai_borwein(
    unscaled, first_step, backtrack
):
    iterates = ista_iterates(unscaled, first_step=first_step, backtrack=backtrack)
    step = first_step
    for before, after in pairwise(iterates[:4]):
        while not passes_line_search(unscaled, before, step):
            step *= backtrack
        assert_allclose(after, proximal_step(unscaled, before, step), atol=1e-11)
        change = after - before
        step = (change**2).sum() / (change * (np.linalg.inv(before) - np.linalg.inv(after))).sum()


def test_ista_recovers_from_a_hopeless_first_step(unscaled):
    iterates = ista_iterates(unscaled, first_step=1e30, backtrack=0.99)
    values = np.array([objective(unscaled, iterate) for iterate in iterates])
    assert (np.diff(values) <= 1e-12).all()


def test_ista_backtracks_from_a_safe_step_that_is_not_safe():
    result = gista.solve([[10.0]], 0.0, solver="ista", init=[[1.0]], tol=1e-12)
    assert_allclose(result.precision, [[0.1]], rtol=1e-5)
