"""Seeded problems, and checks of an answer that share no code with gista."""

from dataclasses import dataclass

import numpy as np
from high_precision import Exact
from scipy import stats

SOLVERS = ["auto", "columns", "dual", "ista"]
EPS = np.finfo(float).eps


@dataclass
class Problem:
    """`solvable` is what the construction proves, and None where it proves nothing."""

    S: np.ndarray
    alpha: float | np.ndarray
    penalize_diagonal: bool = False
    solvable: bool | None = True

    def __post_init__(self):
        self.S = (self.S + self.S.T) / 2

    @property
    def penalty(self):
        penalty = np.full(self.S.shape, self.alpha, dtype=float)
        if not self.penalize_diagonal:
            np.fill_diagonal(penalty, 0)
        return penalty

    def passed_to(self, function, *arguments, **options):
        return function(
            self.S, self.alpha, *arguments, penalize_diagonal=self.penalize_diagonal, **options
        )


# Checks, in extended precision where the platform has it


def log_determinant(matrix):
    """By Gaussian elimination; minus infinity unless the matrix is positive definite."""
    rest = np.array(matrix, dtype=np.longdouble)
    total = np.longdouble(0)
    while len(rest):
        pivot, column = rest[0, 0], rest[1:, 0]
        if not pivot > 0:
            return -np.inf
        total += np.log(pivot)
        rest = rest[1:, 1:] - np.outer(column, column / pivot)
    return total


def objective(problem, precision):
    precision = np.asarray(precision, dtype=np.longdouble)
    support = precision != 0  # an infinite penalty on a zero costs nothing
    penalty = (problem.penalty[support] * abs(precision[support])).sum()
    return (problem.S * precision).sum() + penalty - log_determinant(precision)


def duality_gap(problem, precision, dual):
    """A true bound for any `dual`, which is first made feasible."""
    S = problem.S.astype(np.longdouble)
    feasible = S + np.clip((dual + dual.T) / 2 - S, -problem.penalty, problem.penalty)
    return float(objective(problem, precision) - log_determinant(feasible) - len(S))


def optimality_residual(problem, precision):
    """The largest violation of the subgradient conditions, on the correlation scale."""
    scale = np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    covariance = np.linalg.inv(precision / scale) / scale
    shift, penalty = covariance - problem.S, problem.penalty
    wanted = np.where(
        precision != 0, np.copysign(penalty, precision), np.clip(shift, -penalty, penalty)
    )
    deviations = np.sqrt(np.diag(covariance))
    return (abs(shift - wanted) / np.outer(deviations, deviations)).max()


def assert_honest(problem, result):
    """What must hold of every answer, converged or not."""
    precision = result.precision
    assert np.isfinite(precision).all(), "the precision is not finite"
    assert (precision == precision.T).all(), "the precision is not symmetric"
    assert np.isfinite(log_determinant(precision)), "the precision is not positive definite"
    assert not precision[np.isinf(problem.penalty)].any(), "a forced zero is not zero"
    assert result.gap >= 0, f"the gap is {result.gap}"
    if np.isfinite(result.gap) and len(precision) <= 64:
        proven = Exact(problem).gap(precision, result.dual)
        assert proven <= result.gap, f"claims a gap of {result.gap:.3e}, has {proven:.3e}"
    elif np.isfinite(result.gap):
        proven = duality_gap(problem, precision, result.dual)
        own_rounding = 4 * np.finfo(np.longdouble).eps * abs(precision * result.dual).sum()
        allowed = result.gap * (1 + 1e-6) + 1e-9 + own_rounding
        assert proven <= allowed, f"claims a gap of {result.gap:.3e}, has {proven:.3e}"


def assert_solved(problem, result, tol=1e-6):
    assert_honest(problem, result)
    assert result.converged, f"stopped at a gap of {result.gap:.3e}"
    assert result.gap <= tol, f"claims convergence at a gap of {result.gap:.3e}"


# Ingredients


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def symmetric(matrix):
    return np.triu(matrix) + np.triu(matrix, 1).T


def correlated_samples(rng, n, p, strength=1.0):
    factors = rng.standard_normal((n, 3)) @ rng.standard_normal((3, p))
    return strength * factors + rng.standard_normal((n, p))


def correlation(samples):
    return np.corrcoef(samples, rowvar=False)


def coin(rng):
    return bool(rng.integers(2))


