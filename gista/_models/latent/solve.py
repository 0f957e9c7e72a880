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
from ..._engine.schedule import SHAVED, Progress, Record, iterate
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
from ..plain.solve import check_init, solve_checked
from ..plain.solvers.warm_start import WarmStart
from ..plain.solvers.workspace import Workspace
from .gap import LatentAnswer, LatentProblem, Parts, is_affordable, prove_latent
from .plan import as_parts, plan_latent
from .result import LatentSolution
from .split import Block, adopt, join, splits_without_hidden, uncorrelated_blocks

__all__ = ["LatentSolution", "solve_latent"]

WORK_MATRICES = 2 * MEMORY + 26  # Anderson's history, and the peak within a certificate
_WHOLE_MATRICES = 6  # of a problem that splits: the result, and the check that β affords its W
_ROOM_TO_SPARE = 1.01  # times U. Where there are hidden variables, β affords U and no more.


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
    price = beta + (np.broadcast_to(alpha, S.shape).diagonal() if penalize_diagonal else 0)
    problem = LatentProblem(Component.whole(S, alpha, diagonal), np.full(p, price))
    _ensure_room(p, _WHOLE_MATRICES * p**2)
    start = _check_start(init, problem.plain, labels)
    blocks = uncorrelated_blocks(S)

    if _may_need_no_hidden(problem, start, options):
        unheard = options._replace(callback=None)  # its records hold only if the guess is right
        plain = solve_checked(S, labels, alpha, penalize_diagonal, unheard, _as_plain(start))
        with blas_limit(1):
            found = adopt(problem, plain, options.tol)
            if isinstance(found, Progress):
                _replay(found.history, options)
                return LatentSolution._assemble(found, options.tol, labels)
        if len(blocks) == 1 and not isinstance(start, Parts):
            start = found
        del plain, found

    # BLAS's threads gain little in a decomposition, and on a busy machine lose fifty times over.
    with blas_limit(1):
        progress = _solve_blocks(problem, blocks, start, options)
        return LatentSolution._assemble(progress, options.tol, labels)


def _may_need_no_hidden(
    problem: LatentProblem, start: WarmStart | Parts | None, options: Options
) -> bool:
    """Whether the graphical lasso's own solver, which splits its problem, is worth a try."""
    plain = problem.plain
    if not problem.price.any():
        return False
    if isinstance(start, Parts):
        shift = start.shift
    elif splits_without_hidden(plain):
        return True
    elif start is not None and start.dual is not None:
        shift = start.dual - plain.S
    else:
        return False
    if options.callback is not None:  # which would hear of one long solve only at its end
        return False
    shift = _ROOM_TO_SPARE * np.clip(shift, -plain.alpha, plain.alpha)
    np.fill_diagonal(shift, 0)
    with blas_limit(1):
        return is_affordable(problem, shift)


def _as_plain(start: WarmStart | Parts | None) -> WarmStart | None:
    return None if isinstance(start, Parts) else start


def _solve_blocks(
    problem: LatentProblem, blocks: list[Block], start: WarmStart | Parts | None, options: Options
) -> Progress[LatentAnswer]:
    """Share `tol` among the blocks by size, and join their answers."""
    p = problem.plain.size
    sizes = [len(block.variables) for block in blocks]
    work = WORK_MATRICES * sum(size**2 for size in sizes)
    _ensure_room(p, work if len(blocks) == 1 else work + _WHOLE_MATRICES * p**2)
    runs = []
    for block, size in zip(blocks, sizes, strict=True):
        own = block.problem(problem)
        tol = options.tol if len(blocks) == 1 else options.tol * SHAVED * size / p
        steps = plan_latent(own, options.solver, block.start(start))
        runs.append(Iteration(_Prover(own), steps, "admm", tol))
    progress: Progress[LatentAnswer] = Progress()
    iterate(progress, runs, options)
    answer = join(blocks, progress.answers)
    if answer.gap == math.inf and progress.stopped is None:
        raise undecided()
    progress.answers = [answer]
    return progress


def _ensure_room(p: int, n_entries: int) -> None:
    ensure_memory(
        8 * n_entries,
        f"solving for hidden variables among {p} observed ones",
        "They tie together all variables that are correlated: use fewer variables.",
    )


def _replay(history: list[Record], options: Options) -> None:
    if options.callback is not None:
        for record in history:
            options.callback(record)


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
