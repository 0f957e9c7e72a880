"""Several graphs: the optimum, by cvxpy, closed forms and an independent check of the gap."""

from dataclasses import replace
from functools import cache

import joint_problems as kinds
import numpy as np
import problems
import pytest
from joint_problems import COUPLINGS, JointProblem, assert_honest, assert_solved, make, objective
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import gista
from gista._models.joint.gap import Pair, prove_joint, refutes_joint
from gista._models.joint.problem import check_joint
from gista._models.joint.triangles import Triangles

pytestmark = pytest.mark.usefixtures("backend")
every_coupling = pytest.mark.parametrize("coupling", COUPLINGS)


def small(coupling, on_diagonal):
    problem = make(kinds.penalty_matrix, 5, 2, coupling)
    return replace(problem, penalize_diagonal=on_diagonal, fuse_diagonal=on_diagonal)


@cache
def conic_optimum(coupling, on_diagonal):
    cp, problem = pytest.importorskip("cvxpy"), small(coupling, on_diagonal)
    alpha, beta = (penalty.ravel() for penalty in problem.penalties)
    forced = np.flatnonzero(np.isinf(alpha))
    alpha[forced] = 0
    matrices = [cp.Variable(S.shape, symmetric=True) for S in problem.S]
    flat = cp.vstack([cp.vec(T, order="C") for T in matrices])
    if coupling == "group":
        spread = cp.norm(flat, axis=0)
    else:
        spread = sum(cp.abs(flat[k] - flat[m]) for k, m in problem.links)
    losses = [cp.trace(S @ T) - cp.log_det(T) for S, T in zip(problem.S, matrices, strict=True)]
    total = problem.weights @ cp.hstack(losses) + cp.sum(cp.abs(flat) @ alpha) + beta @ spread
    program = cp.Problem(cp.Minimize(total), [flat[:, forced] == 0])
    program.solve(solver=cp.CLARABEL)
    return program.value, np.array([T.value for T in matrices])


@every_coupling
@pytest.mark.parametrize("on_diagonal", [False, True])
def test_the_optimum_agrees_with_cvxpy(coupling, on_diagonal):
    value, precisions = conic_optimum(coupling, on_diagonal)
    problem = small(coupling, on_diagonal)
    result = problem.passed_to(gista.solve_joint, tol=1e-10)
    assert_solved(problem, result, 1e-10)
    assert result.objective == pytest.approx(value, abs=1e-6)
    assert_allclose(result.precisions, precisions, atol=1e-3)


@every_coupling
@pytest.mark.parametrize("kind", kinds.SOLVABLE_KINDS)
def test_hard_problems_are_solved(kind, coupling):
    problem = make(kind, 6, 1, coupling)
    assert_solved(problem, problem.passed_to(gista.solve_joint))


@every_coupling
def test_admm_alone_reaches_the_optimum(coupling):
    problem = make(kinds.few_samples, 8, 0, coupling)
    result = problem.passed_to(gista.solve_joint, solver="admm")
    assert_solved(problem, result)
    assert result.solver == "admm"


@every_coupling
def test_a_problem_without_a_solution_is_refuted(coupling):
    with pytest.raises(gista.NoSolutionError):
        make(kinds.too_indefinite, 8, 0, coupling).passed_to(gista.solve_joint)


def test_fusing_cannot_mend_a_null_direction_that_all_groups_share():
    S = problems.make(problems.exactly_singular, 6).S
    with pytest.raises(gista.NoSolutionError):
        gista.solve_joint([S, 2 * S], 0, 0.1, coupling="fused")


def test_fusing_mends_an_indefinite_group_only_if_it_is_strong_enough():
    S = [[[1, 1.5], [1.5, 1]], np.eye(2)]
    result = gista.solve_joint(S, 0, 0.6, coupling="fused", tol=1e-12)
    assert_allclose(result.covariances[:, 0, 1], [0.9, 0.6], atol=1e-5)
    with pytest.raises(gista.NoSolutionError):
        gista.solve_joint(S, 0, 0.4, coupling="fused")


@pytest.mark.parametrize(
    ("coupling", "n_groups", "beta", "added"),
    [("group", 3, 0, 0), ("sequential", 3, 0, 0), ("fused", 1, 0.3, 0), ("group", 1, 0.05, 0.05)],
)
def test_uncoupled_groups_equal_solve(coupling, n_groups, beta, added):
    S = [problems.make(problems.few_samples, 12, seed).S for seed in range(n_groups)]
    weights = np.arange(2, n_groups + 2)
    result = gista.solve_joint(S, 0.2, beta, coupling=coupling, group_weights=weights, tol=1e-9)
    for own, matrix, weight in zip(result, S, weights, strict=True):
        plain = gista.solve(matrix, (0.2 + added) / weight, tol=1e-10)
        assert_allclose(own.precision, plain.precision, atol=2e-3)
        assert ((own.precision == 0) == (plain.precision == 0)).all()


