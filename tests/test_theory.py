"""The paper's claims, checked on the iterates that the solver really takes."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
from numpy.linalg import eigvalsh, inv, norm

import gista
from gista import theory
from gista.datasets import make_sparse_gaussian


def correlation(p, n):
    return make_sparse_gaussian(p, n, density=0.4, random_state=0).correlation


problems = pytest.mark.parametrize(
    ("S", "alpha"),
    [
        pytest.param(correlation(8, 40), 0.1, id="definite"),
        pytest.param(correlation(8, 4), 0.3, id="singular"),
        pytest.param(correlation(4, 30) * np.outer([1, 2, 3, 4], [1, 2, 3, 4]), 0.2, id="unscaled"),
    ],
)
PAIR = np.array([[1, 0.5], [0.5, 1]])


def optimum(S, alpha):
    return gista.solve(S, alpha, penalize_diagonal=True, tol=1e-12).precision


def iterates(S, alpha, *, max_iter, init=None, tol=1e-12, **inputs):
    seen = []
    solver = gista.ISTA(observer=seen.append, **inputs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gista.ConvergenceWarning)
        gista.solve(
            S, alpha, penalize_diagonal=True, solver=solver, tol=tol, max_iter=max_iter, init=init
        )
    assert len(seen) > 1
    return seen


def contractions(steps, target):
    errors = np.array([norm(step - target) for step in steps])
    return errors[1:] / errors[:-1]


def spectrum(*matrices):
    eigenvalues = eigvalsh(np.array(matrices))
    return eigenvalues.min(), eigenvalues.max()


@problems
def test_optimum_lies_within_lemma_1(S, alpha):
    lower, upper = theory.eigenvalue_bounds(S, alpha)
    smallest, largest = spectrum(optimum(S, alpha))
    assert 0 < lower <= smallest
    assert largest <= upper


@pytest.mark.parametrize(
    ("S", "alpha", "expected"),
    [
        pytest.param([[3.0]], 1, (1 / 4, 1 / 4), id="exact for one variable"),
        pytest.param(np.eye(2), 4, (1 / 9, 4 / 9), id="trace term"),
        pytest.param(PAIR, 0.01, (1 / 1.52, 4 - (0.02 * 2**0.5 + 1) / 1.52), id="spectral term"),
        pytest.param(np.diag([1, 100]), 0.01, (1 / 100.02, 1.01), id="entrywise term"),
        pytest.param(np.ones((4, 4)), 1, (1 / 8, 3.5), id="singular, trace term"),
        pytest.param(
            np.diag([9, 1, 1, 1e-30]), 0.1, (1 / 9.4, 1 / 9.05 + 2 / 1.05 + 20), id="singular"
        ),
    ],
)
def test_bounds_match_lemma_1_term_by_term(S, alpha, expected):
    assert theory.eigenvalue_bounds(S, alpha) == pytest.approx(expected)


@problems
def test_constant_step_keeps_iterates_within_theorem_2(S, alpha, backend):
    steps = iterates(S, alpha, constant_step=theory.constant_step(S, alpha), max_iter=100)
    target = optimum(S, alpha)
    lower, upper = theory.iterate_bounds(S, alpha)
    smallest, largest = spectrum(*steps)
    assert lower <= smallest
    assert largest <= norm(target, 2) + norm(steps[0] - target) <= upper


def test_iterate_bound_is_theorem_3s_and_tighter_than_theorem_2s():
    lower, upper = 1 / 8, 3.5
    assert theory.iterate_bounds(np.ones((4, 4)), 1) == pytest.approx(
        (lower, upper + 2 * (upper - lower))
    )


@problems
def test_each_step_contracts_as_theorem_1_says(S, alpha, backend):
    step, target = theory.constant_step(S, alpha), optimum(S, alpha)
    steps = iterates(S, alpha, constant_step=step, max_iter=20)
    worst_case = theory.contraction_rate(step, *theory.iterate_bounds(S, alpha))
    for before, observed in zip(steps, contractions(steps, target), strict=False):
        assert observed <= theory.contraction_rate(step, *spectrum(before, target)) <= worst_case
    assert worst_case < 1


def near_diagonal_optimum(step, error):
    """For a diagonal S the optimum is known, and each entry's error shrinks on its own."""
    target = np.diag([1, 0.5])
    start = target + np.diag(error)
    steps = iterates(np.diag([0.5, 1.5]), 0.5, constant_step=step, init=start, max_iter=3)
    return contractions(steps, target)


