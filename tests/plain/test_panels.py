"""The sweeps by panels, and their proof from float32 tiles, on problems made small for a test."""

import pickle

import numpy as np
import problems
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import Problem, assert_honest, assert_solved

import gista
from gista._engine.walk import walk
from gista._kernels.backend import kernels
from gista._kernels.component import Component
from gista._models.plain.model import PlainModel
from gista._models.plain.panels import plan, solver
from gista._models.plain.proofs import definite
from gista._problem.options import check_options
from gista._problem.patterns import PenaltyPattern

pytestmark = pytest.mark.skipif(gista.backend == "numpy", reason="needs float32 sweeps")
P = 331  # no multiple of a tile


@pytest.fixture(autouse=True)
def _small_panels(monkeypatch):
    monkeypatch.setattr(plan, "SMALLEST", 65)
    monkeypatch.setattr("gista._models.plain.solve.SMALLEST_KEPT", 65)
    monkeypatch.setattr("gista._models.plain.components.SMALLEST_KEPT", 65)
    monkeypatch.setattr(plan, "_is_weakly_penalized", lambda _: False)


def genes(p=P, n=60):
    rng = np.random.default_rng(0)
    X = 0.6 * rng.standard_normal((n, 4)) @ rng.standard_normal((4, p))
    return np.corrcoef((X + rng.standard_normal((n, p))).T)


def symmetric(S):
    return (S + S.T) / 2


def in_tiles(result):
    dual = max(result._answers, key=lambda answer: answer.sizes.max()).dual
    return isinstance(dual, tuple) and dual[0].ndim == 3


def uneven():
    """Units that differ, and a penalty of each pair's own that forbids some edges."""
    rng = np.random.default_rng(1)
    units = np.outer(*[np.exp(rng.normal(size=P))] * 2)
    alpha = symmetric(rng.uniform(0.3, 0.5, (P, P)))
    alpha[symmetric(rng.random((P, P))) < 0.2] = np.inf
    np.fill_diagonal(alpha, 0.1)
    return genes() * units, alpha * units


@pytest.fixture(params=kernels.INSTRUCTION_SETS)
def _instruction_set(request):
    from gista import _core

    _core.use_instruction_set(request.param)
    yield
    _core.use_instruction_set(_core.INSTRUCTION_SETS[-1])


@pytest.mark.usefixtures("_instruction_set")
@pytest.mark.parametrize("penalize_diagonal", [False, True])
@pytest.mark.parametrize("make", [lambda: (genes(), 0.4), uneven])
def test_an_answer_in_tiles_proves_its_gap(make, penalize_diagonal):
    S, alpha = make()
    S = symmetric(S)
    result = gista.solve(S, alpha, penalize_diagonal=penalize_diagonal)
    assert in_tiles(result)
    assert_solved(Problem(S, alpha, penalize_diagonal), pickle.loads(pickle.dumps(result)))


@pytest.mark.parametrize("kind", problems.SOLVABLE_KINDS, ids=lambda kind: kind.__name__)
def test_what_does_not_suit_panels_is_handed_over(kind):
    problem = problems.make(kind, 70)
    result = gista.solve(
        problem.S, problem.alpha, penalize_diagonal=problem.penalize_diagonal, init=np.eye(70)
    )
    assert_honest(problem, result)
    assert result.converged


@pytest.mark.parametrize(("alpha", "takes_panels"), [(0.4, True), (0.05, False)])
def test_a_weak_penalty_is_left_to_the_ordinary_sweeps(alpha, takes_panels, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr(plan, "SMALLEST", 65)
    problem = Component.whole(genes(), alpha, np.ones(P))
    assert plan.suits_panels(problem, check_options(tol=1e-6)) == takes_panels


def test_a_tol_beyond_float32_is_reached_in_float64():
    S = symmetric(genes())
    assert_solved(Problem(S, 0.4), gista.solve(S, 0.4, tol=1e-11), 1e-11)


@pytest.mark.parametrize("max_iter", [0, 1, 6])
def test_a_solve_that_is_cut_short_keeps_a_true_gap(max_iter):
    S = symmetric(genes())
    with pytest.warns(gista.ConvergenceWarning, match="max_iter"):
        result = gista.solve(S, 0.4, max_iter=max_iter, tol=1e-9)
    assert result.gap < np.inf or max_iter < 6
    assert_honest(Problem(S, 0.4), result)


def test_the_bits_do_not_depend_on_the_threads(monkeypatch):
    found = []
    for n_threads in 1, 2, 5:
        monkeypatch.setattr("gista._runtime.threads.thread_count", lambda _, n=n_threads: n)
        found.append(gista.solve(genes(), 0.4))
    for other in found[1:]:
        assert_array_equal(other.precision, found[0].precision)
        assert other.gap == found[0].gap


@pytest.mark.parametrize("penalize_diagonal", [False, True])
def test_every_point_of_a_series_keeps_its_own_proof(penalize_diagonal, monkeypatch):
    made, original = [], solver.PanelSolver.__init__
    monkeypatch.setattr(
        solver.PanelSolver, "__init__", lambda *a, **k: made.append(original(*a, **k))
    )
    S, alphas = symmetric(genes()), [0.42, 0.38, 0.34]
    pattern, options = PenaltyPattern(None, penalize_diagonal), check_options(tol=1e-6)
    segments = list(walk(PlainModel(), S[None], pattern, np.array([alphas]), options))
    points = [point for segment in segments for point in segment.outcomes.values()]
    assert len(made) == 1
    for alpha, point in zip(alphas, points, strict=True):
        assert in_tiles(point)
        assert_solved(Problem(S, alpha, penalize_diagonal), point)


def test_a_warm_start_from_tiles_saves_sweeps():
    cold = gista.solve(genes(), 0.4)
    assert gista.solve(genes(), 0.4, init=cold).n_iter <= cold.n_iter / 2


def test_the_reweighted_fit_finds_the_same_edges_by_either_sweep(monkeypatch):
    X = np.random.default_rng(0).normal(size=(200, 260))
    X[:, 1:] += 0.6 * X[:, :-1]
    by_panels = gista.AutoGraphicalLasso(serial=False).fit(X)
    monkeypatch.setattr(plan, "SMALLEST", 10**6)
    by_rows = gista.AutoGraphicalLasso(serial=False).fit(X)
    assert by_panels.gap_ <= 1e-6
    assert_allclose(by_panels.partial_correlation_, by_rows.partial_correlation_, atol=0.01)


def test_a_float64_factor_decides_where_float32_cannot(monkeypatch):
    monkeypatch.setattr(definite, "is_dominant", lambda *_: False)
    monkeypatch.setattr(definite, "float32_factor_error", lambda *_: np.inf)
    S = symmetric(genes())
    result = gista.solve(S, 0.4)
    assert in_tiles(result)
    assert_solved(Problem(S, 0.4), result)
