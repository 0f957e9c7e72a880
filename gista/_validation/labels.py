"""Matching labels, which a trip through a text file may have turned from numbers to strings."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from .._runtime.errors import warn_caller
from .._types import Labels
from .frames import as_frame, axes_of, index_of

_MOST_NAMED = 5
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d)?)(\.\d+)?)?")
_READ_AS = {"TRUE": "True", "true": "True", "FALSE": "False", "false": "False"}
_READ_AS |= dict.fromkeys(("NA", "N/A", "None", "null", "NULL", "NaN", "<NA>"), "nan")


def spelling(label: Any) -> Any:
    """What is left of a label in a text file: 7, 7.0 and "007" are one, as are a date's forms."""
    text = str(label).strip()
    if _NUMBER.fullmatch(text):
        return int(text) if text.isdecimal() else float(text)
    if moment := _MOMENT.fullmatch(text):
        return moment[1], *(part.rstrip("0:.") for part in moment.groups("")[1:])
    return _READ_AS.get(text, text)


def partners(own: Sequence[Any], labels: Sequence[Any]) -> list[int | None]:
    """For each of `labels`, its position in `own`, or None unless it has exactly one."""
    found: list[int | None] = [None] * len(labels)
    left, wanted = list(range(len(own))), list(range(len(labels)))
    # The exact text comes first, to tell "1.1" from "1.10".
    for spell in (str, spelling):
        position = _unique((spell(own[i]), i) for i in left)
        for key, j in _unique((spell(labels[j]), j) for j in wanted).items():
            found[j] = position.get(key)
        left, wanted = sorted(set(left) - set(found)), [j for j in wanted if found[j] is None]
    return found


def _unique(pairs: Iterable[tuple[Any, int]]) -> dict[Any, int]:
    listed = list(pairs)
    counts = Counter(key for key, _ in listed)
    return {key: position for key, position in listed if counts[key] == 1}


def row_order(rows: Any, columns: Any) -> list[int] | None:
    """The row that belongs to each column; None unless both have the same distinct labels."""
    if rows is None or columns is None or len(rows) != len(columns):
        return None
    order = [row for row in partners(list(rows), list(columns)) if row is not None]
    return order if len(order) == len(columns) else None


def listing(labels: Sequence[Any], show: Callable[[Any], str] = repr) -> str:
    more = len(labels) - _MOST_NAMED
    return ", ".join(map(show, labels[:_MOST_NAMED])) + f" and {more} more" * (more > 0)


def mismatch(own: Sequence[Any], labels: Sequence[Any]) -> str:
    """Name the labels without a partner, or else those with several."""
    given, wanted = Counter(map(spelling, own)), Counter(map(spelling, labels))
    faults = {
        "has the unknown {}": [label for label in own if spelling(label) not in wanted],
        "lacks {}": [label for label in labels if spelling(label) not in given],
    }
    if not any(faults.values()):
        repeated = given | wanted
        faults = {
            "cannot tell apart the repeats of {}": [x for x in own if repeated[spelling(x)] > 1]
        }
    return " and ".join(
        fault.format(listing(list(dict.fromkeys(named))))
        for fault, named in faults.items()
        if named
    )


def _displaced(own: Sequence[Any], labels: Sequence[Any]) -> list[int]:
    """Where a known label stands in the place of another, even if its case is wrong."""
    given, wanted = ([spelling(str(x).casefold()) for x in side] for side in (own, labels))
    known = set(wanted)
    return [i for i, label in enumerate(given) if label != wanted[i] and label in known]


def column_order(
    own: Labels, labels: Labels, name: str, owner: str = "the first group", *, strict: bool = True
) -> list[int] | None:
    """The positions that bring things labelled `own` into the order of `owner`'s `labels`.

    None means by position. That is also the answer, with a warning, if some labels have no
    partner but all the others are in their places. Without `strict` they need not be.
    """
    if own is None or labels is None or own == labels:
        return None
    if order := row_order(own, labels):
        return None if order == sorted(order) else order
    unmatched = f"{name} cannot be matched by label: it {mismatch(own, labels)}."
    if len(own) != len(labels):
        raise ValueError(unmatched)

    def compared(places: list[int]) -> str:
        return listing(places, lambda i: f"{own[i]!r} where {owner} has {labels[i]!r}")

    if strict and (moved := _displaced(own, labels)):
        raise ValueError(f"{unmatched} It also has labels in another order: {compared(moved)}.")
    if differing := [i for i, x in enumerate(own) if spelling(x) != spelling(labels[i])]:
        warn_caller(
            f"{name} is applied by position, but its labels differ: it has {compared(differing)}."
        )
    return None


