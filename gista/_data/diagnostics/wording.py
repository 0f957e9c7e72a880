"""Names and lists, as the warnings write them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from ..._types import Indices, Labels
from ..._validation.frames import axes_of
from ..reading import Reading

_MOST_LISTED = 6


def listed(names: Sequence[str], incomplete: bool = False) -> str:
    """As in "a, b and c". An `incomplete` list ends in "and others"."""
    first = ", ".join(names[: _MOST_LISTED - 1])
    if incomplete:
        return f"{first} and others"
    if len(names) > _MOST_LISTED:
        return f"{first} and {len(names) - _MOST_LISTED + 1} others"
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"


def name_variables(columns: Iterable[Any], labels: Labels, incomplete: bool = False) -> str:
    """As in "variables 'a' and 'b'"."""
    names = [str(j) if labels is None else repr(labels[j]) for j in columns]
    noun = "variable" if len(names) == 1 else "variables"
    return f"{noun} {listed(names, incomplete)}"


def name_rows(rows: Indices, X: Any, n_rows: int) -> str:
    """As in "Rows 3 and 8", by the labels of the caller's table `X` if it has any."""
    index = None if X is None else axes_of(X)[0]
    labels: Sequence[Any] = range(n_rows)
    if index is not None and len(index) == n_rows:
        labels = list(index)
    names = [_quoted(labels[row]) for row in rows]
    noun = "Row" if len(names) == 1 else "Rows"
    return f"{noun} {listed(names)}"


def _quoted(label: Any) -> str:
    return repr(str(label)) if isinstance(label, str) else str(label)


def after_making_holes(reading: Reading) -> str:
    """The end of a sentence that advises NaN: what else this entry point then needs."""
    if reading.missing != "raise":
        return ""
    takes_holes = "missing" in reading.offered and not reading.assume_centered
    if takes_holes and not reading.correlation.takes_log_ratios:
        return "; then use missing='pairwise', or drop the incomplete rows"
    return "; then drop the incomplete rows"
