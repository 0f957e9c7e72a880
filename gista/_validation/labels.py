"""Matching labels, which a trip through a text file may have turned from numbers to strings."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._runtime.errors import warn_caller
from .._types import Labels
from .frames import as_frame, axes_of, index_of

_MOST_NAMED = 5  # labels in a message
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d)?)(\.\d+)?)?")
# Words that readers of text files turn into values, and those values as text.
_READ_AS = {"TRUE": "True", "true": "True", "FALSE": "False", "false": "False"}
_READ_AS |= dict.fromkeys(("NA", "N/A", "None", "null", "NULL", "NaN", "<NA>"), "nan")


def spelling(label: Any) -> Any:
    """What is left of a label in a text file: 7, 7.0 and "007" are one, as are a date's forms."""
    text = str(label).strip()
    if _NUMBER.fullmatch(text):
        return int(text) if text.isdecimal() else float(text)
    moment = _MOMENT.fullmatch(text)
    if moment:
        day, time, fraction = moment.groups("")
        return day, time.rstrip("0:."), fraction.rstrip("0:.")
    return _READ_AS.get(text, text)


def _as_written(label: Any) -> tuple[bool, str]:
    return isinstance(label, str), str(label)


def partners(own: Sequence[Any], labels: Sequence[Any]) -> list[int | None]:
    """For each of `labels`, its position in `own`, or None unless it has exactly one."""
    found: list[int | None] = [None] * len(labels)
    free = list(range(len(own)))
    unmatched = list(range(len(labels)))
    # From the strictest likeness to the loosest, to tell 1 from "1", and "1.1" from "1.10".
    for key in (_as_written, str, spelling):
        position_of = _sole_positions(own, free, key)
        for wanted, j in _sole_positions(labels, unmatched, key).items():
            found[j] = position_of.get(wanted)
        unmatched = [j for j in unmatched if found[j] is None]
        if not unmatched:
            break
        free = sorted(set(free) - set(found))
    return found


def _sole_positions(
    labels: Sequence[Any], positions: list[int], key: Callable[[Any], Any]
) -> dict[Any, int]:
    """The position of each key that occurs only once among these positions."""
    keys = [key(labels[i]) for i in positions]
    counts = Counter(keys)
    return {one: i for one, i in zip(keys, positions, strict=True) if counts[one] == 1}


def row_order(rows: Any, columns: Any) -> list[int] | None:
    """The row that belongs to each column; None unless both have the same distinct labels."""
    if rows is None or columns is None or len(rows) != len(columns):
        return None
    order = [row for row in partners(list(rows), list(columns)) if row is not None]
    return order if len(order) == len(columns) else None


def listing(labels: Sequence[Any], show: Callable[[Any], str] = repr) -> str:
    """The first few labels, for a message."""
    text = ", ".join(map(show, labels[:_MOST_NAMED]))
    if len(labels) > _MOST_NAMED:
        text += f" and {len(labels) - _MOST_NAMED} more"
    return text


def mismatch(own: Sequence[Any], labels: Sequence[Any]) -> str:
    """Name the labels without a partner, or else those with several."""
    given = Counter(map(spelling, own))
    wanted = Counter(map(spelling, labels))
    unknown = [label for label in own if spelling(label) not in wanted]
    lacking = [label for label in labels if spelling(label) not in given]
    faults = []
    if unknown:
        faults.append(f"has the unknown {_list_once(unknown)}")
    if lacking:
        faults.append(f"lacks {_list_once(lacking)}")
    if faults:
        return " and ".join(faults)
    most_uses = given | wanted
    repeated = [label for label in own if most_uses[spelling(label)] > 1]
    return f"cannot tell apart the repeats of {_list_once(repeated)}" if repeated else ""


def _list_once(labels: list[Any]) -> str:
    return listing(list(dict.fromkeys(labels)))


def column_order(
    own: Labels, labels: Labels, name: str, owner: str = "the first group", *, strict: bool = True
) -> list[int] | None:
    """The positions that bring things labelled `own` into the order of `owner`'s `labels`.

    None means by position. That is also the answer, with a warning, if some labels have no
    partner but all the others are in their places. Without `strict` they need not be.
    """
    if own is None or labels is None or own == labels:
        return None
    order = row_order(own, labels)
    if order:
        return None if order == sorted(order) else order
    unmatched = f"{name} cannot be matched by label: it {mismatch(own, labels)}."
    if len(own) != len(labels):
        raise ValueError(unmatched)

    def compared(places: list[int]) -> str:
        return listing(places, lambda i: f"{own[i]!r} where {owner} has {labels[i]!r}")

    moved = _displaced(own, labels) if strict else []
    if moved:
        raise ValueError(f"{unmatched} It also has labels in another order: {compared(moved)}.")
    differing = [i for i, label in enumerate(own) if spelling(label) != spelling(labels[i])]
    if differing:
        warn_caller(
            f"{name} is applied by position, but its labels differ: it has {compared(differing)}."
        )
    return None


