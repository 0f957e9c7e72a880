"""The result of `solve_many`."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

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

    def __init__(self) -> None:
        raise TypeError("a SolutionStack comes from gista.solve_many")

    def __len__(self) -> int:
        return len(self.gaps)

    def __iter__(self) -> Iterator[Solution]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Solution:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no problem {index} among {len(self)}")
        index = int(index) % len(self)
        if index in self.errors:
            raise (NoSolutionError if index in self._refuted else UnsolvedError)(self.errors[index])
        if index in self._solutions:
            return self._solutions[index]

        p, gap, n_iter = self.precisions.shape[1], float(self.gaps[index]), int(self.n_iter[index])
        objective = float(self._objectives[index])
        if reached := gap < math.inf:
            dual = np.empty((p, p))
            dual[np.tril_indices(p)] = dual.T[np.tril_indices(p)] = self._duals[index]
        else:
            dual = np.diag(1 / self.precisions[index].diagonal())
        rows = from_scipy(sparse.csr_array(self.precisions[index]))
        answer = Answer(
            np.arange(p),
            np.array([p], np.intp),
            rows,
            dual.ravel(),
            gap,
            objective,
            math.nan,
            n_iter,
            "columns",
        )
        return Solution._assemble(
            p,
            [answer],
            [Record(n_iter, self._seconds, objective, gap, gap)],
            tol=self._tol,
            labels=None if self._labels is None else self._labels[index],
            stopped=None if reached else "max_time",
            n_threads=None,
        )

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

    def __repr__(self) -> str:
        return (
            f"<SolutionStack: {len(self)} problems of {self.precisions.shape[1]} variables, "
            f"{self.converged.sum()} converged, {len(self.errors)} without an answer>"
        )