@pytest.mark.parametrize("coupling", ["fused", "sequential"])
@pytest.mark.parametrize("beta", [10, np.inf])
def test_strong_fusion_gives_exactly_one_graph_that_of_the_pooled_matrix(coupling, beta):
    problem = replace(make(kinds.moderate, 10, 0, coupling), beta=beta, fuse_diagonal=True)
    result = problem.passed_to(gista.solve_joint, tol=1e-10)
    pooled = gista.solve(
        np.average(problem.S, axis=0, weights=problem.weights),
        problem.alpha / problem.weights.mean(),
        penalize_diagonal=problem.penalize_diagonal,
        tol=1e-10,
    )
    assert (result.precisions == result.precisions[0]).all()
    assert_allclose(result.precisions[0], pooled.precision, atol=1e-4)


@every_coupling
def test_components_are_solved_apart_under_one_proof(coupling):
    rng, sizes = np.random.default_rng(0), [34, 2, 5, *[1] * 30]
    parts = [[problems.moderate(rng, size + 2).S[2:, 2:] for size in sizes] for _ in range(3)]
    order = rng.permutation(sum(sizes))
    S = np.array([block_diag(*own) + 0.01 for own in parts])[:, order][:, :, order]
    problem = JointProblem(S, 0.05, 0.03, coupling, fuse_diagonal=True)
    result = problem.passed_to(gista.solve_joint)
    assert_solved(problem, result)
    assert len(result[0]._answers) > 1
    assert result.objective == pytest.approx(float(objective(problem, result.precisions)))


@every_coupling
@pytest.mark.parametrize("unit", [2.0**-700, 2.0**300])
def test_units_change_only_the_scale(coupling, unit):
    problem = make(kinds.moderate, 6, 0, coupling)
    scaled = replace(
        problem, S=problem.S * unit, alpha=problem.alpha * unit, beta=problem.beta * unit
    )
    expected = problem.passed_to(gista.solve_joint).precisions
    assert_allclose(scaled.passed_to(gista.solve_joint).precisions * unit, expected, atol=1e-3)


@every_coupling
@pytest.mark.parametrize("kind", [kinds.few_samples, kinds.coupling_alone])
@pytest.mark.parametrize("max_iter", [0, 1, 2])
def test_an_early_answer_is_honest(coupling, kind, max_iter):
    problem = make(kind, 8, 3, coupling)
    with pytest.warns(gista.ConvergenceWarning, match="max_iter"):
        result = problem.passed_to(gista.solve_joint, max_iter=max_iter, tol=1e-10)
    assert_honest(problem, result)
    assert (result.converged, result.n_iter) == (False, max_iter)
    assert np.isfinite(result.gap) or kind is kinds.coupling_alone


@every_coupling
def test_a_tolerance_beyond_float64_ends_with_an_honest_gap(coupling):
    problem = make(kinds.moderate, 6, 0, coupling)
    with pytest.warns(gista.ConvergenceWarning, match="rounding"):
        result = problem.passed_to(gista.solve_joint, tol=1e-30)
    assert_honest(problem, result)
    assert result.gap < 1e-11


@every_coupling
def test_no_candidate_proves_less_than_its_true_error(coupling):
    problem, rng = make(kinds.moderate, 6, 0, coupling), np.random.default_rng(0)
    best = problem.passed_to(gista.solve_joint, tol=1e-10)
    block = Triangles(problem.passed_to(check_joint, n_threads=1), np.arange(6))
    unit = block.outer(block.unit)
    x = block.pack(best.precisions) * unit
    U = block.weights * block.pack(best.dual - problem.S) / unit
    for noise in (1e-2, 1e-4, 1e-6):
        pair = Pair(*(one + noise * rng.standard_normal(one.shape) for one in (x, 1.1 * U)))
        error = objective(problem, block.unpack(pair.precision / unit)) - best.objective
        assert 0 < error <= prove_joint(block, pair, 1).gap < np.inf
    assert not prove_joint(block, Pair(-x, U), 1).definite
    assert not refutes_joint(block, -x, 1)
