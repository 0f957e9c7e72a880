"""Seeded problems with hidden variables, and checks of an answer that share no code with gista."""

import decimal
import math
from dataclasses import dataclass
from decimal import Decimal

import high_precision
import numpy as np
import problems
from high_precision import CONTEXT, ONE, Exact, fixed
from problems import EPS, Problem, log_uniform


@dataclass
class LatentProblem(Problem):
    beta: float = 1.0

    def passed_to(self, function, **options):
        return super().passed_to(function, self.beta, **options)


def with_beta(problem, beta):
    """Any positive beta keeps a semidefinite S solvable, and no beta helps an unsolvable one."""
    scale = np.sqrt(np.diag(problem.S))
    semidefinite = np.linalg.eigvalsh(problem.S / np.outer(scale, scale))[0] > -1e-12
    solvable = problem.solvable if semidefinite or not problem.solvable else None
    return LatentProblem(problem.S, problem.alpha, problem.penalize_diagonal, solvable, beta)


def exact_gap(problem, result):
    """To about 60 digits; infinite unless the dual point is feasible and both are definite."""
    exact, p = Exact(problem), len(problem.S)
    A, L = (fixed(part, -exact.exponents) for part in (result.sparse_part, result.low_rank_part))
    beta = fixed(np.diag(np.full(p, min(problem.beta, 1e300))), exact.exponents)
    shift = fixed(result.dual, exact.exponents) - exact.S
    np.fill_diagonal(shift, exact.penalty.diagonal())  # W's own is this sum, rounded
    used = (shift + beta != 0).any(axis=0)
    cone = (shift + beta)[np.ix_(used, used)]
    logdets = [high_precision.log_determinant(M) for M in (A - L, exact.S + shift, cone)]
    if None in logdets or (abs(shift) > exact.penalty + 1).any():
        return math.inf
    with decimal.localcontext(CONTEXT):
        linear = Decimal((exact.S * (A - L) + exact.penalty * abs(A) + beta * L).sum()) / ONE**2
        return float(linear - logdets[0] - logdets[1] - p)


def objective(problem, sparse_part, low_rank_part):
    A, L = (np.asarray(part, dtype=np.longdouble) for part in (sparse_part, low_rank_part))
    penalty = (problem.penalty[A != 0] * abs(A[A != 0])).sum()
    penalty += problem.beta * L.trace() if L.any() else 0
    return float((problem.S * (A - L)).sum() + penalty - problems.log_determinant(A - L))


def assert_honest(problem, result):
    """What must hold of every answer, converged or not."""
    A, L, Z = result.sparse_part, result.low_rank_part, result.loadings
    assert all((M == M.T).all() for M in (A, L, result.dual)), "a matrix is not symmetric"
    assert np.isfinite(problems.log_determinant(result.precision)), "the precision is indefinite"
    assert not A[np.isinf(problem.penalty)].any(), "a forced zero is not zero"
    rounding = 100 * len(A) * EPS * np.outer(*[np.sqrt(np.diag(L))] * 2) + 1e-320
    assert (abs(L - Z @ Z.T) <= rounding).all(), "the low-rank part is not that of the loadings"
    assert result.gap >= 0, f"the gap is {result.gap}"
    if np.isfinite(result.gap):
        proven = exact_gap(problem, result)
        assert proven <= result.gap, f"claims a gap of {result.gap:.3e}, has {proven:.3e}"


def assert_solved(problem, result, tol=1e-6):
    assert_honest(problem, result)
    assert result.converged, f"stopped at a gap of {result.gap:.3e}"
    assert result.gap <= tol, f"claims convergence at a gap of {result.gap:.3e}"


# Kinds of problem: each takes a generator and a size of at least 3


def from_plain(kind):
    """A kind of `problems`, with a beta from where L takes nearly all to where it is zero."""

    def latent_kind(rng, p):
        problem = kind(rng, p)
        penalties = problem.penalty[np.isfinite(problem.penalty) & (problem.penalty > 0)]
        typical = np.median(penalties) if penalties.size else 1.0
        return with_beta(problem, typical * log_uniform(rng, 0.3, p))

    latent_kind.__name__ = kind.__name__
    return latent_kind


def hidden_causes(rng, p):
    """A chain of variables, which two hidden ones drive."""
    n = rng.integers(p, 20 * p)
    chain = rng.standard_normal((n, p)) @ np.triu(0.5 ** abs(np.subtract.outer(*[range(p)] * 2)))
    samples = chain + rng.standard_normal((n, 2)) @ rng.standard_normal((2, p))
    alpha = log_uniform(rng, 0.02, 0.2)
    return LatentProblem(problems.correlation(samples), alpha, beta=alpha * p**0.5)


def free_hidden_variables(rng, p):
    return with_beta(problems.moderate(rng, p), 0.0)


def too_cheap_for_indefinite(rng, p):
    """The penalty would make up for a negative eigenvalue, but W is at least S - beta I ...

    ... and has S's trace, so it exceeds S by no more than (p - 1) beta in any direction.
    """
    problem = problems.indefinite(rng, p)
    deficit = -np.linalg.eigvalsh(problem.S)[0]
    beta = rng.uniform(0.01, 0.9) * abs(deficit) / (p - 1)
    return LatentProblem(problem.S, problem.alpha, solvable=bool(deficit < 0), beta=beta)


HARD_KINDS = [hidden_causes, free_hidden_variables, too_cheap_for_indefinite]
HARD_KINDS += map(from_plain, problems.HARD_KINDS)
