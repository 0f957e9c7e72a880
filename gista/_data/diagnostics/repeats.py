"""Rows that were copied, and would count as new evidence."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..._types import Floats, Indices
from ..table import Table
from .harm import adds_false_edges
from .profile import FEWEST_ROWS, Profile, some_of

_FEWEST_COLUMNS = 2
_PARTS = 4  # of the columns: two rows that differ in only one part are near copies
_MANY_PATTERNS = 20  # so many do not all occur an even number of times by chance
_MULTIPLIERS = np.random.default_rng(0).integers(2**63, size=64, dtype=np.uint64) | np.uint64(1)
_WEIGHTS = _MULTIPLIERS / 2.0**63
_NEIGHBOURS_A_REPEAT = 3  # chance gives more near copies than this for each exact one


def describe_repeats(profile: Profile, table: Table) -> str | None:
    if profile.n_columns < _FEWEST_COLUMNS or not _may_repeat(profile):
        return None
    block = profile.block(some_of(np.arange(profile.n_columns), len(_MULTIPLIERS)))
    if not adds_false_edges(profile.n_columns, inflation=_rough_inflation(block)):
        return None

    hashed = _hashed_cells(block)
    _, first, pattern, counts = np.unique(
        hashed.sum(axis=1), return_index=True, return_inverse=True, return_counts=True
    )
    copies = _copies(block[first], hashed[first], counts)
    n_copied = profile.n_rows - len(counts)
    inflation = 1 + (copies * (copies - 1)).sum() / profile.n_rows
    if not adds_false_edges(profile.n_columns, inflation=inflation) or _is_a_resample(counts):
        return None
    # In a series, a value that is carried forward is memory, for which serial=True allows.
    if table.reading.serial and np.count_nonzero(np.diff(pattern) == 0) > n_copied / 2:
        return None
    return (
        f"{n_copied} of the {profile.n_rows} rows of X repeat other rows exactly, as when two "
        "exports overlap or a merge multiplies rows. Copies count as new evidence, so chance will "
        "pass for structure. Keep only the distinct rows, as with X.drop_duplicates() or "
        "numpy.unique(X, axis=0)."
    )


def _may_repeat(profile: Profile) -> bool:
    """No row repeats if some column has no value twice."""
    if profile.ties.max() == 0 and not profile.is_sampled:
        return False
    column = np.sort(profile.column(int(profile.ties.argmin())))
    return bool((column[1:] == column[:-1]).any() or np.isnan(column[-2]))


def _hashed_cells(block: Floats) -> NDArray[np.uint64]:
    """Whole numbers whose sum over any columns tells rows apart, and knows no rounding."""
    bits = np.ascontiguousarray(block + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
    return (bits ^ (bits >> np.uint64(32))) * _MULTIPLIERS[: block.shape[1]]


def _rough_inflation(block: Floats) -> float:
    """Of a correlation's variance, if all rows that have the same weighted sum were copies."""
    # A hole counts as a number that the data hardly hold.
    sums = np.sort(np.where(np.isnan(block), np.pi, block) @ _WEIGHTS[: block.shape[1]])
    ends = np.flatnonzero(sums[1:] != sums[:-1]) + 1
    counts = np.diff(ends, prepend=0, append=len(sums))
    return float(counts @ counts / len(sums))


def _copies(distinct: Floats, hashed: NDArray[np.uint64], counts: Indices) -> Indices:
    """How often each distinct row occurs, but 1 where chance could explain its repeats.

    People give the same few answers by chance, and then often give nearly the same too. Copies
    are exact, and have no such neighbours.
    """
    if len(counts) >= _MANY_PATTERNS and np.gcd.reduce(counts) > 1:
        return np.full(len(counts), np.gcd.reduce(counts))
    whole = hashed.sum(axis=1)
    has_neighbour = np.zeros(len(counts), bool)
    for part in np.array_split(hashed, min(_PARTS, hashed.shape[1]), axis=1):
        rest = whole - part.sum(axis=1)
        _, group, sizes = np.unique(rest, return_inverse=True, return_counts=True)
        has_neighbour |= sizes[group] > 1
    # A row of holes, of zeros or of one answer throughout is no copy of another.
    varies = np.fmin.reduce(distinct, axis=1) < np.fmax.reduce(distinct, axis=1)
    is_copied = (counts > 1) & ~has_neighbour & varies
    n_copies = (counts[is_copied] - 1).sum()
    if len(counts) < FEWEST_ROWS or _NEIGHBOURS_A_REPEAT * n_copies <= has_neighbour.sum():
        return np.ones_like(counts)
    return np.where(is_copied, counts, 1)


def _is_a_resample(counts: Indices) -> bool:
    """Whether the counts are those of a bootstrap, whose caller repeats rows on purpose."""
    n_rows = int(counts.sum())
    error = 3 * math.sqrt(n_rows)
    # Poisson's shares of the rows that are drawn at all, once and twice, with their deviations.
    return bool(
        abs(len(counts) - 0.632 * n_rows) < 0.32 * error
        and abs(np.count_nonzero(counts == 1) - 0.368 * n_rows) < 0.49 * error
        and abs(np.count_nonzero(counts == 2) - 0.184 * n_rows) < 0.32 * error
    )
