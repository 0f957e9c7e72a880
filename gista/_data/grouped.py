"""The tables of several groups as one table, and what can mislead about its groups."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._runtime.errors import name_of, warn_caller
from .._types import Floats
from .._validation.frames import Categories, count_variables, labels_of
from .._validation.groups import naming
from .._validation.labels import column_order, listing
from .._validation.samples import refuse_columns, warn_if_covariance
from .._validation.subsets import take
from .table import Table

# Ratios of two groups' spreads at which one penalty erases the narrower group's edges.
_TYPICAL_RATIO, _SINGLE_RATIO = 2.0, 10.0
_FEWEST_ROWS = 20  # that tell a group's spread well enough


def stack_tables(tables: dict[Any, Any], read: Callable[[Any, Categories], Table]) -> Table:
    """All the rows, with the first table's columns and coding. `read` takes X and `like`."""
    parts: list[Table] = []
    for group, X in tables.items():
        with naming(group):
            if parts:
                if (own := count_variables(X)) != (p := parts[0].values.shape[1]):
                    raise ValueError(f"X has {own} columns, but the first has {p}.")
                if order := column_order(labels_of(X), parts[0].labels, "X"):
                    X = take(X, (slice(None), order))
            parts.append(read(X, parts[0].categories if parts else {}))
            if parts[-1].reading.widths != parts[0].reading.widths:
                raise ValueError("X must hold tables of the same widths as the first group's.")
            warn_if_covariance(X, parts[-1].values)
    values = [part.values for part in parts]
    codes = np.arange(len(parts)).repeat(list(map(len, values)))
    return replace(parts[0], values=np.vstack(values), groups=codes, group_names=tuple(tables))


def check_groups(table: Table, common_units: bool) -> None:
    parts = dict(zip(table.group_names, (part.counted() for part in table.by_group()), strict=True))
    for group, part in parts.items():
        with naming(group):
            if not len(part.values):
                raise ValueError("sample_weight is zero in every row.")
            refuse_columns(np.isnan(part.values).all(axis=0), table.labels, "has no values")
        if table.reading.method != "pearson" and (constant := part.constant_columns().tolist()):
            names = [table.labels[j] if table.labels else j for j in constant]
            warn_caller(
                f"In group {group!r}, the variables {listing(names)} are constant, as an absent "
                "taxon or an answer that nobody gave is, so they get no correlation in that group. "
                "Drop them to compare the groups on equal terms."
            )
    sizeable = {
        group: part.adjusted().values
        for group, part in parts.items()
        if len(part.values) >= _FEWEST_ROWS
    }
    if common_units and len(sizeable) > 1:
        _warn_of_scales(sizeable, table)


def _warn_of_scales(groups: dict[Any, Floats], table: Table) -> None:
    # Skew moves a deviation and ties move a quartile: only what both measures show counts.
    spreads = np.array([[np.nanstd(X, axis=0), _quartile_range(X)] for X in groups.values()])
    with np.errstate(all="ignore"):
        logs = np.log(spreads[:, 0])
        logs = logs[:, np.isfinite(logs).all(axis=0)]
        singles = np.nan_to_num(spreads.max(axis=0) / spreads.min(axis=0), posinf=0).min(axis=0)
    if not logs.size:
        return
    sizes = np.median(logs - logs.mean(axis=0), axis=1)
    if (ratio := np.exp(np.ptp(sizes))) > _TYPICAL_RATIO and logs.shape[1] > 1:
        subject = "The columns spread"
    elif (ratio := singles.max()) > _SINGLE_RATIO:
        sizes = spreads[:, 0, singles.argmax()]
        subject = f"The {name_of(int(singles.argmax()), table.labels)} spreads"
    else:
        return
    wide, narrow = (list(groups)[k] for k in (sizes.argmax(), sizes.argmin()))
    warn_caller(
        f"{subject} {ratio:.1f} times as widely in group {wide!r} as in group {narrow!r}. One "
        "penalty serves all groups, so it erases edges where the scale is small. Pass "
        "standardize='each' to standardise each group by itself."
    )


def _quartile_range(X: Floats) -> Floats:
    ordered, counts = np.sort(X, axis=0), (~np.isnan(X)).sum(axis=0)  # holes sort last
    return np.diff(
        np.take_along_axis(ordered, np.array([counts // 4, 3 * counts // 4]), 0), axis=0
    )[0]
