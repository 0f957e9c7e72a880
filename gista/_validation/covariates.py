"""Covariates of any kind, such as age and site, as the columns of a design matrix."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._runtime.errors import warn_caller
from .._runtime.memory import ensure_memory
from .._types import Floats, Indices, Labels
from .frames import as_column, as_frame, categories_of, labels_of
from .groups import is_missing, naming, one_for_each
from .labels import column_order, spelling
from .row_index import warn_if_other_rows
from .sparse_samples import densified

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
_SINGLE_ROW_SHARE = 0.1  # of ids that may have only one row, as those who left a study have
_DESIGN_COPIES = 4  # that a regression holds at once
_HOLE = -1  # in place of a level's position
_UNSEEN = -2


class _Column(NamedTuple):
    """One covariate."""

    cells: np.ndarray  # floats if its type is numeric, and otherwise objects
    is_categorical: bool  # by its type


def read_covariates(
    covariates: Any, X: Any, n: int, like: Coding = ()
) -> tuple[Floats | None, Coding]:
    """The design, with NaN for holes, and its coding. `like` imposes that of an earlier table."""
    labels, columns = _read_columns(covariates, X, n)
    if like:
        fitted_labels = tuple(name for name, _ in like)
        columns = _matched(labels, columns, fitted_labels, len(like))
        coding = like
    elif columns:
        names = labels or range(len(columns))
        coding = tuple(zip(names, map(_find_levels, names, columns), strict=True))
    else:
        return None, ()

    width = len(owners(coding))
    advice = "Drop those that only name the rows."
    ensure_memory(_DESIGN_COPIES * 8 * n * width, f"{width} levels of covariates", advice)
    design = np.zeros((n, width))
    start = 0
    for (name, levels), column in zip(coding, columns, strict=True):
        if levels is None:
            design[:, start] = _as_numbers(name, column)
            start += 1
        else:
            _write_indicators(name, column, levels, design[:, start : start + len(levels)])
            start += len(levels)
    return design, coding


def owners(coding: Coding) -> list[Any]:
    """The covariate behind each column of the design."""
    return [name for name, levels in coding for _ in levels or [None]]


def covariates_by_group(covariates: Any, tables: dict[Any, Any]) -> dict[Any, Any]:
    """Each table's covariates, from a list or a dict of them."""
    if covariates is None:
        return dict.fromkeys(tables)
    if not isinstance(covariates, Mapping | list | tuple) or len(covariates) != len(tables):
        raise ValueError(
            f"X holds {len(tables)} tables, so covariates must be a list or dict of as many."
        )
    if isinstance(covariates, Mapping):
        covariates = one_for_each(covariates, tuple(tables), "covariates")
    return dict(zip(tables, covariates, strict=True))


def stack_covariates(covariates: Any, tables: dict[Any, Any]) -> Any:
    """The covariates of several groups' tables, as those of all their rows in turn."""
    if covariates is None:
        return None
    labels = None
    by_group: list[list[_Column]] = []
    for group, given in covariates_by_group(covariates, tables).items():
        table = tables[group]
        with naming(group):
            own_labels, columns = _read_columns(given, table, np.shape(table)[0])
            if by_group:
                columns = _matched(own_labels, columns, labels, len(by_group[0]))
            else:
                labels = own_labels
        by_group.append(columns)
    stacked = [
        _Column(np.concatenate([part.cells for part in parts]), parts[0].is_categorical)
        for parts in zip(*by_group, strict=True)
    ]
    return dict(zip(labels or range(len(stacked)), stacked, strict=True))


def _matched(own: Labels, columns: list[_Column], labels: Labels, count: int) -> list[_Column]:
    """The columns in the order of an earlier table's `labels`."""
    if len(columns) != count:
        raise ValueError(f"covariates must have {count} columns as before, not {len(columns)}.")
    if labels == tuple(range(count)):  # mere positions
        return columns
    order = column_order(own, labels, "covariates", "the fit")
    return [columns[j] for j in order or range(count)]


def _read_columns(covariates: Any, X: Any, n: int) -> tuple[Labels, list[_Column]]:
    labels, columns = _split(covariates)
    for column in columns:
        if len(column.cells) == n:
            continue
        message = (
            f"covariates must have a row for each of the {n} in X, but has {len(column.cells)}."
        )
        if hasattr(X, "iloc") and hasattr(covariates, "iloc"):
            message += " To match them by label, pass covariates.loc[X.index]."
        raise ValueError(message)
    parts = covariates.values() if isinstance(covariates, Mapping) else [covariates]
    for part in parts:
        warn_if_other_rows(X, part, "covariates")
    return labels, columns


def _split(covariates: Any) -> tuple[Labels, list[_Column]]:
    """The labels and the columns of a table, a dict of columns or one column."""
    if isinstance(covariates, _Column):
        return None, [covariates]
    if isinstance(covariates, str):
        raise TypeError(
            f"covariates takes values, not a name: pass table[[{covariates!r}]], and drop that "
            f"column from X. For an AnnData, pass adata.obs[[{covariates!r}]]."
        )
    covariates = densified(covariates, "covariates")
    if isinstance(covariates, Mapping):
        return tuple(covariates), [_only_column(*item) for item in covariates.items()]
    frame = as_frame(covariates)
    if frame is not None:
        return labels_of(covariates), [_from_series(series) for series in frame.iter_columns()]
    series = as_column(covariates)
    if series is not None:
        name = getattr(covariates, "name", None)
        labels = (name,) if name else None
        return labels, [_from_series(series)]
    return labels_of(covariates), _from_array(covariates)


