"""Over-relaxed sweeps over the core of a known graph.

They start from W = I, which is definite whatever S is, and first bring its edges into their boxes.
The boxes are shrunk towards zero for that, and grow back in steps. Otherwise some edges would
arrive long before those around them, and leave W almost singular.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import DTypeLike

from ...._engine.protocol import Stall
from ...._kernels.backend import kernels
from ...._kernels.twins.core import row_bands
from ...._runtime.memory import has_room
from ...._types import Floats, Indices
from .graph import KnownGraph
from .near_copies import find_groups

#: The gap over the residual. It was 0.005 to 0.06 on graphs of genes, stocks, bands and grids.
GAP_PER_RESIDUAL = 0.03
_LEAST_FORECAST = 0.2  # the gap over a sweep's change falls as 2 - omega does, but no further

_ENTRIES_PER_PAUSE = 2**26  # read from W: a small part of a second on either backend
_GROUPS_PER_PAUSE = 64
_PASSES_PER_ROW = 4  # to read and write it, and again for its column

# On the way into the boxes, W stays definite while (omega - 1)² is under `rules.least_variance`.
_OMEGA_OUTSIDE = 1.4
_FIRST_OMEGA = 1.6  # about the best on easy graphs; harder ones need more
_LARGEST_OMEGA = 1.995
_SHRINKAGE_STEP = 0.4  # a variance may fall by as much, and `rules.least_variance` allows that
_LAST_SHRINKAGE = 0.3  # of the least variance; what is smaller can go in one step
_MOST_SWEEPS_OUTSIDE = 200  # a dozen are usual, and a random walk of 500 steps took 80

# By float width: under this variance given its neighbours, a variable's row is mostly rounding.
_LEAST_VARIANCE = {4: 1e-4, 8: 1e-11}
_NOISE = 0.1  # of eps², for each entry's squared move: a few times what rounding alone causes


class OverRelaxation:
    """Raises omega towards the best that Young's theory gives for the observed rate."""

    def __init__(self) -> None:
        self.omega = _FIRST_OMEGA
        self.changes: list[float] = []

    def observe(self, change: float) -> None:
        self.changes.append(change)
        omega = self.omega
        window = int(1 / (2 - omega))  # the sweeps over which the change oscillates
        if len(self.changes) <= window + 1:
            return
        rate = (change / self.changes[-1 - window]) ** (0.5 / window)
        # The best omega gives a rate of omega - 1. Going past it costs more than it can gain.
        if (omega - 1) ** 0.75 < rate < 1:
            jacobi_rate_squared = (rate + omega - 1) ** 2 / (rate * omega**2)
            best = 2 / (1 + math.sqrt(max(1 - jacobi_rate_squared, 0)))
            self.omega = min(best, (omega + 2) / 2, _LARGEST_OMEGA)
            self.changes = []


