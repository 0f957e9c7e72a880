"""Codes for missing values, such as -99, that are being read as numbers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..._types import Floats, Indices
from ..reading import Reading
from .profile import EXAMINED, FEWEST_ROWS, Profile
from .wording import after_making_holes, listed, name_variables

_RUNS = [int(digit * length) for digit in "789" for length in range(2, 10)]  # 77, 888, 9999
_NEAR_NINES = [10**length - less for length in range(2, 10) for less in (2, 3)]  # 98, 997
_POSITIVE = np.array([*_RUNS, *_NEAR_NINES, 9, 99.9, 99.99, 999.9, 999.25, 9999.9])
_CUSTOMARY = np.sort(np.r_[_POSITIVE, -_POSITIVE, -8:0])
_SAME = 1e-4  # a float32 holds 999.9 no better
_MOST_AT_AN_END = 3  # as -9, -8 and -7 are
_MANY_LEVELS = 20  # a column with more holds measurements, not ratings


def describe_codes(profile: Profile, reading: Reading) -> str | None:
    suspects = _suspects(profile)
    examined = suspects[:EXAMINED]
    evidence: dict[float, dict[int, float]] = defaultdict(dict)
    for j in examined:
        for code, strength in _codes_in(*profile.levels(j)):
            evidence[code][j] = strength

    codes = []
    columns: set[int] = set()
    for code, by_column in evidence.items():
        if _is_convincing(profile, code, by_column, len(suspects) / len(examined)):
            codes.append(code)
            columns.update(by_column)
    if not codes:
        return None
    variables = name_variables(sorted(columns), profile.labels, len(suspects) > EXAMINED)
    return (
        f"X holds {listed([f'{code:.10g}' for code in codes])} again and again, apart from the "
        f"other values of {variables}. {_remedy(profile, codes, sorted(columns), reading)}"
    )


def _remedy(profile: Profile, codes: list[float], columns: list[int], reading: Reading) -> str:
    """A value below the detection limit is known to be low. As a hole it would weaken edges."""
    as_holes = f"replace it with NaN{after_making_holes(reading)}"
    for_missing = (
        "A code for missing values that is read as a number hides edges and invents others. If "
        f"this is one, {as_holes}."
    )
    measured = []
    for j in columns:
        column = profile.column(j)
        others = column[~np.isin(column, codes) & ~np.isnan(column)]
        if len(np.unique(others)) > _MANY_LEVELS and min(codes) < others.min():
            measured.append(others)
    if not measured:
        return for_missing
    as_lowest = "set it just below each column's smallest measured value"
    if np.median([_looks_cut_off(others) for others in measured]) > 0.5:
        return (
            f"The other values end abruptly, as at a detection limit. If that is the cause, "
            f"{as_lowest}: holes would weaken the edges. If it is a code for missing values, "
            f"{as_holes}."
        )
    return f"{for_missing} If it means below a detection limit, {as_lowest} instead."


def _looks_cut_off(values: Floats) -> bool:
    """Whether the lowest tenth is far denser than the highest, and as dense as the middle."""
    low, tenth, below, above, last_tenth, high = np.quantile(values, [0, 0.1, 0.4, 0.6, 0.9, 1])
    return bool(tenth - low < min(above - below, (high - last_tenth) / 2))


def _is_customary(values: Floats) -> NDArray[np.bool_]:
    """Which values are among those that files commonly hold in place of a hole."""
    nearest = _CUSTOMARY.take(_CUSTOMARY.searchsorted(values - _SAME), mode="clip")
    return abs(values - nearest) < _SAME


def _suspects(profile: Profile) -> Indices:
    """The columns with an odd value at an end. Those in which it recurs come first."""
    span = profile.high - profile.low
    ends = np.array([profile.low, profile.high])
    recurs = ends == [profile.second, profile.penultimate]
    odd = _is_customary(ends) & (profile.gap >= np.minimum(span / 3, 1))
    odd |= recurs & (profile.gap > 0.7 * span) & (ends != profile.median)
    if not odd.any():
        return np.empty(0, np.intp)
    # A column of two values has no others to stand apart from, unless a huge one hides them.
    has_others = (profile.gap < span) | (span > 1e6)
    suspects = np.flatnonzero(odd.any(axis=0) & has_others)
    is_single = ~(recurs & odd).any(axis=0)
    return suspects[np.argsort(is_single[suspects], kind="stable")]


def _is_convincing(
    profile: Profile, code: float, by_column: dict[int, float], columns_each: float
) -> bool:
    """`columns_each` is the number of suspect columns for which an examined one stands."""
    if code == 0 and len(by_column) > 1:
        patterns = {(profile.column(j) == 0).tobytes() for j in by_column}
        if len(patterns) == 1:  # whole rows of zeros are named as rows
            return False
    if max(by_column.values()) >= 1:
        return True
    # A code too rare to tell in one column must recur in many, and be usual in few.
    n_spanning = np.count_nonzero((profile.low <= code) & (code <= profile.high))
    needed = max(profile.n_columns / 5, 0.7 * n_spanning, 2)
    return len(by_column) * columns_each >= needed and sum(by_column.values()) >= 1


def _codes_in(levels: Floats, counts: Indices) -> Iterator[tuple[float, float]]:
    """A column's outlying values, each with its count over the count that would mark a code."""
    customary = _is_customary(levels)
    for side in (1, -1):
        # The high end is mirrored, so that the candidates always come first and lowest.
        ordered = side * levels[::side]
        times = counts[::side]
        known = customary[::side]
        end = len(levels)
        if known[-1] and abs(ordered[-1]) > 9 and end > 3:  # another code, at the other end
            end -= 1
        n_known = known[:_MOST_AT_AN_END].cumprod().sum()
        for n_codes in range(min(max(n_known, 1), end - 2), 0, -1):
            rest = ordered[n_codes:end]
            gap = rest[0] - ordered[n_codes - 1]
            # Few values leave wide gaps by chance.
            if gap <= 2 * np.ptp(rest) and times[n_codes:end].sum() < 2 * FEWEST_ROWS:
                continue
            code = side * ordered[0]
            if not known[0]:
                needed = _needed_of_any_value(code, gap, rest, times[0] / times.sum())
            elif abs(code) > 9:
                needed = _needed_of_long_code(gap, rest)
            elif code > 0:
                needed = _needed_of_nine(gap, rest) if side < 0 else None
            else:
                needed = _needed_of_negative(gap, rest, n_codes) if side > 0 else None
            if needed:
                yield from zip(side * ordered[:n_codes], times[:n_codes] / needed, strict=True)
                break