def by_label(
    values: Any, labels: Sequence[Any], name: str, *, spare: bool = False, kind: str = "labels"
) -> list[Any]:
    """One of `values` for each label: by label from a mapping or a Series, and otherwise in turn.

    A Series goes in turn if its index only counts from 0, or has nothing in common with `labels`.
    `spare` lets a mapping or a Series hold other labels too. `kind` is what messages call them.
    """
    keys, listed = keys_and_values(values)
    if keys is not None:
        found = [i for i in partners(keys, labels) if i is not None]
        series = not isinstance(values, Mapping)
        if len(found) == len(labels) and (spare or len(keys) == len(labels)):
            if series and _counts(keys) and found != sorted(found):
                warn_caller(
                    f"{name} is matched by its index to the {kind} {listing(labels)}, though that "
                    "index only counts from 0. Pass a list to go by position, or a dict by label."
                )
            return [listed[i] for i in found]
        # Labels that count from 0 may be mere positions, to which a rising index adds nothing.
        rising = all(type(key) is int for key in keys) and keys == sorted(keys)
        in_turn = (
            _counts(keys) or keys == list(labels) or (_counts(labels) and (rising or not found))
        )
        if not (series and in_turn):
            if found or not series or len(keys) != len(labels):
                raise ValueError(
                    f"{name} cannot be matched by label: it {mismatch(keys, labels)}. "
                    f"It must name the {kind} {listing(labels)}."
                )
            column_order(tuple(keys), tuple(labels), name, "the data")
    if len(listed) != len(labels):
        raise ValueError(
            f"{name} must have one entry for each of the {len(labels)} {kind}, not {len(listed)}"
        )
    return listed


def _counts(labels: Sequence[Any]) -> bool:
    return all(isinstance(label, Integral) and label == i for i, label in enumerate(labels))


def keys_and_values(values: Any) -> tuple[list[Any] | None, list[Any]]:
    """The labels of a mapping or a Series, or None, and the entries.

    A Series comes back from a file as a frame, with its labels in the index or the first column.
    """
    if isinstance(values, Mapping):
        return list(values), list(values.values())
    if (index := index_of(values)) is not None:
        return list(index), values.to_numpy().ravel().tolist()
    if (frame := as_frame(values)) is not None:
        columns = [column.to_list() for column in frame.iter_columns()]
        if len(columns) == 1:
            return axes_of(values)[0], columns[0]
        return (columns[0], columns[1]) if len(columns) == 2 else (None, [])
    iterable = isinstance(values, Iterable) and getattr(values, "ndim", 1) > 0
    return None, list(values) if iterable else []


def warn_if_reordered(X: Any, values: Any, name: str) -> None:
    """Warn if `values`, which go with X's rows by position, have X's index in another order."""
    if (own := index_of(values)) is None or (rows := axes_of(X)[0]) is None:
        return
    if len(own) != len(rows):
        return
    import pandas as pd

    own, rows = own.to_flat_index(), pd.Index(rows).to_flat_index()
    if (own.inferred_type == "string") != (rows.inferred_type == "string"):
        own, rows = own.astype(str), rows.astype(str)
    if not own.equals(rows) and own.isin(rows).all() and rows.isin(own).all():
        warn_caller(
            f"{name} has the index of X in another order, but is applied by position. To match "
            f"the rows by label, pass {name}.loc[X.index]; to go by position, {name}.to_numpy()."
        )


def check_labels(own: Labels, labels: Labels, name: str) -> None:
    """Check the labels of a table that can only be applied by position."""
    if column_order(own, labels, name, "the fit"):
        raise ValueError(f"{name} has the expected labels in another order. Reorder it.")
