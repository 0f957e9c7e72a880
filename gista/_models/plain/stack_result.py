"""The result of `solve_many`."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._engine.display import as_html
from ..._engine.edges import edge_table, long_table
from ..._engine.result import Result, describe_proofs
from ..._engine.schedule import Record
from ..._kernels.rows import from_scipy
from ..._runtime.errors import NoSolutionError, UnsolvedError
from ..._types import Floats, Indices, Labels
from .proofs.gap import Answer
from .result import Solution


class SolutionStack(Result):
    """The answers to m problems. ``result[i]`` is problem i's `Solution`, or raises its error.

    Attributes
    ----------
    precisions : ndarray of shape (m, p, p)
        NaN for a problem in `errors`.
    gaps : ndarray of shape (m,)
        The duality gap of each; infinite where nothing is proven.
    converged : ndarray of bool, shape (m,)
        Whether each gap is within `tol`.
    n_iter : ndarray of int, shape (m,)
        The iterations that each took.
    errors : dict
        The message for each problem that has no solution, or of which float64 cannot tell.
    labels : tuple or None
        The variables' names, if all the matrices have the same.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> stack = gista.solve_many([S, S], [0.55, 0.2])
    >>> stack.precisions.shape
    (2, 3, 3)
    >>> [len(solution.edges()) for solution in stack]
    [1, 2]
    >>> stack.edge_table()["problem"]
    [0, 1, 1]
    """

    __module__ = "gista"

    precisions: Floats
    gaps: Floats
    converged: NDArray[np.bool_]
    n_iter: Indices
    errors: dict[int, str]
    labels: Labels
    _objectives: Floats
    _duals: Floats  # lower triangles
    _solutions: dict[int, Solution]  # from the full solver
    _refuted: list[int]
    _labels: list[Labels] | None
    _tol: float
    _seconds: float
    _library = ""  # of the caller's matrices; earlier pickles lack it

    def __init__(self) -> None:
        raise TypeError("a SolutionStack comes from gista.solve_many")

    def __len__(self) -> int:
        return len(self.gaps)

    def __iter__(self) -> Iterator[Solution]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Solution:
        solution = self._solution(checked_index(index, len(self), "problem"))
        if solution.labels is not None:
            solution._library = self._library
        return solution

    def _solution(self, index: int) -> Solution:
        if index in self.errors:
            raise (NoSolutionError if index in self._refuted else UnsolvedError)(self.errors[index])
        if index in self._solutions:
            return self._solutions[index]
        precision, gap = self.precisions[index], float(self.gaps[index])
        reached = gap < math.inf
        dual = from_triangle(self._duals[index]) if reached else np.diag(1 / precision.diagonal())
        n_iter, objective = int(self.n_iter[index]), float(self._objectives[index])
        record = Record(n_iter, self._seconds, objective, gap, gap)
        labels = None if self._labels is None else self._labels[index]
        return unstacked(precision, dual, record, self._tol, labels)

    def edge_table(self) -> dict[str, Any]:
        """Each problem's edges, strongest first, as a dict of columns for a ``DataFrame``.

        The columns are ``source``, ``target``, the partial correlation ``weight``, and the index
        ``problem``. Problems in `errors` have no rows.
        """
        labels = self._labels or [None] * len(self)
        solved = (k for k in range(len(self)) if k not in self.errors)
        return long_table(
            "problem", ((k, edge_table(self.precisions[k], labels[k])) for k in solved)
        )

    def summary(self) -> str:
        """A few lines of plain text on the problems, their networks and the proofs."""
        p = self.precisions.shape[1]
        lines = [f"SolutionStack: {len(self)} problems of {p} variables."]
        entries = np.delete(np.count_nonzero(self.precisions, axis=(1, 2)), list(self.errors))
        if len(edges := (entries - p) // 2):
            lines.append(f"Edges: {edges.min()} to {edges.max()}, {edges.mean():.1f} on average.")
        if self.errors:
            first = min(self.errors)
            lines.append(f"No answer: {len(self.errors)}. Problem {first}: {self.errors[first]}")
        return "\n".join([*lines, f"Proof: {describe_proofs(self.gaps, self.converged)}"])

    def _repr_html_(self) -> str:
        return as_html(self.summary())

    def __repr__(self) -> str:
        return (
            f"<SolutionStack: {len(self)} problems of {self.precisions.shape[1]} variables, "
            f"{self.converged.sum()} converged, {len(self.errors)} without an answer>"
        )


def checked_index(index: int, count: int, what: str) -> int:
    if not -count <= operator.index(index) < count:
        raise IndexError(f"there is no {what} {index} among {count}")
    return int(index) % count


def from_triangle(lower: Floats) -> Floats:
    p = math.isqrt(2 * len(lower))
    matrix = np.empty((p, p))
    matrix[np.tril_indices(p)] = matrix.T[np.tril_indices(p)] = lower
    return matrix


def unstacked(precision: Any, dual: Floats, last: Record, tol: float, labels: Labels) -> Solution:
    """The `Solution` of one of the problems that a single kernel call took."""
    p, gap = precision.shape[0], last.gap_estimate
    rows = from_scipy(sparse.csr_array(precision, copy=True))
    whole = np.arange(p), np.array([p], np.intp)
    answer = Answer(*whole, rows, dual.ravel(), gap, last.objective, math.nan, last.iteration)
    answer.solver = "columns"
    return Solution._assemble(
        p, [answer], [last], tol=tol, labels=labels, stopped="max_time", n_threads=None
    )
