"""Ordinal columns as standard normal variables, cut at thresholds into levels."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from ..._kernels.abilities import THREADED_SIZE
from ..._kernels.twins.bivariate import MOST_TERMS
from ..._runtime.threads import share_threads
from ..._types import Floats, Indices
from ..._validation.samples import column_chunks

# Stands for an infinite threshold: no mass lies beyond it, and exp(-x² / 2) does not underflow.
_FAR = 12.0
_LEVELS_PER_GROUP = 256  # two groups' tables and their quadrature then take a few megabytes
_ALIKE_LEVELS = 8  # up to here, padding to a common size costs less than another group
_SPARSE_CELLS = 16  # smaller tables are counted faster by a dense product
_HOLE = 1 << 20  # the code of a hole, beyond any table's cells
_THREADED_ENTRIES = 20_000  # a kernel is done with fewer before other threads have woken


def threads_for(n_entries: int, n_threads: int | None) -> int:
    """For a kernel that works through so many answers or cells, within the caller's limit."""
    if n_entries < _THREADED_ENTRIES:
        return 1
    return share_threads(n_threads, THREADED_SIZE)[0]


def levels_of(samples: Floats) -> list[Floats]:
    """Each column's distinct values, ascending."""
    ordered = np.array(samples.T, order="C")
    ordered.sort(axis=1)
    first = ~np.isnan(ordered)
    first[:, 1:] &= ordered[:, 1:] != ordered[:, :-1]
    return [column[keep] for column, keep in zip(ordered, first, strict=True)]


def tally(cells: NDArray[np.integer], size: int, weights: Floats) -> Floats:
    """For each row of `weights`, the weight in each of `size` cells.

    Row r of `cells` lists the cells that sample r falls in. Those from `size` on are not counted.
    """
    n, cells_each = cells.shape
    ones = np.ones(cells.size, weights.dtype)
    targets = np.minimum(cells, size).ravel()  # one spare cell takes those that are not counted
    starts = np.arange(n + 1) * cells_each
    incidence = sparse.csc_matrix((ones, targets, starts), shape=(size + 1, n))
    return (incidence @ weights.T)[:size].T


def _normal_density(x: Floats) -> Floats:
    return np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi)


