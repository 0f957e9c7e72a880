"""Solutions along a descending grid of penalties, each started from the one before."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ._backend import kernels
from ._errors import ConvergenceWarning, NoSolutionError
from ._input import check_covariance, check_options, check_penalty
from ._progress import progress_bar
from ._solution import Solution
from ._solve import shortfall, solve_quietly
from ._types import Floats, Labels

_DEFAULT_GRID_SIZE = 20
_COLD_SIZE = 100 if kernels.NAME == "compiled" else 0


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
    check_options(max_time=max_time, callback=None, **options)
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
        except (NoSolutionError, MemoryError) as error:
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


@dataclass(frozen=True, eq=False)
class PenaltyPattern:
    """Everything about a penalty except its size, alpha."""

    weights: Floats | None
    penalize_diagonal: bool

    @classmethod
    def checked(
        cls, weights: ArrayLike | None, penalize_diagonal: bool, p: int, labels: Labels
    ) -> PenaltyPattern:
        if weights is None:
            return cls(None, penalize_diagonal)
        try:
            matrix = check_penalty(weights, p, labels)
        except (TypeError, ValueError) as error:
            raise type(error)(f"weights is not a valid penalty matrix: {error}") from None
        if not isinstance(matrix, np.ndarray):
            raise ValueError(f"weights must be a matrix of shape ({p}, {p}), not a number.")
        return cls(matrix, penalize_diagonal)

    def at(self, alpha: float) -> float | Floats:
        """The `alpha` argument of `solve`."""
        if self.weights is None:
            return float(alpha)
        # Free and forbidden entries stay so at any alpha: never form 0 * inf.
        scalable = np.isfinite(self.weights) & (self.weights > 0)
        return np.multiply(alpha, self.weights, out=self.weights.copy(), where=scalable)

    def cost(self, alpha: float, precision: sparse.csr_array) -> float:
        """The penalty's share of the objective."""
        entries = precision.tocoo()
        counted = (entries.data != 0) & (self.penalize_diagonal | (entries.row != entries.col))
        sizes = np.abs(entries.data[counted])
        if self.weights is not None:
            sizes *= self.weights[entries.row[counted], entries.col[counted]]
        total = float(sizes.sum())
        return alpha * total if total else 0.0

    def largest_useful(self, covariance: Floats) -> float:
        """The smallest alpha at which no penalised pair is linked directly."""
        strength = np.abs(covariance)
        np.fill_diagonal(strength, 0)
        if self.weights is not None:
            penalised = self.weights > 0
            strength = np.divide(strength, self.weights, np.zeros_like(strength), where=penalised)
            strength *= 1 + 4 * np.finfo(float).eps  # dividing and multiplying back may round down
        # With nothing to penalise any grid will do, provided it is positive.
        return float(strength.max() or np.abs(covariance.diagonal()).max() or 1.0)

    def grid(self, covariance: Floats, alphas: int | ArrayLike, min_ratio: float) -> Floats:
        """A descending grid, from a count or from the penalties themselves."""
        if not (isinstance(min_ratio, Real) and 0 < float(min_ratio) < 1):
            raise ValueError(f"min_ratio must lie strictly between 0 and 1, got {min_ratio!r}.")
        if isinstance(alphas, Integral) and not isinstance(alphas, bool):
            if int(alphas) < 1:
                raise ValueError(f"alphas, as a count, must be at least 1, got {alphas}.")
            largest = self.largest_useful(covariance)
            return np.geomspace(largest, min_ratio * largest, int(alphas))
        grid = np.asarray(alphas)
        if grid.dtype.kind not in "iuf" or grid.ndim != 1 or not grid.size:
            raise ValueError(
                f"alphas must be a count or a non-empty list of numbers, got {alphas!r}."
            )
        if not (grid >= 0).all():
            raise ValueError(f"alphas must not be negative or NaN, got {grid[~(grid >= 0)][0]}.")
        return np.sort(grid.astype(float))[::-1].copy()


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
            init=solution if solution and solution._size > _COLD_SIZE else None,
            max_time=remaining,
            **options,
        )
        if not solution.converged and deadline is not None and time.perf_counter() >= deadline:
            return
        yield float(alpha), solution


def count_edges(precision: sparse.csr_array) -> int:
    return int(np.count_nonzero(precision.data) - precision.shape[0]) // 2
