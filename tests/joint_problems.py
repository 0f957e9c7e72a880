"""Seeded problems with several graphs, and checks of an answer that share no code with gista."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import problems
from problems import EPS, coin, correlated_samples, correlation, log_determinant, log_uniform

COUPLINGS = ["group", "fused", "sequential"]
WIDE = np.longdouble


@dataclass
class JointProblem:
    """`solvable` is what the construction proves, and None where it proves nothing."""

    S: np.ndarray
    alpha: float | np.ndarray
    beta: float
    coupling: str
    group_weights: np.ndarray | None = None
    penalize_diagonal: bool = False
    fuse_diagonal: bool = False
    solvable: bool | None = True

    def __post_init__(self):
        S = np.asarray(self.S)
        self.S = (S + S.transpose(0, 2, 1)) / 2

    @property
    def weights(self):
        return np.ones(len(self.S)) if self.group_weights is None else self.group_weights

    @property
    def penalties(self):
        off_diagonal = ~np.eye(self.S.shape[1], dtype=bool)
        return (
            np.where(off_diagonal | self.penalize_diagonal, self.alpha, 0.0),
            np.where(off_diagonal | self.fuse_diagonal, self.beta, 0.0),
        )

    @property
    def links(self):
        groups = range(len(self.S))
        return list(pairwise(groups) if self.coupling == "sequential" else combinations(groups, 2))

    def passed_to(self, function, **options):
        names = "coupling", "group_weights", "penalize_diagonal", "fuse_diagonal"
        own = {name: getattr(self, name) for name in names}
        return function(self.S, self.alpha, self.beta, **own, **options)


# Checks, in extended precision where the platform has it


def objective(problem, precisions):
    T = np.asarray(precisions, dtype=WIDE)
    if problem.coupling == "group":
        spread = np.sqrt(np.square(T).sum(axis=0))
    else:
        spread = sum((abs(T[k] - T[m]) for k, m in problem.links), np.zeros_like(T[0]))
    total = sum(
        (penalty[size > 0] * size[size > 0]).sum()  # an infinite penalty on a zero costs nothing
        for penalty, size in zip(problem.penalties, (abs(T).sum(axis=0), spread), strict=True)
    )
    losses = [(S * one).sum() - log_determinant(one) for S, one in zip(problem.S, T, strict=True)]
    return total + (problem.weights * losses).sum()


def is_in_ball(problem, U, slack):
    """Whether moving each value by at most `slack` can bring U into the penalty's dual ball."""
    alpha, beta = problem.penalties
    alpha = alpha + slack
    if problem.coupling == "group":
        return (np.sqrt(np.square(np.maximum(abs(U) - alpha, 0)).sum(axis=0)) <= beta).all()
    if problem.coupling == "sequential":  # the interval of what can be carried to the next group
        low = high = 0
        for k in range(len(U)):
            most = beta if k < len(U) - 1 else 0
            low, high = (
                np.maximum(low + U[k] - alpha[k], -most),
                np.minimum(high + U[k] + alpha[k], most),
            )
            if (low > high).any():
                return False
        return True
    return all(
        (
            np.sort(sign * U - alpha, axis=0)[-m:].sum(axis=0) <= (beta * m * rest if rest else 0)
        ).all()
        for m, rest in enumerate(reversed(range(len(U))), 1)
        for sign in (1, -1)
    )


def assert_honest(problem, result):
    """What must hold of every answer, converged or not."""
    precisions = result.precisions
    assert np.isfinite(precisions).all(), "a precision is not finite"
    assert (precisions == precisions.transpose(0, 2, 1)).all(), "a precision is not symmetric"
    assert all(np.isfinite(log_determinant(one)) for one in precisions), "one is not definite"
    assert not precisions[:, np.isinf(problem.penalties[0])].any(), "a forced zero is not zero"
    assert result.gap >= 0, f"the gap is {result.gap}"
    if not np.isfinite(result.gap):
        return
    W, weights = result.dual.astype(WIDE), problem.weights[:, None, None]
    U = weights * (W - problem.S)
    rounding = 4 * EPS * (weights * abs(W) + (len(U) + 8) * abs(U).max(axis=0))
    assert is_in_ball(problem, U, rounding), "the dual point is not feasible"
    bound = (problem.weights * [log_determinant(one) + len(one) for one in W]).sum()
    proven = float(objective(problem, precisions) - bound)
    own_rounding = 8 * np.finfo(WIDE).eps * abs(weights * precisions * W).sum()
    assert proven <= result.gap + own_rounding, f"claims {result.gap:.3e}, has {proven:.3e}"


def assert_solved(problem, result, tol=1e-6):
    assert_honest(problem, result)
    assert result.converged, f"stopped at a gap of {result.gap:.3e}"
    assert result.gap <= tol, f"claims convergence at a gap of {result.gap:.3e}"


# Kinds of problem: each takes a generator, a size of at least 3 and a coupling


def _related(rng, n_groups, n, p, strength=1.0):
    """Tables whose factors' loadings drift from one to the next."""
    loadings = rng.standard_normal((3, p)) + 0.3 * rng.standard_normal((n_groups, 3, p)).cumsum(0)
    factors = rng.standard_normal((n_groups, n, 3))
    return strength * factors @ loadings + rng.standard_normal((n_groups, n, p))


