"""The duality gap, in float64, for every solver.

With Θ and W positive definite and |W - S| <= Λ, the objective at Θ exceeds the optimum by at most

    gap = <S, Θ> + <Λ, |Θ|> - p - logdet Θ - logdet W.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels.backend import kernels
from .._kernels.component import Component
from .._kernels.rules import factored_gap, rounding_allowance
from .._types import Floats, Indices, Rows

# Where the sparse product Θ W is cheaper than a factorisation.
_SPARSE_SIZE = 200
_SPARSE_DENSITY = 0.1


class Candidate(NamedTuple):
    """A solver's estimates. `dual` is a work matrix; times outer(unit, unit) it is in S's units."""

    problem: Component
    precision: Rows
    dual: Floats
    unit: Floats
    spare: Floats | None = None  # a work matrix that the certificate may overwrite
    logdet: float | None = None  # of the scaled precision, from an earlier proof


@dataclass(slots=True)
class Answer:
    """The answer on whole components, which lie one after another in `variables`."""

    variables: Indices
    sizes: Indices
    precision: Rows  # numbered by position in `variables`
    dual: Floats  # each component's block, flattened
    gap: float
    objective: float | None  # None while no factorisation has been needed
    linear: float  # the objective without its log-determinant
    n_iter: int = 0
    solver: str = ""
    # Known while the solver runs, and not stored.
    allowance: float = 0.0  # the part of the gap that stands for rounding
    definite: bool = True  # whether the precision is proven positive definite
    logdet: float | None = None  # of the scaled precision


def _work_matrix(candidate: Candidate) -> Floats:
    spare, size = candidate.spare, candidate.problem.size
    return spare if spare is not None and spare.itemsize == 8 else kernels.matrix(size, size, float)


def _precision_logdet(candidate: Candidate, work: Floats, n_threads: int) -> float:
    """Of the scaled precision; NaN unless it is positive definite."""
    problem, (indptr, indices, values) = candidate.problem, candidate.precision
    if candidate.logdet is not None:
        return candidate.logdet
    steps = np.arange(problem.size + 1)
    if np.array_equal(indptr, steps) and np.array_equal(indices, steps[:-1]) and values.min() > 0:
        return float(np.log(values * problem.diagonal).sum())
    return kernels.sparse_logdet(candidate.precision, problem.scale, work, n_threads)


def prove(
    candidate: Candidate, n_threads: int, *, give_up_above: float = math.inf, snap: bool = True
) -> Answer:
    """Bound the candidate's error. With `snap`, W goes to the box's edge on Θ's support.

    A gap above `give_up_above` may come back with `definite` false, as an estimate only.
    """
    problem, precision = candidate.problem, candidate.precision
    p, scale = problem.size, problem.scale
    dual, sums = kernels.fit_dual(
        problem, precision, candidate.dual, candidate.unit, snap, n_threads
    )
    linear, slack, mass, dual_deficit = sums
    allowance = rounding_allowance(mass)
    gap = logdet = None
    definite = False

    if p >= _SPARSE_SIZE and len(precision[2]) <= _SPARSE_DENSITY * p * p:
        trace, squares = kernels.residual(precision, dual, scale, n_threads)
        # For definite Θ the eigenvalues x of ΘW - I are real, and each adds x - log(1 + x).
        norm = math.sqrt(max(trace, 0)) + allowance
        if norm < 0.5:
            gap = max(slack, 0) + norm**2 / (2 - 2 * norm) + allowance
            # If Θv = λv with -shift <= λ <= 0, then v'WΘv = λ v'Wv is at most shift times W's
            # deficit, yet at least 1 - |ΘW - I|. So Θ + shift I definite makes Θ so too.
            shift = max(0.99 - math.sqrt(squares) - allowance, 0) / max(dual_deficit, 1)
            definite = gap <= give_up_above and kernels.dominates(precision, scale, shift, p // 20)
    if not definite and (gap is None or gap <= give_up_above):
        work = _work_matrix(candidate)
        logdet = _precision_logdet(candidate, work, n_threads)
        definite = not math.isnan(logdet)
        if definite and gap is None:
            dual_logdet = kernels.dense_logdet(dual, scale, work, n_threads)
            allowance += rounding_allowance(abs(dual_logdet))
            gap = factored_gap(linear, logdet, dual_logdet, mass)
        elif not definite:
            gap = logdet = None

    objective = None
    if logdet is not None:
        objective = linear + p - logdet + float(np.log(problem.diagonal).sum())
    gap = math.inf if gap is None or math.isnan(gap) else gap
    sizes = np.array([p], np.intp)
    return Answer(
        problem.variables,
        sizes,
        precision,
        dual.reshape(-1),
        gap,
        objective,
        linear + p,
        allowance=allowance,
        definite=definite,
        logdet=logdet,
    )