def possibly_indefinite(S, alpha):
    """A problem on a unit-diagonal S, labelled where a simple witness settles it."""
    problem = Problem(S, alpha, solvable=None)
    values, vectors = np.linalg.eigh(problem.S)
    shrinkage = alpha / max(alpha, abs(S - np.eye(len(S))).max())
    weakest = abs(vectors[:, 0])
    if (1 - shrinkage) * values[0] + shrinkage > 1e-6:
        problem.solvable = True
    elif values[0] + weakest @ problem.penalty @ weakest < -1e-6:
        problem.solvable = False
    return problem


# Kinds of problem: each takes a generator and a size of at least 3


def moderate(rng, p):
    """Conditioned well enough for the first-order solvers."""
    S = correlation(correlated_samples(rng, 4 * p + 10, p, strength=0.4))
    return Problem(S, rng.uniform(0.05, 0.2), coin(rng))


def weighted(rng, p):
    """Moderately conditioned, under a penalty matrix with zeros and infinities."""
    problem = moderate(rng, p)
    weights = rng.choice([0, 0.3, 1, 2, np.inf], (p, p))
    np.fill_diagonal(weights, rng.random(p))
    problem.alpha = problem.alpha * symmetric(weights)
    return problem


def spatial_field(rng, p):
    sites = rng.random((p, 2))
    distances = np.linalg.norm(sites[:, None] - sites, axis=2)
    kernel = np.exp(-((distances / rng.uniform(0.1, 1)) ** rng.choice([1, 2])))
    factor = np.linalg.cholesky(kernel + 1e-6 * np.eye(p))
    samples = rng.standard_normal((rng.integers(3, 3 * p), p)) @ factor.T
    return Problem(correlation(samples), log_uniform(rng, 1e-3, 0.5), coin(rng))


def factor_returns(rng, p):
    n = rng.integers(3, 5 * p)
    market = rng.standard_t(4, (n, 1)) * rng.uniform(0.5, 1.5, p)
    sectors = rng.standard_t(4, (n, 5))[:, rng.integers(5, size=p)]
    returns = 0.01 * (market + 0.5 * sectors + rng.standard_t(4, (n, p)) * rng.uniform(0.2, 2, p))
    return Problem(np.cov(returns, rowvar=False), log_uniform(rng, 1e-7, 1e-4), coin(rng))


