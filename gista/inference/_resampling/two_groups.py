"""The caller's two groups, checked against each other, with all that follows their rows."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._models.temporal.timing import column_names, number_labels, read_columns, without_columns
from ..._types import Indices, Labels
from ..._validation.frames import count_variables, labels_of
from ..._validation.groups import naming, tables_by_group
from ..._validation.labels import mismatch, row_order
from ..._validation.row_index import warn_if_reordered
from ..._validation.samples import read_samples, warn_if_covariance
from ..._validation.subsets import as_table, take
from .intake import ByRow

_MAY_NAME_COLUMNS = ("times", "runs", "subjects")


@dataclass(frozen=True, eq=False)
class Part:
    """One table of a group: all of it, or one subject of a list."""

    name: str  # for messages
    table: Any  # the variables alone
    sample_weight: Any
    covariates: Any
    times: np.ndarray | None
    runs: Indices | None

    @property
    def n_rows(self) -> int:
        return self.table.shape[0]


@dataclass(frozen=True, eq=False)
class Group:
    parts: list[Part]
    subjects: Indices | None = None  # each row's, from 0
    subject_ids: tuple[Any, ...] = ()

    @property
    def n_rows(self) -> int:
        return sum(part.n_rows for part in self.parts)


def read_two_groups(X: Any, Y: Any, given: ByRow, paired: bool) -> tuple[Group, Group]:
    """Their columns are in one order. If `paired`, subjects who are partners share a number."""
    if not isinstance(paired, bool | np.bool_):
        raise ValueError(f"paired must be True or False, got {paired!r}.")
    for_x, for_y = _split_arguments(given)
    x_tables = tables_by_group(X, None, None)
    y_tables = tables_by_group(Y, None, None)
    if x_tables and y_tables:
        if given.subjects is not None:
            raise ValueError("In lists, each table is one subject: leave out subjects.")
        first = _read_list("X", x_tables, for_x)
        second = _read_list("Y", y_tables, for_y)
        first, second = _subjects_in_one_order(first, second)
        if paired:
            _check_listed_partners(first, second)
    elif x_tables or y_tables:
        raise ValueError(
            "X and Y must be two tables, or two lists with a table for each subject, but "
            f"only {'X' if x_tables else 'Y'} is such a list."
        )
    else:
        first = _read_table("X", X, for_x)
        second = _in_order_of(first, _read_table("Y", Y, for_y))
        if (first.subjects is None) != (second.subjects is None):
            raise ValueError("subjects must be given for both X and Y.")
        if paired and first.subjects is None:
            _check_partner_rows(first.parts[0], second.parts[0])
        elif paired:
            second = _numbered_as_partners(first, second)
    return first, second


def first_labels(parts: Sequence[Part]) -> Labels:
    """Those of the first table that has any."""
    return next(filter(None, (labels_of(part.table) for part in parts)), None)


def _split_arguments(given: ByRow) -> tuple[ByRow, ByRow]:
    """What is said of X's rows, and what of Y's. Names of columns hold for both."""
    for_x = {}
    for_y = {}
    for name, value in given._asdict().items():
        if value is None or (name in _MAY_NAME_COLUMNS and _are_names(value)):
            value = (value, value)
        elif not (isinstance(value, tuple | list) and len(value) == 2):
            alternative = ", or name a column of both" if name in _MAY_NAME_COLUMNS else ""
            raise ValueError(f"{name} must be a pair: that of X, and that of Y{alternative}.")
        for_x[name], for_y[name] = value
    return ByRow(**for_x), ByRow(**for_y)


def _are_names(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(isinstance(one, str) for one in value)
    return bool(np.isscalar(value))


def _read_table(name: str, table: Any, given: ByRow) -> Group:
    table = as_table(table, name)
    part = _read_part(name, table, given)
    if given.subjects is None:
        return Group([part])
    with naming(name):
        subjects, ids = number_labels(read_columns(table, given.subjects, "subjects"))
    return Group([part], subjects, ids)


def _read_list(name: str, tables: dict[Any, Any], given: ByRow) -> Group:
    parts = []
    for k, table in enumerate(tables.values()):
        own = {
            argument: _entry_of_subject(argument, value, k, len(tables))
            for argument, value in given._asdict().items()
        }
        parts.append(_read_part(f"{name}[{k}]", as_table(table, name), ByRow(**own)))
    subjects = np.repeat(np.arange(len(parts)), [part.n_rows for part in parts])
    return Group(parts, subjects, tuple(tables))


def _entry_of_subject(argument: str, value: Any, k: int, n_subjects: int) -> Any:
    if value is None or (argument in _MAY_NAME_COLUMNS and _are_names(value)):
        return value
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != n_subjects:
        raise ValueError(f"{argument} must be a pair of lists, with an entry for each subject.")
    return value[k]


def _read_part(name: str, table: Any, given: ByRow) -> Part:
    with naming(name):
        times = read_columns(table, given.times, "times")
        runs = read_columns(table, given.runs, "runs")
    if len(times) > 1:
        raise ValueError("times must be one column. Pass the others, such as the day, as runs.")
    named = [column_names(table, getattr(given, argument)) for argument in _MAY_NAME_COLUMNS]
    table = without_columns(table, [column for columns in named for column in columns])
    if table.shape[0] == table.shape[1]:
        with suppress(TypeError, ValueError):  # the fit names what is not a number
            warn_if_covariance(table, read_samples(table)[0])
    row_times = times[0] if times else None
    row_runs = number_labels(runs)[0] if runs else None
    return Part(name, table, given.sample_weight, given.covariates, times=row_times, runs=row_runs)


def _in_order_of(first: Group, second: Group) -> Group:
    """For two single tables."""
    (x,) = first.parts
    (y,) = second.parts
    p = count_variables(x.table)
    if count_variables(y.table) != p:
        raise ValueError(f"X has {p} variables, but Y has {count_variables(y.table)}.")
    complaint = "X and Y must have the same columns, but Y"
    return replace(second, parts=[_with_columns(y, labels_of(x.table), complaint)])


def _subjects_in_one_order(first: Group, second: Group) -> tuple[Group, Group]:
    labels = first_labels(first.parts + second.parts)
    p = count_variables(first.parts[0].table)

    def in_order(group: Group, name: str) -> Group:
        parts = []
        for subject_id, part in zip(group.subject_ids, group.parts, strict=True):
            subject = f"Subject {subject_id!r} of {name}"
            count = count_variables(part.table)
            if count != p:
                raise ValueError(f"{subject} has {count} variables, but the first of X has {p}.")
            if not part.n_rows:
                raise ValueError(f"{subject} has no rows.")
            parts.append(_with_columns(part, labels, subject))
        return replace(group, parts=parts)

    return in_order(first, "X"), in_order(second, "Y")


def _with_columns(part: Part, labels: Labels, complaint: str) -> Part:
    """In the order of `labels`, if both have names. `complaint` begins the error's message."""
    own = labels_of(part.table)
    if not (own and labels) or own == labels:
        return part
    order = row_order(own, labels)
    if order is None:
        raise ValueError(f"{complaint} {mismatch(own, labels)}.")
    return replace(part, table=take(part.table, (slice(None), order)))


