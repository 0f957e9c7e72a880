"""Which columns count as ordinal."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._types import Floats, Indices, Labels
from ..._validation.frames import Categories
from ..._validation.samples import column_chunks, refuse_columns

_USUAL_LEVELS = 7  # qgraph's rule: whole numbers with more levels are continuous
_ROWS_A_LEVEL = 3  # fewer may be a short table of distinct measurements
_MOST_LEVELS = 101  # a scale from 0 to 100 is the longest that surveys use
_GLANCE = 16  # rows, in which most continuous columns show that they have too many levels
_FEWEST_COUNTED = 50  # columns in a table of counts, such as of genes or taxa
_FEWEST_ABUNDANT = 2  # of them; a checklist of symptoms may have one, such as a total


def find_ordinal(
    samples: Floats, labels: Labels, categories: Categories, chosen: Any, *, tied: bool = False
) -> NDArray[np.bool_]:
    """Flag the `chosen` columns if they can be ordinal, or else those that qgraph would.

    With `tied`, a few levels that recur need not be whole: they may have been standardised.
    """
    p = samples.shape[1]
    declared = np.zeros(p, dtype=bool)
    declared[list(categories)] = True
    if chosen is None:
        candidates = declared | (_count_levels(samples[:_GLANCE]) <= _USUAL_LEVELS)
    else:
        candidates = column_mask(chosen, labels, p)

    counts = np.zeros(p, int)
    whole = np.zeros(p, dtype=bool)
    listed = np.flatnonzero(candidates)
    for chunk in column_chunks(len(samples), len(listed)):
        columns = listed[chunk]
        values = samples[:, columns]
        holes = np.isnan(values)
        counts[columns] = _count_levels(values)
        whole[columns] = ((values == values.round()) | holes).all(axis=0)
        if tied:
            most_levels = np.minimum(
                np.count_nonzero(~holes, axis=0) / _ROWS_A_LEVEL, _USUAL_LEVELS
            )
            whole[columns] |= counts[columns] <= most_levels
    ordinal = candidates
    if chosen is None:
        ordinal = declared | (whole & (counts <= _USUAL_LEVELS))

    advice = "Treat it as continuous, with method='mixed'"
    fractions = "cannot be ordinal: it holds fractions and is not an ordered categorical"
    refuse_columns(ordinal & ~(whole | declared), labels, f"{fractions}. {advice}")
    too_long = f"cannot be ordinal: it has more than {_MOST_LEVELS} levels"
    refuse_columns(ordinal & (counts > _MOST_LEVELS), labels, f"{too_long}. {advice}")
    return ordinal


def _count_levels(samples: Floats) -> Indices:
    """Each column's number of distinct values."""
    ordered = np.array(samples.T, order="C")
    ordered.sort(axis=1)
    is_new = ~np.isnan(ordered)
    is_new[:, 1:] &= ordered[:, 1:] != ordered[:, :-1]
    return np.count_nonzero(is_new, axis=1)


def holds_sparse_counts(samples: Floats) -> bool:
    """Whether most columns are mostly zero, and some run from zero through many values.

    The columns with few levels are then rare counts, and no ratings.
    """
    n, p = samples.shape
    if p < _FEWEST_COUNTED or np.fmin.reduce(samples, axis=None) < 0:
        return False
    n_mostly_zero = n_abundant = 0
    for chunk in column_chunks(n, p):
        values = samples[:, chunk]
        zeros = np.count_nonzero(values == 0, axis=0)
        n_mostly_zero += int(np.count_nonzero(zeros > n / 2))
        if n_abundant < _FEWEST_ABUNDANT:
            levels = _count_levels(values[:, zeros > 0])
            n_abundant += int(np.count_nonzero(levels > _USUAL_LEVELS))
    return n_mostly_zero >= p / 2 and n_abundant >= _FEWEST_ABUNDANT


def column_mask(chosen: Any, labels: Labels, p: int) -> NDArray[np.bool_]:
    """Flags from a list of labels, of positions or of flags, or from a dict of flags by label.

    Labels go before positions.
    """
    if hasattr(chosen, "keys"):
        chosen = _entries_of(chosen, labels)
    is_list = np.iterable(chosen) and not isinstance(chosen, str)
    chosen = list(chosen) if is_list else [chosen]
    if _are_flags(chosen):
        if len(chosen) != p:
            raise ValueError(f"ordinal has {len(chosen)} flags, but X has {p} columns.")
        return np.array(chosen)
    mask = np.zeros(p, dtype=bool)
    for item in chosen:
        if labels and item in labels:
            mask |= [label == item for label in labels]
        elif isinstance(item, Integral) and 0 <= int(item) < p:
            mask[int(item)] = True
        else:
            raise ValueError(f"ordinal names {item!r}, which is not a column of X.")
    return mask


def _are_flags(items: list[Any]) -> bool:
    return bool(items) and all(isinstance(item, bool | np.bool_) for item in items)


def _entries_of(chosen: Any, labels: Labels) -> Any:
    """A dict's or a Series' flags: by label, or in turn if the table has none of their labels."""
    keys = list(chosen.keys())
    if labels and set(keys) == set(labels):
        return [chosen[label] for label in labels]
    if isinstance(chosen, Mapping) and _are_flags(list(chosen.values())):
        if set(keys).isdisjoint(labels or ()):
            return list(chosen.values())
        return [key for key in keys if chosen[key]]
    return chosen
