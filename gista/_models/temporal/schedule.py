"""Which row comes directly before which."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._runtime.errors import warn_caller
from ..._types import Floats, Indices
from ..._validation.frames import axes_of
from .timing import as_clock, count_rows, index_levels, number_labels, read_columns

#: Rows further apart than this many steps count as unrelated, as do the rows of two runs.
HORIZON = 64
_JITTER = 0.125  # of a step: months differ by less, as do the days on which the clocks change
_LEAST_ON_SCHEDULE = 2 / 3  # of the intervals; random ones reach a quarter
_RARE = 0.02  # a smaller share of the intervals may be slips of the clock


@dataclass(frozen=True, eq=False)
class Schedule:
    """The rows' order in time, whatever they hold."""

    before: Indices
    after: Indices  # each is one step later than its row in `before`
    n_neighbours: int  # rows that follow another in their run, however much later
    places: Indices  # each row's number of steps from the start; runs lie beyond the horizon
    subjects: Indices | None  # each row's person, from 0
    subject_ids: tuple[Any, ...]
    seconds: float | None  # the length of a step, if the times are dates or durations

    @classmethod
    def read(
        cls, X: Any, times: Any, runs: Any, subjects: Any = None, seconds: float | None = None
    ) -> Schedule:
        """`seconds` imposes the step of an earlier table on dates."""
        n = count_rows(X)
        subject_columns = read_columns(X, subjects, "subjects")
        run_columns = subject_columns + read_columns(X, runs, "runs")
        run_codes = number_labels(run_columns or [np.zeros(n)])[0]
        clock = _read_clock(X, times)

        order = np.lexsort((clock, run_codes))
        same_run = run_codes[order[:-1]] == run_codes[order[1:]]
        before = order[:-1][same_run]
        after = order[1:][same_run]
        if times is None:
            _warn_if_index_disagrees(X, before, after)
            steps: Floats = np.ones(len(before))
            seconds = None
        else:
            _refuse_ties(clock, before, after)
            steps, seconds = _count_steps(clock, clock[after] - clock[before], seconds)

        strides = np.full(n, HORIZON + 2)
        strides[1:][same_run] = np.minimum(steps, HORIZON + 2)
        places = np.empty(n, dtype=np.intp)
        places[order] = strides.cumsum()
        codes, ids = number_labels(subject_columns) if subject_columns else (None, ())
        adjacent = steps == 1
        return cls(before[adjacent], after[adjacent], len(steps), places, codes, ids, seconds)

    def complete_pairs(self, values: Floats) -> tuple[Indices, Indices]:
        """The earlier and the later rows of the pairs that have no hole."""
        complete: Any = ~np.isnan(values).any(axis=1)
        kept = complete[self.before] & complete[self.after]
        return self.before[kept], self.after[kept]


def _read_clock(X: Any, times: Any) -> np.ndarray:
    if times is None:
        return np.arange(count_rows(X))
    columns = read_columns(X, times, "times")
    if len(columns) > 1:
        raise ValueError("times must be one column. Pass the others, such as the day, as runs.")
    return as_clock(columns[0])


def _refuse_ties(clock: np.ndarray, before: Indices, after: Indices) -> None:
    tied = np.flatnonzero(clock[before] == clock[after])
    if len(tied):
        first = tied[0]
        raise ValueError(
            f"Rows {before[first]} and {after[first]} (counting from 0) have the same time, "
            f"{clock[after[first]]}, in one run. If times restart each day, pass the day as runs, "
            "and if for each person, the person as subjects; otherwise drop one of the rows."
        )


def _count_steps(
    clock: np.ndarray, intervals: np.ndarray, seconds: float | None
) -> tuple[Floats, float | None]:
    """Each interval as a whole number of steps, and the seconds in a step of dates."""
    if not len(intervals):
        return np.zeros(0), None
    if clock.dtype.kind in "mM":
        intervals = intervals / np.timedelta64(1, "s")
        seconds = seconds or _find_step(intervals, dates=True)
        return np.round(intervals / seconds), seconds
    if (clock % 1 != 0).any():
        return np.round(intervals / _find_step(intervals, dates=False)), None
    if not (intervals == 1).any():
        raise ValueError(
            f"No two times in a run differ by 1: the closest differ by {intervals.min():g}. "
            "Count the times in steps, or leave times out to pair each row with the next."
        )
    return intervals, None


def _find_step(intervals: Floats, dates: bool) -> float:
    """The usual short interval, or a shorter one of which nearly all are multiples."""
    ordered = np.sort(intervals)
    step = float(ordered[len(ordered) // 4])
    shortest = float(ordered[int(_RARE * len(ordered))])
    distinct = shortest < (1 - 2 * _JITTER) * step
    if distinct and _share_on_schedule(intervals, shortest) > 1 - _RARE:
        step = shortest
    if _share_on_schedule(intervals, step) < _LEAST_ON_SCHEDULE:
        raise ValueError(
            "times are not evenly spaced, so it is unclear which are consecutive. Pass each row's "
            "number in the schedule as times, or leave times out to pair each row with the next."
        )
    steps = intervals / step
    unclear = (steps < 1.5) & (abs(steps - 1) > 2 * _JITTER)
    if unclear.mean() > _RARE:
        length = datetime.timedelta(seconds=step) if dates else f"{step:g}"
        warn_caller(
            f"times are read in steps of {length}, but {unclear.sum()} of the {len(steps)} "
            "intervals are neither one step nor several. Those nearest to one step make pairs. To "
            "say which rows are consecutive, pass each row's number in the schedule as times."
        )
    return step


def _share_on_schedule(intervals: Floats, step: float) -> float:
    steps = intervals / step
    nearest = np.maximum(steps.round(), 1)
    return float(np.mean(abs(steps - nearest) <= _JITTER))


def _warn_if_index_disagrees(X: Any, before: Indices, after: Indices) -> None:
    """Without `times` the rows are taken as they stand, which reverses the arrows of some."""
    if not len(before):
        return
    levels = index_levels(X) or {None: axes_of(X)[0]}
    for name, level in levels.items():
        clock = _index_as_clock(level)
        if clock is None:
            continue
        backwards = clock[after] < clock[before]
        if clock.dtype.kind == "M":
            disordered = bool(backwards.any())
        else:  # a table that was sorted keeps its old row numbers, in no order
            disordered = name is not None and bool(backwards.all())
        if disordered:
            row = after[backwards.argmax()]
            times = "X.index" if name is None else repr(name)
            warn_caller(
                f"X's index goes back in time at row {row} (counting from 0), but the rows are "
                f"paired in the order in which they stand. Sort them, or pass times={times}. If "
                "the rows are of several people or runs, pass those as subjects or runs."
            )
            return


def _index_as_clock(level: Any) -> np.ndarray | None:
    if level is None:
        return None
    try:
        clock = as_clock(np.asarray(level))
    except (TypeError, ValueError):  # names, and not times
        return None
    if clock.dtype.kind == "m":
        return np.datetime64(0, "s") + clock
    return clock if clock.ndim == 1 else None
