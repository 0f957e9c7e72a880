"""Covariates of any kind, such as age and site, as the columns of a design matrix."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._runtime.errors import warn_caller
from .._runtime.memory import ensure_memory
from .._types import Floats, Labels
from .frames import as_column, as_frame, categories_of, labels_of
from .groups import is_missing, naming, one_for_each
from .labels import column_order, spelling
from .row_index import warn_if_other_rows

#: Each covariate's label or position, and its levels unless it is numeric. Plain data, for pickles.
Coding: TypeAlias = tuple[tuple[Any, tuple[Any, ...] | None], ...]

#: For `with_options`.
COVARIATES_OPTION = """\
covariates : table or column with n rows, optional
    What to remove from every variable by linear regression, such as age or site, at the cost of
    its degrees of freedom. Text and categoricals get a mean for each level, and numbers a slope.
    If `missing` allows holes, a row that lacks a covariate is left out.
"""
_MANY_LEVELS = 10  # more of them that spell numbers are likelier a measurement than codes


class _Column(NamedTuple):
    cells: list[Any]
    declared: bool  # whether its type says that they are categories


def read_covariates(
    covariates: Any, X: Any, n: int, like: Coding = ()
) -> tuple[Floats | None, Coding]:
    """The design, with NaN for holes, and its coding. `like` imposes that of an earlier table."""
    labels, columns = _columns(covariates, X, n)
    if like:
        columns = _matched(labels, columns, tuple(name for name, _ in like), len(like))
    elif not columns:
        return None, ()
    coding = like or tuple(
        (name, _levels(name, *column))
        for name, column in zip(labels or range(len(columns)), columns, strict=True)
    )
    width = sum(1 if levels is None else len(levels) for _, levels in coding)
    ensure_memory(
        32 * n * width, f"{width} levels of covariates", "Drop those that only name the rows."
    )
    parts = [_encode(*code, cells) for code, (cells, _) in zip(coding, columns, strict=True)]
    return np.hstack(parts), coding


def stack_covariates(covariates: Any, tables: dict[Any, Any]) -> Any:
    """The covariates of several groups' tables, as those of all their rows in turn."""
    if covariates is None:
        return None
    parts = covariates_by_group(covariates, tables)
    labels = None
    joined: list[_Column] = []
    for group, part in parts.items():
        with naming(group):
            own, columns = _columns(part, tables[group], np.shape(tables[group])[0])
            if not joined:
                labels, joined = own, [_Column([], column.declared) for column in columns]
            for whole, column in zip(
                joined, _matched(own, columns, labels, len(joined)), strict=True
            ):
                whole.cells.extend(column.cells)
    return dict(zip(labels or range(len(joined)), joined, strict=True))


def covariates_by_group(covariates: Any, tables: dict[Any, Any]) -> dict[Any, Any]:
    if covariates is None:
        return dict.fromkeys(tables)
    if not isinstance(covariates, Mapping | list | tuple) or len(covariates) != len(tables):
        raise ValueError(
            f"X holds {len(tables)} tables, so covariates must be a list or dict of as many."
        )
    if isinstance(covariates, Mapping):
        covariates = one_for_each(covariates, tuple(tables), "covariates")
    return dict(zip(tables, covariates, strict=True))


def owners(coding: Coding) -> list[Any]:
    """The covariate behind each column of the design."""
    return [name for name, levels in coding for _ in levels or [None]]


def _matched(own: Labels, columns: list[_Column], names: Labels, count: int) -> list[_Column]:
    if len(columns) != count:
        raise ValueError(f"covariates must have {count} columns as before, not {len(columns)}.")
    names = None if names == tuple(range(count)) else names
    return [columns[j] for j in column_order(own, names, "covariates", "the fit") or range(count)]


