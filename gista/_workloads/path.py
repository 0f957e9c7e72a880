"""Solutions along a descending grid of penalties, each started from the one before."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .._inputs.matrices import check_covariance
from .._inputs.options import check_options
from .._inputs.penalties import PenaltyPattern
from .._kernels.backend import kernels
from .._pipeline.solution import Solution
from .._pipeline.solve import shortfall, solve_quietly
from .._runtime.errors import ConvergenceWarning, UnsolvedError
from .._runtime.progress import progress_bar
from .._types import Floats, Labels

_DEFAULT_GRID_SIZE = 20


@dataclass(frozen=True, repr=False, eq=False)
class SolutionPath:
    """The solutions that `solve_path` finished, largest penalty first.

    Attributes
    ----------
    alphas : ndarray of shape (k,)
        The penalties, descending.
    sparse_precisions : list of scipy.sparse.csr_array
        The precision matrix at each penalty.
    gaps : ndarray of shape (k,)
        The duality gap of each.
    converged : ndarray of bool, shape (k,)
        Whether each gap is within `tol`.
    n_edges : ndarray of int, shape (k,)
        The non-zeros above the diagonal of each.
    labels : tuple or None
        The variables' names, if `S` was a DataFrame.
    """

    __module__ = "gista"

    alphas: Floats
    sparse_precisions: list[sparse.csr_array]
    gaps: Floats
    converged: NDArray[np.bool_]
    n_edges: NDArray[np.intp]
    labels: Labels

    def __len__(self) -> int:
        return len(self.alphas)

    def __repr__(self) -> str:
        if not len(self):
            return "SolutionPath(0 penalties)"
        return (
            f"SolutionPath({len(self)} penalties from {self.alphas[0]:.3g} to "
            f"{self.alphas[-1]:.3g}, {self.n_edges[0]} to {self.n_edges[-1]} edges, "
            f"largest gap {self.gaps.max():.1e})"
        )


def solve_path(
    S: ArrayLike,
    alphas: int | ArrayLike | None = None,
    *,
    min_ratio: float = 0.1,
    weights: ArrayLike | None = None,
    penalize_diagonal: bool = False,
    solver: Any = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    max_time: float | None = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> SolutionPath:
    """Solve the graphical lasso for many penalties, with warm starts.

    `penalize_diagonal`, `solver`, `tol`, `max_iter`, `n_threads`: as in `solve`, for each penalty.

    Parameters
    ----------
    S : array-like of shape (p, p)
        A covariance or correlation matrix.
    alphas : int or array-like, optional
        The penalties, in any order, or how many to take (20 by default), log-spaced down from
        the smallest one that leaves no penalised edge.
    min_ratio : float, default 0.1
        The ratio of the last penalty to the first, unless `alphas` lists them.
    weights : array-like of shape (p, p), optional
        Entry (i, j) is penalised by ``alpha * weights[i, j]``. Zero frees an entry; infinity
        forces it to zero.
    max_time : float, optional
        Seconds for the whole path.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    SolutionPath
        If time runs out, or a penalty has no solution or does not fit in memory, the path ends
        before that penalty and a `ConvergenceWarning` says why.

    Raises
    ------
    NoSolutionError
        If even the largest penalty has no solution.
    """
    began = time.perf_counter()
    options = {"solver": solver, "tol": tol, "max_iter": max_iter, "n_threads": n_threads}
    check_options(max_time=max_time, **options)
    covariance, labels = check_covariance(S)
    penalty = PenaltyPattern.checked(weights, penalize_diagonal, len(covariance), labels)
    grid = penalty.grid(covariance, _DEFAULT_GRID_SIZE if alphas is None else alphas, min_ratio)
    deadline = None if max_time is None else began + max_time

    precisions, gaps, converged = [], [], []
    complaint, ending = "", "max_time ran out"
    with progress_bar(progress, len(grid), "penalties") as bar:
        try:
            # A DataFrame goes in as it came, so that errors name its columns.
            walk = walk_path(S if labels else covariance, grid, penalty, deadline, **options)
            for alpha, solution in walk:
                precisions.append(solution.sparse_precision)
                gaps.append(solution.gap)
                converged.append(solution.converged)
                if not solution.converged and not complaint:
                    complaint = f"At alpha={alpha:.4g}: {shortfall(solution, tol)}"
                bar.update(1)
        except (UnsolvedError, MemoryError) as error:
            if not precisions:
                raise
            ending = str(error) or "out of memory"

    done = len(precisions)
    if complaint:
        message = f"{converged.count(False)} of {done} penalties did not converge. {complaint}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if done < len(grid):
        message = (
            f"The path holds {done} of {len(grid)} penalties. At alpha={grid[done]:.4g}: {ending}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return SolutionPath(
        alphas=grid[:done],
        sparse_precisions=precisions,
        gaps=np.array(gaps, dtype=float),
        converged=np.array(converged, dtype=bool),
        n_edges=np.array([count_edges(precision) for precision in precisions], dtype=np.intp),
        labels=labels,
    )


def walk_path(
    S: ArrayLike,
    alphas: Floats,
    penalty: PenaltyPattern,
    deadline: float | None = None,
    **options: Any,
) -> Iterator[tuple[float, Solution]]:
    """Yield each alpha with its solution, until the grid or the time runs out."""
    solution = None
    for alpha in alphas:
        remaining = None if deadline is None else deadline - time.perf_counter()
        if remaining is not None and remaining <= 0:
            return
        solution = solve_quietly(
            S,
            penalty.at(alpha),
            penalize_diagonal=penalty.penalize_diagonal,
            # Small problems are solved faster in one compiled call than from a warm start.
            init=solution if solution and solution._size > kernels.can.largest_cold else None,
            max_time=remaining,
            **options,
        )
        if not solution.converged and deadline is not None and time.perf_counter() >= deadline:
            return
        yield float(alpha), solution


def count_edges(precision: sparse.csr_array) -> int:
    return int(np.count_nonzero(precision.data) - precision.shape[0]) // 2
