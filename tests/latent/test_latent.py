import pickle
import warnings

import latent_problems
import numpy as np
import pandas as pd
import problems
import pytest
from family_verdicts import FAMILIES
from latent_problems import LatentProblem, assert_honest, assert_solved, hidden_causes, objective
from numpy.testing import assert_allclose, assert_array_equal
from problems import make
from verdicts import ACCEPTED

import gista
from gista._engine import spectra
from gista._models.latent import plan as latent_plan
from gista._runtime import memory


def solve(problem, **options):
    return problem.passed_to(gista.solve_latent, **options)


@pytest.fixture
def problem():
    return make(hidden_causes, 24)


@pytest.mark.parametrize(
    "kind", [problems.moderate, problems.weighted, problems.few_samples, problems.factor_returns]
)
def test_agrees_with_cvxpy(kind, backend):
    cp = pytest.importorskip("cvxpy")
    plain = make(kind, 7, seed=3)
    size = plain.S.diagonal().mean()
    beta = 0.7 * np.median(plain.penalty[plain.penalty < np.inf])
    problem = latent_problems.with_beta(plain, beta)
    A, L = cp.Variable((7, 7), symmetric=True), cp.Variable((7, 7), PSD=True)
    forced = np.isinf(problem.penalty)
    linear = cp.sum(cp.multiply(problem.S, A - L)) + beta * cp.trace(L)
    linear += cp.sum(cp.multiply(np.where(forced, 0, problem.penalty), cp.abs(A)))
    program = cp.Problem(
        cp.Minimize(linear / size - cp.log_det(A - L)), [cp.multiply(forced, A) == 0]
    )
    optimum = program.solve(solver="CLARABEL") + 7 * np.log(size)

    result = solve(problem, tol=1e-8)
    assert_solved(problem, result, 1e-8)
    assert result.rank > 0
    assert result.objective == pytest.approx(optimum, abs=1e-5)
    assert result.objective == pytest.approx(
        objective(problem, result.sparse_part, result.low_rank_part), abs=1e-8
    )


def test_one_common_cause_has_a_closed_form(backend):
    """By symmetry A is diagonal, and W has the correlations that β leaves: r - β / (p - 1)."""
    p, r, beta = 30, 0.5, 1.0
    result = gista.solve_latent(r + (1 - r) * np.eye(p), 0.1, beta, tol=1e-10)
    w = r - beta / (p - 1)
    assert (result.rank, result.edges()) == (1, [])
    assert_allclose(result.covariance, w + (1 - w) * np.eye(p), atol=1e-4)
    assert_allclose(result.sparse_part, np.eye(p) / (1 - w), atol=1e-4)
    assert (result.loadings > 0).all()


@pytest.mark.parametrize("seed", range(len(latent_problems.HARD_KINDS)))
def test_every_claim_on_a_hard_problem_holds(seed):
    family = FAMILIES["latent"]
    outcome, detail = family.judge(family.problem_of(seed, largest=12), seed)
    at_the_limit = family.kind_of(seed).__name__ in ("beyond_float64", "extreme_variances")
    assert outcome in ACCEPTED, detail
    assert at_the_limit or outcome not in ("stopped", "undecided"), detail


@pytest.mark.parametrize(("p", "spread", "alone"), [(15, 1e3, "interior point"), (40, 10, "admm")])
def test_each_method_alone_solves_raw_units(p, spread, alone, monkeypatch):
    if alone == "admm":
        monkeypatch.setattr(latent_plan, "LARGEST_INTERIOR", 0)
    else:
        monkeypatch.setattr(latent_plan.LatentADMM, "steps", lambda self, stall: ())
    rng = np.random.default_rng(0)
    samples = problems.correlated_samples(rng, 3 * p, p) * np.geomspace(1 / spread, spread, p)
    problem = LatentProblem(np.cov(samples.T), 0.1, beta=0.5)
    result = solve(problem)
    assert_solved(problem, result)
    assert result.solver == alone
    assert 0 < result.rank < p
    assert (result.sparse_part == 0).any()


@pytest.mark.parametrize("factor", [1e-150, 1e150])
def test_a_change_of_units_changes_nothing_else(problem, factor):
    scaled = gista.solve_latent(factor * problem.S, factor * problem.alpha, factor * problem.beta)
    assert_allclose(factor * scaled.low_rank_part, solve(problem).low_rank_part, atol=1e-3)


@pytest.mark.parametrize("beta", [5.0, 1e308, np.inf])
@pytest.mark.parametrize("solver", problems.SOLVERS)
def test_equals_solve_when_no_hidden_variable_is_needed(beta, solver, backend):
    plain = make(problems.moderate, 12)
    problem = latent_problems.with_beta(plain, beta)
    result = solve(problem, tol=1e-10, solver=solver)
    assert_solved(problem, result, 1e-10)
    assert (result.rank, result.loadings.shape) == (0, (12, 0))
    assert not result.low_rank_part.any()
    assert_allclose(result.precision, plain.passed_to(gista.solve, tol=1e-10).precision, atol=1e-4)


@pytest.mark.parametrize(("alpha", "beta"), [(0.1, 0), (0, 1), (0, 0)])
def test_without_either_penalty_the_precision_is_the_inverse(problem, alpha, beta, backend):
    problem.alpha, problem.beta = alpha, beta
    result = solve(problem)
    assert_solved(problem, result)
    assert_allclose(result.precision, np.linalg.inv(problem.S), atol=1e-6)
    with pytest.raises(gista.NoSolutionError):
        gista.solve_latent(np.ones((3, 3)), alpha, beta)


