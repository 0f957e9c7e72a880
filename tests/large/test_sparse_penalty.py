"""A penalty that is a number with exceptions, for a covariance of either form."""

import pickle
import tracemalloc
import warnings

import known_graphs
import numpy as np
import pytest
from clocks import run_out_of_time
from known_graphs import band, on_graph
from numpy.testing import assert_allclose, assert_array_equal
from problems import (
    Problem,
    assert_honest,
    assert_solved,
    correlated_samples,
    correlation,
    log_determinant,
    objective,
)

import gista
from gista._kernels.backend import kernels
from gista._large import sparse_fit
from gista._large.sparse_fit import solve_sparse_penalty
from gista._models.plain.known import sweeps
from gista._problem.covariance import DenseCovariance
from gista._problem.options import check_options
from gista._problem.products import measure_columns
from gista._problem.sparse_penalty import SparsePenalty
from gista._runtime import memory

P = 60  # small enough for `assert_honest` to work in 60 digits


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def small_graphs_count_as_large(monkeypatch):
    monkeypatch.setattr(sparse_fit, "_LARGEST_DENSE", 10)


def exceptions(problem, level=np.inf):
    rows, columns = np.nonzero(np.triu(problem.alpha != level, 1))
    return SparsePenalty(len(problem.S), level, rows, columns, problem.alpha[rows, columns])


def fit(problem, signs=None, labels=None, tol=1e-6, **options):
    options = check_options(tol=tol, **options)
    covariance = DenseCovariance(problem.S)
    return solve_sparse_penalty(
        covariance, exceptions(problem), options, signs=signs, labels=labels
    )


def correlations_of(samples):
    return measure_columns(
        samples, None, standardize=True, assume_centered=False, allow_zero_variance=False
    )


def ring(p, alpha=0.01):
    """Each variable is linked to the next and to the seventh."""
    rows = np.concatenate([np.arange(p - 1), np.arange(p - 7)])
    columns = np.concatenate([np.arange(1, p), np.arange(7, p)])
    return SparsePenalty(p, np.inf, rows, columns, np.full(len(rows), alpha))


@pytest.mark.parametrize("kind", known_graphs.KINDS)
def test_the_stored_dual_proves_the_gap(kind, rng, backend):
    problem = kind(rng, P)
    result = pickle.loads(pickle.dumps(fit(problem)))
    assert result._answers[0].dual[0] == "completion"
    assert_solved(problem, result)
    assert (abs(result.dual - problem.S) <= problem.penalty).all()


@pytest.mark.parametrize("noise", [1.0, 1e-3])
def test_a_forest_has_a_closed_form_whose_gap_covers_its_rounding(noise, rng, backend):
    samples = correlated_samples(rng, 30, P)
    samples[:, 1] = samples[:, 0] + noise * samples[:, 1]
    linked = known_graphs.random_tree(rng, P)
    linked[-5:] = False
    problem = on_graph(np.cov(samples.T), linked, 0.0)
    result = fit(problem)
    assert result.solver == "closed form"
    assert_allclose(result.precision, known_graphs.tree_precision(problem), rtol=1e-7)
    assert_solved(problem, result)