# How often each kind of value must occur to be a code, given its `gap` to the `rest` of the
# levels. None if it fits among them.


def _needed_of_any_value(code: float, gap: float, rest: Floats, share: float) -> int | None:
    is_a_count = code == 0 and (rest % 1 == 0).all()
    if is_a_count or share >= 0.5 or len(rest) < 5:
        return None
    return 3 if gap > 3 * np.ptp(rest) else None


def _needed_of_long_code(gap: float, rest: Floats) -> int | None:
    """Such as 99 or -999."""
    span = np.ptp(rest)
    if gap > 3 * span:
        return 2
    skips_a_level = gap >= 2 * (rest[1] - rest[0])
    return 3 if skips_a_level and gap > span / 4 else None


def _needed_of_nine(gap: float, rest: Floats) -> int | None:
    """Above a short scale. Counts reach nine too, so it must stand well apart."""
    stands_apart = gap >= 3 * np.diff(rest).max() and gap > np.ptp(rest) / 4
    return 6 if stands_apart else None


def _needed_of_negative(gap: float, rest: Floats, n_codes: int) -> int | None:
    """From -1 to -9: the only negative value, or far below the others."""
    span = np.ptp(rest)
    skips_a_level = gap >= 2 * (rest[1] - rest[0])
    whole = (rest % 1 == 0).all()
    # A short scale of whole numbers may well begin at -1.
    off_the_scale = gap > 4 or (n_codes == 1 and (skips_a_level or span >= 10 or not whole))
    only_negative = rest[0] >= 0 and off_the_scale
    if not only_negative and not (skips_a_level and gap > span / 2):
        return None
    return 3 if gap > span or (only_negative and not whole) else 5
