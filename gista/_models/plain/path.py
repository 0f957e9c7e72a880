"""Solutions along a descending grid of penalties, each started from the one before."""

from __future__ import annotations

import warnings
from typing import Any

from numpy.typing import ArrayLike

from ..._engine.result import shortfall
from ..._engine.walk import walk
from ..._problem.options import SOLVER_OPTIONS, check_options
from ..._problem.patterns import PenaltyPattern
from ..._runtime.docstrings import with_options
from ..._runtime.errors import ConvergenceWarning, UnsolvedError
from ..._runtime.memory import ensure_memory
from ..._runtime.progress import progress_bar
from ..._validation.frames import library_of
from ..._validation.matrices import check_covariance
from .model import PlainModel
from .path_result import PathRecorder, SolutionPath

__all__ = ["SolutionPath", "solve_path"]

_DEFAULT_GRID_SIZE = 20


@with_options(SOLVER_OPTIONS)
def solve_path(
    S: ArrayLike,
    alphas: int | ArrayLike | None = None,
    *,
    min_ratio: float = 0.1,
    weights: ArrayLike | None = None,
    signs: ArrayLike | None = None,
    penalize_diagonal: bool = False,
    solver: Any = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    n_threads: int | None = None,
    progress: bool | str = "auto",
) -> SolutionPath:
    """Solve the graphical lasso for many penalties, with warm starts.

    At each, it minimises ``-logdet Θ + <S, Θ> + <alpha, |Θ|>`` over positive definite Θ. `tol` and
    `max_iter` apply to each penalty in turn.

    Parameters
    ----------
    S : array-like of shape (p, p)
        A covariance or correlation matrix.
    alphas : int or array-like, optional
        The penalties, in any order, or how many to take (20 by default), log-spaced down from
        the smallest one that leaves no penalised edge.
    min_ratio : float, default 0.1
        The ratio of the last penalty to the first, unless `alphas` lists them.
    max_time : float, optional
        Seconds for the whole path.

    Returns
    -------
    SolutionPath
        If time runs out, or a penalty has no solution or does not fit in memory, the path ends
        before that penalty and a `ConvergenceWarning` says why.

    Raises
    ------
    NoSolutionError
        If even the largest penalty has no solution.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008). Sparse inverse covariance estimation with the graphical
    lasso. Biostatistics 9, 432-441.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> path = gista.solve_path(S, [0.7, 0.55, 0.2])
    >>> path.n_edges.tolist()
    [0, 1, 2]
    >>> path[-1].converged
    True
    """
    options = check_options(
        solver=solver, tol=tol, max_iter=max_iter, max_time=max_time, n_threads=n_threads
    )
    covariance, labels = check_covariance(S)
    penalty = PenaltyPattern.checked(weights, penalize_diagonal, len(covariance), labels, signs)
    # Finding the largest useful penalty takes up to two matrices.
    ensure_memory(2 * covariance.nbytes, "a path's grid of penalties", "Use fewer variables.")
    grid = penalty.grid(covariance, _DEFAULT_GRID_SIZE if alphas is None else alphas, min_ratio)

    kept, complaint, ending = PathRecorder(len(grid)), "", "max_time ran out"
    path = walk(PlainModel([labels]), covariance[None], penalty, grid[None], options, duals=True)
    with progress_bar(progress, len(grid), "penalties") as bar:
        try:
            for found in path:
                bar.update(kept.add(found))
                for (_, k), outcome in found.outcomes.items():
                    if isinstance(outcome, UnsolvedError):
                        raise outcome
                    if k < kept.count and not outcome.converged and not complaint:
                        complaint = f"At alpha={grid[k]:.4g}: {shortfall(outcome, tol)}"
        except (UnsolvedError, MemoryError) as error:
            if not kept.count:
                raise
            ending = str(error) or "out of memory"

    result = kept.finish(covariance, labels, penalty, grid, tol, options.deadline.elapsed())
    vars(result)["_library"] = library_of(S)  # the path is frozen
    done, converged = len(result), result.converged
    if complaint:
        message = f"{done - converged.sum()} of {done} penalties did not converge. {complaint}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if done < len(grid):
        message = (
            f"The path holds {done} of {len(grid)} penalties. At alpha={grid[done]:.4g}: {ending}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result