def _displaced(own: Sequence[Any], labels: Sequence[Any]) -> list[int]:
    """Where a known label stands in the place of another, even if its case is wrong."""
    given = [spelling(str(label).casefold()) for label in own]
    wanted = [spelling(str(label).casefold()) for label in labels]
    known = set(wanted)
    return [i for i, label in enumerate(given) if label != wanted[i] and label in known]


def check_labels(own: Labels, labels: Labels, name: str) -> None:
    """Check the labels of a table that can only be applied by position."""
    if column_order(own, labels, name, "the fit"):
        raise ValueError(f"{name} has the expected labels in another order. Reorder it.")


def by_label(
    values: Any, labels: Sequence[Any], name: str, *, spare: bool = False, kind: str = "labels"
) -> list[Any]:
    """One of `values` for each label: by label from a mapping or a Series, and otherwise in turn.

    A Series goes in turn if its index only counts from 0, or has nothing in common with `labels`.
    `spare` lets a mapping or a Series hold other labels too. `kind` is what messages call them.
    """
    keys, entries = keys_and_values(values)
    if keys is None:
        return _in_turn(entries, labels, name, kind)

    is_series = not isinstance(values, Mapping)
    found = [i for i in partners(keys, labels) if i is not None]
    if len(found) == len(labels) and (spare or len(keys) == len(labels)):
        if is_series and _count_from_zero(keys) and found != sorted(found):
            warn_caller(
                f"{name} is matched by its index to the {kind} {listing(labels)}, though that "
                "index only counts from 0. Pass a list to go by position, or a dict by label."
            )
        return [entries[i] for i in found]

    if is_series and _index_names_nothing(keys, labels, any_found=bool(found)):
        return _in_turn(entries, labels, name, kind)
    if is_series and not found and len(keys) == len(labels):
        column_order(tuple(keys), tuple(labels), name, "the data")  # which warns that they differ
        return entries
    raise ValueError(
        f"{name} cannot be matched by label: it {mismatch(keys, labels)}. "
        f"It must name the {kind} {listing(labels)}."
    )


def _in_turn(entries: list[Any], labels: Sequence[Any], name: str, kind: str) -> list[Any]:
    if len(entries) != len(labels):
        raise ValueError(
            f"{name} must have one entry for each of the {len(labels)} {kind}, not {len(entries)}"
        )
    return entries


def _index_names_nothing(keys: list[Any], labels: Sequence[Any], any_found: bool) -> bool:
    """Whether a Series' index says no more than the order of its entries does."""
    if _count_from_zero(keys) or keys == list(labels):
        return True
    # Labels that count from 0 may be mere positions, to which a rising index adds nothing.
    rising = all(type(key) is int for key in keys) and keys == sorted(keys)
    return _count_from_zero(labels) and (rising or not any_found)


def _count_from_zero(labels: Sequence[Any]) -> bool:
    return all(isinstance(label, Integral) and label == i for i, label in enumerate(labels))


def keys_and_values(values: Any) -> tuple[list[Any] | None, list[Any]]:
    """The labels of a mapping or a Series, or None, and the entries.

    A Series comes back from a file as a frame, with its labels in the index or the first column.
    """
    if isinstance(values, Mapping):
        return list(values), list(values.values())
    index = index_of(values)
    if index is not None:
        return list(index), values.to_numpy().ravel().tolist()
    frame = as_frame(values)
    if frame is not None:
        columns = [column.to_list() for column in frame.iter_columns()]
        if len(columns) == 1:
            rows, _ = axes_of(values)
            return rows, columns[0]
        if len(columns) == 2:
            return columns[0], columns[1]
        return None, []
    if isinstance(values, Iterable) and getattr(values, "ndim", 1) > 0:
        return None, list(values)
    return None, []


def chosen_variables(variables: Any, labels: Sequence[Any]) -> NDArray[np.bool_]:
    """A flag for each variable, from one label, several, or such flags."""
    known = set(labels)
    is_one = isinstance(variables, str) or not isinstance(variables, Iterable)
    if is_one or (isinstance(variables, tuple) and variables in known):
        variables = [variables]
    names = [name.item() if isinstance(name, np.str_) else name for name in variables]

    are_flags = all(isinstance(name, bool | np.bool_) for name in names)
    if names and are_flags:
        if len(names) != len(labels):
            raise ValueError(f"variables has {len(names)} flags for {len(labels)} variables.")
        chosen = np.array(names)
    else:
        for name in names:
            if not isinstance(name, Hashable) or name not in known:
                raise ValueError(f"There is no variable {name!r}. {_suggestion(name, labels)}")
        wanted = set(names)
        chosen = np.array([label in wanted for label in labels])
    if not chosen.any():
        raise ValueError("variables must name at least one variable.")
    return chosen


def _suggestion(name: Any, labels: Sequence[Any]) -> str:
    by_spelling = {str(label).casefold(): label for label in labels}
    near = get_close_matches(str(name).casefold(), by_spelling)
    if near:
        return f"Did you mean {' or '.join(repr(by_spelling[text]) for text in near)}?"
    return f"The variables are {listing(labels)}."
