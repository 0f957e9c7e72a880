"""Judge the gaps of signed problems, of neighbourhood selection, of series and of reweighting."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import numpy as np
import problems
from high_precision import CONTEXT, Exact, fixed, log_determinant
from problems import Problem, log_uniform

import gista

# Tables


def ordinary(rng, p):
    return problems.correlated_samples(rng, int(rng.integers(3 * p, 300)), p)


def few_rows(rng, p):
    return problems.correlated_samples(rng, int(rng.integers(5, p + 5)), p)


def near_copies(rng, p):
    X = ordinary(rng, p)
    X[:, 1] = X[:, 0] + log_uniform(rng, 1e-9, 1e-1) * X[:, 1]
    return X


def random_walks(rng, p):
    return ordinary(rng, p).cumsum(axis=0)


def heavy_tails(rng, p):
    X = ordinary(rng, p)
    return X / rng.standard_normal((len(X), 1))


def wild_units(rng, p):
    return (ordinary(rng, p) + 100) * log_uniform(rng, 1e-8, 1e8, p)


TABLES = [ordinary, few_rows, near_copies, random_walks, heavy_tails, wild_units]

# Checks. Each returns the gap of a default fit, once that and a rougher one have proved true.


def assert_within(error, gap):
    assert error <= gap, f"claims a gap of {gap:.3e}, has {float(error):.3e}"


def finer(problem):
    with warnings.catch_warnings(action="ignore"):
        return problem.passed_to(gista.solve, tol=1e-12, max_iter=200)


def check_signs(problem, rng):
    p, exact = len(problem.S), Exact(problem)
    signs = problems.symmetric(rng.choice([[1], [-1], [1, -1, 0]][rng.integers(3)], (p, p)))
    np.fill_diagonal(signs, 0)
    for options in ({"max_iter": int(rng.integers(4))}, {}):
        result = problem.passed_to(gista.solve, signs=signs, **options)
        assert (result.precision * signs <= 0).all(), "an edge has the wrong sign"
        if result.gap < np.inf:
            # A sign takes one side from the dual's box.
            shift = fixed(result.dual, exact.exponents) - exact.S
            shift = np.where(signs > 0, shift, np.minimum(shift, exact.penalty))
            shift = np.where(signs < 0, shift, np.maximum(shift, -exact.penalty))
            np.fill_diagonal(shift, exact.penalty.diagonal())
            logdet = log_determinant(exact.S + shift)
            assert logdet is not None, "the dual is not positive definite"
            bound = CONTEXT.add(logdet, Decimal(p))
            assert_within(CONTEXT.subtract(exact.objective(result.precision), bound), result.gap)
    return result.gap


def check_neighborhoods(X, rng):
    alpha = log_uniform(rng, 1e-3, 1)
    fit = gista.NeighborhoodSelection(alpha).fit(X)
    Z = X.astype(np.longdouble) - X.astype(np.longdouble).mean(axis=0)
    Z /= np.sqrt((Z**2).sum(axis=0))
    for j, (b, gap) in enumerate(zip(fit.coef_, fit.gaps_, strict=True)):
        r = Z[:, j] - Z @ b
        t = min(r @ Z[:, j] / (r @ r), alpha / abs(np.delete(r @ Z, j)).max())
        dual = t * r @ Z[:, j] - t**2 * r @ r / 2
        assert_within(r @ r / 2 + alpha * abs(b).sum() - dual, gap)
    return fit.gap_


def check_series(X, rng):
    """No better block may gain more than its gap. The allowance is for this check's own S."""
    alpha, beta = log_uniform(rng, 0.01, 0.5, 2)
    for max_iter in (int(rng.integers(1, 4)), None):
        fit = gista.GraphicalVAR(alpha, beta, max_iter=max_iter).fit(X)
        Z, theta = X.astype(np.longdouble) / fit.scale_, fit.precision_
        before, after = ((A - A.mean(axis=0)) / np.sqrt(len(A)) for A in (Z[:-1], Z[1:]))
        B = fit.coefficients_.T.astype(np.longdouble)
        R = after - before @ B
        problem = Problem((R.T @ R).astype(float), alpha)
        gain = Exact(problem).excess(theta, finer(problem).precision)
        assert_within(gain, fit.precision_gap_ + 1e-12)

        start = (R @ theta * R).sum() + 2 * beta * abs(B).sum()
        for j, i in list(np.ndindex(B.shape)) * 10:  # coordinate descent
            curvature = before[:, j] @ before[:, j] * theta[i, i]
            free = B[j, i] + before[:, j] @ R @ theta[i] / curvature
            step = np.sign(free) * max(abs(free) - beta / curvature, 0) - B[j, i]
            B[j, i] += step
            R[:, i] -= step * before[:, j]
        gain = start - (R @ theta * R).sum() - 2 * beta * abs(B).sum()
        assert_within(gain, fit.coefficient_gap_ + 1e-12)
    return fit.gap_


def check_last_weighted_problem(name, X, rng):
    """Holes make the matrix indefinite. Its unit diagonal leaves the precision unscaled."""
    X = np.where(rng.random(X.shape) < rng.choice([0, 0.3]) * (len(X) > 30), np.nan, X)
    S = problems.symmetric(gista.correlation(X, missing="pairwise"))
    np.fill_diagonal(S, 1)
    for tol in (1e-2, 1e-6):
        options = {"covariance": "precomputed", "n_samples": len(X), "tol": tol}
        fit = getattr(gista, name)(log_uniform(rng, 0.01, 0.5), **options).fit(S)
        problem = Problem(S, fit.penalties_)
        best = finer(problem)
        assert_within(Exact(problem).gap(fit.precision_, best.dual), fit.gap_ + best.gap)
    return fit.gap_


@dataclass
class Family:
    kinds: list
    check: Callable

    def kind_of(self, seed):
        return self.kinds[seed % len(self.kinds)]

    def problem_of(self, seed, largest=20):
        rng = np.random.default_rng(seed)
        return self.kind_of(seed)(rng, min(int(rng.integers(3, 20)), largest))

    def judge(self, problem, seed):
        """The outcome of a default fit, and its detail."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                warnings.simplefilter("error", RuntimeWarning)
                gap = self.check(problem, np.random.default_rng([seed, 1]))
            stops = [one for one in caught if issubclass(one.category, gista.ConvergenceWarning)]
            assert gap <= 1e-6 or stops, "stopped early without a warning"
            return ("solved", "") if gap <= 1e-6 else ("stopped", str(stops[-1].message))
        except AssertionError as failure:
            return "false claim", str(failure)
        except gista.NoSolutionError as refusal:
            # Signs take away none of a problem's solvability, but may add some.
            unknown = isinstance(problem, Problem) and not problem.solvable
            return "refused, unchecked" if unknown else "wrong verdict", str(refusal)
        except ValueError as error:
            if "float64 cannot tell" in str(error):
                return "undecided", str(error)
            if "all but exactly" in str(error):
                return "refused, unchecked", str(error)
            raise


MODELS = {
    "signs": Family(problems.HARD_KINDS, check_signs),
    "neighborhood": Family(TABLES, check_neighborhoods),
    "temporal": Family(TABLES, check_series),
    "auto": Family(TABLES, partial(check_last_weighted_problem, "AutoGraphicalLasso")),
    "tests": Family(TABLES, partial(check_last_weighted_problem, "CovarianceSelection")),
}
