"""Newton's method on a settled support, for entries finer than a gap can promise.

A gap of g fixes the entries only to about √g. With the zeros and signs known the objective is
smooth, and a few Newton steps take the entries to rounding.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import certify
from .._solution import Solution
from .._solve import solve_quietly
from .._threads import blas_limit
from .._types import Floats
from .dense import symmetric_inverse

LARGEST_POLISHED = 100  # variables; beyond this the dense products outweigh the solve
_SETTLED_GAP = 1e-10
_SETTLING_ITERATIONS = 200
_NEWTON_STEPS = 3
_CONJUGATE_STEPS = 100


class Polished(NamedTuple):
    precision: Floats
    covariance: Floats
    gap: float
    objective: float


def polish(
    S: Floats, alpha: float | Floats, penalize_diagonal: bool, solution: Solution
) -> Polished | None:
    """A finer answer with a certificate of its own, or None if none was found."""
    settled = solution
    if solution.gap > _SETTLED_GAP:
        settled = solve_quietly(
            S,
            alpha,
            penalize_diagonal=penalize_diagonal,
            tol=_SETTLED_GAP,
            max_iter=_SETTLING_ITERATIONS,
            init=solution,
            n_threads=1,
        )
    penalties = np.where(settled.precision != 0, alpha, 0.0)
    if not penalize_diagonal:
        np.fill_diagonal(penalties, 0)
    target = S + penalties * np.sign(settled.precision)
    with blas_limit(1):
        try:
            precision, covariance = _match_on_support(settled.precision, target)
        except np.linalg.LinAlgError:
            return None
        gap = certify(S, alpha, precision, penalize_diagonal=penalize_diagonal, dual=covariance)
        # A wrong support or sign shows here, as a worse gap.
        if not gap <= max(solution.gap, _SETTLED_GAP):
            return None
        linear = (S * precision + penalties * np.abs(precision)).sum()
        return Polished(precision, covariance, gap, linear - np.linalg.slogdet(precision)[1])


def _match_on_support(precision: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The precision with the same zeros whose inverse equals `target` elsewhere; that inverse."""
    support = precision != 0
    root = np.sqrt(target.diagonal())
    units = np.outer(root, root)
    precision, target = precision * units, target / units
    covariance = symmetric_inverse(precision)
    for _ in range(_NEWTON_STEPS):
        residual = support * (covariance - target)
        if np.abs(residual).max() < 1e-14:
            break
        step = _newton_step(precision, covariance, support, residual)
        precision = precision + (step + step.T) / 2
        covariance = symmetric_inverse(precision)
    return precision / units, covariance * units


def _newton_step(
    precision: Floats, covariance: Floats, support: Floats, residual: Floats
) -> Floats:
    """Solve ``W D W = residual`` on the support by conjugate gradients.

    ``Θ R Θ``, the exact answer for a full support, preconditions it.
    """
    step, direction = np.zeros_like(residual), np.zeros_like(residual)
    first = previous = 0.0
    for _ in range(_CONJUGATE_STEPS):
        preconditioned = support * (precision @ residual @ precision)
        size = float(np.vdot(residual, preconditioned))
        first = first or size
        if not size > 1e-8 * abs(first):
            break
        direction = preconditioned + (size / previous if previous else 0) * direction
        image = support * (covariance @ direction @ covariance)
        length = size / np.vdot(direction, image)
        step += length * direction
        residual = residual - length * image
        previous = size
    return step
