"""Ordinal columns as standard normal variables, cut at thresholds into levels."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import Floats, Indices
from ..samples import column_chunks

# Stands for an infinite threshold: no mass lies beyond it, and exp(-x² / 2) does not underflow.
_FAR = 12.0
_LEVELS_PER_GROUP = 256  # two groups' tables and their quadrature then take a few megabytes
_ALIKE_LEVELS = 8  # up to here, padding to a common size costs less than another group


def levels_of(samples: Floats) -> list[Floats]:
    """Each column's distinct values, ascending."""
    ordered = np.array(samples.T, order="C")
    ordered.sort(axis=1)
    first = ~np.isnan(ordered)
    first[:, 1:] &= ordered[:, 1:] != ordered[:, :-1]
    return [column[keep] for column, keep in zip(ordered, first, strict=True)]


class Items:
    """Ordinal columns, one a row, padded with empty levels to a common number."""

    def __init__(
        self, samples: Floats, columns: Indices, levels: list[Floats], weights: Floats | None
    ) -> None:
        self.columns, self.values = columns, np.ascontiguousarray(samples.T[columns])
        self.sizes = np.array([len(levels[column]) for column in columns])
        self.levels = np.full((len(columns), self.sizes.max()), np.nan)
        for item, column in enumerate(columns):
            self.levels[item, : self.sizes[item]] = levels[column]
        self.own_tables = self.crosstabs(self, weights)
        counts = np.einsum("iaia->ia", self.own_tables)
        below = np.zeros((len(columns), counts.shape[1] + 1))
        np.cumsum(counts, axis=1, out=below[:, 1:])
        self.shares = counts / below[:, -1:]
        self.thresholds = special.ndtri(below / below[:, -1:]).clip(-_FAR, _FAR)
        # A level's score is the mean of the normal variable within it.
        density = np.exp(-0.5 * self.thresholds**2) / np.sqrt(2 * np.pi)
        self.scores = -np.diff(density) / np.where(counts > 0, self.shares, 1)

    def _indicators(self, rows: slice) -> NDArray[np.float32]:
        """A row of flags for each level of each item. A hole has none set."""
        chosen = self.values[:, None, rows] == self.levels[:, :, None]
        return chosen.reshape(self.levels.size, -1).astype(np.float32)

    def crosstabs(self, other: Items, weights: Floats | None) -> Floats:
        """Every pair's table of counts, indexed by item, level, other item and its level."""
        counts = np.zeros((self.levels.size, other.levels.size))
        # A chunk has under 2**24 rows, so float32 counts them exactly.
        for rows in column_chunks(max(counts.shape), self.values.shape[1]):
            own = self._indicators(rows)
            theirs = own if other is self else other._indicators(rows)
            counts += (own if weights is None else own * weights[rows]) @ theirs.T
        return counts.reshape(self.levels.shape + other.levels.shape)


def group_items(samples: Floats, columns: Indices, weights: Floats | None) -> list[Items]:
    """Those of `columns` that vary, in groups with similar numbers of levels."""
    levels = levels_of(samples)
    sizes = np.array([len(levels[column]) for column in columns], dtype=int)
    columns, sizes = columns[sizes > 1], sizes[sizes > 1]
    kinds = np.ceil(np.log2(np.maximum(sizes, _ALIKE_LEVELS)))
    groups = []
    for kind in np.unique(kinds):
        alike = columns[kinds == kind]
        width = max(_LEVELS_PER_GROUP // sizes[kinds == kind].max(), 1)
        for start in range(0, len(alike), width):
            groups.append(Items(samples, alike[start : start + width], levels, weights))
    return groups
