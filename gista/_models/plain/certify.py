"""A bound on the error of any estimate, whoever computed it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._kernels.backend import kernels
from ..._kernels.component import Component
from ..._problem.options import SOLVER_OPTIONS
from ..._problem.penalties import check_diagonal, check_penalty, check_signs
from ..._runtime.docstrings import with_options
from ..._runtime.memory import ensure_memory
from ..._runtime.threads import share_threads
from ..._types import Floats, Labels
from ..._validation.matrices import INVERSE_ASYMMETRY, as_square, check_covariance
from .proofs.gap import Candidate, prove
from .signs import Box, has_signs
from .solvers.inversion import inverse
from .solvers.workspace import Workspace

_MATRICES = 4  # at the least: the estimate, its sparse form, its inverse and a feasible dual


def _as_work_matrix(matrix: ArrayLike, name: str, labels: Labels, p: int) -> Floats | None:
    """The symmetric part; None if the matrix is not finite or far from symmetric."""
    array, _ = as_square(matrix, name, labels, p)
    if not np.isfinite(array).all():
        return None
    symmetric, asymmetry = kernels.symmetrize(array, np.sqrt(abs(array.diagonal())), 1)
    work = kernels.matrix(p, p, float)
    work[...] = symmetric
    return work if asymmetry <= INVERSE_ASYMMETRY else None


@with_options(SOLVER_OPTIONS)
def certify(
    S: ArrayLike,
    alpha: ArrayLike,
    precision: ArrayLike,
    *,
    signs: ArrayLike | None = None,
    penalize_diagonal: bool = False,
    dual: ArrayLike | None = None,
) -> float:
    """Bound how far the objective at `precision` lies above the optimum.

    The objective is ``-logdet Θ + <S, Θ> + <alpha, |Θ|>``. The bound allows for rounding.

    Parameters
    ----------
    S : array, DataFrame or sparse matrix of shape (p, p)
        A covariance or correlation matrix.
    alpha : float or symmetric array of shape (p, p)
        The penalty. An infinite entry off the diagonal forces a zero.
    precision : array or sparse matrix of shape (p, p)
        Anyone's estimate.
    dual : array of shape (p, p), optional
        The covariance estimate that came with it. It need not be feasible, and can
        only tighten the bound.

    Returns
    -------
    float
        A duality gap. It is infinite if `precision` is not finite, symmetric and positive
        definite, if it breaks `signs`, or if no feasible dual point was found.

    References
    ----------
    Banerjee, El Ghaoui and d'Aspremont (2008). Model selection through sparse maximum likelihood
    estimation for multivariate Gaussian or binary data. Journal of Machine Learning Research 9,
    485-516.

    Examples
    --------
    >>> import gista, numpy as np
    >>> S = [[1.0, 0.6], [0.6, 1.0]]
    >>> optimum = np.linalg.inv([[1.0, 0.5], [0.5, 1.0]])
    >>> gista.certify(S, 0.1, optimum) < 1e-9
    True
    >>> round(gista.certify(S, 0.1, np.eye(2)), 3)
    0.288
    """
    covariance, labels = check_covariance(S)
    p = len(covariance)
    penalty = check_penalty(alpha, p, labels)
    diagonal = check_diagonal(covariance.diagonal(), penalty, penalize_diagonal, labels)
    allowed = check_signs(signs, p, labels)
    ensure_memory(_MATRICES * 8 * p * p, f"certifying {p} variables", "Use fewer variables.")
    estimate = _as_work_matrix(precision, "precision", labels, p)
    given = None if dual is None else _as_work_matrix(dual, "dual", labels, p)
    if estimate is None:
        return math.inf
    if allowed is None:
        return _gap(Component.whole(covariance, penalty, diagonal), estimate, given)
    if not has_signs(estimate, allowed):
        return math.inf
    box = Box.of(covariance, penalty, diagonal, allowed)
    kept = estimate.copy()
    return float(box.gap(_gap(Component.whole(box.S, box.alpha, diagonal), estimate, given), kept))


def _gap(problem: Component, estimate: Floats, given: Floats | None) -> float:
    """The least that any dual at hand proves. `estimate` is overwritten."""
    p, ones = problem.size, np.ones(problem.size)
    n_threads, blas = share_threads(None, p)
    with blas:
        rows = kernels.compress(estimate, ones, n_threads)
        gap = min(
            prove(Candidate(problem, rows, W, ones, estimate), n_threads, snap=snap).gap
            for W in (inverse(rows, n_threads), given)
            if W is not None
            for snap in (True, False)
        )
        if gap > 1:
            cold = Workspace(problem, float, n_threads).candidate(rows, estimate)
            gap = min(gap, prove(cold, n_threads, snap=False).gap)
    return gap