def test_signed_edges_agree_with_a_conic_solver(rng, backend):
    cvxpy = pytest.importorskip("cvxpy")
    p = 14
    problem = on_graph(correlation(correlated_samples(rng, 20, p)), band(p, 2), 0.02)
    penalty = exceptions(problem)
    signs = rng.integers(-1, 2, len(penalty.rows)).astype(float)
    theta = cvxpy.Variable((p, p), symmetric=True)
    edges = theta[penalty.rows, penalty.columns]
    objective = -cvxpy.log_det(theta) + cvxpy.trace(problem.S @ theta) + 0.04 * cvxpy.norm1(edges)
    constraints = [theta[~band(p, 2)] == 0, cvxpy.multiply(signs, edges) <= 0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimum = cvxpy.Problem(cvxpy.Minimize(objective), constraints).solve(solver="CLARABEL")

    matrix = np.zeros((p, p))
    matrix[penalty.rows, penalty.columns] = signs
    for given in signs, matrix + matrix.T:
        result = fit(problem, signs=given)
        assert result.converged
        assert result.objective == pytest.approx(optimum, abs=1e-5)
        assert (result.precision * matrix <= 0).all()


def test_a_shortened_move_may_take_the_side_that_a_sign_removes(rng, backend):
    """Few rows make the first moves short, and their coefficients can have either sign."""
    S = correlation(correlated_samples(rng, 6, P, 0.5))
    problem = on_graph(S, known_graphs.closest(S, 4) | band(P, 1), 1e-3)
    signs = rng.integers(-1, 2, len(exceptions(problem).rows)).astype(float)
    result = fit(problem, signs=signs)
    assert result._answers[0].dual[0] == "completion"
    assert objective(problem, result.precision) - log_determinant(result.dual) - P <= result.gap
    assert result.converged


@pytest.mark.parametrize("form", ["dense", "products"])
def test_a_finite_level_with_exceptions(form, rng, monkeypatch):
    monkeypatch.setattr("gista._problem.covariance.TILE", 16)
    samples = correlated_samples(rng, 40, P, 0.6)
    S = correlation(samples)
    is_exception = np.triu(rng.random((P, P)) < 0.03, 1)
    is_exception |= np.triu(abs(S) > 0.75, 1)
    half = np.where(is_exception, rng.choice([0, 0.1, 0.9, np.inf], (P, P)), 0)
    problem = Problem(S, np.where(is_exception | is_exception.T, half + half.T, 0.6))
    covariance = DenseCovariance(problem.S) if form == "dense" else correlations_of(samples)
    result = solve_sparse_penalty(covariance, exceptions(problem, 0.6), check_options(tol=1e-6))
    assert len(result._answers) > 1
    assert_solved(problem, result)


def test_samples_need_no_float64_matrix_and_pickle_small(rng):
    p = 1500
    samples = correlated_samples(rng, 40, p, 0.5)
    tracemalloc.start()
    result = solve_sparse_penalty(correlations_of(samples), ring(p), check_options(tol=1e-7 * p))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.converged
    assert peak < 1.5 * 8 * p * p  # two float32 matrices, and a few strips
    assert len(pickle.dumps(result)) < 250 * p
    dense = gista.solve(correlation(samples), ring(p).to_dense())
    assert -1e-6 <= result.objective - dense.objective <= result.gap + 1e-9


def test_threads_and_pauses_change_no_bit(rng, monkeypatch):
    covariance = correlations_of(correlated_samples(rng, 40, 300))
    one = solve_sparse_penalty(covariance, ring(300), check_options(tol=1e-6, n_threads=1))
    monkeypatch.setattr(sweeps, "_ENTRIES_PER_PAUSE", 1000)
    monkeypatch.setattr("gista._runtime.threads.thread_count", lambda limit: 3)
    three = solve_sparse_penalty(covariance, ring(300), check_options(tol=1e-6))
    assert_array_equal(one.precision, three.precision)
    assert one.gap == three.gap


@pytest.mark.parametrize("calls", [0, 3, 12])
def test_time_running_out_leaves_a_definite_answer_with_a_true_gap(calls, rng, monkeypatch):
    problem = known_graphs.cycles_and_trees(rng, P)
    run_out_of_time(monkeypatch, kernels, "sweep_graph", calls=calls)
    result = fit(problem, max_time=1000, tol=1e-12)
    assert not result.converged
    assert "max_time" in result.summary()
    assert calls < 12 or result.gap < 0.1
    assert_honest(problem, result)


def test_the_callback_hears_each_sweep_and_last_the_gap(rng):
    records = []
    result = fit(known_graphs.cycles_and_trees(rng, P), callback=records.append)
    assert tuple(records) == result.history
    assert len(records) >= result.n_iter
    assert records[-1].gap == result.gap


def test_exact_copies_without_a_penalty_are_named(rng):
    S = correlation(correlated_samples(rng, 40, P))
    S[3, 4] = S[4, 3] = S[3, 3] = S[4, 4] = 1
    labels = tuple(f"g{j}" for j in range(P))
    with pytest.raises(gista.NoSolutionError, match="variable 'g3' and its neighbours"):
        fit(on_graph(S, band(P, 2), 0.0), labels=labels)


def test_a_cycle_without_a_completion_is_refuted(rng, backend):
    with pytest.raises(gista.NoSolutionError):
        fit(known_graphs.impossible_cycle(rng, P))


def test_a_core_that_cannot_fit_is_refused_before_any_sweep(rng, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**26)
    monkeypatch.delattr(kernels, "sweep_graph")
    covariance = correlations_of(rng.standard_normal((10, 5000)))
    with pytest.raises(MemoryError, match="variables on its cycles"):
        solve_sparse_penalty(covariance, ring(5000, 0.0), check_options(tol=1e-4))
