"""Matching labels, which a trip through a text file may have turned from numbers to strings."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._runtime.errors import warn_caller
from .._types import Labels

_MOST_NAMED = 5


def _spellings(labels: Iterable[Any]) -> list[str]:
    """Labels as text, in which 7, "7" and "007" are the same."""
    texts = (str(label).strip() for label in labels)
    return [text.lstrip("0") or "0" if text.isdigit() else text for text in texts]


def row_order(rows: Any, columns: Any) -> list[int] | None:
    """The row that belongs to each column; None unless both have the same distinct labels."""
    if rows is None or columns is None:
        return None
    position = {label: row for row, label in enumerate(_spellings(rows))}
    wanted = _spellings(columns)
    if len(position) == len(rows) == len(wanted) and position.keys() == set(wanted):
        return [position[label] for label in wanted]
    return None


def check_labels(own: Labels, labels: Labels, name: str) -> None:
    """Check the labels of a matrix that will be applied by position to S, which has `labels`."""
    if own is None or labels is None or own == labels:
        return
    given, wanted = _spellings(own), _spellings(labels)
    differing = [i for i in range(len(own)) if given[i] != wanted[i] and own[i] != labels[i]]
    if not differing:
        return
    displaced = {wanted[i] for i in differing}
    moved = [i for i in differing if given[i] in displaced]
    named = moved + [i for i in differing if given[i] not in displaced]
    listing = ", ".join(f"{own[i]!r} where S has {labels[i]!r}" for i in named[:_MOST_NAMED])
    if len(named) > _MOST_NAMED:
        listing += f", and {len(named) - _MOST_NAMED} more"
    if moved:
        raise ValueError(f"{name} has labels of S in another order: {listing}. Reorder it like S.")
    warn_caller(f"{name} is applied by position, but its labels differ: it has {listing}.")
