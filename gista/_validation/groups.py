"""Which group each sample belongs to: by a label for each row, or by a table for each group."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.errors import warn_caller
from .._types import Indices
from .frames import as_column, categories_of
from .labels import by_label, spelling

_ONE_TYPE = "y must hold labels of one type, and none may be missing."


def tables_by_group(
    X: Any, y: Any, sample_weight: Any, fitted: tuple[Any, ...] | None = None
) -> dict[Any, Any] | None:
    """The tables by name, or None if X is one table. `y`, or else `fitted`, names a list's."""
    if isinstance(X, Mapping) and not sparse.issparse(X):  # a DOK array is a dict too
        names, tables = list(X), list(X.values())
    elif isinstance(X, list | tuple) or getattr(X, "ndim", 2) == 3:
        tables = list(X)
        names = list(fitted or range(len(tables)))
    else:
        return None
    if not (tables and all(map(_is_table, tables))):
        return None
    if y is not None and not isinstance(X, Mapping):
        names = _as_names(_read_labels(y).ravel())
    if not len(set(names)) == len(names) == len(tables):
        raise ValueError(f"X holds {len(tables)} tables, which need a distinct name each: {names}.")
    if sample_weight is not None:
        raise ValueError("sample_weight goes with one table and y, not with several tables.")
    return dict(zip(names, tables, strict=True))


def _is_table(X: Any) -> bool:
    """Several tables of counts from the same samples pass for one."""
    if isinstance(X, list | tuple) and len(X) and getattr(X[0], "shape", ())[1:]:
        return True
    return len(np.shape(X)) == 2


def read_memberships(y: Any, n_rows: int, in_sequence: bool) -> tuple[tuple[Any, ...], Indices]:
    """The groups in order, and the position of each row's among them."""
    if y is None:
        raise ValueError(
            "A joint fit requires y to be passed, but the target y is None: name each row's "
            "group, or pass a list of tables."
        )
    labels = _read_labels(y)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"y must name the group of each of {n_rows} rows, not {labels.shape}.")
    try:
        groups, first, codes = np.unique(labels.ravel(), return_index=True, return_inverse=True)
    except TypeError:
        raise ValueError(_ONE_TYPE) from None
    names, guess = _as_names(groups), None
    if declared := _declared_order(y, first):
        order, guess = declared
    elif in_sequence and isinstance(names[0], str | bytes):
        order, guess = _order_of_words(names, first, codes)
    else:
        order = np.arange(len(names))
    ordered = tuple(names[k] for k in order)
    if in_sequence and guess and len(names) > 2:  # two groups are neighbours in any order
        warn_caller(
            f"y declares no order, so sequential coupling links the groups {guess}: "
            f"{', '.join(map(repr, ordered))}. To set the order, make y an ordered categorical, "
            "numbers or dates, or pass a dict of tables."
        )
    return ordered, order.argsort()[codes]


def _read_labels(y: Any) -> np.ndarray:
    """y as an array, in which a missing label would pass for the word "nan" or for a category."""
    if (column := as_column(y)) is not None and column.is_null().any():
        labels, missing = None, column.is_null().to_numpy()
    else:
        labels = np.asarray(y if column is None else column.to_native())
        if labels.dtype.kind in "OSU" and column is None:
            missing = np.array([is_missing(x) for x in np.asarray(y, dtype=object).flat])
        else:
            missing = labels != labels
        missing = missing.ravel() | np.ravel(y.mask if np.ma.isMaskedArray(y) else False)
    if labels is None or missing.any():
        raise ValueError(f"{_ONE_TYPE} Entry {missing.argmax()} (counting from 0) is missing.")
    return labels


def is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas' NA has no truth value
        return True


def _as_names(labels: np.ndarray) -> list[Any]:
    return list(labels) if labels.dtype.kind in "mM" else labels.tolist()


def _declared_order(y: Any, first: Indices) -> tuple[Indices, str | None] | None:
    """The order of the groups that begin in the rows `first`, and what it is if only a default."""
    column = as_column(y)
    levels, ordered = (None, False) if column is None else categories_of(column)
    # Only pandas keeps the order of unordered categories, which by default it sorts.
    if levels is None or not (ordered or column.implementation.is_pandas()):
        return None
    order = np.argsort([levels.index(name) for name in column[first].to_list()])
    words = all(isinstance(level, str) and isinstance(spelling(level), str) for level in levels)
    return order, "by the alphabet" if not ordered and words and levels == sorted(levels) else None


def _order_of_words(names: list[Any], first: Indices, codes: Indices) -> tuple[Indices, str | None]:
    """The likeliest sequence of groups with sorted `names`, and what it is if only a guess."""
    keys: list[Any] = [spelling(name) for name in names]
    guess = None
    if {type(key) for key in keys} not in ({int}, {float}, {int, float}, {tuple}):  # or dates
        if np.count_nonzero(np.diff(codes)) < len(names):
            return first.argsort(), "in the order of their rows"
        parts = (re.split(r"(\d+(?:\.\d+)?)", str(name)) for name in names)
        keys = [[float(x) if i % 2 else x for i, x in enumerate(part)] for part in parts]
        guess = "by the alphabet, and by the value of any numbers in their names"
    return np.array(sorted(range(len(keys)), key=keys.__getitem__)), guess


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
