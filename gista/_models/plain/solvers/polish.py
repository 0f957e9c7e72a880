"""Newton's method on a settled support, for entries finer than a gap can promise.

A gap of g fixes the entries only to about √g. With the zeros and signs known the objective is
smooth, and a few Newton steps take the entries to rounding.
"""

from __future__ import annotations

import math

import numpy as np

from ...._kernels.backend import kernels
from ...._types import Floats

_NEWTON_STEPS = 3
_CONJUGATE_STEPS = 100


def match_on_support(precision: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The precision with the same zeros whose inverse equals `target` elsewhere; that inverse."""
    support = precision != 0
    root = np.sqrt(target.diagonal())
    units = np.outer(root, root)
    precision, target = precision * units, target / units
    covariance = _inverse(precision)
    for _ in range(_NEWTON_STEPS):
        residual = support * (covariance - target)
        if np.abs(residual).max() < 1e-14:
            break
        step = _newton_step(precision, covariance, support, residual)
        precision = precision + (step + step.T) / 2
        covariance = _inverse(precision)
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


def _inverse(matrix: Floats) -> Floats:
    work = kernels.matrix(len(matrix), len(matrix), float)
    work[...] = matrix
    if math.isnan(kernels.cholesky(work, 1)):
        raise np.linalg.LinAlgError("a Newton step left the positive definite matrices")
    kernels.invert(work, 1)
    kernels.mirror(work, 1)
    return work