def _covariances(tables):
    return tables.transpose(0, 2, 1) @ tables / tables.shape[1]


def moderate(rng, p, coupling):
    S = _covariances(_related(rng, rng.integers(2, 5), 3 * p + 10, p, strength=0.4))
    weights = rng.uniform(0.5, 2, len(S))
    alpha, beta = rng.uniform(0.03, 0.15, 2)
    return JointProblem(S, alpha, beta, coupling, weights, coin(rng), coin(rng))


def penalty_matrix(rng, p, coupling):
    problem = moderate(rng, p, coupling)
    problem.alpha = problems.weighted(rng, p).alpha
    return problem


def few_samples(rng, p, coupling):
    S = _covariances(_related(rng, rng.integers(2, 6), rng.integers(2, 3 + p // 3), p))
    alpha, beta = log_uniform(rng, 3e-3, 0.5, 2)
    return JointProblem(S, alpha, beta, coupling, None, coin(rng), coin(rng))


def one_sample_each(rng, p, coupling):
    S = _covariances(_related(rng, rng.integers(5, 30), 1, p))
    alpha, beta = log_uniform(rng, 0.03, 0.5), log_uniform(rng, 0.03, 10)
    return JointProblem(S, alpha, beta, coupling, None, coin(rng), coin(rng))


def many_groups(rng, p, coupling):
    S = [correlation(table) for table in _related(rng, 100, p, min(p, 8))]
    alpha, beta = log_uniform(rng, 0.02, 0.3), log_uniform(rng, 1e-3, 1)
    return JointProblem(S, alpha, beta, coupling, None, coin(rng), coin(rng))


def raw_units(rng, p, coupling):
    tables = _related(rng, rng.integers(2, 5), rng.integers(3, 3 * p), p)
    S = _covariances(tables * log_uniform(rng, 1e-2, 30, p))
    alpha, beta = log_uniform(rng, 1e-2, 1, 2)
    return JointProblem(S, alpha, beta, coupling, None, coin(rng), coin(rng))


def extreme_variances(rng, p, coupling):
    tables = _related(rng, rng.integers(2, 5), 2 * p + 2, p) * log_uniform(rng, 1e-7, 1e7, p)
    alpha, beta = log_uniform(rng, 1e-8, 1e4, 2)
    return JointProblem(_covariances(tables), alpha, beta, coupling, None, coin(rng), coin(rng))


def unequal_groups(rng, p, coupling):
    problem = moderate(rng, p, coupling)
    problem.S *= log_uniform(rng, 1e-3, 1e3, (len(problem.S), 1, 1))
    problem.group_weights = log_uniform(rng, 1e-2, 1e3, len(problem.S))
    return problem


def strong_coupling(rng, p, coupling):
    problem = few_samples(rng, p, coupling)
    problem.beta = log_uniform(rng, 1, 1e12)
    return problem


def coupling_alone(rng, p, coupling):
    """No S is definite, but their mean is, and they share a diagonal."""
    S = [correlation(table) for table in _related(rng, 6, 2 + p // 2, p)]
    return JointProblem(S, 0.0, log_uniform(rng, 1e-2, 1), coupling, None, False, coin(rng))


def constant_in_one_group(rng, p, coupling):
    problem = moderate(rng, p, coupling)
    problem.S[0, 0] = problem.S[0, :, 0] = 0
    problem.penalize_diagonal, problem.fuse_diagonal = False, True
    return problem


def _each_group(rng, p, coupling, kind):
    """Hard plain problems under the largest of their penalties, which keeps them solvable."""
    plain = [kind(rng, p) for _ in range(rng.integers(1, 4))]
    alpha = max(one.alpha for one in plain)
    beta = alpha * log_uniform(rng, 0.1, 10) * (rng.random() > 0.1)
    return JointProblem([one.S for one in plain], alpha, beta, coupling, None, False, coin(rng))


def spatial_field(rng, p, coupling):
    return _each_group(rng, p, coupling, problems.spatial_field)


def collinear_columns(rng, p, coupling):
    return _each_group(rng, p, coupling, problems.collinear_columns)


def tiny_penalty(rng, p, coupling):
    return _each_group(rng, p, coupling, problems.tiny_penalty)


def indefinite(rng, p, coupling):
    return _each_group(rng, p, coupling, problems.indefinite)


def too_indefinite(rng, p, coupling):
    """One group needs more than both penalties together can give."""
    plain = problems.too_indefinite(rng, p)
    S = [plain.S, *(correlation(correlated_samples(rng, 2 * p, p)) for _ in range(2))]
    return JointProblem(S, plain.alpha / 2, plain.alpha / 4, coupling, solvable=False)


SOLVABLE_KINDS = [
    penalty_matrix,
    few_samples,
    one_sample_each,
    many_groups,
    raw_units,
    extreme_variances,
    unequal_groups,
    strong_coupling,
    coupling_alone,
    constant_in_one_group,
    spatial_field,
    collinear_columns,
    tiny_penalty,
    indefinite,
]
UNSOLVABLE_KINDS = [too_indefinite]
HARD_KINDS = SOLVABLE_KINDS + UNSOLVABLE_KINDS


def make(kind, p, seed=0, coupling=None):
    return kind(np.random.default_rng(seed), p, coupling or COUPLINGS[seed % 3])
