"""Judge everything that gista claims of one seeded hard problem, in high precision."""

import warnings

import numpy as np
import problems
from high_precision import Exact

import gista

# "stopped": unconverged, with a warning and a true gap.
# "undecided": gista said that float64 cannot tell whether there is a solution.
# "refused, unchecked": the problem's construction does not say whether it has a solution.
ACCEPTED = ["solved", "stopped", "undecided", "refused", "refused, unchecked"]
FAILURES = ["false claim", "wrong verdict", "crash", "hang"]


def kind_of(seed):
    return problems.HARD_KINDS[seed % len(problems.HARD_KINDS)]


def problem_of(seed, largest=150):
    rng = np.random.default_rng(seed)
    low, high = rng.choice([(3, 20), (20, 60), (60, 150)], p=[0.9, 0.095, 0.005])
    return kind_of(seed)(rng, min(int(rng.integers(low, high)), largest))


def judge(problem, seed):
    """The outcome of a default solve, and its detail."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", gista.ConvergenceWarning)
            return _judge(problem, np.random.default_rng(seed), caught)
    except AssertionError as failure:
        return "false claim", str(failure)


def _judge(problem, rng, caught):
    try:
        result = problem.passed_to(gista.solve)
    except gista.NoSolutionError as refusal:
        if problem.solvable is False:
            _check_that_nothing_is_proven(problem)
        outcomes = {False: "refused", None: "refused, unchecked", True: "wrong verdict"}
        return outcomes[problem.solvable], str(refusal)
    except ValueError as error:
        if "float64 cannot tell" not in str(error):
            raise
        return "undecided", str(error)
    (problems.assert_solved if result.converged else problems.assert_honest)(problem, result)
    if problem.solvable is False:
        return "wrong verdict", f"has no solution, but returned a gap of {result.gap:.3e}"
    assert result.converged or caught, "stopped early without a warning"
    if not result.converged:
        return "stopped", str(caught[0].message)
    _check_near_the_optimum(problem, result, rng)
    return "solved", ""


def _check_that_nothing_is_proven(problem):
    gap = problem.passed_to(gista.certify, np.eye(len(problem.S)))
    assert gap == np.inf, f"certify gives {gap:.3e} without a solution"
    try:
        gap = problem.passed_to(gista.solve, max_iter=0).gap
    except gista.NoSolutionError:
        return
    assert gap == np.inf, f"max_iter=0 gives {gap:.3e} without a solution"


def _check_near_the_optimum(problem, result, rng):
    """Here the true gap is as small as the rounding in computing it."""
    solver = rng.choice(["auto", "ista"], p=[0.8, 0.2])
    options = {"solver": str(solver), "tol": 1e-14, "max_iter": 10, "init": result}
    finer = problem.passed_to(gista.solve, **options)
    problems.assert_honest(problem, finer)
    if len(problem.S) <= 64:
        moved = finer.precision * (1 + problems.log_uniform(rng, 1e-9, 1e-4))
        gap = problem.passed_to(gista.certify, moved)
        excess = Exact(problem).excess(moved, finer.precision)
        assert excess <= gap, f"certify gives {gap:.3e} for an error of {excess:.3e}"
