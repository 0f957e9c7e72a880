"""Problems with hidden variables that fall into parts, and those that only seem to."""

import numpy as np
import pytest
from latent_problems import LatentProblem, assert_honest, assert_solved, objective
from scipy.linalg import block_diag

import gista
from gista._runtime import memory


def one_cause(p, correlation):
    return correlation + (1 - correlation) * np.eye(p)


def chain(p, correlation):
    return correlation ** abs(np.subtract.outer(range(p), range(p)))


def blocks(between=0.0):
    """Two blocks with a common cause, a weak chain and two lone variables, in shuffled order."""
    S = block_diag(one_cause(4, 0.6), one_cause(3, 0.7), chain(3, 0.15), 1.0, 2.0)
    order = np.random.default_rng(0).permutation(len(S))
    return np.where(S == 0, between, S)[np.ix_(order, order)]


def solve(problem, **options):
    return problem.passed_to(gista.solve_latent, **options)


def optimum(problem):
    cp = pytest.importorskip("cvxpy")
    A = cp.Variable(problem.S.shape, symmetric=True)
    L = cp.Variable(problem.S.shape, PSD=True)
    linear = cp.sum(cp.multiply(problem.S, A - L)) + problem.beta * cp.trace(L)
    linear += cp.sum(cp.multiply(problem.penalty, cp.abs(A)))
    least = cp.Problem(cp.Minimize(linear - cp.log_det(A - L))).solve(solver="CLARABEL")
    return least, np.linalg.matrix_rank(L.value, tol=1e-4)


WEIGHTS = 1 + np.add.outer(range(12), range(12)) / 50
PAIRS = np.kron(np.eye(6), one_cause(2, 0.5) - 0.09) + 0.09
CASES = {
    "uncorrelated blocks": LatentProblem(blocks(), 0.1, beta=0.15),
    "and weights on all entries": LatentProblem(blocks(), 0.1 * WEIGHTS, True, beta=0.05),
    "blocks that hidden variables join": LatentProblem(blocks(0.05), 0.1, beta=0.15),
    "components without hidden variables": LatentProblem(PAIRS, 0.1, beta=1.1),
    # Each pair alone affords its W, but U's least eigenvalue is -(0.1 + 10 * 0.09).
    "components that share a weak cause": LatentProblem(PAIRS, 0.1, beta=0.9),
}


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_cvxpy_and_has_a_true_gap(name, backend):
    problem = CASES[name]
    records = []
    result = solve(problem, tol=1e-8, callback=records.append)
    assert_solved(problem, result, 1e-8)
    least, rank = optimum(problem)
    assert result.rank == rank
    assert result.objective == pytest.approx(least, abs=1e-5)
    reached = objective(problem, result.sparse_part, result.low_rank_part)
    assert result.objective == pytest.approx(reached, abs=1e-8)
    assert tuple(records) == result.history
    assert records[-1].gap == pytest.approx(result.gap)


@pytest.mark.parametrize("limit", [{"max_iter": 0}, {"max_iter": 2}, {"max_time": 1e-9}])
@pytest.mark.parametrize("name", ["uncorrelated blocks", "components that share a weak cause"])
def test_a_limit_leaves_a_true_gap_and_a_start(name, limit, backend):
    problem = CASES[name]
    with pytest.warns(gista.ConvergenceWarning):
        early = solve(problem, **limit)
    assert_honest(problem, early)
    assert_solved(problem, solve(problem, init=early))


def test_a_start_with_hidden_variables_serves_every_block(backend):
    problem = CASES["uncorrelated blocks"]
    result = solve(problem, init=solve(CASES["blocks that hidden variables join"]))
    assert_solved(problem, result)
    assert result.rank == 3  # one for each block
    assert not result.precision[problem.S == 0].any()


def test_a_block_without_a_solution_leaves_the_whole_without_one():
    S = block_diag(one_cause(3, -0.9), one_cause(3, 0.5))
    with pytest.raises(gista.NoSolutionError):
        gista.solve_latent(S, 0.45, 0.01)


@pytest.mark.parametrize(("between", "beta", "rank"), [(0.0, 0.3, 10), (0.001, 20.0, 0)])
def test_parts_need_far_less_memory_than_the_whole(between, beta, rank, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**25)  # the whole would take 84 MB
    S = np.kron(np.eye(10), one_cause(50, 0.5) - between) + between
    result = gista.solve_latent(S, 0.1, beta)
    assert result.converged
    assert result.rank == rank
