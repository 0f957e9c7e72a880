"""From a covariance matrix to a sparse network and the hidden variables behind the rest."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.anderson import MEMORY
from ..._engine.iteration import Iteration
from ..._engine.result import shortfall
from ..._engine.schedule import Progress, Record, iterate
from ..._kernels.component import Component
from ..._problem.options import ISTA, SOLVER_OPTIONS, Options, check_options
from ..._problem.penalties import check_diagonal, check_penalty
from ..._runtime.docstrings import with_options
from ..._runtime.errors import ConvergenceWarning
from ..._runtime.memory import ensure_memory
from ..._runtime.threads import blas_limit
from ..._types import Labels
from ..._validation.frames import library_of
from ..._validation.labels import column_order
from ..._validation.matrices import check_covariance
from ..plain.proofs.gap import Candidate
from ..plain.proofs.refutation import undecided
from ..plain.result import Solution
from ..plain.solve import check_init
from ..plain.solvers.warm_start import WarmStart
from ..plain.solvers.workspace import Workspace
from .gap import LatentAnswer, LatentProblem, Parts, prove_latent
from .plan import as_parts, plan_latent
from .result import LatentSolution

__all__ = ["LatentSolution", "solve_latent"]

WORK_MATRICES = 2 * MEMORY + 26  # Anderson's history, and the peak within a certificate


@with_options(SOLVER_OPTIONS)
def solve_latent(
    S: ArrayLike,
    alpha: ArrayLike,
    beta: float,
    *,
    penalize_diagonal: bool = False,
    solver: str | ISTA = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    init: ArrayLike | Solution | LatentSolution | None = None,
    callback: Callable[[Record], object] | None = None,
    n_threads: int | None = None,
) -> LatentSolution:
    """Minimise ``-logdet(A - L) + <S, A - L> + <alpha, |A|> + beta trace L``, L semidefinite.

    The precision of the observed variables is A - L. The sparse A is their network given some
    hidden variables, and L, of low rank, is the hidden variables' effect.

    Parameters
    ----------
    S : array-like of shape (p, p)
        A symmetric covariance or correlation matrix. A DataFrame names the variables.
    alpha : float or symmetric array of shape (p, p)
        The penalty on A's entries, in both triangles. An infinite one forces a zero.
    beta : float
        The penalty on L. The larger it is, the fewer hidden variables; infinity allows none.
    solver : {"auto", "columns", "dual", "ista"} or ISTA
        The graphical lasso solver that runs until hidden variables turn out to be needed.
    init : LatentSolution, Solution or array, optional
        An earlier result, or a positive definite precision matrix, to start from.

    Returns
    -------
    LatentSolution
        A as ``sparse_part``, L as ``low_rank_part``, and a ``gap`` that bounds their error.

    Raises
    ------
    NoSolutionError
        If it is proven that the objective has no minimum.
    ValueError
        If the input is invalid, or float64 cannot tell whether there is a minimum.
    MemoryError
        Early, if the work would not fit.

    Warns
    -----
    ConvergenceWarning
        If a limit or rounding stops the solver before it reaches `tol`. The gap is still true.

    References
    ----------
    Chandrasekaran, Parrilo and Willsky (2012). Latent variable graphical model selection via convex
    optimization. The Annals of Statistics 40, 1935-1967.

    Examples
    --------
    One hidden cause explains why ten variables are all correlated.

    >>> import numpy as np
    >>> import gista
    >>> result = gista.solve_latent(0.5 * np.eye(10) + 0.5, 0.1, 0.2)
    >>> result.rank, result.edges()
    (1, [])
    """
    options = check_options(
        solver=solver,
        tol=tol,
        max_iter=max_iter,
        max_time=max_time,
        callback=callback,
        n_threads=n_threads,
    )
    solution = solve_latent_quietly(S, alpha, beta, penalize_diagonal, options, init)
    solution._library = library_of(S)
    if not solution.converged:
        message = shortfall(solution, tol)
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return solution


def solve_latent_quietly(
    S: Any,
    alpha: Any,
    beta: Any,
    penalize_diagonal: bool,
    options: Options,
    init: Any,
    labels: Labels = None,
) -> LatentSolution:
    """`solve_latent` without its warning."""
    S, own = check_covariance(S, options.n_threads)
    p, labels = len(S), labels or own
    alpha, beta = check_penalty(alpha, p, labels), _check_beta(beta)
    diagonal = check_diagonal(S.diagonal(), alpha, penalize_diagonal, labels)
    ensure_memory(
        WORK_MATRICES * 8 * p**2,
        f"solving for hidden variables among {p} observed ones",
        "They tie all variables together, so the problem does not split: use fewer variables.",
    )
    price = beta + (np.broadcast_to(alpha, S.shape).diagonal() if penalize_diagonal else 0)
    problem = LatentProblem(Component.whole(S, alpha, diagonal), np.full(p, price))

    progress: Progress[LatentAnswer] = Progress()
    steps = plan_latent(problem, options.solver, _check_start(init, problem.plain, labels))
    # BLAS's threads gain little in a decomposition, and on a busy machine lose fifty times over.
    with blas_limit(1):
        iterate(progress, [Iteration(_Prover(problem), steps, "admm", options.tol)], options)
        if progress.answers[0].gap == math.inf and progress.stopped is None:
            raise undecided()
        return LatentSolution._assemble(progress, options.tol, labels)


def _check_beta(beta: Any) -> float:
    beta = beta[()] if isinstance(beta, np.ndarray) else beta
    if not isinstance(beta, Real):
        raise TypeError(f"the penalty beta must be one real number, not {beta!r}")
    if not float(beta) >= 0:
        raise ValueError(f"the penalty beta must not be negative or NaN, but is {beta}")
    return float(beta)


def _check_start(init: Any, plain: Component, labels: Labels) -> WarmStart | Parts | None:
    if not isinstance(init, LatentSolution):
        return check_init(init, plain.size, labels)
    order = column_order(init.labels, labels, "init", "S", strict=False) or range(len(init.dual))
    sparse_part, dual = (matrix[np.ix_(order, order)] for matrix in (init.sparse_part, init.dual))
    start = check_init(sparse_part, plain.size, labels)
    if init.rank:
        return Parts(sparse_part, init.loadings[order], dual - plain.S)
    return start and WarmStart(start.precision, dual)


@dataclass(slots=True)
class _Prover:
    problem: LatentProblem

    @property
    def size(self) -> int:
        return self.problem.plain.size

    def prove(self, candidate: Candidate | Parts, tol: float) -> LatentAnswer:
        return prove_latent(self.problem, as_parts(candidate), tol)

    def salvage(self, candidate: Candidate | Parts | None, near: bool) -> LatentAnswer:
        """Far from the optimum either estimate may be indefinite: fall back until both serve."""
        cold = as_parts(Workspace(self.problem.plain, float, 1).candidate())
        parts = as_parts(candidate or cold)
        ridged = parts._replace(sparse=parts.sparse + np.diag(parts.sparse.diagonal()))
        for primal in (parts, ridged, cold):
            if (proof := prove_latent(self.problem, primal)).definite:
                break
        if proof.gap == math.inf:
            proof = prove_latent(self.problem, primal._replace(shift=cold.shift))
        return proof