class Items:
    """Ordinal columns, one a row, padded with empty levels to a common number.

    A matrix of weights has a row for each resample. `shares`, `thresholds` and `scores` then list
    every item of the first resample, then of the second, and so on.
    """

    def __init__(
        self, samples: Floats, columns: Indices, levels: dict[int, Floats], weights: Floats | None
    ) -> None:
        self.columns = columns
        self.values = np.ascontiguousarray(samples.T[columns])
        self.sizes = np.array([len(levels[column]) for column in columns])
        self.levels = np.full((len(columns), self.sizes.max()), np.nan)
        for item, column in enumerate(columns):
            self.levels[item, : self.sizes[item]] = levels[column]

        counts = self._count_levels(weights)
        below = np.zeros((len(counts), counts.shape[1] + 1))
        np.cumsum(counts, axis=1, out=below[:, 1:])
        totals = below[:, -1:]
        self.shares: Floats = counts / totals
        self.thresholds = special.ndtri(below / totals).clip(-_FAR, _FAR)
        # A level's score is the mean of the normal variable within it.
        density = _normal_density(self.thresholds)
        self.scores: Floats = -np.diff(density) / np.where(counts > 0, self.shares, 1)

    def _count_levels(self, weights: Floats | None) -> Floats:
        if weights is None or weights.ndim == 1:
            # The pairs' tables will be needed, and an item's table with itself holds its counts.
            self._own_tables = self._crosstabs(self, weights)
            return np.einsum("iaia->ia", self._own_tables)
        n_items, n_levels = self.levels.shape
        cells = self.codes + n_levels * np.arange(n_items)
        return tally(cells, self.levels.size, weights).reshape(-1, n_levels).astype(float)

    @cached_property
    def codes(self) -> NDArray[np.int32]:
        """Each sample's level of each item; for a hole, a number beyond any table's cells."""
        codes = np.empty(self.values.shape[::-1], np.int32)
        for item, (levels, values) in enumerate(zip(self.levels, self.values, strict=True)):
            codes[:, item] = np.where(np.isnan(values), _HOLE, np.searchsorted(levels, values))
        return codes

    @cached_property
    def series(self) -> Floats:
        """Each level's coefficients on the orthonormal Hermite polynomials, by item and degree.

        A cell's probability is the sum over k of ρ^k times its two levels' coefficients.
        """
        x = self.thresholds
        # The polynomials times the density, by their recurrence, one degree behind.
        waves = [np.zeros_like(x), _normal_density(x)]
        for k in range(1, MOST_TERMS - 1):
            waves.append((x * waves[k] - np.sqrt(k - 1) * waves[k - 1]) / np.sqrt(k))
        series = -np.diff(np.stack(waves, axis=1))
        series[:, 1:] /= np.sqrt(np.arange(1, MOST_TERMS))[:, None]
        series[:, 0] = self.shares
        return series

    def tables(self, other: Items, i: Indices, j: Indices, weights: Floats | None) -> Floats:
        """The tables of counts of items i with the other's items j, resample after resample."""
        if weights is None or weights.ndim == 1:
            every_table = self._own_tables if other is self else self._crosstabs(other, weights)
            return every_table[i, :, j]
        height = self.levels.shape[1]
        width = other.levels.shape[1]
        cells_each = height * width
        if cells_each < _SPARSE_CELLS:
            return np.concatenate([self._crosstabs(other, row)[i, :, j] for row in weights])

        n_resamples, n = weights.shape
        counts = np.empty((n_resamples, len(i), cells_each))
        for pairs in column_chunks(n, len(i)):
            # Each sample's cell in each pair's table, numbered through all the tables.
            cells = (width * self.codes).take(i[pairs], axis=1) + other.codes.take(j[pairs], axis=1)
            n_pairs = cells.shape[1]
            cells += cells_each * np.arange(n_pairs, dtype=np.int32)
            totals = tally(cells, cells_each * n_pairs, weights)
            counts[:, pairs] = totals.reshape(n_resamples, n_pairs, cells_each)
        return counts.reshape(-1, height, width)

    def _indicators(self, rows: slice) -> NDArray[np.float32]:
        """A row of flags for each level of each item. A hole has none set."""
        chosen = self.values[:, None, rows] == self.levels[:, :, None]
        return chosen.reshape(self.levels.size, -1).astype(np.float32)

    def _crosstabs(self, other: Items, weights: Floats | None) -> Floats:
        """Every pair's table of counts, indexed by item, level, other item and its level."""
        counts = np.zeros((self.levels.size, other.levels.size))
        # A chunk has under 2**24 rows, so float32 counts them exactly.
        for rows in column_chunks(max(counts.shape), self.values.shape[1]):
            own = self._indicators(rows)
            theirs = own if other is self else other._indicators(rows)
            weighted = own if weights is None else own * weights[rows]
            counts += weighted @ theirs.T
        return counts.reshape(self.levels.shape + other.levels.shape)


def group_items(samples: Floats, columns: Indices, weights: Floats | None) -> list[Items]:
    """Those of `columns` that vary, in groups with similar numbers of levels."""
    levels = dict(zip(columns.tolist(), levels_of(samples[:, columns]), strict=True))
    sizes = np.array([len(levels[column]) for column in columns], dtype=int)
    columns = columns[sizes > 1]
    sizes = sizes[sizes > 1]
    # Within a power of two, padding at most doubles an item's levels.
    size_classes = np.ceil(np.log2(np.maximum(sizes, _ALIKE_LEVELS)))
    groups = []
    for size_class in np.unique(size_classes):
        alike = size_classes == size_class
        members = columns[alike]
        step = max(_LEVELS_PER_GROUP // sizes[alike].max(), 1)
        for start in range(0, len(members), step):
            groups.append(Items(samples, members[start : start + step], levels, weights))
    return groups
