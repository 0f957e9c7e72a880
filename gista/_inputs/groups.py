"""Which group each sample belongs to: by a label for each row, or by a table for each group."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Indices


def tables_by_group(
    X: Any, y: Any, sample_weight: Any, fitted: tuple[Any, ...] | None = None
) -> dict[Any, Any] | None:
    """The tables by name, or None if X is one table. `y`, or else `fitted`, names a list's."""
    if isinstance(X, Mapping) and not sparse.issparse(X):  # a DOK array is a dict too
        names, tables = list(X), list(X.values())
    elif isinstance(X, list | tuple) or getattr(X, "ndim", 2) == 3:
        tables = list(X)
        names = list(fitted or range(len(tables)) if y is None else np.ravel(y).tolist())
    else:
        return None
    if not (tables and all(len(np.shape(table)) == 2 for table in tables)):
        return None
    if not len(set(names)) == len(names) == len(tables):
        raise ValueError(f"X holds {len(tables)} tables, which need a distinct name each: {names}.")
    if sample_weight is not None:
        raise ValueError("sample_weight goes with one table and y, not with several tables.")
    return dict(zip(names, tables, strict=True))


def read_memberships(y: Any, n_rows: int, in_sequence: bool) -> tuple[tuple[Any, ...], Indices]:
    """The groups in order, and the position of each row's among them."""
    if y is None:
        raise ValueError(
            "A joint fit requires y to be passed, but the target y is None: name each row's "
            "group, or pass a list of tables."
        )
    labels = np.asarray(y)
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"y must name the group of each of {n_rows} rows, not {labels.shape}.")
    try:
        groups, first, codes = np.unique(labels.ravel(), return_index=True, return_inverse=True)
        if (groups != groups).any() or groups[0] is None:
            raise TypeError
    except TypeError:
        raise ValueError("y must hold labels of one type, and none may be missing.") from None
    names = list(groups) if groups.dtype.kind in "mM" else groups.tolist()
    order = np.arange(len(names))
    if (categories := getattr(getattr(y, "dtype", None), "categories", None)) is not None:
        order = np.argsort([list(categories).index(name) for name in names])
    elif (
        in_sequence and isinstance(names[0], str) and np.count_nonzero(np.diff(codes)) < len(names)
    ):
        order = first.argsort()  # the alphabet would put February before January
    return tuple(names[k] for k in order), order.argsort()[codes]


@contextmanager
def naming(group: Any) -> Iterator[None]:
    """Say which group an error is about."""
    try:
        yield
    except (TypeError, ValueError) as error:
        error.args = (f"In group {group!r}: {error}",)
        raise


def one_for_each(values: Any, groups: tuple[Any, ...], name: str) -> list[Any]:
    """In the groups' order: by name from a mapping or a Series with their names, else in turn."""
    keys = list(values.keys()) if hasattr(values, "keys") else None
    if keys is not None and set(keys) == set(groups):
        return [values[group] for group in groups]
    if isinstance(values, Mapping):
        raise ValueError(f"{name} must name the groups {list(groups)}, but names {keys}")
    listed = list(values) if np.iterable(values) else []
    if len(listed) != len(groups):
        raise ValueError(f"{name} must have one entry for each of the {len(groups)} groups")
    return listed
