"""solve_many, and the engine that it shares with paths."""

import itertools
import pickle
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import problems
import pytest
from high_precision import Exact
from numpy.testing import assert_allclose, assert_array_equal
from problems import Problem, assert_honest, assert_solved, make

import gista
from gista._engine.walk import walk
from gista._models.plain import model
from gista._problem.options import check_options
from gista._problem.patterns import PenaltyPattern

# It has a solution exactly when alpha is above 0.4.
INDEFINITE = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])


@pytest.fixture(params=["numpy", *gista._kernels.backend.kernels.INSTRUCTION_SETS])
def implementation(request):
    backend = gista._kernels.backend
    if request.param == "numpy":
        backend.use("numpy")
        yield
        backend.use(gista.backend)
    else:
        gista._core.use_instruction_set(request.param)
        yield
        gista._core.use_instruction_set(gista._core.INSTRUCTION_SETS[-1])


def stack(m, p, kind=problems.moderate):
    return np.array([make(kind, p, seed).S for seed in range(m)])


@pytest.mark.usefixtures("implementation")
@pytest.mark.parametrize("penalize_diagonal", [False, True])
@pytest.mark.parametrize("form", ["shared", "each", "shared matrix", "each matrix"])
def test_the_kernel_proves_every_form_of_penalty(form, penalize_diagonal):
    m, p = 37, 7
    units = np.random.default_rng(0).uniform(0.5, 3, (m, p, 1))
    S = stack(m, p) * (units * units.swapaxes(1, 2))
    matrices = np.array([make(problems.weighted, p, seed).alpha for seed in range(m)])
    alpha = {"shared": 0.1, "each": np.linspace(0, 2, m), "shared matrix": matrices[0]}.get(
        form, matrices
    )
    result = gista.solve_many(S, alpha, penalize_diagonal=penalize_diagonal)
    assert not result._solutions  # the full solver had no part in it
    assert result.converged.all()
    for i, solution in enumerate(result):
        problem = Problem(S[i], alpha[i] if "each" in form else alpha, penalize_diagonal)
        assert_solved(problem, solution)
        assert_array_equal(solution.precision, result.precisions[i])
        assert solution.gap == result.gaps[i]
        assert solution.objective == pytest.approx(
            float(problems.objective(problem, solution.precision)), abs=1e-10
        )


@pytest.mark.usefixtures("implementation")
@pytest.mark.parametrize("tol", [1e-4, 1e-7])
def test_hard_problems_in_one_vector_are_each_solved_or_marked(tol):
    kinds = problems.SOLVABLE_KINDS + problems.UNSOLVABLE_KINDS
    cases = [make(kind, 6, seed) for seed in range(2) for kind in kinds]
    with pytest.warns(gista.ConvergenceWarning, match="6 of .* no answer"):
        result = gista.solve_many(
            [case.S for case in cases],
            [case.penalty for case in cases],
            penalize_diagonal=True,
            tol=tol,
        )
    for i, case in enumerate(cases):
        if case.solvable:
            assert_solved(case, result[i], tol)
        else:
            assert np.isnan(result.precisions[i]).all()
            assert (result.gaps[i], result.converged[i]) == (np.inf, False)
            with pytest.raises(gista.NoSolutionError):
                result[i]


@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize(("m", "p"), [(1, 5), (9, 1), (9, 2), (3, 70), (2, 110), (2, 205)])
def test_every_size_is_solved(m, p):
    S = stack(m, max(p, 3))[:, :p, :p]
    result = gista.solve_many(S, 0.3)
    assert result.precisions.shape == S.shape
    assert_solved(Problem(S[-1], 0.3), result[-1])


@pytest.mark.usefixtures("implementation")
@pytest.mark.parametrize("penalize_diagonal", [False, True])
@pytest.mark.parametrize(
    ("m", "k", "cells"), [(1, 50, 2**22), (3, 20, 2**22), (2, 45, 3000), (35, 3, 9600)]
)
def test_a_stack_of_paths_comes_in_order_and_optimal(m, k, cells, penalize_diagonal, monkeypatch):
    monkeypatch.setattr(model, "_CALL_CELLS", cells)
    S, alphas = stack(m, 6), np.outer(np.linspace(1, 0.8, m), np.geomspace(0.6, 0.01, k))
    penalty, seen = PenaltyPattern(None, penalize_diagonal), []
    options = check_options(tol=1e-9)
    for found in walk(
        model.PlainModel(), S, penalty, alphas, options, losses=True, precisions=True
    ):
        assert (found.gaps <= 1e-9).all()
        for at in np.ndindex(found.gaps.shape):
            i, j, theta = (
                found.rows.start + at[0],
                found.columns.start + at[1],
                found.precisions[at],
            )
            seen.append((i, j))
            problem = Problem(S[i], alphas[i, j], penalize_diagonal)
            assert problems.optimality_residual(problem, theta) < 1e-4
            assert found.losses[at] == pytest.approx(
                np.vdot(S[i], theta) - np.linalg.slogdet(theta)[1], abs=1e-11
            )
            assert found.n_edges[at] == np.count_nonzero(np.triu(theta, 1))
    assert seen == list(itertools.product(range(m), range(k)))


@pytest.mark.usefixtures("backend")
def test_a_path_that_ends_early_ends_no_other():
    S, alphas = np.array([INDEFINITE, np.eye(3) + 0.5] * 2), np.tile([0.8, 0.5, 0.3, 0.2], (4, 1))
    solved, failed = np.zeros(4), []
    penalty, options = PenaltyPattern(None, False), check_options(tol=1e-6)
    for found in walk(model.PlainModel(), S, penalty, alphas, options):
        solved[found.rows] += np.isfinite(found.gaps).sum(axis=1)
        failed += [i for (i, _), one in found.outcomes.items() if isinstance(one, ValueError)]
    assert solved.tolist() == [2, 4] * 2
    assert failed == [0, 2]


