"""Which group each sample belongs to: by a label for each row, or by a table for each group."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._runtime.errors import warn_caller
from .._types import Indices
from .frames import as_column, categories_of
from .labels import by_label, spelling

_ONE_TYPE = "{} must hold labels of one type, and none may be missing."


class _Order(NamedTuple):
    """A sequence of groups."""

    positions: Indices  # among their sorted names
    guess: str | None = None  # how it was found, if the caller did not declare it


def tables_by_group(
    X: Any, y: Any, sample_weight: Any, fitted: tuple[Any, ...] | None = None
) -> dict[Any, Any] | None:
    """The tables by name, or None if X is one table. `y`, or else `fitted`, names a list's."""
    if sparse.issparse(X):  # a DOK array is a dict too
        return None
    if isinstance(X, Mapping):
        tables = list(X.values())
    elif isinstance(X, list | tuple) or getattr(X, "ndim", 2) == 3:
        tables = list(X)
    else:
        return None
    if not (tables and all(map(_is_table, tables))):
        return None

    if isinstance(X, Mapping):
        names = list(X)
    elif y is not None:
        names = _names_at(y, read_labels(y).ravel(), slice(None))
    else:
        names = list(fitted or range(len(tables)))
    if not len(set(names)) == len(names) == len(tables):
        raise ValueError(f"X holds {len(tables)} tables, which need a distinct name each: {names}.")
    if sample_weight is not None:
        raise ValueError("sample_weight goes with one table and y, not with several tables.")
    return dict(zip(names, tables, strict=True))


def _is_table(X: Any) -> bool:
    """Several tables of counts from the same samples pass for one."""
    if isinstance(X, list | tuple) and len(X) and len(getattr(X[0], "shape", ())) > 1:
        return True
    return len(np.shape(X)) == 2


def read_memberships(y: Any, n_rows: int, in_sequence: bool) -> tuple[tuple[Any, ...], Indices]:
    """The groups in order, and the position of each row's among them.

    `in_sequence` says that the order matters to the model, so that a guess at it is announced.
    """
    if y is None:
        raise ValueError(
            "A joint fit requires y to be passed, but the target y is None: name each row's "
            "group, or pass a list of tables."
        )
    labels = read_labels(y)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"y must name the group of each of {n_rows} rows, not {labels.shape}.")
    labels = labels.ravel()
    try:
        distinct, first_rows, codes = np.unique(labels, return_index=True, return_inverse=True)
    except TypeError:
        raise ValueError(_ONE_TYPE.format("y")) from None
    names = _names_at(y, labels, first_rows)

    order = _declared_order(y, first_rows)
    if order is None and in_sequence and isinstance(distinct[0], str | bytes):
        order = _order_of_words(names, first_rows, codes)
    if order is None:
        order = _Order(np.arange(len(names)))
    groups = tuple(names[k] for k in order.positions)
    if in_sequence and order.guess and len(groups) > 2:  # two groups are neighbours in any order
        warn_caller(
            f"y declares no order, so sequential coupling links the groups {order.guess}: "
            f"{', '.join(map(repr, groups))}. To set the order, make y an ordered categorical, "
            "numbers or dates, or pass a dict of tables."
        )
    return groups, order.positions.argsort()[codes]


def read_labels(values: Any, name: str = "y") -> np.ndarray:
    """Labels as an array, in which no hole has become "nan", and 1 has not merged with "1"."""
    column = as_column(values)
    if column is not None:
        _refuse_missing(column.is_null().to_numpy(), name)
        labels = np.asarray(column.to_native())
        _refuse_missing(labels != labels, name)
        return labels

    labels = np.asarray(values)
    if np.ma.isMaskedArray(values):
        _refuse_missing(np.ma.getmaskarray(values), name)
    if labels.dtype.kind not in "OSU":
        _refuse_missing(labels != labels, name)
        return labels
    given = np.asarray(values, dtype=object).ravel().tolist()
    _refuse_missing(np.array([is_missing(label) for label in given]), name)
    if labels.dtype.kind != "O":
        _refuse_merged(given, labels.ravel().tolist(), name)
    return labels


def _refuse_missing(missing: np.ndarray, name: str) -> None:
    if missing.any():
        raise ValueError(
            f"{_ONE_TYPE.format(name)} Entry {missing.argmax()} (counting from 0) is missing."
        )


def _refuse_merged(given: list[Any], texts: list[Any], name: str) -> None:
    """Refuse labels that differ, but have become one text."""
    first_with_text: dict[Any, Any] = {}
    for label, text in dict(zip(given, texts, strict=True)).items():
        other = first_with_text.setdefault(text, label)
        if other is not label:
            raise ValueError(
                f"{name} must hold labels of one type, but holds both {other!r} and {label!r}. "
                "Write them alike if they mean the same, and otherwise rename one."
            )


def is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas' NA has no truth value
        return True


def _names_at(y: Any, labels: np.ndarray, rows: Indices | slice) -> list[Any]:
    """The labels of these rows, as the caller wrote them."""
    if labels.dtype.kind in "mM":  # tolist() would turn some dates into integers
        return list(labels[rows])
    if labels.dtype.kind == "U" and isinstance(y, list | tuple):  # it may hold numbers too
        given = np.asarray(y, dtype=object).ravel()[rows]
        return [label.item() if isinstance(label, np.generic) else label for label in given]
    return labels[rows].tolist()


def _declared_order(y: Any, first_rows: Indices) -> _Order | None:
    """The order of y's categories, for the groups that begin in `first_rows`."""
    column = as_column(y)
    if column is None:
        return None
    levels, ordered = categories_of(column)
    # Only pandas keeps the order of unordered categories, which by default it sorts.
    if levels is None or not (ordered or column.implementation.is_pandas()):
        return None
    positions = np.argsort([levels.index(name) for name in column[first_rows].to_list()])
    are_words = all(isinstance(level, str) and isinstance(spelling(level), str) for level in levels)
    if not ordered and are_words and levels == sorted(levels):
        return _Order(positions, "by the alphabet")
    return _Order(positions)


def _order_of_words(names: list[Any], first_rows: Indices, codes: Indices) -> _Order:
    """The likeliest sequence of groups whose names are text."""
    spellings = [spelling(name) for name in names]
    are_numbers = all(isinstance(key, int | float) for key in spellings)
    are_dates = all(isinstance(key, tuple) for key in spellings)
    if are_numbers or are_dates:
        return _Order(_sorting_order(spellings))
    in_blocks = np.count_nonzero(np.diff(codes)) < len(names)
    if in_blocks:
        return _Order(first_rows.argsort(), "in the order of their rows")
    positions = _sorting_order([_natural_key(name) for name in names])
    return _Order(positions, "by the alphabet, and by the value of any numbers in their names")


def _natural_key(name: Any) -> list[Any]:
    """What sorts "week 2" before "week 10"."""
    parts: list[Any] = re.split(r"(\d+(?:\.\d+)?)", str(name))
    parts[1::2] = map(float, parts[1::2])
    return parts


def _sorting_order(keys: list[Any]) -> Indices:
    return np.array(sorted(range(len(keys)), key=keys.__getitem__))


@contextmanager
def naming(group: Any, kind: str = "group") -> Iterator[None]:
    """Say which group an error is about."""
    try:
        yield
    except (TypeError, ValueError) as error:
        error.args = (f"In {kind} {group!r}: {error}",)
        raise


def one_for_each(values: Any, groups: tuple[Any, ...], name: str) -> list[Any]:
    """In the groups' order: by name from a mapping or a Series with their names, else in turn."""
    return by_label(values, groups, name, kind="groups")
