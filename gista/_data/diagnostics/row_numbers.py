"""An index that was saved with the table, and has been read back as a variable."""

from __future__ import annotations

import re

import numpy as np

from ..._types import Floats, Labels
from .profile import EXAMINED, FEWEST_ROWS
from .wording import name_variables

# What pandas, polars, R and readr call a saved index.
_INDEX_NAME = re.compile(r"Unnamed: \d+(\.\d+)?|index|level_0|row_nr|X(\.\d)?|\.\.\.1|")
_LONGEST_CYCLE = 31  # the days of a month count up too, but are a variable


def describe_row_numbers(values: Floats, labels: Labels) -> str | None:
    if len(values) < FEWEST_ROWS:
        return None
    first_steps = values[1:8] - values[:7]
    suspects = np.flatnonzero((first_steps == 1).sum(axis=0) >= 4)[:EXAMINED]
    names = _index_names(labels)
    found = [
        j
        for j in sorted({*suspects.tolist(), *names})
        if _numbers_the_rows(values[:, j], names.get(j))
    ]
    if not found:
        return None
    return (
        f"X seems to hold row numbers in {name_variables(found, labels)}, which would be a node "
        "of the network, linked to whatever drifts down the table. Drop it, or read the file with "
        "index_col=0."
    )


def _index_names(labels: Labels) -> dict[int, str]:
    """The columns that are named like an index, and lie where one is saved: first or last."""
    if not labels:
        return {}
    places = [*range(min(len(labels), 3)), len(labels) - 1]
    return {j: str(labels[j]) for j in places if _INDEX_NAME.fullmatch(str(labels[j]))}


def _numbers_the_rows(column: Floats, index_name: str | None) -> bool:
    if (column != column.round()).any():
        return False
    n_rows = len(column)
    n_distinct = len(np.unique(column))
    steps = np.diff(column)
    counting = np.mean(steps == 1)
    # Several tables may have been stacked, each with its own numbers.
    if counting >= 0.9 and n_distinct >= min(n_rows, max(n_rows / 10, _LONGEST_CYCLE + 1)):
        return True
    # Rows may have been dropped since they were numbered.
    if counting >= 0.6 and (steps > 0).all():
        return True
    # Shuffled numbers show only by their name.
    if index_name is None or column.min() < 0:
        return False
    if index_name.startswith("Unnamed: 0"):
        return n_distinct >= n_rows / 2
    return n_distinct == n_rows
