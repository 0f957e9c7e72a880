"""Each lasso's duality gap, from the correlations alone.

With S = XᵀX / n and y the column regressed, the objective is ``R / 2 + <|b|, w>``, where R is the
residuals' mean square. The residuals times t are dual feasible if ``t |g| <= w``, with g their
covariances with the other columns. The gap is then ``(1 - t)² R / 2 + <|b|, w> - t <b, g>``.
"""

from __future__ import annotations

import numpy as np

from ..._types import Floats

_EPS = float(np.finfo(float).eps)


def as_gram(S: Floats) -> Floats:
    """The correlations that remain without S's negative eigenvalues, along which no lasso ends."""
    values, vectors = np.linalg.eigh(S)
    root = vectors * np.sqrt(values.clip(0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


def rounding_of(n: int, p: int) -> float:
    """A bound on the rounding of a correlation from n or p rows, and of p terms summed from it."""
    return (n + 3 * p + 16) * _EPS


def lasso_gaps(sums: Floats, norms: Floats, alpha: float, rounding: float) -> Floats:
    """Bounds for the exact correlations, since rounding can leave a singular S indefinite.

    `sums` come from `regress_columns`, on the rounded correlations with `rounding` added to their
    unit diagonal. `norms` are each ``|b|₁``, and no penalty is under `alpha`.
    """
    explained, slope, cost, excess = sums.T
    error = 2 * rounding * (1 + norms)  # of any entry of g
    t = (1 - rounding) / (1 + (excess + error) / alpha)
    residual = 1 - explained - slope + 2 * error * (1 + norms)
    gaps = (1 - t) ** 2 * residual / 2 + (1 + rounding) * cost - t * (slope - 2 * error * norms)
    return np.where(np.isfinite(gaps), gaps * (1 + rounding), np.inf)
