"""A giant component whose W decays with distance, as in sequences and images.

Each compact cell of variables is solved together with a margin around it, as a dense problem. Where
W has died out across the margin, the cell's rows are those of the whole problem. That is only a
forecast: the rows are put together, and the certificate is for the whole.
"""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from ..._kernels.rows import from_scipy
from ..._pipeline.solve import solve_checked
from ..._proofs.gap import Answer
from ..._proofs.giant_gap import Support, mirrored, prove_sparse
from ..._runtime.memory import available_bytes
from ..._runtime.progress import progress_bar
from ..._types import Floats, Indices
from .budget import component_bytes
from .cells import compact_cells, decay_graph, surroundings
from .centred import Centred
from .forest import Edges
from .settings import Settings

_CELL = 512  # variables; the work for each is least near here, on chains and on grids
_LARGEST_PATCH = 8000  # beyond this, a cell takes a minute
_ATTEMPTS = 3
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


class Patchwork:
    def __init__(
        self,
        columns: Centred,
        variables: Indices,
        links: Edges,
        settings: Settings,
        dense_fits: bool,
    ) -> None:
        self.columns, self.variables, self.settings = columns, variables, settings
        variances = settings.diagonal(columns)
        self.diagonal, p = variances[variables], len(variables)
        self.graph = decay_graph(links, variables, np.sqrt(variances), settings.alpha)
        self.allowed = settings.options.tol / p  # for the squares of one row of Θ W - I
        self.reach = max(-math.log(self.allowed) / 2, 1.0)
        self.rank = np.empty(p, np.intp)
        self.stopped: str | None = None
        # Past this size, the patches together are more work than one dense matrix.
        self.largest = math.sqrt(_CELL * p) if dense_fits else min(_LARGEST_PATCH, p / 2)

    def solve(self, progress: bool) -> Answer | None:
        """None as soon as W turns out not to be sparse enough."""
        degrees = np.diff(self.graph.indptr)
        hub = degrees.argmax(keepdims=True)
        if len(surroundings(self.graph, hub, self.reach)) > self.largest:
            return None
        cells = compact_cells(self.graph, _CELL)
        cells.sort(key=lambda cell: -degrees[cell].mean())  # the likeliest to fail come first
        self.rank[np.concatenate(cells)] = np.arange(len(degrees))

        tol = self.settings.options.tol
        for attempt in range(1, _ATTEMPTS + 1):
            found = self._solve_cells(cells, progress)
            if found is None:
                return None
            last = attempt == _ATTEMPTS or self.stopped is not None
            answer = self._certify(cells, found, math.inf if last else tol, last)
            if answer.definite:
                break
            self.allowed *= min(max(0.3 * tol / answer.gap, 1e-3), 0.3)
        return answer

    def _solve_cells(self, cells: list[Indices], progress: bool) -> list[_Rows] | None:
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
            if m > self.largest or component_bytes(m, n) > available_bytes():
                return None
            S = self.columns.covariances(self.variables[patch], np.array([m])).reshape(m, m)
            settings = self.settings
            options = settings.options_now()._replace(tol=_FOR_SOLVING * self.allowed * m)
            init = settings.init and settings.init.restrict(patch)
            solution = solve_checked(
                S,
                None,
                settings.alpha,
                settings.penalize_diagonal,
                options,
                init,
                time.perf_counter(),
            )
            if time.time() >= settings.deadline:
                self.stopped = "max_time"
                return None

            theta, W = solution.sparse_precision[:k], solution.dual[:k]
            unit = np.sqrt(self.diagonal[patch])
            squares = np.square(
                W / unit / unit[:k, None] * (theta.diagonal() * unit[:k] ** 2)[:, None]
            )
            around = self.graph[patch]
            on_border = np.diff(around.indptr) > np.diff(around[:, patch].indptr)
            leak, goal = squares[:, on_border].sum() / k, _FOR_MARGIN * self.allowed
            if leak <= goal or solution._stopped == "max_iter":
                break
            self.reach *= min(max(1.05 * math.log(goal) / math.log(min(leak, 0.5)), 1.1), 2)

        # W may be zero only where S is within alpha of zero.
        later = self.rank[patch] > self.rank[cell, None]
        kept = (squares > _truncation(squares, _FOR_TRUNCATION * self.allowed * k)) | (
            abs(S[:k]) > settings.alpha
        )
        edges = theta.tocoo()
        own = later[edges.row, edges.col]
        i, j = edges.row[own], edges.col[own]
        kept[i, j] = False  # they go to the box's edge
        rows, columns = np.nonzero(kept & later)
        patch = patch.astype(np.int32)
        return _Rows(
            theta.diagonal(),
            (patch[i], patch[j], edges.data[own], S[i, j]),
            (patch[rows], patch[columns], W[rows, columns]),
            solution.n_iter,
            "max_iter" if solution._stopped == "max_iter" else None,
        )

    def _certify(self, cells: list[Indices], found: list[_Rows], tol: float, last: bool) -> Answer:
        diagonal, n_iter = 1 / self.diagonal, max((rows.n_iter for rows in found), default=0)
        for cell, rows in zip(cells, found, strict=False):
            diagonal[cell] = rows.diagonal
        nothing = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0)
        edges = map(np.concatenate, zip(nothing, *(rows.edges for rows in found), strict=True))
        support = Support(self.variables, self.settings.alpha, self.diagonal, diagonal, *edges)
        on_edges = support.rows, support.columns, support.edge_of_box()
        entries = zip(on_edges, *(rows.dual for rows in found), strict=True)
        W, complete = (
            mirrored([*map(np.concatenate, entries)], self.diagonal),
            len(found) == len(cells),
        )
        found.clear()
        deadline = self.settings.deadline
        answer = prove_sparse(support, W, tol, deadline) if complete else None
        if answer is None or (not answer.definite and (last or time.time() >= deadline)):
            answer = support.dominant().answer((None, np.sqrt(self.diagonal), from_scipy(W)))
        answer.n_iter, answer.solver = n_iter, "columns"
        return answer


def _truncation(squares: Floats, allowed: float) -> float:
    """The largest power of two such that the squares under it sum to at most `allowed`."""
    exponents = np.frexp(np.maximum(squares, 1e-60).ravel())[1]
    lowest = int(exponents.min())
    totals = np.bincount(exponents - lowest, squares.ravel()).cumsum()
    return math.ldexp(1, lowest + int(np.searchsorted(totals, allowed, "right")) - 1)
