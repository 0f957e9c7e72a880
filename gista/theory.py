"""The G-ISTA paper's eigenvalue bounds, step sizes and convergence rates.

They hold for the paper's problem: a positive semidefinite `S`, one positive penalty, and the
diagonal penalised. The paper's ρ is `alpha` here, and its α and β are `lower` and `upper`.
"""

from __future__ import annotations

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ._validation.matrices import check_covariance

__all__ = [
    "constant_step",
    "contraction_rate",
    "eigenvalue_bounds",
    "iterate_bounds",
    "optimal_step",
]


def eigenvalue_bounds(S: ArrayLike, alpha: float) -> tuple[float, float]:
    """Bound the eigenvalues of the optimal precision matrix, without solving (Lemma 1).

    Parameters
    ----------
    S : array-like of shape (p, p)
        Positive semidefinite covariance.
    alpha : float
        Positive penalty, on the diagonal too.

    Returns
    -------
    lower, upper : float
        No eigenvalue lies outside them.

    References
    ----------
    Guillot, Rajaratnam, Rolfs, Maleki and Wong (2012). Iterative thresholding algorithm for sparse
    inverse covariance estimation. Advances in Neural Information Processing Systems 25.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.5], [0.5, 1.0]]
    >>> [round(bound, 2) for bound in gista.theory.eigenvalue_bounds(S, 0.25)]
    [0.5, 3.15]
    """
    covariance, _ = check_covariance(S)
    _check_positive(alpha=alpha)
    p = len(covariance)
    eigenvalues, vectors = linalg.eigh(covariance)
    smallest, largest = eigenvalues[0], eigenvalues[-1]
    rounding = p * np.finfo(float).eps * largest
    if smallest < -rounding:
        raise ValueError(
            f"the bounds need a positive semidefinite S, but it has the eigenvalue {smallest:.3g}"
        )

    lower = 1 / (largest + p * alpha)
    if smallest > rounding:
        inverse = (vectors / eigenvalues) @ vectors.T
        gamma = min(
            np.abs(inverse).sum(), (p - alpha * math.sqrt(p) * lower) / smallest - (p - 1) * lower
        )
    else:
        inverse = (vectors / (eigenvalues.clip(min=0) + alpha / 2)) @ vectors.T
        gamma = 2 * np.abs(inverse).sum() - np.trace(inverse)
    upper = min((p - lower * np.trace(covariance)) / alpha, gamma)
    # The two are equal when p = 1, where rounding could otherwise cross them.
    return float(lower), float(max(lower, upper))


def iterate_bounds(S: ArrayLike, alpha: float) -> tuple[float, float]:
    """Bound the eigenvalues of every G-ISTA iterate (Theorem 2).

    This holds for steps up to `constant_step`, from a start within `eigenvalue_bounds`, as the
    default start is. The upper bound is Theorem 3's ``β + √p (β - α)``, which is tighter than the
    ``β + √p (β + α)`` that Theorem 2 states.

    Parameters
    ----------
    S : array-like of shape (p, p)
        Positive semidefinite covariance.
    alpha : float
        Positive penalty, on the diagonal too.

    Returns
    -------
    lower, upper : float
        No eigenvalue lies outside them.

    References
    ----------
    Guillot, Rajaratnam, Rolfs, Maleki and Wong (2012). Iterative thresholding algorithm for sparse
    inverse covariance estimation. Advances in Neural Information Processing Systems 25.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.5], [0.5, 1.0]]
    >>> [round(bound, 2) for bound in gista.theory.iterate_bounds(S, 0.25)]
    [0.5, 6.89]
    """
    lower, upper = eigenvalue_bounds(S, alpha)
    return lower, upper + math.sqrt(np.shape(S)[0]) * (upper - lower)


def constant_step(S: ArrayLike, alpha: float) -> float:
    """Return the largest step that Theorems 2 and 3 cover: the squared lower eigenvalue bound.

    Parameters
    ----------
    S : array-like of shape (p, p)
        Positive semidefinite covariance.
    alpha : float
        Positive penalty, on the diagonal too.

    Returns
    -------
    float
        A value for ``ISTA(constant_step=...)``. It is far smaller than the line search's steps.

    References
    ----------
    Guillot, Rajaratnam, Rolfs, Maleki and Wong (2012). Iterative thresholding algorithm for sparse
    inverse covariance estimation. Advances in Neural Information Processing Systems 25.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.5], [0.5, 1.0]]
    >>> round(gista.theory.constant_step(S, 0.25), 3)
    0.25
    """
    return eigenvalue_bounds(S, alpha)[0] ** 2


def optimal_step(lower: float, upper: float) -> float:
    """Return the step that minimises `contraction_rate` (Theorem 1).

    Parameters
    ----------
    lower, upper : float
        Bounds on the eigenvalues of the iterate and of the optimum.

    Returns
    -------
    float
        ``2 / (lower⁻² + upper⁻²)``. It exceeds ``lower²``, so the line search may shorten it,
        and Theorem 2 does not keep the next iterate within the bounds.

    References
    ----------
    Guillot, Rajaratnam, Rolfs, Maleki and Wong (2012). Iterative thresholding algorithm for sparse
    inverse covariance estimation. Advances in Neural Information Processing Systems 25.

    Examples
    --------
    >>> import gista
    >>> gista.theory.optimal_step(1.0, 2.0)
    1.6
    """
    _check_bounds(lower, upper)
    return 2 / (lower**-2 + upper**-2)


def contraction_rate(step: float, lower: float, upper: float) -> float:
    """Bound the factor by which one step multiplies the distance to the optimum (Theorem 1).

    Parameters
    ----------
    step : float
        Step size.
    lower, upper : float
        Bounds on the eigenvalues of the iterate and of the optimum.

    Returns
    -------
    float
        ``max(|1 - step / lower²|, |1 - step / upper²|)``, for the Frobenius norm. A value of 1 or
        more promises no progress.

    References
    ----------
    Guillot, Rajaratnam, Rolfs, Maleki and Wong (2012). Iterative thresholding algorithm for sparse
    inverse covariance estimation. Advances in Neural Information Processing Systems 25.

    Examples
    --------
    >>> import gista
    >>> gista.theory.contraction_rate(1.0, 1.0, 2.0)
    0.75
    """
    _check_positive(step=step)
    _check_bounds(lower, upper)
    return max(abs(1 - step / lower**2), abs(1 - step / upper**2))


def _check_bounds(lower: float, upper: float) -> None:
    _check_positive(lower=lower, upper=upper)
    if lower > upper:
        raise ValueError(f"lower must not exceed upper, got {lower!r} and {upper!r}")


def _check_positive(**values: object) -> None:
    for name, value in values.items():
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise ValueError(f"{name} must be one positive finite number, got {value!r}")
