"""The result of `solve_path`."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._engine.display import as_html
from ..._engine.edges import edge_table, long_table
from ..._engine.result import Result, describe_proofs
from ..._engine.schedule import Record
from ..._engine.walk import Segment
from ..._problem.patterns import PenaltyPattern
from ..._types import Floats, Labels
from .result import Solution
from .stack_result import checked_index, from_triangle, unstacked
from .stored_duals import lacks_duals, with_duals, without_large_duals

_LARGEST_KEPT_DENSE = 100  # variables; up to here SciPy's constructor rivals the solve


@dataclass(frozen=True, repr=False, eq=False)
class SolutionPath(Result):
    """The solutions that `solve_path` finished, largest penalty first.

    ``path[i]`` is the `Solution` at ``alphas[i]``, and iterating gives them all.

    To save memory, a path keeps no dual for a connected component of more than 200 variables.
    ``path[i]`` finds one anew, which can take as long as solving that point and can leave its
    ``gap`` a little above ``gaps[i]``. Where a stored path has no duals at all, each point has its
    network and gap, but its ``objective`` is NaN and its ``dual`` raises ValueError.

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

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> path = gista.solve_path(S, [0.55, 0.2])
    >>> [(edge.source, edge.target) for edge in path[-1].edges()]
    [(0, 1), (1, 2)]
    >>> path.edge_table()["alpha"]
    [0.55, 0.2, 0.2]
    """

    __module__ = "gista"
    _FORMAT = 2  # which adds `_solutions`, `_batches`, `_problem`, `_tol` and `_seconds`

    alphas: Floats
    sparse_precisions: list[sparse.csr_array]
    gaps: Floats
    converged: NDArray[np.bool_]
    n_edges: NDArray[np.intp]
    labels: Labels
    _library = ""  # of the caller's matrix; earlier pickles lack it

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name != "sparse_precisions" or (parts := vars(self).get("_parts")) is None:
                return object.__getattribute__(self, name)
            built = vars(self).setdefault(name, [one for part in parts for one in _as_sparse(part)])
            vars(self).pop("_parts", None)
            return built

    def __getstate__(self) -> dict[str, Any]:
        state = {"sparse_precisions": self.sparse_precisions}
        return super().__getstate__() | state

    def __len__(self) -> int:
        return len(self.alphas)

    def __iter__(self) -> Iterator[Solution]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Solution:
        point = self._point(checked_index(index, len(self), "penalty"))
        point._library = self._library
        return point

    def _point(self, index: int) -> Solution:
        stored = vars(self)
        if "_solutions" not in stored:
            return self._without_dual(index)
        if point := stored["_solutions"].get(index):
            S, *pattern = stored["_problem"]
            return with_duals(point, S, PenaltyPattern(*pattern), self.alphas[index])
        first, *found = next(batch for batch in stored["_batches"][::-1] if batch[0] <= index)
        (triangle, objective, n_iter), gap = (
            (one[index - first] for one in found),
            float(self.gaps[index]),
        )
        record = Record(int(n_iter), stored["_seconds"], float(objective), gap, gap)
        precision, dual = self.sparse_precisions[index], from_triangle(triangle)
        return unstacked(precision, dual, record, stored["_tol"], self.labels)

    def _without_dual(self, index: int) -> Solution:
        gap = float(self.gaps[index])
        record = Record(0, math.nan, math.nan, gap, gap)
        point = unstacked(self.sparse_precisions[index], np.empty(0), record, gap, self.labels)
        point.converged, point.solver, point.history = bool(self.converged[index]), "unknown", ()
        point._tol = None
        return point

    def edge_table(self) -> dict[str, Any]:
        """The edges at each penalty, strongest first, as a dict of columns for a ``DataFrame``.

        The columns are ``source``, ``target``, the partial correlation ``weight``, and ``alpha``.
        """
        tables = (edge_table(precision, self.labels) for precision in self.sparse_precisions)
        return long_table("alpha", zip(self.alphas.tolist(), tables, strict=True))

    def _headline(self) -> str:
        return (
            f"{len(self)} penalties from {self.alphas[0]:.3g} to {self.alphas[-1]:.3g}, "
            f"{self.n_edges[0]} to {self.n_edges[-1]} edges"
        )

    def summary(self) -> str:
        """A few lines of plain text on the penalties, their networks and the proofs."""
        if not len(self):
            return "SolutionPath: no penalty was finished."
        return (
            f"SolutionPath: {self.sparse_precisions[0].shape[0]} variables, {self._headline()}.\n"
            f"Proof: {describe_proofs(self.gaps, self.converged)}"
        )

    def _repr_html_(self) -> str:
        return as_html(self.summary())

    def __repr__(self) -> str:
        if not len(self):
            return "SolutionPath(0 penalties)"
        return f"SolutionPath({self._headline()}, largest gap {self.gaps.max():.1e})"


class PathRecorder:
    """Keeps what a `SolutionPath` needs of each segment of a walk."""

    def __init__(self, size: int) -> None:
        self.count, self.gaps, self.n_edges = 0, np.empty(size), np.empty(size, np.intp)
        self.solutions: dict[int, Solution] = {}  # of the full solver
        # A kernel's points: the first one's index, and their duals, objectives and iterations.
        self.batches: list[tuple[int, Floats, Floats, Floats]] = []
        self.parts: list[Any] = []

    def add(self, segment: Segment) -> int:
        """Keep the points before the first without an answer, and return their number."""
        first, absent = self.count, np.isnan(segment.gaps[0])
        count = int(absent.argmax()) if absent.any() else len(absent)
        self.count += count
        self.gaps[first : self.count] = segment.gaps[0, :count]
        self.n_edges[first : self.count] = segment.n_edges[0, :count]
        if segment.duals is not None:
            self.batches.append((first, segment.duals[0], segment.objectives[0], segment.n_iter[0]))
        for (_, k), outcome in segment.outcomes.items():
            if k < self.count:
                self.solutions[k] = without_large_duals(outcome)
        if segment.precisions is None:
            self.parts += [self.solutions[k] for k in range(first, self.count)]
        elif count:
            dense = segment.precisions[0, :count]
            self.parts.append(dense if dense.shape[1] <= _LARGEST_KEPT_DENSE else _as_sparse(dense))
        return count

    def finish(
        self,
        S: Floats,
        labels: Labels,
        penalty: PenaltyPattern,
        grid: Floats,
        tol: float,
        seconds: float,
    ) -> SolutionPath:
        gaps, n_edges = self.gaps[: self.count], self.n_edges[: self.count]
        path = SolutionPath(grid[: len(gaps)], [], gaps, gaps <= tol, n_edges, labels)
        needed = any(map(lacks_duals, self.solutions.values()))
        matrices = copy.deepcopy((S, penalty.weights)) if needed else (None, None)
        del vars(path)["sparse_precisions"]
        vars(path).update(_parts=self.parts, _tol=tol, _seconds=seconds)
        vars(path).update(_solutions=self.solutions, _batches=self.batches)
        vars(path)["_problem"] = (*matrices, penalty.penalize_diagonal, None, penalty.signs)
        return path


def _as_sparse(part: Solution | Floats | list[sparse.csr_array]) -> list[sparse.csr_array]:
    if isinstance(part, Solution):
        return [part._build_sparse_precision()]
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
