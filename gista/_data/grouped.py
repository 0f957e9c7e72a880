"""The tables of several groups as one table, and what can mislead about its groups."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._runtime.errors import name_of, warn_caller
from .._types import Floats, Labels
from .._validation.frames import Categories, count_variables, labels_of
from .._validation.groups import naming
from .._validation.labels import column_order, listing
from .._validation.samples import refuse_columns, warn_if_covariance
from .._validation.subsets import take
from .table import Table

# Ratios of two groups' spreads at which one penalty erases the narrower group's edges: for the
# typical column, and for any single one.
_TYPICAL_RATIO = 2.0
_SINGLE_RATIO = 10.0
_FEWEST_ROWS = 20  # that tell a group's spread well enough


def stack_tables(tables: dict[Any, Any], read: Callable[[Any, Categories], Table]) -> Table:
    """All the rows, with the first table's columns and coding. `read` takes X and `like`."""
    parts: list[Table] = []
    for group, X in tables.items():
        with naming(group):
            if parts:
                X = _with_columns_of(parts[0], X)
                parts.append(read(X, parts[0].categories))
            else:
                parts.append(read(X, {}))
            if parts[-1].reading.widths != parts[0].reading.widths:
                raise ValueError("X must hold tables of the same widths as the first group's.")
            warn_if_covariance(X, parts[-1].values)
    values = np.vstack([part.values for part in parts])
    groups = np.arange(len(parts)).repeat([len(part.values) for part in parts])
    return replace(parts[0], values=values, groups=groups, group_names=tuple(tables))


def _with_columns_of(first: Table, X: Any) -> Any:
    """X, with its columns in the order of the first table's."""
    count = count_variables(X)
    p = first.values.shape[1]
    if count != p:
        raise ValueError(f"X has {count} columns, but the first has {p}.")
    order = column_order(labels_of(X), first.labels, "X")
    return take(X, (slice(None), order)) if order else X


def check_groups(table: Table, common_units: bool) -> None:
    """Refuse a group that lacks values, and warn of what makes groups hard to compare."""
    counted = [part.counted() for part in table.by_group()]
    parts = dict(zip(table.group_names, counted, strict=True))
    for group, part in parts.items():
        with naming(group):
            if not len(part.values):
                raise ValueError("sample_weight is zero in every row.")
            refuse_columns(np.isnan(part.values).all(axis=0), table.labels, "has no values")
        if table.reading.method != "pearson":
            _warn_of_constants(group, part)
    if not common_units:
        return
    sizeable = {
        group: part.adjusted().values
        for group, part in parts.items()
        if len(part.values) >= _FEWEST_ROWS
    }
    if len(sizeable) > 1:
        _warn_of_scales(sizeable, table.labels)


def _warn_of_constants(group: Any, part: Table) -> None:
    constant = part.constant_columns().tolist()
    if not constant:
        return
    names = [part.labels[j] for j in constant] if part.labels else constant
    warn_caller(
        f"In group {group!r}, the variables {listing(names)} are constant, as an absent "
        "taxon or an answer that nobody gave is, so they get no correlation in that group. "
        "Drop them to compare the groups on equal terms."
    )


def _warn_of_scales(groups: dict[Any, Floats], labels: Labels) -> None:
    deviations = np.array([np.nanstd(X, axis=0) for X in groups.values()])
    quartile_ranges = np.array([_quartile_range(X) for X in groups.values()])
    varied = (np.isfinite(deviations) & (deviations > 0)).all(axis=0)
    if not varied.any():
        return
    logs = np.log(deviations[:, varied])
    typical_logs = np.median(logs - logs.mean(axis=0), axis=1)
    typical_ratio = np.exp(np.ptp(typical_logs))
    # Skew moves a deviation and ties move a quartile: only what both measures show counts.
    column_ratios = np.minimum(_widest_ratio(deviations), _widest_ratio(quartile_ranges))
    worst = int(column_ratios.argmax())

    if typical_ratio > _TYPICAL_RATIO and varied.sum() > 1:
        finding = f"The columns spread {typical_ratio:.1f}"
        spreads = typical_logs
    elif column_ratios[worst] > _SINGLE_RATIO:
        finding = f"The {name_of(worst, labels)} spreads {column_ratios[worst]:.1f}"
        spreads = deviations[:, worst]
    else:
        return
    names = list(groups)
    warn_caller(
        f"{finding} times as widely in group {names[spreads.argmax()]!r} as in group "
        f"{names[spreads.argmin()]!r}. One penalty serves all groups, so it erases edges where the "
        "scale is small. Pass standardize='each' to standardise each group by itself."
    )


def _widest_ratio(spreads: Floats) -> Floats:
    """Each column's greatest spread over its least, among the groups; zero if one has none."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(spreads.max(axis=0) / spreads.min(axis=0), posinf=0)


def _quartile_range(X: Floats) -> Floats:
    ordered = np.sort(X, axis=0)  # holes sort last
    counts = np.count_nonzero(~np.isnan(X), axis=0)
    columns = np.arange(X.shape[1])
    return ordered[3 * counts // 4, columns] - ordered[counts // 4, columns]
