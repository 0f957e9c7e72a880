"""`solve` where most penalties are infinite."""

import known_graphs
import numpy as np
import pytest
from known_graphs import band, on_graph
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    Problem,
    assert_honest,
    assert_solved,
    correlated_samples,
    correlation,
    optimality_residual,
)

import gista
from gista._kernels.backend import kernels
from gista._models.plain.solvers import plan

P = 110


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def own_sweeps(monkeypatch):
    """The general solver must not be needed. A callback keeps a problem out of the batches."""

    def refuse(problem, *arguments):
        assert problem.size < 64, "the general solver was started"
        return workspace(problem, *arguments)

    workspace = plan.Workspace
    monkeypatch.setattr(plan, "Workspace", refuse)
    return {"callback": lambda record: None}


@pytest.mark.parametrize("kind", known_graphs.KINDS)
def test_each_kind_is_solved_and_proven(kind, rng, backend, own_sweeps):
    problem = kind(rng, P)
    result = problem.passed_to(gista.solve, tol=1e-8, **own_sweeps)
    assert_solved(problem, result, 1e-8)
    assert optimality_residual(problem, result.precision) < 2e-4
    assert result.n_iter < 200


def test_a_tree_has_a_closed_form(rng, backend, own_sweeps):
    S = np.cov(correlated_samples(rng, 30, P, 2.0).T)
    problem = on_graph(S, known_graphs.random_tree(rng, P), 0.001)
    result = problem.passed_to(gista.solve, **own_sweeps)
    assert result.solver == "closed form"
    assert_allclose(result.precision, known_graphs.tree_precision(problem), atol=1e-10)
    assert_solved(problem, result)


def test_a_chordal_graph_gives_the_maximum_likelihood_formula(rng, backend, own_sweeps):
    S = correlation(correlated_samples(rng, 40, P))
    result = on_graph(S, band(P, 3), 0.0).passed_to(gista.solve, tol=1e-11, **own_sweeps)
    cliques = [range(j, j + 4) for j in range(P - 3)]
    separators = [range(j, j + 3) for j in range(1, P - 3)]
    expected = known_graphs.decomposable_precision(S, cliques, separators)
    assert_allclose(result.precision, expected, atol=1e-4)


def test_signs_meet_the_optimality_conditions(rng, backend, own_sweeps):
    S = correlation(correlated_samples(rng, 60, P) + 3 * rng.standard_normal((60, 1)))
    problem = on_graph(S, band(P, 3), 0.01)
    result = problem.passed_to(gista.solve, signs=1, tol=1e-10, **own_sweeps)
    edges = band(P, 3) & ~np.eye(P, dtype=bool)
    theta = result.precision[edges]
    room = (np.linalg.inv(result.precision) - (problem.S - 0.01))[edges]
    assert result.converged
    assert theta.max() == 0 > theta.min()
    assert room.min() > -1e-4
    assert abs(room[theta != 0]).max() < 1e-4


def test_a_signed_pair_of_copies_is_named(rng):
    samples = correlated_samples(rng, 60, P)
    S = correlation(samples)
    S[7, 8] = S[8, 7] = S[7, 7] = S[8, 8] = 1
    with pytest.raises(gista.NoSolutionError, match="variable 7 and variable 8"):
        on_graph(S, band(P, 2), 0.0).passed_to(gista.solve, signs=1)


def test_a_huge_penalty_forbids_as_an_infinite_one_does(rng, own_sweeps):
    problem = known_graphs.cycles_and_trees(rng, P)
    huge = Problem(problem.S, np.minimum(problem.alpha, 1e6))
    expected = problem.passed_to(gista.solve, **own_sweeps).precision
    assert_array_equal(huge.passed_to(gista.solve, **own_sweeps).precision, expected)


def test_a_penalised_diagonal_counts(rng, own_sweeps):
    problem = known_graphs.cycles_and_trees(rng, P)
    problem.penalize_diagonal = True
    assert_solved(problem, problem.passed_to(gista.solve, **own_sweeps))


def test_an_earlier_answer_is_a_good_start(rng, backend, own_sweeps):
    problem = known_graphs.cycles_and_trees(rng, P)
    first = problem.passed_to(gista.solve, tol=1e-9, **own_sweeps)
    for init in first, first.precision:
        again = problem.passed_to(gista.solve, init=init)
        assert_solved(problem, again)
        assert again.n_iter <= 2 < first.n_iter


@pytest.mark.parametrize("max_iter", [0, 1, 6, 12])
def test_a_stopped_fit_is_definite_with_a_true_gap(max_iter, rng, backend):
    problem = known_graphs.near_copies(rng, P)
    problem.alpha += 0.001
    with pytest.warns(gista.ConvergenceWarning):
        result = problem.passed_to(gista.solve, max_iter=max_iter, callback=lambda record: None)
    assert result.gap < np.inf
    assert_honest(problem, result)


def test_a_cycle_without_a_completion_is_refuted(rng):
    with pytest.raises(gista.NoSolutionError):
        known_graphs.impossible_cycle(rng, P).passed_to(gista.solve, callback=lambda record: None)


def test_a_clique_with_too_few_rows_is_refused(rng):
    S = correlation(correlated_samples(rng, 4, P))
    with pytest.raises(gista.UnsolvedError):
        on_graph(S, band(P, 4), 0.0).passed_to(gista.solve, callback=lambda record: None)


def test_the_general_solver_takes_over_after_a_breakdown(rng, monkeypatch):
    monkeypatch.setattr(kernels, "sweep_graph", lambda *arguments: False)
    problem = known_graphs.cycles_and_trees(rng, P)
    assert_solved(problem, problem.passed_to(gista.solve, callback=lambda record: None))


def test_the_general_solver_goes_on_from_a_stall(rng, monkeypatch):
    monkeypatch.setattr(
        "gista._models.plain.known.sweeps.GraphSweeps._rounding_level", lambda self: np.inf
    )
    problem = known_graphs.cycles_and_trees(rng, P)
    assert_solved(problem, problem.passed_to(gista.solve, callback=lambda record: None))


def test_slow_sparse_sweeps_do_not_pay_a_factor_each(rng, monkeypatch):
    """Strong pairs are nearly free and the rest nearly forbidden, as in an adaptive lasso."""
    if not kernels.can.quick_sweeps:
        pytest.skip("this backend has no float32 sweeps")
    S = correlation(correlated_samples(rng, 30, 600))
    alpha = np.clip(0.01 / np.maximum(abs(S), 0.01) ** 16, 0, 1.5)
    factors = []
    cholesky = kernels.cholesky
    monkeypatch.setattr(kernels, "cholesky", lambda *given: factors.append(1) or cholesky(*given))
    result = gista.solve(S, alpha, tol=1e-4)
    assert result.converged
    assert len(factors) <= 2