def few_samples(rng, p):
    samples = correlated_samples(rng, rng.integers(2, 3 + p // 5), p)
    return Problem(correlation(samples), log_uniform(rng, 1e-3, 0.3), coin(rng))


def tiny_penalty(rng, p):
    samples = correlated_samples(rng, rng.integers(2 + p // 2, 2 * p), p)
    return Problem(correlation(samples), log_uniform(rng, 1e-6, 1e-3), coin(rng))


def extreme_variances(rng, p):
    deviations = log_uniform(rng, 1e-7, 1e7, p)
    deviations[:2] = 1e-7, 1e7
    S = correlation(correlated_samples(rng, 2 * p + 2, p)) * np.outer(deviations, deviations)
    return Problem(S, log_uniform(rng, 1e-8, 1e4), coin(rng))


def raw_units(rng, p):
    samples = correlated_samples(rng, rng.integers(3, 2 * p), p) * log_uniform(rng, 1e-2, 30, p)
    return Problem(np.cov(samples, rowvar=False), log_uniform(rng, 1e-2, 1), coin(rng))


def repeated_columns(rng, p):
    distinct = rng.integers(1, p)
    samples = correlated_samples(rng, rng.integers(3, 3 * p), distinct)
    repeated = samples[:, rng.permutation(p) % distinct] * rng.choice([-1, 1], p)
    return Problem(correlation(repeated), log_uniform(rng, 1e-4, 0.3), coin(rng))


def collinear_columns(rng, p):
    samples = correlated_samples(rng, 3 * p, p)
    for column in rng.integers(2, p, size=1 + p // 4):
        mixture = samples[:, rng.choice(column, 2, replace=False)] @ rng.standard_normal(2)
        samples[:, column] = mixture + rng.choice([0, 1e-8, 1e-4]) * samples[:, column]
    return Problem(correlation(samples), log_uniform(rng, 1e-4, 0.3), coin(rng))


def low_rank(rng, p):
    loadings = rng.standard_normal((p, rng.integers(1, 2 + p // 4)))
    return Problem(loadings @ loadings.T, log_uniform(rng, 1e-3, 0.5), coin(rng))


def rank_correlation(rng, p):
    ranks = stats.rankdata(correlated_samples(rng, rng.integers(4, 5 + p), p), axis=0)
    S = 2 * np.sin(np.pi / 6 * correlation(ranks))
    np.fill_diagonal(S, 1)
    return possibly_indefinite(S, log_uniform(rng, 1e-3, 0.3))


def pairwise_correlation(rng, p):
    samples = correlated_samples(rng, 10 + p, p)
    seen = rng.random(samples.shape) > rng.uniform(0.1, 0.6)
    seen[:3] = True
    samples *= seen
    squares = (samples**2).T @ seen
    S = samples.T @ samples / np.sqrt(squares * squares.T)
    return possibly_indefinite(S, log_uniform(rng, 1e-2, 0.5))


def indefinite(rng, p):
    """S lies within alpha of a positive definite matrix, in its most harmful direction."""
    ridge = log_uniform(rng, 1e-3, 1e-2)
    singular = correlation(correlated_samples(rng, rng.integers(2, p), p))
    null = np.sign(np.linalg.eigh(singular)[1][:, 0])
    alpha = rng.uniform(0.05, 0.3)
    shift = alpha * (np.outer(null, null) - np.diag(null**2))
    return Problem(singular + ridge * np.eye(p) - shift, alpha)


def zeros_and_infinities(rng, p):
    """Singular S; the unpenalised pairs are disjoint, so shrinking the rest is feasible."""
    S = correlation(correlated_samples(rng, 5 + p // 3, p))
    alpha = log_uniform(rng, 1e-3, 0.3) * rng.choice([0.5, 1, 3, np.inf], (p, p))
    pairs = np.arange(0, p - 1, 2)
    alpha[pairs, pairs + 1] = 0
    np.fill_diagonal(alpha, 0)
    return Problem(S, symmetric(alpha))


def too_indefinite(rng, p):
    """A direction of negative variance that the penalty cannot make up for."""
    S = correlation(correlated_samples(rng, 2 * p, p))
    size = rng.integers(3, p + 1)
    chosen = rng.choice(p, size, replace=False)
    block = rng.uniform(1.2 / (size - 1), 1)
    S[np.ix_(chosen, chosen)] = -block
    np.fill_diagonal(S, 1)
    return Problem(S, rng.uniform(0, 0.98) * (block - 1 / (size - 1)), solvable=False)


def unpenalised_singular_block(rng, p):
    n = rng.integers(2, p)
    chosen = rng.choice(p, rng.integers(n + 1, p + 1), replace=False)
    alpha = np.full((p, p), log_uniform(rng, 1e-2, 0.5))
    alpha[np.ix_(chosen, chosen)] = 0
    return Problem(correlation(correlated_samples(rng, n, p)), alpha, solvable=False)


def equal_correlations(rng, p):
    """Equal entries make equal rounding errors, which add up where random ones would cancel."""
    distance = log_uniform(rng, 1e-6, 0.9)
    S = np.where(np.eye(p), 1, 1 - distance)
    return Problem(S, min(distance * log_uniform(rng, 1e-2, 10), 0.9 - 0.9 * distance), coin(rng))


def autoregression(rng, p):
    distance = log_uniform(rng, 1e-5, 0.5)
    S = (1 - distance) ** abs(np.subtract.outer(np.arange(p), np.arange(p)))
    return Problem(S, distance * log_uniform(rng, 1e-2, 1), coin(rng))


def singular_integers(rng, p):
    """Exactly semidefinite and singular, with a positive diagonal."""
    loadings = rng.integers(-9, 10, (p, rng.integers(1, p)))
    loadings[:, 0] = rng.choice([-3, 1, 2, 5], p)
    return (loadings @ loadings.T).astype(float)


def exactly_singular(rng, p):
    return Problem(singular_integers(rng, p), 0.0, solvable=False)


def beyond_float64(rng, p):
    """Any positive penalty gives a solution, however small it is beside the variances."""
    return Problem(singular_integers(rng, p), log_uniform(rng, 1e-18, 1e-9), coin(rng))


SOLVABLE_KINDS = [
    equal_correlations,
    autoregression,
    spatial_field,
    factor_returns,
    few_samples,
    tiny_penalty,
    extreme_variances,
    raw_units,
    repeated_columns,
    collinear_columns,
    low_rank,
    indefinite,
    zeros_and_infinities,
]
UNDECIDED_KINDS = [rank_correlation, pairwise_correlation]
UNSOLVABLE_KINDS = [too_indefinite, unpenalised_singular_block, exactly_singular]
HARD_KINDS = SOLVABLE_KINDS + UNDECIDED_KINDS + UNSOLVABLE_KINDS + [beyond_float64]


def make(kind, p, seed=0):
    return kind(np.random.default_rng(seed), p)
