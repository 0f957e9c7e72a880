"""A gap holds under rounding, and "no solution" comes only with a proof."""

import numpy as np
import problems
import pytest
import verdicts
from high_precision import Exact, equicorrelated_excess

import gista

pytestmark = [
    pytest.mark.usefixtures("backend"),
    pytest.mark.filterwarnings("ignore::gista.ConvergenceWarning"),
]


def equicorrelated(p, correlation, alpha):
    """S, and the optimum by the Sherman-Morrison formula."""
    w = correlation - alpha
    return np.where(np.eye(p), 1, correlation), (np.eye(p) - w / (1 + (p - 1) * w)) / (1 - w)


def error_of(precision, correlation, alpha):
    return equicorrelated_excess(len(precision), correlation, alpha, *precision[0, :2])


def test_the_oracles_agree():
    S, optimum = equicorrelated(12, 0.9, 0.1)
    dual = np.where(np.eye(12), 1, 0.9 - 0.1)
    expected = 12 * (1e-3 - np.log1p(1e-3))
    assert error_of(1.001 * optimum, 0.9, 0.1) == pytest.approx(expected, rel=1e-9)
    assert Exact(problems.Problem(S, 0.1)).gap(1.001 * optimum, dual) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("p", "correlation", "alpha", "error"),
    [(1000, 0.3, 0.1, 1e-7)]
    + [
        (p, correlation, alpha, error)
        for p in (3, 40, 210)
        for correlation, alpha in [(0.3, 0.1), (0.99, 1e-3), (0.999998, 1e-6)]
        for error in (0, 1e-7, -1e-5)
    ],
)
def test_certify_is_true_and_tight_where_rounding_errors_add_up(p, correlation, alpha, error):
    S, optimum = equicorrelated(p, correlation, alpha)
    precision = optimum * (1 + error)
    excess = error_of(precision, correlation, alpha)
    gap = gista.certify(S, alpha, precision)
    assert excess <= gap <= 1.1 * excess + 4 * problems.EPS * abs(precision).sum() + 1e-14 * p


@pytest.mark.parametrize("p", [30, 100])
def test_a_start_at_an_ill_conditioned_optimum_gets_a_true_gap(p):
    S, optimum = equicorrelated(p, 0.999998, 1e-6)
    result = gista.solve(S, 1e-6, solver="ista", init=optimum)
    assert Exact(problems.Problem(S, 1e-6)).gap(result.precision, result.dual) <= result.gap < 1e-6


@pytest.mark.parametrize("solver", problems.SOLVERS)
@pytest.mark.parametrize("S", [[[9, 3, 0], [3, 2, 5], [0, 5, 25]], [[49, 21], [21, 9]]])
def test_nothing_is_proven_of_a_singular_matrix_without_a_penalty(S, solver):
    assert gista.certify(S, 0, np.eye(len(S))) == np.inf
    assert gista.solve(S, 0, max_iter=0, solver=solver).gap == np.inf
    with pytest.raises(gista.NoSolutionError):
        gista.solve(S, 0, solver=solver)


def test_a_penalty_lost_in_rounding_is_not_called_unsolvable():
    S = np.cov(np.random.default_rng(0).normal(0, 1e5, (20, 300)).T)
    with pytest.raises(ValueError, match=r"float64 cannot tell.*standardize") as caught:
        gista.solve(S, 0.01)
    assert not isinstance(caught.value, gista.NoSolutionError)
    assert "no solution" not in str(caught.value)


def test_a_barely_definite_matrix_is_not_called_unsolvable():
    with pytest.raises(ValueError, match="float64 cannot tell whether"):
        gista.solve(np.where(np.eye(40), 1, 1 - 3e-14), 0)


def test_a_cycle_that_cannot_be_completed_is_refuted():
    # Three strong links make the ends agree, and the fourth link says that they do not.
    S = np.eye(4) + 0.9 * (np.eye(4, k=1) + np.eye(4, k=-1))
    S[0, 3] = S[3, 0] = -0.9
    with pytest.raises(gista.NoSolutionError, match="no positive definite matrix"):
        gista.solve(S, np.where(S == 0, np.inf, 0))


@pytest.mark.parametrize("first", range(len(problems.HARD_KINDS)))
def test_seeded_hard_problems_get_true_verdicts(first):
    for seed in range(first, 100, len(problems.HARD_KINDS)):
        outcome, detail = verdicts.judge(verdicts.problem_of(seed, largest=12), seed)
        assert outcome in verdicts.ACCEPTED, f"seed {seed}: {detail}"
