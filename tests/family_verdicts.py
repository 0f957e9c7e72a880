"""What `verdicts` is to the plain problem, for several graphs and for hidden variables."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

import joint_problems
import latent_problems
import numpy as np
import verdicts
from model_verdicts import MODELS

import gista


@dataclass
class Family:
    problems: ModuleType
    solve: Callable

    def kind_of(self, seed):
        return self.problems.HARD_KINDS[seed % len(self.problems.HARD_KINDS)]

    def problem_of(self, seed, largest=50):
        rng = np.random.default_rng(seed)
        p = int(rng.integers(*rng.choice([(3, 20), (20, 50)], p=[0.9, 0.1])))
        coupling = [str(rng.choice(joint_problems.COUPLINGS))] * (self.problems is joint_problems)
        return self.kind_of(seed)(rng, min(p, largest), *coupling)

    def judge(self, problem, seed):
        """The outcome of a default solve, and its detail."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("error")
                warnings.simplefilter("always", gista.ConvergenceWarning)
                return self._judge(problem, seed, caught)
        except AssertionError as failure:
            return "false claim", str(failure)
        except gista.NoSolutionError as refusal:
            outcomes = {False: "refused", None: "refused, unchecked", True: "wrong verdict"}
            return outcomes[problem.solvable], str(refusal)
        except ValueError as error:
            if "float64 cannot tell" not in str(error):
                raise
            return "undecided", str(error)

    def _judge(self, problem, seed, caught):
        result = problem.passed_to(self.solve)
        self.problems.assert_honest(problem, result)
        if problem.solvable is False:
            return "wrong verdict", f"has no solution, but returned a gap of {result.gap:.3e}"
        if not result.converged:
            assert caught, "stopped early without a warning"
            return "stopped", str(caught[0].message)
        self.problems.assert_solved(problem, result)
        # Far from the optimum the fallbacks run, and near it the gap is as small as its rounding.
        for options in ({"max_iter": seed % 7}, {"tol": 1e-14, "max_iter": 10, "init": result}):
            self.problems.assert_honest(problem, problem.passed_to(self.solve, **options))
        return "solved", ""


FAMILIES = {
    "plain": verdicts,
    "joint": Family(joint_problems, gista.solve_joint),
    "latent": Family(latent_problems, gista.solve_latent),
    **MODELS,
}