def test_an_infinite_alpha_leaves_factor_analysis(problem, backend):
    problem.alpha = np.inf
    result = solve(problem)
    assert_solved(problem, result)
    assert result.rank >= 2
    assert not result.edges()


@pytest.mark.parametrize("beta", [0, 0.1, np.inf])
def test_one_variable_and_unrelated_ones(beta, backend):
    for variances in ([4.0], [1.0, 2.0, 8.0]):
        result = gista.solve_latent(np.diag(variances), 0.1, beta)
        assert result.converged
        assert result.rank == 0
        assert_allclose(result.precision, np.linalg.inv(np.diag(variances)), atol=1e-9)


def test_an_indefinite_matrix_needs_enough_beta_as_well_as_alpha(backend):
    """The eigenvalue -0.2 can rise by at most twice beta."""
    S = 1.6 * np.eye(3) - 0.6
    assert_solved(problem := LatentProblem(S, 0.3, beta=0.12), solve(problem))
    with pytest.raises(gista.NoSolutionError, match="alpha or beta"):
        gista.solve_latent(S, 0.3, 0.08)


@pytest.mark.parametrize("max_iter", [0, 1, 3, 4, 7])
def test_a_limit_leaves_a_true_gap_and_a_start(problem, max_iter, backend):
    records = []
    with pytest.warns(gista.ConvergenceWarning, match="max_iter"):
        early = solve(problem, max_iter=max_iter, callback=records.append)
    assert_honest(problem, early)
    assert (early.n_iter, early.history) == (max_iter, tuple(records))
    result = solve(problem, init=early)
    assert_solved(problem, result)
    assert early.objective - result.objective <= early.gap < np.inf


def test_time_limits_and_interrupts_are_heard(problem):
    with pytest.warns(gista.ConvergenceWarning, match="max_time"):
        assert_honest(problem, solve(problem, max_time=0))

    def interrupt(record):
        if record.iteration == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(problem, callback=interrupt)


def test_large_decompositions_run_in_a_thread(problem, monkeypatch):
    monkeypatch.setattr(spectra, "_QUICKLY_DECOMPOSED", 0)
    assert_solved(problem, solve(problem))


def test_a_tolerance_beyond_rounding_ends_with_the_best_answer(problem):
    with pytest.warns(gista.ConvergenceWarning, match="rounding"):
        result = solve(problem, tol=1e-18)
    assert_honest(problem, result)
    assert result.gap < 1e-10


def test_any_start_serves_and_is_left_as_it_was(problem, backend):
    cold = solve(problem)
    stored, S = pickle.dumps(cold), problem.S.copy()
    assert solve(problem, init=cold).n_iter <= cold.n_iter / 3
    other = gista.solve_latent(100 * make(hidden_causes, 24, seed=5).S, 1.0, 5.0)
    for init in (other, gista.solve(problem.S, 0.3), np.eye(24)):
        assert_solved(problem, solve(problem, init=init))
    assert pickle.dumps(cold) == stored
    assert_array_equal(problem.S, S)
    for beta in (0, np.inf):
        assert gista.solve_latent(problem.S, 0.1, beta, init=cold).converged


def test_the_result_is_labelled_pickles_and_reads_as_a_network(problem):
    names = [f"v{i}" for i in range(24)]
    fresh = gista.solve_latent(pd.DataFrame(problem.S, names, names), problem.alpha, problem.beta)
    stored = pickle.dumps(fresh)
    assert b"gista._" not in stored
    result = pickle.loads(stored)
    A, Z = result.sparse_part, result.loadings
    assert result.labels == tuple(names)
    assert f"rank {result.rank}" in repr(result)
    assert len(result.edges()) == len(result.edge_table()["weight"]) == np.triu(A != 0, 1).sum()
    source, target, weight = result.edges()[0]
    i, j = names.index(source), names.index(target)
    assert weight == pytest.approx(-A[i, j] / np.sqrt(A[i, i] * A[j, j]))
    assert weight == pytest.approx(result.partial_correlation[i, j])
    assert_allclose(Z.T @ Z, np.diag(np.linalg.eigvalsh(Z @ Z.T)[::-1][: result.rank]), atol=1e-10)
    assert_allclose(result.covariance @ result.precision, np.eye(24), atol=1e-10)
    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes = gista.plot.network(result, ax=figure.subplots())
    assert {text.get_text() for text in axes.texts} >= set(names)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"beta": -1}, ValueError, "beta must not be negative"),
        ({"beta": np.nan}, ValueError, "beta must not be negative or NaN"),
        ({"beta": np.ones((3, 3))}, TypeError, "beta must be one real number"),
        ({"beta": None}, TypeError, "beta must be one real number"),
        ({"alpha": -1}, ValueError, "alpha must not be negative"),
        ({"S": np.ones((3, 2))}, ValueError, "square"),
        ({"S": np.diag([1.0, 0, 1])}, gista.NoSolutionError, "zero variance"),
        ({"tol": 0}, ValueError, "tol"),
        ({"init": np.eye(2)}, ValueError, "init must have shape"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message), warnings.catch_warnings(action="error"):
        gista.solve_latent(**{"S": np.eye(3), "alpha": 0.1, "beta": 1.0} | change)


def test_work_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**25)
    with pytest.raises(MemoryError, match="hidden variables among 500"):
        gista.solve_latent(0.5 * np.eye(500) + 0.5, 0.1, 1.0)
