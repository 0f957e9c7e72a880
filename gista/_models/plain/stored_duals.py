"""Drop a solution's large duals, which are dense, and find them again from its precision."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._kernels.backend import kernels
from ..._kernels.component import Component
from ..._kernels.rows import to_scipy
from ..._problem.patterns import PenaltyPattern
from ..._problem.penalties import check_diagonal
from ..._runtime.threads import share_threads
from ..._types import Floats
from .proofs.gap import Answer, Candidate, prove
from .result import Solution
from .signs import Box
from .solve import solve_quietly
from .solvers.inversion import inverse
from .solvers.warm_start import WarmStart

_LARGEST_KEPT = 200  # variables in a component
_TIGHTER = 1e-3  # the share of a gap that may be owed to the new dual


def _with_answers(solution: Solution, answers: list[Answer]) -> Solution:
    twin = Solution.__new__(Solution)
    vars(twin).update(vars(solution), _answers=answers)
    twin._cache = {"n_threads": solution._cache.get("n_threads")}
    return twin


def without_large_duals(solution: Solution) -> Solution:
    answers = [
        replace(one, dual=np.empty(0)) if one.sizes.min() > _LARGEST_KEPT else one
        for one in solution._answers
    ]
    return _with_answers(solution, answers)


def lacks_duals(solution: Solution) -> bool:
    return not all(len(answer.dual) for answer in solution._answers)


def with_duals(solution: Solution, S: Floats, penalty: PenaltyPattern, alpha: float) -> Solution:
    """A copy with every dual, whose gap grows where a new one proves less than the old did."""
    whole = _with_answers(solution, list(solution._answers))
    if lacks_duals(solution):
        alphas, limit = penalty.at(alpha), whole._cache["n_threads"]
        diagonal = check_diagonal(S.diagonal(), alphas, penalty.penalize_diagonal, None)
        box = None if penalty.signs is None else Box.of(S, alphas, diagonal, penalty.signs)
        if box is not None:
            S, alphas = box.S, box.alpha
        for k, answer in enumerate(solution._answers):
            if not len(answer.dual):
                index = answer.variables
                problem = Component(S, alphas, index, diagonal[index], index)
                whole._answers[k] = _with_dual(answer, problem, limit, box)
        assert solution._tol is not None
        gap = sum(answer.gap for answer in whole._answers)
        whole._conclude(gap, solution._tol, solution._stopped)
    return whole


def _with_dual(answer: Answer, problem: Component, limit: int | None, box: Box | None) -> Answer:
    p, block = problem.size, np.ix_(problem.index, problem.index)

    def proof(W: Floats | None) -> Answer:
        """By the given dual, or else by the precision's inverse, moved to the box's edge."""
        n_threads, blas = share_threads(limit, p)
        with blas:
            dual = inverse(answer.precision, n_threads) if W is None else W
            candidate = Candidate(problem, answer.precision, dual, np.ones(p))
            return prove(candidate, n_threads, snap=W is None)

    best = proof(None)
    if not best.gap <= answer.gap < np.inf:
        # The optimum's own dual proves the least gap for every precision.
        S, alpha = problem.S[block], problem.alpha
        np.fill_diagonal(S, problem.diagonal)
        optimum = solve_quietly(
            S,
            alpha[block] if isinstance(alpha, np.ndarray) else alpha,
            tol=_TIGHTER * min(answer.gap, 1),
            init=WarmStart(to_scipy(answer.precision)),
            n_threads=limit,
        )
        W = kernels.matrix(p, p, float)
        W[...] = optimum.dual
        best = min(best, proof(W), key=lambda one: one.gap)
    if box is not None:
        own = box._replace(inset=box.inset[block])
        best.gap = float(own.gap(best.gap, to_scipy(answer.precision).toarray()))
    return replace(answer, dual=best.dual, gap=max(answer.gap, best.gap))
