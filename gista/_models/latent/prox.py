"""The proximal step of -logdet, for a matrix M that changes little from call to call.

It is the positive definite Θ with Θ - step Θ⁻¹ = M, which has M's eigenvectors. Near the last M
that was decomposed, a second-order expansion gives Θ for five matrix products.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from ..._engine.protocol import Solver
from ..._engine.spectra import Pausing, decompose
from ..._types import Floats
from .gap import mirrored

_FEWEST_EXPANDED = 48  # variables; a smaller decomposition costs less than the calls that spare it
# The second-order term may be this large beside the caller's last move. The error is far smaller.
_TRUSTED = 2.0


class LogdetProx:
    """Matrices come and go as upper triangles. Without `expands`, every step is exact."""

    def __init__(self, step: float, *, expands: bool) -> None:
        self.step = step
        self.expands = expands
        self.vectors: Floats | None = None

    def at(self, solver: Solver, M: Floats, last_move: float) -> Pausing[Floats]:
        """Θ, with an error that is small beside `last_move`, a Frobenius norm."""
        if self.vectors is not None:
            expanded = yield from self._expand(solver, M, self.vectors, _TRUSTED * last_move)
            if expanded is not None:
                return expanded
        values, vectors = yield from decompose(solver, M)
        # The positive root of t² - value t = step, without cancellation.
        larger = 0.5 * abs(values) + np.hypot(0.5 * values, math.sqrt(self.step))
        roots = np.where(values > 0, larger, self.step / larger)
        precision = linalg.get_blas_funcs("syrk", (M,))(1.0, vectors * np.sqrt(roots))
        if self.expands and len(M) >= _FEWEST_EXPANDED:
            self.centre = M
            self.precision = precision
            self.vectors = vectors
            self.roots = roots
            # The divided differences of the root as a function of the eigenvalue.
            products = np.outer(roots, roots)
            self.slopes = products / (products + self.step)
        return precision

    def _expand(
        self, solver: Solver, M: Floats, vectors: Floats, trusted: float
    ) -> Pausing[Floats | None]:
        """None if the second-order term exceeds `trusted`. NumPy's products free Python's lock."""
        first = vectors.T @ mirrored(M - self.centre) @ vectors
        first *= self.slopes
        yield solver, None
        with np.errstate(all="ignore"):  # a diverging run may overflow
            half = first / np.sqrt(self.roots)
            second = half @ half.T
            second *= 1 - self.slopes
            if not np.linalg.norm(second) <= trusted:
                return None
        first += second
        yield solver, None
        # The change is symmetric, and its transpose is in the order that LAPACK keeps.
        return self.precision + (vectors @ first @ vectors.T).T
