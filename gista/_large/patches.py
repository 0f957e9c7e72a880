"""A giant component whose W decays with distance, as in sequences and images.

Each compact cell of variables is solved together with a margin around it, as a dense problem. Where
W has died out across the margin, the cell's rows are those of the whole problem. That is only a
forecast: the rows are put together, and the certificate is for the whole.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.rows import from_scipy, symmetric_from_entries
from .._models.plain.proofs.gap import Answer
from .._models.plain.result import Solution
from .._models.plain.solve import solve_checked
from .._problem.products import ProductCovariance
from .._runtime.memory import available_bytes, has_room
from .._runtime.progress import progress_bar
from .._types import Floats, Indices
from .budget import component_bytes
from .cells import compact_cells, decay_graph, surroundings
from .forest import Edges
from .gap import NO_EDGES, Support, joined, prove_sparse
from .settings import Settings

_CELL = 512  # variables; the work for each is least near here, on chains and on grids
_LARGEST_PATCH = 8000  # beyond this, a cell takes a minute
_ATTEMPTS = 3
_LEAST_GAP = 1e-14  # for each variable; rounding alone takes about a tenth of it
_BYTES_PER_ENTRY = 80  # of W's triangle, at the peak of putting it together and certifying it
# Shares of a variable's part of the tolerance.
_FOR_SOLVING, _FOR_MARGIN, _FOR_TRUNCATION = 0.1, 0.3, 0.1


class _Rows(NamedTuple):
    """One cell's entries of Θ and of W, in the columns of itself and of the later cells."""

    diagonal: Floats
    edges: tuple[np.ndarray, ...]  # rows, columns, Θ and S
    dual: tuple[np.ndarray, ...]  # rows, columns and W
    n_iter: int
    stopped: str | None