def test_neighbours_change_an_answer_only_within_the_gaps():
    S = stack(24, 8)
    alone, mixed = gista.solve_many(S[:1], 0.05), gista.solve_many(S, 0.05)
    excess = Exact(Problem(S[0], 0.05)).excess(mixed.precisions[0], alone.precisions[0])
    assert -alone.gaps[0] <= excess <= mixed.gaps[0]


@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize("solver", problems.SOLVERS)
@pytest.mark.parametrize("max_iter", [0, 1])
def test_a_limit_on_iterations_leaves_true_gaps(solver, max_iter):
    S = stack(3, 8)
    with pytest.warns(
        gista.ConvergenceWarning, match="did not converge: 0, 1, 2.*max_iter"
    ) as caught:
        result = gista.solve_many(S, 0.02, solver=solver, max_iter=max_iter, tol=1e-10)
    assert [warning.filename for warning in caught] == [__file__]
    assert (result.n_iter <= max_iter).all()
    assert_honest(Problem(S[1], 0.02), result[1])


def test_problems_that_time_ran_out_on_are_diagonal_and_unproven():
    S = 4 * stack(5, 4)
    with pytest.warns(gista.ConvergenceWarning, match="5 of 5.*max_time"):
        result = gista.solve_many(S, 1.0, penalize_diagonal=True, max_time=0)
    assert_allclose(result.precisions, np.tile(np.eye(4) / 5, (5, 1, 1)))
    assert (result.gaps == np.inf).all()
    assert result[2].objective == pytest.approx(4 * (1 + np.log(5)))


def test_labels_are_kept_through_a_pickle_and_name_the_fault():
    frames = [pd.DataFrame(S, list("abcd"), list("abcd")) for S in stack(4, 4)]
    frames[2].loc["c", :] = frames[2].loc[:, "c"] = 0
    with pytest.warns(gista.ConvergenceWarning, match="Problem 2.*'c' has zero variance"):
        result = pickle.loads(pickle.dumps(gista.solve_many(frames, 0.01)))
    assert result.labels == result[0].labels == tuple("abcd")
    assert result[3].edges()[0].source in "abcd"
    assert list(result.errors) == [2]
    with pytest.warns(UserWarning, match="labels differ"):
        result = gista.solve_many([frames[0], frames[0].iloc[::-1, ::-1]], 0.01)
    assert result[1].labels == tuple("dcba")


@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize(
    "convert", [np.float32, np.asfortranarray, np.ndarray.tolist, iter, np.copy]
)
def test_any_layout_is_read_and_left_unchanged(convert):
    samples = np.random.default_rng(0).standard_normal((20, 4, 30))
    S = np.array([np.corrcoef(one) for one in samples])  # symmetric to rounding only
    before = S.copy()
    result = gista.solve_many(convert(S), 0.05, tol=1e-9)
    assert_array_equal(S, before)
    assert problems.optimality_residual(Problem(S[7], 0.05), result.precisions[7]) < 1e-4


def spoiled(i, j, value):
    S = stack(4, 3)
    S[2, i, j] = value
    return S


@pytest.mark.usefixtures("backend")
@pytest.mark.parametrize(
    ("S", "alpha", "cause"),
    [
        (np.eye(3), 0.1, "gista.solve"),
        (np.eye(3).tolist(), 0.1, "gista.solve"),
        (pd.DataFrame(np.eye(3)), 0.1, "gista.solve"),
        (np.ones((2, 3, 4)), 0.1, "square"),
        ([], 0.1, "empty"),
        ([np.eye(3), np.eye(4)], 0.1, "matrix 1 has 4"),
        (spoiled(1, 1, np.nan), 0.1, "problem 2.*NaN"),
        (spoiled(0, 1, np.inf), 0.1, "problem 2.*infinity"),
        (spoiled(0, 1, 5), 0.1, "problem 2.*symmetric"),
        (stack(4, 3), [0.1, 0.2], "each of 4"),
        (stack(4, 3), [0.1, 0.2, -1, 0], "problem 2.*negative"),
        (stack(4, 3), np.ones((4, 4)), "shape"),
    ],
)
def test_bad_input_is_named(S, alpha, cause):
    with pytest.raises(ValueError, match=cause):
        gista.solve_many(S, alpha)


def test_jobs_give_the_same_answers_and_errors(capsys):
    S = np.array([INDEFINITE if i == 11 else one for i, one in enumerate(stack(20, 3))])
    with joblib.parallel_config(backend="threading"), pytest.warns(gista.ConvergenceWarning):
        result = gista.solve_many(S, np.linspace(0, 0.2, 20), n_jobs=2, progress=True)
    assert "problems" in capsys.readouterr().err
    assert list(result.errors) == [11]
    assert_solved(Problem(S[19], 0.2), result[19])


def test_working_memory_does_not_grow_with_the_stack(monkeypatch):
    monkeypatch.setattr(model, "_CALL_CELLS", 2**14)
    monkeypatch.setattr("gista._problem.stacks._CHUNK_CELLS", 2**14)
    S = np.tile(stack(2, 10), (2500, 1, 1))
    gista.solve_many(S[:2], 0.3)
    tracemalloc.start()
    gista.solve_many(S, 0.3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.7 * S.nbytes + 3e6  # the answers are 1.55 of that
