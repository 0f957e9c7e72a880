"""Solutions along a descending grid of penalties, each started from the one before."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, fields
from itertools import pairwise
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from ..._engine.result import shortfall
from ..._engine.walk import Segment, walk
from ..._inputs.matrices import check_covariance
from ..._inputs.options import check_options
from ..._inputs.patterns import PenaltyPattern
from ..._runtime.errors import ConvergenceWarning, UnsolvedError
from ..._runtime.progress import progress_bar
from ..._types import Floats, Labels
from .model import PlainModel

_DEFAULT_GRID_SIZE = 20
_LARGEST_KEPT_DENSE = 100  # variables; up to here SciPy's constructor rivals the solve

#: Some precisions: a dense stack, or sparse ones.
_Part = Floats | list[sparse.csr_array]


@dataclass(frozen=True, repr=False, eq=False)
class SolutionPath:
    """The solutions that `solve_path` finished, largest penalty first.

    Attributes
    ----------
    alphas : ndarray of shape (k,)
        The penalties, descending.
    sparse_precisions : list of scipy.sparse.csr_array
        The precision matrix at each penalty, built on first use.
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

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name != "sparse_precisions" or (parts := vars(self).get("_parts")) is None:
                return object.__getattribute__(self, name)
            built = vars(self).setdefault(name, [one for part in parts for one in _as_sparse(part)])
            vars(self).pop("_parts", None)
            return built

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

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
    progress: bool | str = "auto",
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
    began = perf_counter()
    options = check_options(
        solver=solver, tol=tol, max_iter=max_iter, max_time=max_time, n_threads=n_threads
    )
    covariance, labels = check_covariance(S)
    penalty = PenaltyPattern.checked(weights, penalize_diagonal, len(covariance), labels)
    grid = penalty.grid(covariance, _DEFAULT_GRID_SIZE if alphas is None else alphas, min_ratio)

    parts: list[_Part] = []
    gaps, n_edges = np.empty(len(grid)), np.empty(len(grid), np.intp)
    done, complaint, ending = 0, "", "max_time ran out"
    if max_time is not None:
        options = options._replace(max_time=max(max_time - perf_counter() + began, 0))
    path = walk(PlainModel([labels]), covariance[None], penalty, grid[None], options, duals=True)
    with progress_bar(progress, len(grid), "penalties") as bar:
        try:
            for found in path:
                count = int(np.logical_and.accumulate(~np.isnan(found.gaps[0])).sum())
                points = slice(done, done + count)
                gaps[points], n_edges[points] = found.gaps[0, :count], found.n_edges[0, :count]
                if count:
                    parts.append(_kept(found, count))
                bar.update(count)
                done += count
                for (_, k), outcome in found.outcomes.items():
                    if isinstance(outcome, UnsolvedError):
                        raise outcome
                    if k < done and not outcome.converged and not complaint:
                        complaint = f"At alpha={grid[k]:.4g}: {shortfall(outcome, tol)}"
        except (UnsolvedError, MemoryError) as error:
            if not done:
                raise
            ending = str(error) or "out of memory"

    converged = gaps[:done] <= tol
    if complaint:
        message = f"{done - converged.sum()} of {done} penalties did not converge. {complaint}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    if done < len(grid):
        message = (
            f"The path holds {done} of {len(grid)} penalties. At alpha={grid[done]:.4g}: {ending}"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    result = SolutionPath(grid[:done], [], gaps[:done], converged, n_edges[:done], labels)
    del vars(result)["sparse_precisions"]
    vars(result)["_parts"] = parts
    return result


def _kept(segment: Segment, count: int) -> _Part:
    if segment.precisions is None:
        return [solution.sparse_precision for solution in segment.outcomes.values()]
    dense = segment.precisions[0, :count]
    return dense if dense.shape[1] <= _LARGEST_KEPT_DENSE else _as_sparse(dense)


def _as_sparse(part: _Part) -> list[sparse.csr_array]:
    if isinstance(part, list):
        return part
    # One conversion for all, since SciPy's has a large overhead.
    p = part.shape[1]
    rows = sparse.csr_array(part.reshape(-1, p))
    ends = rows.indptr[::p].tolist()
    return [
        sparse.csr_array(
            (
                rows.data[low:high],
                rows.indices[low:high],
                rows.indptr[k * p : (k + 1) * p + 1] - low,
            ),
            shape=(p, p),
        )
        for k, (low, high) in enumerate(pairwise(ends))
    ]
