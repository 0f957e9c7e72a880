"""Which row comes directly before which, and the table of those pairs."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.reading import Reading
from ..._data.table import Table
from ..._types import Floats, Indices
from ..._validation.frames import as_column, labels_of
from ..._validation.groups import is_missing
from ..._validation.labels import warn_if_reordered
from ..._validation.subsets import take

_JITTER = 0.125  # of a step: months differ by less, as do the days on which the clocks change


@dataclass(frozen=True, eq=False)
class Pairs(Table):
    """Each row is ``[row before | row]`` of the standardised `series`, as are its covariates."""

    series: Any = None  # the Table of the rows
    scale: Any = None  # their standard deviations, with n - 1

    @classmethod
    def of(cls, series: Table, before: Indices, after: Indices) -> Pairs:
        adjusted, design = series.adjusted(), series.covariates
        location, deviations = adjusted.moments()
        counts = np.count_nonzero(~np.isnan(adjusted.values), axis=0)
        scale = deviations * np.sqrt(counts / (counts - 1))
        values = (adjusted.values - location) / scale
        return cls(
            np.hstack([values[before], values[after]]),
            Reading(standardize=False),
            covariates=None if design is None else np.hstack([design[before], design[after]]),
            series=series,
            scale=scale,
        )

    def describe(self) -> str:
        rows = replace(self.series, reading=Reading()).describe()  # no pair has a hole
        return f"{len(self.values)} pairs of complete, consecutive rows, out of {rows}"


def column_names(X: Any, given: Any) -> list[Any]:
    """The columns of X that `given` names: none if it holds a value for each row."""
    labels = labels_of(X) or ()
    if given is None or np.isscalar(given):
        return [] if given is None else [given]
    short = isinstance(given, list | tuple) and len(given) != np.shape(X)[0]
    return list(given) if short and all(np.isscalar(x) and x in labels for x in given) else []


def without_columns(X: Any, names: list[Any]) -> Any:
    labels = labels_of(X) or ()
    kept = [j for j, label in enumerate(labels) if label not in names]
    return X if len(kept) == len(labels) else take(X, (slice(None), kept))


def _columns(X: Any, given: Any, name: str) -> list[np.ndarray]:
    """`times` or `runs` as arrays with a value for each row."""
    labels, names, n = labels_of(X) or (), column_names(X, given), np.shape(X)[0]
    if unknown := [one for one in names if labels.count(one) != 1]:
        raise ValueError(
            f"{name}={unknown[0]!r} must name exactly one column of X. Or else pass an array, "
            "with a value for each row."
        )
    arrays = []
    for values in [take(X, (slice(None), [labels.index(one)])) for one in names] or [given]:
        warn_if_reordered(X, values, name)
        column = as_column(values)
        array = np.asarray(values) if column is None else column.to_numpy()
        if array.shape not in ((n,), (n, 1)):
            raise ValueError(
                f"{name} must name a column of X, or hold a value for each of its {n} rows, but "
                f"has shape {array.shape}."
            )
        missing = np.ma.getmaskarray(values) if column is None else column.is_null().to_numpy()
        if not missing.any():
            missing = np.array([is_missing(x) for x in array.ravel().tolist()])
        if missing.any():
            raise ValueError(
                f"{name} is missing in row {missing.argmax()} (counting from 0). Drop such rows."
            )
        arrays.append(array.ravel())
    return arrays


def _number_runs(columns: list[np.ndarray]) -> Indices:
    """Numbers and dates in their order, and words in that of their first rows."""
    codes = []
    for column in columns:
        if column.dtype.kind in "OSUT":
            seen: dict[Any, int] = {}
            column = np.array([seen.setdefault(label, len(seen)) for label in column.tolist()])
        codes.append(np.unique(column, return_inverse=True)[1])
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


def _as_clock(times: np.ndarray) -> np.ndarray:
    """Numbers, dates or durations, whose differences have a sign."""
    if times.dtype.kind in "OSUT":
        listed = [x.to_timestamp() if hasattr(x, "to_timestamp") else x for x in times.tolist()]
        times = np.array(listed)
    if times.dtype.kind in "OSUT":
        for kind in (float, "datetime64[us]", "timedelta64[us]"):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")  # that time zones are converted to UTC
                    times = times.astype(kind)
                break
            except (TypeError, ValueError):
                continue
    if times.dtype.kind not in "iufmM" or not np.isfinite(times).all():
        raise ValueError(
            f"times must be finite numbers or dates, but begin with {times[:3].tolist()}. Convert "
            "text with pandas.to_datetime."
        )
    return times.astype(np.int64) if times.dtype.kind == "u" else times


def _one_step(times: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Which intervals are one step: 1 for whole numbers, and otherwise the usual short one."""
    if times.dtype.kind in "if" and (times % 1 == 0).all():
        if not (intervals == 1).any():
            raise ValueError(
                f"No two times in a run differ by 1: the closest differ by {intervals.min():g}. "
                "Count the times in steps, or leave times out to pair each row with the next."
            )
        return intervals == 1
    steps = intervals / np.sort(intervals)[len(intervals) // 4]
    nearest = np.maximum(steps.round(), 1)
    if np.mean(abs(steps - nearest) <= _JITTER) < 2 / 3:
        raise ValueError(
            "times are not evenly spaced, so it is unclear which are consecutive. Pass each row's "
            "number in the schedule as times, or leave times out to pair each row with the next."
        )
    return abs(steps - 1) < 0.5


def consecutive_rows(X: Any, values: Floats, times: Any, runs: Any) -> tuple[Indices, Indices]:
    """The complete rows of `values` that directly follow one another: earlier ones, later ones."""
    n = len(values)
    codes = np.zeros(n, int) if runs is None else _number_runs(_columns(X, runs, "runs"))
    clock, *more = [np.arange(n)] if times is None else _columns(X, times, "times")
    if more:
        raise ValueError("times must be one column. Pass the others, such as the day, as runs.")
    order = np.lexsort((clock := _as_clock(clock), codes))
    same_run = codes[order[:-1]] == codes[order[1:]]
    before, after = order[:-1][same_run], order[1:][same_run]
    if times is not None and len(before):
        if (tied := np.flatnonzero(clock[before] == clock[after])).size:
            raise ValueError(
                f"Rows {before[tied[0]]} and {after[tied[0]]} (counting from 0) have the same "
                f"time, {clock[after[tied[0]]]}, in one run. If times restart each day or for each "
                "subject, pass those as runs; otherwise drop one of the rows."
            )
        adjacent = _one_step(clock, clock[after] - clock[before])
        before, after = before[adjacent], after[adjacent]
    complete = np.isnan(values).sum(axis=1) == 0
    kept = complete[before] & complete[after]
    return before[kept], after[kept]
