"""What one sort shows of each column. Every check starts from it, and most need no more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Floats, Indices, Labels

FEWEST_ROWS = 10  # fewer say nothing of what is usual in a column
EXAMINED = 64  # suspect columns that get a closer look, however wide the table
CHUNK_ENTRIES = 1 << 20
_SORTED_ROWS = 2048  # a table with over twice as many is sorted in a sample of about this size


@dataclass
class Profile:
    """Some rows of a table, with a number for each column in each field after `labels`."""

    values: Floats  # of the whole table
    rows: Indices
    labels: Labels
    low: Floats
    second: Floats  # the second lowest
    lower: Floats  # where the lower tail begins
    median: Floats
    upper: Floats
    penultimate: Floats
    high: Floats
    gap: Floats  # the widest between neighbouring values
    ties: Floats  # how many of the sorted values equal the one before
    total: Floats

    @classmethod
    def of(cls, values: Floats, rows: Indices, labels: Labels) -> Profile:
        width = max(CHUNK_ENTRIES // min(len(rows), 2 * _SORTED_ROWS), 1)
        facts = []
        for start in range(0, values.shape[1], width):
            chunk = values[:, start : start + width]
            facts.append(_summarise(chunk if len(rows) == len(values) else chunk[rows]))
        return cls(values, rows, labels, *np.hstack(facts))

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    @property
    def n_columns(self) -> int:
        return len(self.low)

    @property
    def is_sampled(self) -> bool:
        return self.n_rows > 2 * _SORTED_ROWS

    def column(self, j: int) -> Floats:
        return self.values[self.rows, j].astype(float)

    def levels(self, j: int) -> tuple[Floats, Indices]:
        """The column's distinct values, and how often each occurs."""
        column = self.column(j)
        return np.unique(column[~np.isnan(column)], return_counts=True)

    def block(self, columns: Indices, most_rows: int | None = None) -> Floats:
        """A copy of these columns, in all rows or in some that are spread evenly."""
        rows = some_of(self.rows, most_rows or self.n_rows)
        if len(columns) == self.n_columns and (columns[1:] > columns[:-1]).all():
            return self.values[rows].astype(float, copy=False)
        return self.values[rows[:, None], columns].astype(float, copy=False)


def some_of(indices: Indices, most: int = EXAMINED) -> Indices:
    """At most so many, spread evenly."""
    if len(indices) <= most:
        return indices
    return indices[np.arange(most) * len(indices) // most]


def _summarise(chunk: Floats) -> Floats:
    """A row for each of the profile's fields."""
    is_sampled = len(chunk) > 2 * _SORTED_ROWS
    sample = chunk
    if is_sampled:
        # The sample may miss a rare code. The ends join it twice, as values that may recur.
        ends = [np.fmin.reduce(chunk), np.fmax.reduce(chunk)]
        sample = np.vstack([chunk[:: len(chunk) // _SORTED_ROWS], ends, ends])
    ordered = np.array(sample.T, order="C")
    ordered.sort(axis=1)

    last = np.array([len(sample) - 1])
    has_holes = np.isnan(ordered[:, -1]).any()
    if has_holes:
        last = last - np.isnan(ordered).sum(axis=1)
    tail = np.maximum(last // 40, np.minimum(last // 8, 3))
    places = [0 * last, np.minimum(last, 1), tail, last // 2, last - tail, last - 1, last]
    steps = ordered[:, 1:] - ordered[:, :-1]

    facts = np.empty((10, len(ordered)))
    facts[:7] = ordered[np.arange(len(ordered)), np.maximum(places, 0)]
    facts[7] = np.fmax.reduce(steps, axis=1)
    facts[8] = (steps == 0).sum(axis=1)
    facts[9] = chunk.sum(axis=0, dtype=float)
    if np.isnan(facts[9]).any():
        facts[9] = np.nansum(chunk, axis=0, dtype=float)
    if is_sampled:
        facts[8] = np.maximum(facts[8] - 4, 0)  # the ties that the ends have added
    return facts
