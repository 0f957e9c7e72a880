"""Where a problem with hidden variables falls into independent parts.

Say that each block has its own optimal W, and put them together with zeros between. That W is
optimal if it is feasible, since zeros between blocks give the greatest determinant (Fischer's
inequality). It needs |S| <= alpha between blocks, and W - S + β I semidefinite as a whole.

A block with hidden variables leaves that matrix singular, so any covariance with another block will
in general tip it over. That leaves two cases: S is zero between the blocks, or no block has a
hidden variable. The first can be seen in S. The second is guessed, and then checked on the whole.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._engine.schedule import Progress
from ..._kernels.backend import kernels
from ..._kernels.component import Component
from ..._types import Floats, Indices
from ..plain.result import Solution
from ..plain.solvers.warm_start import WarmStart
from .gap import LatentAnswer, LatentProblem, Parts, is_affordable, prove_latent

# Of all variables. With more in one component, solving apart saves less than a wrong guess costs.
_LARGEST_SHARE = 0.75
_ALL_BUT_ROUNDING = 1 - 1e-9


class Block(NamedTuple):
    """Variables that have no covariance with any other."""

    variables: Indices

    def cut(self, matrix: Floats) -> Floats:
        if len(self.variables) == len(matrix):
            return matrix
        return matrix[np.ix_(self.variables, self.variables)]

    def problem(self, whole: LatentProblem) -> LatentProblem:
        plain = whole.plain
        alpha = plain.alpha if isinstance(plain.alpha, float) else self.cut(plain.alpha)
        own = Component.whole(self.cut(plain.S), alpha, plain.diagonal[self.variables])
        return LatentProblem(own, whole.price[self.variables])

    def start(self, whole: WarmStart | Parts | None) -> WarmStart | Parts | None:
        if whole is None:
            return None
        if isinstance(whole, WarmStart):
            is_whole = len(self.variables) == whole.precision.shape[0]
            return whole if is_whole else whole.restrict(self.variables)
        return Parts(self.cut(whole.sparse), whole.loadings[self.variables], self.cut(whole.shift))


def uncorrelated_blocks(S: Floats) -> list[Block]:
    """The connected components of S's nonzero entries. Lone variables make one block together."""
    variables, sizes = kernels.components(S, 0.0)
    members = np.split(variables, sizes.cumsum()[:-1])
    blocks = [Block(np.sort(own)) for own in members if len(own) > 1]
    lone = variables[(sizes == 1).repeat(sizes)]
    if len(lone):
        blocks.append(Block(np.sort(lone)))
    return blocks


def join(blocks: list[Block], answers: list[LatentAnswer]) -> LatentAnswer:
    """The whole problem's answer. Its objective and its dual's are sums, and so is its gap."""
    if len(answers) == 1:
        return answers[0]
    p = sum(len(block.variables) for block in blocks)
    sparse, low_rank, dual = (np.zeros((p, p)) for _ in range(3))
    loadings = np.zeros((p, sum(answer.loadings.shape[1] for answer in answers)))
    rank = 0
    for block, answer in zip(blocks, answers, strict=True):
        cells = np.ix_(block.variables, block.variables)
        sparse[cells] = answer.sparse
        low_rank[cells] = answer.low_rank
        dual[cells] = answer.dual
        own_rank = answer.loadings.shape[1]
        loadings[block.variables, rank : rank + own_rank] = answer.loadings
        rank += own_rank
    objectives = [answer.objective for answer in answers if answer.objective is not None]
    slowest = max(answers, key=lambda answer: answer.n_iter)
    return LatentAnswer(
        sparse,
        loadings,
        low_rank,
        dual,
        gap=math.nextafter(math.fsum(answer.gap for answer in answers), math.inf),
        objective=math.fsum(objectives) if len(objectives) == len(answers) else None,
        linear=math.fsum(answer.linear for answer in answers),
        n_iter=slowest.n_iter,
        solver=slowest.solver,
    )


def splits_without_hidden(plain: Component) -> bool:
    """Whether the graphical lasso would solve this problem in much smaller components."""
    _, sizes = kernels.components(plain.S, plain.alpha)
    return bool(sizes.max() <= _LARGEST_SHARE * plain.size)


def adopt(problem: LatentProblem, solution: Solution, tol: float) -> Progress[LatentAnswer] | Parts:
    """The graphical lasso's solution as the answer, if β affords its W. Otherwise, as a start.

    With L = 0 the two problems have the same objective, and with that W the same gap.
    """
    p = problem.plain.size
    no_loadings = np.zeros((p, 0))
    shift = solution.dual - problem.plain.S
    np.fill_diagonal(shift, 0)
    parts = Parts(solution.precision, no_loadings, shift)
    if solution.gap == math.inf:
        return parts
    if is_affordable(problem, shift):
        answer = LatentAnswer(
            solution.precision,
            no_loadings,
            np.zeros((p, p)),
            solution.dual,
            gap=solution.gap,
            objective=solution.objective,
            linear=sum(part.linear for part in solution._answers),
        )
    elif is_affordable(problem, _ALL_BUT_ROUNDING * shift):  # as at the top of a grid of betas
        answer = prove_latent(problem, parts, tol)
        if not (answer.definite and answer.gap <= tol):
            return parts
    else:
        return parts
    answer.n_iter = solution.n_iter
    answer.solver = solution.solver
    *earlier, last = solution.history
    history = [*earlier, last._replace(gap=answer.gap)]
    return Progress([answer], history, solution._stopped)