class GraphSweeps:
    """The core's W, on a unit diagonal, with each variable's regression on its neighbours."""

    def __init__(self, graph: KnownGraph, n_threads: int, dtype: DTypeLike = np.float32) -> None:
        self.graph = graph
        self.n_threads = n_threads
        self.lower = graph.boxes.lower[graph.edge_of_entry]
        self.upper = graph.boxes.upper[graph.edge_of_entry]
        self.stretches = _stretches(graph)
        self.groups = find_groups(graph)
        self.relaxation = OverRelaxation()
        self._start_cold(dtype)

    def _start_cold(self, dtype: DTypeLike) -> None:
        size = self.graph.core_size
        self.dual = np.empty((0, 0), dtype)  # which frees the last one first
        if size:
            self.dual = kernels.matrix(size, size, dtype)
            for band in row_bands(size):  # so that Ctrl-C is heard
                self.dual[band] = 0
            np.fill_diagonal(self.dual, 1)
        self.beta = np.zeros(len(self.upper))
        self.report = np.ones((3, size))
        self.variances, self.moves, self.shares = self.report
        self.shrinkage = _SHRINKAGE_STEP
        self.is_feasible = size == 0
        self.broke_down = False

    def start_from(self, covariance: Floats) -> None:
        """Begin at the correlations of any definite matrix of the core's variables."""
        variances = covariance.diagonal()
        if (variances > 0).all():
            scale = 1 / np.sqrt(variances)
            np.multiply(covariance, np.outer(scale, scale), out=self.dual)
            np.fill_diagonal(self.dual, 1)
            self.shrinkage = 0.0

    def residuals(self) -> Iterator[float | None]:
        """A number after each sweep, which falls with the gap, and None at each pause.

        They end once float64 can do no more, or if no definite W is found within the boxes.
        """
        if self.graph.core_size == 0:
            yield 0.0
            return
        yield from self._sweep_until_stalled()
        # In float64, W and its proof take five times the bytes of the float32 W that they replace.
        if self.dual.itemsize == 8 or not has_room(4 * self.dual.nbytes):
            return
        if self.broke_down:
            self._start_cold(float)
        else:
            narrow = self.dual
            self.dual = kernels.matrix(len(narrow), len(narrow), float)
            for band in row_bands(len(narrow)):
                self.dual[band] = narrow[band]
            del narrow
        yield from self._sweep_until_stalled()

    def _sweep_until_stalled(self) -> Iterator[float | None]:
        # These sweeps cost far less than those that would take over, so they get much patience.
        stall = Stall(60, growth=1.0, factor=0.5)
        n_sweeps_outside = 0
        while True:
            yield from self._sweep()
            if self.broke_down:
                return
            if not self.is_feasible and self.shares.min() == 1:
                self._grow_boxes()
            if self.is_feasible:
                change = float((self.moves / self.variances**2).sum())
                yield change * max(2 - self.relaxation.omega, _LEAST_FORECAST)
                if change <= self._rounding_level() or stall.after(change):
                    return
                self.relaxation.observe(change)
            else:
                yield math.inf
                n_sweeps_outside += 1
                if n_sweeps_outside == _MOST_SWEEPS_OUTSIDE:
                    return
            if self.variances.min() < _LEAST_VARIANCE[self.dual.itemsize]:
                return

    def _grow_boxes(self) -> None:
        """W has arrived in the present ones."""
        self.is_feasible = self.shrinkage == 0
        self.shrinkage *= _SHRINKAGE_STEP
        if self.shrinkage < _LAST_SHRINKAGE * self.variances.min():
            self.shrinkage = 0.0

    def _sweep(self) -> Iterator[None]:
        omega = self.relaxation.omega if self.is_feasible else _OMEGA_OUTSIDE
        for count, group in enumerate(self.groups, 1):
            group.move(self.dual, omega)
            if count % _GROUPS_PER_PAUSE == 0:
                yield None
        lower = self.graph.indptr, self.graph.neighbours, (1 - self.shrinkage) * self.lower
        upper = (1 - self.shrinkage) * self.upper
        for count, borders in enumerate(self.stretches):
            if count:
                yield None
            if not kernels.sweep_graph(
                self.dual,
                lower,
                upper,
                self.beta,
                self.report,
                borders,
                omega,
                self.n_threads,
            ):
                self.broke_down = True
                self.is_feasible = False
                return

    def _rounding_level(self) -> float:
        eps = float(np.finfo(self.dual.dtype).eps)
        noise = _NOISE * eps**2 * len(self.dual) * float((1 / self.variances**2).sum())
        return noise / (2 - self.relaxation.omega)  # the sweeps for which an error lingers

    def core_precision(self) -> tuple[Floats, Floats]:
        """The scaled diagonal of the core's Θ, and its value on each edge of the whole graph."""
        graph = self.graph
        # Each edge has an estimate from either end.
        halves = -0.5 * self.beta / self.variances[graph.sources]
        values = np.bincount(graph.edge_of_entry, halves, len(graph.boxes.rows)).astype(float)
        # On the way into the boxes, an estimate may have a sign that its edge forbids.
        values[np.isinf(np.where(values < 0, graph.boxes.lower, graph.boxes.upper))] = 0
        # With a unit diagonal in Θ W, an edge's error cancels between strongly linked variables.
        products = values[graph.edge_of_entry] * self.dual[graph.sources, graph.neighbours]
        return 1.0 - np.bincount(graph.sources, products, graph.core_size), values

    def whole_dual(self) -> Floats:
        """W with its trees, in a new float64 work matrix."""
        graph = self.graph
        W = kernels.matrix(graph.size, graph.size, float)
        W[: graph.core_size, : graph.core_size] = self.dual
        graph.extend_dual(W)
        return W


def _stretches(graph: KnownGraph) -> list[Indices]:
    """The borders of the blocks, cut where a sweep is to pause."""
    borders = graph.borders
    if len(borders) == 0:
        return []
    rows_read = graph.indptr[borders] + _PASSES_PER_ROW * borders
    periods = rows_read * graph.core_size // _ENTRIES_PER_PAUSE
    cuts = np.union1d(np.flatnonzero(np.diff(periods)) + 1, [0, len(borders) - 1])
    return [borders[first : last + 1] for first, last in pairwise(cuts)]