def _columns(covariates: Any, X: Any, n: int) -> tuple[Labels, list[_Column]]:
    labels, columns = _split(covariates)
    if wrong := [len(cells) for cells, _ in columns if len(cells) != n]:
        hint = " To match them by label, pass covariates.loc[X.index]."
        raise ValueError(
            f"covariates must have a row for each of the {n} in X, but has {wrong[0]}."
            + hint * (hasattr(X, "iloc") and hasattr(covariates, "iloc"))
        )
    for part in covariates.values() if isinstance(covariates, Mapping) else [covariates]:
        warn_if_other_rows(X, part, "covariates")
    return labels, columns


def _split(covariates: Any) -> tuple[Labels, list[_Column]]:
    if isinstance(covariates, _Column):
        return None, [covariates]
    if isinstance(covariates, str):
        raise TypeError(
            f"covariates takes values, not a name: pass table[[{covariates!r}]], and drop that "
            "column from X."
        )
    if isinstance(covariates, Mapping):
        return tuple(covariates), [_only_column(*item) for item in covariates.items()]
    if (frame := as_frame(covariates)) is not None:
        return labels_of(covariates), list(map(_cells, frame.iter_columns()))
    if (column := as_column(covariates)) is not None:
        name = getattr(covariates, "name", None)
        return (name,) if name else None, [_cells(column)]
    if getattr(getattr(covariates, "dtype", None), "kind", "") in ("m", "M"):
        covariates = np.asarray(covariates).astype(f"{covariates.dtype.kind}8[us]")  # not integers
    cells: Any = np.ma.asarray(covariates, dtype=object)
    if cells.ndim not in (1, 2):
        raise ValueError(f"covariates must be a column or a table, but has shape {cells.shape}.")
    columns = cells.T.tolist() if cells.ndim == 2 else [cells.tolist()]
    return labels_of(covariates), [_Column(column, False) for column in columns]


def _only_column(name: Any, values: Any) -> _Column:
    if len(columns := _split(values)[1]) != 1:
        raise ValueError(f"Covariate {name!r} must be one column, but has {len(columns)}.")
    return columns[0]


def _cells(column: Any) -> _Column:
    return _Column(column.to_list(), categories_of(column)[0] is not None)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real | Decimal | np.bool_)


def _levels(name: Any, cells: list[Any], declared: bool) -> tuple[Any, ...] | None:
    present = [cell for cell in cells if not is_missing(cell)]
    if not present:
        raise ValueError(f"Covariate {name!r} has no values: drop it.")
    if not declared and all(map(_is_number, present)):
        return None
    if not declared and (odd := [x for x in present if not isinstance(x, str | bytes)]):
        kind = "both numbers and text" if _is_number(odd[0]) else f"values such as {odd[0]!r}"
        raise ValueError(
            f"Covariate {name!r} holds {kind}. Make it numbers to remove a trend, or text to "
            "remove a mean for each value."
        )
    levels = tuple(dict.fromkeys(present))
    if not declared and sum(_is_number(spelling(level)) for level in levels) > _MANY_LEVELS:
        warn_caller(
            f"Covariate {name!r} holds numbers as text, so each of its {len(levels)} values gets "
            "a mean of its own. Convert it to numbers for a slope, or to a categorical if they "
            "are codes."
        )
    return levels


def _encode(name: Any, levels: tuple[Any, ...] | None, cells: list[Any]) -> Floats:
    absent = np.array([is_missing(cell) for cell in cells], bool)
    present = [cell for cell, hole in zip(cells, absent, strict=True) if not hole]
    design = np.full((len(cells), len(levels or [None])), np.nan)
    if levels is None:
        if not all(map(_is_number, present)):
            raise ValueError(f"Covariate {name!r} must hold numbers, as it did in the fit.")
        design[~absent, 0] = present
        if np.isinf(design).any():
            raise ValueError(f"Covariate {name!r} contains infinity.")
        return design
    places = {level: k for k, level in enumerate(levels)}
    codes = np.array([places.get(cell, -1) for cell in present], int)
    design[~absent] = codes[:, None] == np.arange(len(levels))
    if (codes < 0).any():
        warn_caller(
            f"Covariate {name!r} holds {present[codes.argmin()]!r}, which the fit did not see. "
            "Such rows are given the average effect of the levels that it saw."
        )
    return design