def _only_column(name: Any, values: Any) -> _Column:
    _, columns = _split(values)
    if len(columns) != 1:
        raise ValueError(f"Covariate {name!r} must be one column, but has {len(columns)}.")
    return columns[0]


def _from_series(series: Any) -> _Column:

    if series.dtype.is_float() or series.dtype.is_integer():
        return _Column(np.asarray(series.to_numpy(), dtype=float), False)
    levels, _ = categories_of(series)
    return _Column(np.fromiter(series.to_list(), object, len(series)), levels is not None)


def _from_array(values: Any) -> list[_Column]:
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind in "mM":  # as objects, nanoseconds would become integers
        values = np.asarray(values).astype(f"{kind}8[us]")
    cells: Any = np.ma.asarray(values, dtype=float if kind in "biuf" else object)
    if cells.ndim not in (1, 2):
        raise ValueError(f"covariates must be a column or a table, but has shape {cells.shape}.")
    cells = np.asarray(cells.filled(np.nan))
    return [_Column(column, False) for column in np.atleast_2d(cells.T)]


def _is_number(cell: Any) -> bool:
    return isinstance(cell, Real | Decimal | np.bool_)


def _distinct_values(name: Any, column: _Column) -> list[Any]:
    """The column's values in the order in which they first occur, without its holes."""
    try:
        distinct = dict.fromkeys(column.cells.tolist())
    except TypeError:
        raise _wrong_kind(name, "lists or other containers") from None
    return [value for value in distinct if not is_missing(value)]


def _wrong_kind(name: Any, kind: str) -> ValueError:
    return ValueError(
        f"Covariate {name!r} holds {kind}. Make it numbers to remove a trend, or text to "
        "remove a mean for each value."
    )


def _find_levels(name: Any, column: _Column) -> tuple[Any, ...] | None:
    """The values that each get a mean; None for numbers, which get a slope."""
    if column.cells.dtype != object and not np.isnan(column.cells).all():
        return None
    levels = tuple(_distinct_values(name, column))
    if not levels:
        raise ValueError(f"Covariate {name!r} has no values: drop it.")
    if column.is_categorical:
        return levels
    if all(map(_is_number, levels)):
        return None
    for level in levels:
        if _is_number(level):
            raise _wrong_kind(name, "both numbers and text")
        if not isinstance(level, str | bytes):
            raise _wrong_kind(name, f"values such as {level!r}")
    if _seems_a_measurement(column, levels):
        warn_caller(
            f"Covariate {name!r} holds numbers as text, so each of its {len(levels)} values gets "
            "a mean of its own. Convert it to numbers for a slope, or to a categorical if they "
            "are codes."
        )
    return levels


def _seems_a_measurement(column: _Column, levels: tuple[Any, ...]) -> bool:
    """Whether text spells many numbers that are no ids. Ids are whole, and have several rows."""
    numbers = [number for number in map(spelling, levels) if _is_number(number)]
    if len(numbers) <= _MANY_LEVELS:
        return False
    if any(number % 1 for number in numbers):
        return True
    codes = _level_codes(column, levels)
    row_counts = np.bincount(codes[codes >= 0])
    return bool(np.mean(row_counts == 1) > _SINGLE_ROW_SHARE)


def _level_codes(column: _Column, levels: tuple[Any, ...]) -> Indices:
    """Each row's position among the levels, or else `_HOLE` or `_UNSEEN`."""
    cells = column.cells.tolist()
    position_of = {level: k for k, level in enumerate(levels)}
    code_of = {
        value: _HOLE if is_missing(value) else position_of.get(value, _UNSEEN)
        for value in dict.fromkeys(cells)
    }
    return np.fromiter(map(code_of.__getitem__, cells), np.intp, len(cells))


def _as_numbers(name: Any, column: _Column) -> Floats:
    numbers = column.cells
    if numbers.dtype == object:
        if not all(map(_is_number, _distinct_values(name, column))):
            raise ValueError(f"Covariate {name!r} must hold numbers, as it did in the fit.")
        numbers = np.array([np.nan if is_missing(cell) else cell for cell in numbers], float)
    if np.isinf(numbers).any():
        raise ValueError(f"Covariate {name!r} contains infinity.")
    return numbers


def _write_indicators(name: Any, column: _Column, levels: tuple[Any, ...], out: Floats) -> None:
    """Put a 1 at each row's level into `out`, which holds zeros, and NaN across a hole's row."""
    codes = _level_codes(column, levels)
    rows = np.flatnonzero(codes >= 0)
    out[rows, codes[rows]] = 1
    out[codes == _HOLE] = np.nan
    unseen = column.cells[codes == _UNSEEN].tolist()
    if unseen:
        warn_caller(
            f"Covariate {name!r} holds {unseen[0]!r}, which the fit did not see. "
            "Such rows are given the average effect of the levels that it saw."
        )