def test_optimal_step_attains_its_rate_along_the_flattest_direction():
    observed = near_diagonal_optimum(theory.optimal_step(0.5, 1), error=[1e-3, 0])
    assert observed == pytest.approx(1 - 2 / (1 + 2**2), abs=2e-3)


def test_line_search_halves_the_optimal_step_along_the_steepest_direction():
    step = theory.optimal_step(0.5, 1)
    observed = near_diagonal_optimum(step, error=[0, 1e-3])
    assert step > 0.5**2  # outside Theorem 1's own hypothesis
    assert observed == pytest.approx(1 - (step / 2) / 0.5**2, abs=2e-3)


def test_no_step_has_a_better_rate_than_the_optimal_one():
    best = theory.contraction_rate(theory.optimal_step(0.5, 2), 0.5, 2)
    assert best == pytest.approx(1 - 2 / (1 + 4**2))
    assert all(best < theory.contraction_rate(step, 0.5, 2) for step in np.linspace(0.01, 1, 100))


@problems
def test_line_search_never_raises_the_objective(S, alpha, backend):
    values = [
        -np.linalg.slogdet(T)[1] + np.sum(S * T + alpha * abs(T))
        for T in iterates(S, alpha, max_iter=50)
    ]
    assert values[-1] < values[0]
    assert all(after <= before + 1e-12 for before, after in pairwise(values))


def test_worse_conditioning_takes_more_iterations():
    S = make_sparse_gaussian(60, 30, random_state=0).correlation
    runs = [iterates(S, alpha, tol=1e-6, max_iter=5000) for alpha in (0.4, 0.15, 0.05)]
    conditions = [np.linalg.cond(run[-1]) for run in runs]
    assert conditions[0] < conditions[1] < conditions[2]
    assert len(runs[0]) < len(runs[1]) < len(runs[2])


def test_theorem_3s_rate_fails_for_a_small_step():
    alpha = 0.1
    lower, upper = theory.iterate_bounds(PAIR, alpha)
    step = lower**2 / 100
    stated = 1 - 2 * lower**2 / (lower**2 + upper**2)
    target = inv(PAIR + alpha * np.array([[1, -1], [-1, 1]]))
    observed = contractions(iterates(PAIR, alpha, constant_step=step, max_iter=10), target)
    assert stated < observed.min()
    assert observed.max() <= theory.contraction_rate(step, lower, upper)
    assert theory.contraction_rate(theory.optimal_step(lower, upper), lower, upper) == (
        pytest.approx(stated)
    )


def test_theorem_4s_ratio_is_upside_down():
    lower, upper = 0.5, 2
    convexity, lipschitz = upper**-2, lower**-2
    rate = theory.contraction_rate(2 / (convexity + lipschitz), lower, upper)
    assert rate == pytest.approx(1 - 2 / (1 + lipschitz / convexity))
    assert rate == pytest.approx(-(1 - 2 / (1 + convexity / lipschitz)))


def test_line_search_goes_below_the_safe_step_when_that_fails(backend):
    S, alpha, start = np.array([[10.0]]), 0.1, np.array([[1.0]])
    safe = eigvalsh(start)[0] ** 2
    assert start - safe * (S - inv(start)) + safe * alpha < 0  # not positive definite
    steps = iterates(S, alpha, init=start, first_step=safe, max_iter=200)
    assert steps[0] == start
    assert min(steps) > 0
    assert steps[-1] == pytest.approx(1 / 10.1, rel=1e-5)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (theory.eigenvalue_bounds, (PAIR, 0), "alpha must"),
        (theory.eigenvalue_bounds, (PAIR, PAIR), "alpha must"),
        (theory.iterate_bounds, ([[1, 2], [2, 1]], 0.1), "semidefinite"),
        (theory.optimal_step, (2, 1), "lower must not exceed"),
        (theory.contraction_rate, (np.nan, 1, 2), "step must"),
    ],
)
def test_input_outside_the_theorems_is_refused(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
