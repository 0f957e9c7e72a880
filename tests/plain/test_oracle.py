"""Agreement with cvxpy, which shares nothing with gista."""

from functools import cache

import numpy as np
import problems
import pytest
from numpy.testing import assert_allclose
from problems import SOLVERS, make

import gista

cp = pytest.importorskip("cvxpy")
pytestmark = pytest.mark.usefixtures("backend")


@cache
def conic_optimum(kind, p, seed):
    problem = make(kind, p, seed)
    forced = np.isinf(problem.penalty)
    precision = cp.Variable((p, p), symmetric=True)
    penalty = cp.sum(cp.multiply(np.where(forced, 0, problem.penalty), cp.abs(precision)))
    program = cp.Problem(
        cp.Minimize(cp.trace(problem.S @ precision) - cp.log_det(precision) + penalty),
        [precision[i, j] == 0 for i, j in np.argwhere(np.triu(forced))],
    )
    program.solve(solver=cp.CLARABEL)
    assert program.status == cp.OPTIMAL
    return program.value, precision.value


@cache
def best_smallest_eigenvalue(kind, p, seed):
    """Over the matrices within the penalty of S: positive exactly when a solution exists."""
    problem = make(kind, p, seed)
    dual = cp.Variable((p, p), symmetric=True)
    program = cp.Problem(
        cp.Maximize(cp.lambda_min(dual)), [cp.abs(dual - problem.S) <= problem.penalty]
    )
    return program.solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(5))
def test_general_penalty_matrices_agree_with_cvxpy(solver, seed):
    case = problems.weighted, 4 + seed, seed
    value, precision = conic_optimum(*case)
    result = make(*case).passed_to(gista.solve, solver=solver, tol=1e-9)
    assert result.objective == pytest.approx(value, abs=1e-6)
    assert_allclose(result.precision, precision, atol=1e-3)


@pytest.mark.parametrize(
    "kind", [problems.few_samples, problems.indefinite, problems.zeros_and_infinities]
)
def test_hard_problems_agree_with_cvxpy(kind):
    value, _ = conic_optimum(kind, 7, 0)
    assert make(kind, 7, 0).passed_to(gista.solve).objective == pytest.approx(value, abs=1e-4)


def test_refusals_agree_with_cvxpy_where_no_simple_witness_decides():
    cases = [(kind, 10, seed) for kind in problems.UNDECIDED_KINDS for seed in range(60)]
    verdicts = set()
    for case in (case for case in cases if make(*case).solvable is None):
        margin, problem = best_smallest_eigenvalue(*case), make(*case)
        if margin > 1e-5:
            problems.assert_solved(problem, problem.passed_to(gista.solve))
            verdicts.add("solved")
        elif margin < -1e-5:
            with pytest.raises(gista.NoSolutionError):
                problem.passed_to(gista.solve)
            verdicts.add("refused")
    assert verdicts == {"solved", "refused"}