class DomainDecomposition:
    def __init__(
        self,
        columns: ProductCovariance,
        variables: Indices,
        links: Edges,
        settings: Settings,
        dense_fits: bool,
    ) -> None:
        self.columns, self.variables, self.settings = columns, variables, settings
        variances = settings.diagonal(columns)
        self.diagonal, p = variances[variables], len(variables)
        self.graph = decay_graph(links, variables, np.sqrt(variances), settings.alpha)
        # With no solver to follow, aiming under rounding would widen the patches until none fit.
        self.tol = max(settings.options.tol, 0 if dense_fits else _LEAST_GAP * p)
        self.allowed = self.tol / p  # for the squares of one row of Θ W - I
        self.reach = max(-math.log(self.allowed) / 2, 1.0)
        self.rank = np.empty(p, np.intp)
        self.stopped: str | None = None
        self.dense_fits = dense_fits
        # Past this size, the patches together are more work than one dense matrix.
        self.largest = math.sqrt(_CELL * p) if dense_fits else min(_LARGEST_PATCH, p / 2)

    def solve(self, progress: bool | str) -> Answer | None:
        """None as soon as W turns out not to be sparse enough, or if a dense W may get further."""
        degrees = np.diff(self.graph.indptr)
        hub = degrees.argmax(keepdims=True)
        if len(surroundings(self.graph, hub, self.reach)) > self.largest:
            return None
        cells = compact_cells(self.graph, _CELL)
        cells.sort(key=lambda cell: -degrees[cell].mean())  # the likeliest to fail come first
        self.rank[np.concatenate(cells)] = np.arange(len(degrees))

        tol = self.tol
        for attempt in range(1, _ATTEMPTS + 1):
            found = self._solve_cells(cells, progress)
            if found is None:
                return None
            last = attempt == _ATTEMPTS or self.stopped is not None
            answer = self._certify(cells, found, math.inf if last else tol, last)
            if self.settings.options.deadline.has_passed():
                self.stopped = "max_time"
            if answer.definite or self.stopped:
                break
            self.allowed *= min(max(0.3 * tol / answer.gap, 1e-3), 0.3)
        return None if self.dense_fits and answer.gap > tol and not self.stopped else answer

    def _solve_cells(self, cells: list[Indices], progress: bool | str) -> list[_Rows] | None:
        found, p = [], len(self.variables)
        room, stored, done = available_bytes(), 0, 0
        with progress_bar(progress, p, "Giant component") as bar:
            for cell in cells:
                rows = self._solve_cell(cell)
                if self.stopped == "max_time":
                    break
                if rows is None:
                    return None
                # The first cells also hold the entries that they share with later ones.
                stored, done = stored + len(rows.dual[2]), done + len(cell)
                if _BYTES_PER_ENTRY * stored * max(p / done / 2, 1) > room:
                    return None
                found.append(rows)
                self.stopped = self.stopped or rows.stopped
                bar.update(len(cell))
        return found

    def _solve_cell(self, cell: Indices) -> _Rows | None:
        """Widen the margin until W dies out within it."""
        while True:
            patch = np.concatenate([cell, surroundings(self.graph, cell, self.reach)])
            m, n, k = len(patch), len(self.columns.samples), len(cell)
            if m > self.largest or not has_room(component_bytes(m, n)):
                return None
            S = self.columns.covariances(self.variables[patch], np.array([m])).reshape(m, m)
            solution = self._solve_patch(S, patch)
            if self.settings.options.deadline.has_passed():
                self.stopped = "max_time"
                return None

            # What dropping each entry of W would add to Θ W - I, on a unit diagonal.
            unit = np.sqrt(self.diagonal[patch])
            weights = solution.sparse_precision.diagonal()[:k] * unit[:k]
            squares = np.square(solution.dual[:k] / unit * weights[:, None])
            around = self.graph[patch]
            on_border = np.diff(around.indptr) > np.diff(around[:, patch].indptr)
            leak, goal = squares[:, on_border].sum() / k, _FOR_MARGIN * self.allowed
            if leak <= goal or solution._stopped == "max_iter":
                needed = squares > _truncation(squares, _FOR_TRUNCATION * self.allowed * k)
                return self._keep(patch.astype(np.int32), S[:k], solution, needed)
            self.reach *= min(max(1.05 * math.log(goal) / math.log(min(leak, 0.5)), 1.1), 2)

    def _solve_patch(self, S: Floats, patch: Indices) -> Solution:
        settings = self.settings
        options = settings.options._replace(tol=_FOR_SOLVING * self.allowed * len(S))
        init = settings.init and settings.init.restrict(patch)
        return solve_checked(S, None, settings.alpha, settings.penalize_diagonal, options, init)

    def _keep(self, patch: np.ndarray, S: Floats, solution: Solution, needed: np.ndarray) -> _Rows:
        """From the first rows, which are the cell's."""
        k = len(S)
        theta, later = (
            solution.sparse_precision[:k].tocoo(),
            self.rank[patch] > self.rank[patch[:k], None],
        )
        own = later[theta.row, theta.col]
        i, j = theta.row[own], theta.col[own]
        needed |= abs(S) > self.settings.alpha  # where zero is not feasible
        needed[i, j] = False  # these go to the box's edge
        rows, columns = np.nonzero(needed & later)
        return _Rows(
            theta.diagonal(),
            (patch[i], patch[j], theta.data[own], S[i, j]),
            (patch[rows], patch[columns], solution.dual[rows, columns]),
            solution.n_iter,
            "max_iter" if solution._stopped == "max_iter" else None,
        )

    def _certify(self, cells: list[Indices], found: list[_Rows], tol: float, last: bool) -> Answer:
        diagonal, n_iter = 1 / self.diagonal, max((rows.n_iter for rows in found), default=0)
        for cell, rows in zip(cells, found, strict=False):
            diagonal[cell] = rows.diagonal
        edges = joined([NO_EDGES, *(rows.edges for rows in found)])
        support = Support(self.variables, self.settings.alpha, self.diagonal, diagonal, *edges)
        on_edges = support.rows, support.columns, support.edge_of_box()
        W = symmetric_from_entries(
            joined([on_edges, *(rows.dual for rows in found)]), self.diagonal
        )
        complete = len(found) == len(cells)
        found.clear()
        deadline = self.settings.options.deadline
        answer = prove_sparse(support, W, tol, deadline) if complete else None
        if answer is None or (not answer.definite and (last or deadline.has_passed())):
            answer = support.dominant().answer((None, np.sqrt(self.diagonal), from_scipy(W)))
        answer.n_iter, answer.solver = n_iter, "columns"
        return answer


def _truncation(squares: Floats, allowed: float) -> float:
    """The largest power of two such that the squares under it sum to at most `allowed`."""
    exponents = np.frexp(np.maximum(squares, 1e-60).ravel())[1]
    lowest = int(exponents.min())
    totals = np.bincount(exponents - lowest, squares.ravel()).cumsum()
    return math.ldexp(1, lowest + int(np.searchsorted(totals, allowed, "right")) - 1)
