"""Which columns count as ordinal."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._types import Floats, Labels
from ..._validation.frames import Categories
from ..._validation.samples import refuse_columns
from .levels import levels_of

_USUAL_LEVELS = 7  # qgraph's rule: whole numbers with more levels are continuous
_ROWS_A_LEVEL = 3  # fewer may be a short table of distinct measurements
_MOST_LEVELS = 101  # a scale from 0 to 100 is the longest that surveys use


def find_ordinal(
    samples: Floats, labels: Labels, categories: Categories, chosen: Any, *, tied: bool = False
) -> NDArray[np.bool_]:
    """Flag the `chosen` columns if they can be ordinal, or else those that qgraph would.

    With `tied`, a few levels that recur need not be whole: they may have been standardised.
    """
    levels = levels_of(samples)
    counts = np.array([len(column) for column in levels])
    whole = np.array([(column == column.round()).all() for column in levels])
    declared = np.zeros(len(levels), dtype=bool)
    declared[list(categories)] = True
    if tied:
        present = np.count_nonzero(~np.isnan(samples), axis=0)
        whole |= (counts <= _USUAL_LEVELS) & (_ROWS_A_LEVEL * counts <= present)
    if chosen is None:
        ordinal = declared | (whole & (counts <= _USUAL_LEVELS))
    else:
        ordinal = column_mask(chosen, labels, len(levels))

    advice = "Treat it as continuous, with method='mixed'"
    fractions = "cannot be ordinal: it holds fractions and is not an ordered categorical"
    refuse_columns(ordinal & ~(whole | declared), labels, f"{fractions}. {advice}")
    too_long = f"cannot be ordinal: it has more than {_MOST_LEVELS} levels"
    refuse_columns(ordinal & (counts > _MOST_LEVELS), labels, f"{too_long}. {advice}")
    return ordinal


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