def _check_equally_many(n_first: int, n_second: int, units: str) -> None:
    if n_first != n_second:
        raise ValueError(
            f"paired=True needs partners, but X has {n_first} {units} and Y has {n_second}."
        )


def _check_partner_rows(x: Part, y: Part) -> None:
    _check_equally_many(x.n_rows, y.n_rows, "rows")
    if hasattr(y.table, "iloc"):
        warn_if_reordered(x.table, y.table.iloc[:, :1], "Y")


def _check_listed_partners(first: Group, second: Group) -> None:
    _check_equally_many(len(first.parts), len(second.parts), "subjects")
    are_the_same = set(first.subject_ids) == set(second.subject_ids)
    if are_the_same and first.subject_ids != second.subject_ids:
        raise ValueError(
            "Partners go by position, but Y has X's subjects in another order: pass "
            "{name: Y[name] for name in X}."
        )


def _numbered_as_partners(first: Group, second: Group) -> Group:
    """The second group, with each subject under the number that the same id has in the first."""
    for name, own, other in ("X", first, second), ("Y", second, first):
        known = set(other.subject_ids)
        alone = [one for one in own.subject_ids if one not in known]
        if alone:
            raise ValueError(
                f"paired=True matches subjects by their ids, but {alone[0]!r} is only in {name}. "
                "Drop the subjects who lack a partner, or give partners one id."
            )
    number_of = {one: number for number, one in enumerate(first.subject_ids)}
    numbers = np.array([number_of[one] for one in second.subject_ids])
    return replace(second, subjects=numbers[second.subjects], subject_ids=first.subject_ids)
