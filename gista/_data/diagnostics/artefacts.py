"""Warnings about tables that give a network, but not the network of what was measured."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._runtime.errors import name_of, warn_caller
from ..._types import Floats, Indices, Labels
from ..._validation.frames import axes_of
from ..reading import Reading

_FEWEST_ROWS = 10  # fewer say nothing of what is usual in a column
_EXAMINED = 64  # suspect columns that get a closer look, however wide the table
_CHUNK_ENTRIES = 1 << 20
_HARM = 0.05  # a smaller change in a correlation leaves a network much as it was
# What pandas, polars, R and readr call a saved index.
_INDEX_NAME = re.compile(r"Unnamed: \d+(\.\d+)?|index|level_0|row_nr|X(\.\d)?|\.\.\.1|")
# Runs of one digit, such as 99 and 888, the neighbours of nines, and nines with decimals.
_LONG_CODES = [int(d * k) for d in "789" for k in range(2, 10)]
_LONG_CODES += [10**k - less for k in range(2, 10) for less in (2, 3)]
_CODES = np.sort(np.outer([-1, 1], [*_LONG_CODES, 9, 99.9, 99.99, 999.9, 999.25, 9999.9]), None)


def warn_of_artefacts(
    X: Any,
    values: Floats,
    labels: Labels,
    *,
    reading: Reading | None = None,
    adjusted: Floats | None = None,
    weights: Floats | None = None,
    groups: Indices | None = None,
) -> None:
    """Warn of row numbers, codes for holes, rounding noise, wild rows and a swamping pseudocount.

    `X` gives the rows their labels. `groups` numbers each row's group, which is judged alone.
    `adjusted` are the variables less their covariates. A caller without a `reading` is offered
    none of its options.
    """
    method = "pearson" if reading is None else reading.method
    rows = np.arange(len(values)) if weights is None else np.flatnonzero(weights)
    parts = [rows] if groups is None else [rows[groups[rows] == g] for g in np.unique(groups)]
    with np.errstate(all="ignore"):
        found = {"numbers": _row_numbers(values, labels)}
        if reading and method == "clr":
            found["pseudocount"] = _swamping(values, rows, reading)
        for part in parts:
            if len(part) < _FEWEST_ROWS:
                continue
            table = _Profile.of(values, part)
            found["rounding"] = found.get("rounding") or _rounding(table, labels)
            found["codes"] = found.get("codes") or _codes(table, labels, reading)
            if found["codes"] or found.get("rows") or found.get("pseudocount"):
                continue
            if reading and method == "clr":
                table = _Profile.of(reading.transform(values), part)
            if method in ("pearson", "mixed", "clr"):  # no row moves ranks or levels far
                ranks = _way_to_ranks(reading, adjusted is not None)
                found["rows"] = _wild_rows(table, X, labels, weights, method, ranks)
                # The rows of a small site may be far out for a reason that is being removed.
                if found["rows"] and adjusted is not None:
                    left = _wild_rows(_Profile.of(adjusted, part), X, labels, weights, method, "")
                    found["rows"] = left and found["rows"]
    for message in filter(None, found.values()):
        warn_caller(message)


@dataclass
class _Profile:
    """Some rows of a table, and what sorting shows of each column."""

    values: Floats
    rows: Indices
    low: Floats
    second: Floats  # the second lowest
    lower: Floats  # where the lower tail begins
    median: Floats
    upper: Floats
    penultimate: Floats
    high: Floats
    gap: Floats  # the widest between neighbouring values
    total: Floats

    @classmethod
    def of(cls, values: Floats, rows: Indices) -> _Profile:
        n, p = len(rows), values.shape[1]
        facts, width = np.empty((9, p)), max(_CHUNK_ENTRIES // n, 1)
        for start in range(0, p, width):
            chunk, out = values[:, start : start + width], facts[:, start : start + width]
            ordered = np.array((chunk if n == len(values) else chunk[rows]).T, order="C")
            ordered.sort(axis=1)
            holes = np.isnan(ordered[:, -1]).any()
            last = n - 1 - np.isnan(ordered).sum(axis=1) if holes else np.array([n - 1])
            tail = np.maximum(last // 40, np.minimum(last // 8, 3))
            places = [0 * last, last > 0, tail, last // 2, last - tail, last - 1, last]
            out[:7] = ordered[np.arange(len(ordered)), np.maximum(places, 0)]
            out[7] = np.fmax.reduce(ordered[:, 1:] - ordered[:, :-1], axis=1)
            out[8] = (np.nansum if holes else np.sum)(ordered, axis=1, dtype=float)
        return cls(values, rows, *facts)

    def column(self, j: int) -> Floats:
        return self.values[self.rows, j].astype(float)

    def levels(self, j: int) -> tuple[Floats, Indices]:
        column = self.column(j)
        return np.unique(column[~np.isnan(column)], return_counts=True)


def _row_numbers(values: Floats, labels: Labels) -> str | None:
    n = len(values)
    if n < _FEWEST_ROWS:
        return None
    suspects = np.flatnonzero((values[1:8] - values[:7] == 1).sum(axis=0) >= 4)[:_EXAMINED]
    # An index is saved before the other columns, or after them.
    ends = {*range(len(labels))[:3], len(labels) - 1} if labels else ()
    named = [j for j in ends if labels and _INDEX_NAME.fullmatch(str(labels[j]))]
    found = []
    for j in sorted({*suspects.tolist(), *named}):
        column = values[:, j]
        if (column != column.round()).any():
            continue
        steps, distinct = np.diff(column), len(np.unique(column))
        # Rows may have been dropped since they were numbered, or several tables stacked.
        counts = (steps == 1).mean() >= 0.9 and distinct >= min(n, max(n / 10, 32))
        counts |= (steps > 0).all() and (steps == 1).mean() >= 0.6
        certain = j in named and labels and str(labels[j]).startswith("Unnamed: 0")
        if counts or (j in named and distinct >= (n / 2 if certain else n) and column.min() >= 0):
            found.append(j)
    if not found:
        return None
    return (
        f"X seems to hold row numbers in {_variables(found, labels)}, which would be a node of the "
        "network, linked to whatever drifts down the table. Drop it, or read the file with "
        "index_col=0."
    )


def _way_to_ranks(reading: Reading | None, has_covariates: bool) -> str:
    if reading is None or reading.assume_centered:
        return ", or use ranks, with scipy.stats.zscore(scipy.stats.rankdata(X, axis=0)) for X"
    if reading.method == "clr":
        return ""
    options = f"method={'nonparanormal' if has_covariates else 'spearman'!r}"
    options += " and missing='pairwise'" * (reading.missing == "em")
    return f", or use ranks, with {options} in an estimator or in gista.correlation"


def _swamping(values: Floats, rows: Indices, reading: Reading) -> str | None:
    pseudocount = reading.pseudocount
    some = values[rows[:: len(rows) // 256 + 1]].astype(float)
    if np.count_nonzero((some > 0) & (some < pseudocount)) <= np.count_nonzero(some) / 10:
        return None
    counted = values[rows]
    # The smallest share stands for one count. Without zeros, nothing need be added.
    better = float(f"{counted[counted > 0].min():.1g}") if counted.min() == 0 else 0.0
    step = some.shape[1] // _EXAMINED + 1
    before, after = (
        _correlations(one.transform(some)[:, ::step])
        for one in (reading, replace(reading, pseudocount=better))
    )
    change = np.nan_to_num(abs(before - after)).max()
    if change < _HARM or better >= pseudocount:
        return None
    return (
        f"method='clr' adds a pseudocount of {pseudocount:g} to values that are often smaller, as "
        f"proportions and percentages are. That moves correlations by {change:.2f} or more. Pass "
        f"the raw counts, or set pseudocount={better:g}."
    )


def _rounding(table: _Profile, labels: Labels) -> str | None:
    span, size = table.high - table.low, np.maximum(table.high, -table.low)
    single = span <= size * 2.0**-20  # within a few steps of a float32
    noise = (span > 0) & (single if table.values.dtype == np.float32 else span <= size * 2.0**-46)
    # Subtracting a mean or a trend leaves a few of the last binary digits of the constant.
    small = (span > 0) & (span < min(2.0**-7, 1e-3 * np.fmax.reduce(span)))
    small &= single | (size < 2.0**-7)
    for j in np.flatnonzero(small & (table.gap >= span / 256))[:_EXAMINED]:
        digits = (table.levels(j)[0] - table.low[j]) / 2 ** (np.floor(np.log2(span[j])) - 8)
        noise[j] |= (abs(digits - digits.round()) < 3e-4).all()
    # A filter or a projection leaves other digits: then only the size shows, or the fact that
    # centring has worked on every column but these.
    tiny = small & (size < 1e-9)
    if tiny.any() and (others := ~tiny & (span > 0)).any():
        share = size / span[others].min()
        centred = abs(table.total) < 1e-9 * span
        noise |= tiny & (share < 1e-9) & ~centred & centred[others].all()
        if (table.low * table.high < 0)[others].all():
            noise |= tiny & (share < 2e-13) & (share > 1e-18)
    if not noise.any():
        return None
    found = np.flatnonzero(noise)
    return (
        f"X seems constant but for rounding in {_variables(found, labels)}, with a range as small "
        f"as {span[found].min():.1g}. Rounding errors can make the strongest edges. Drop such "
        "columns, or standardise them if their variation is real."
    )


def _is_customary(values: Floats) -> Any:
    """Which values are among those that files commonly hold in place of a hole."""
    nearest = _CODES[np.searchsorted(_CODES, values - 1e-4).clip(max=len(_CODES) - 1)]
    return (abs(values - nearest) < 1e-4) | ((values < 0) & (values >= -9) & (values % 1 == 0))


def _codes(table: _Profile, labels: Labels, reading: Reading | None) -> str | None:
    span, ends = table.high - table.low, np.array([table.low, table.high])
    repeated = ends == [table.second, table.penultimate]
    odd = _is_customary(ends) & (table.gap >= np.minimum(span / 3, 1))
    odd |= repeated & (table.gap > 0.7 * span) & (ends != table.median)
    # A column of two values has no others to stand apart from, unless a huge one hides them.
    suspects = np.flatnonzero(odd.any(axis=0) & ((table.gap < span) | (span > 1e6)))
    examined = suspects[np.argsort(~(repeated & odd).any(axis=0)[suspects], kind="stable")]
    examined = examined[:_EXAMINED]
    hits: dict[float, dict[int, float]] = defaultdict(dict)
    for j in examined:
        for code, evidence in _codes_in(*table.levels(j)):
            hits[code][j] = evidence
    codes: list[str] = []
    columns: set[int] = set()
    for code, found in hits.items():
        if code == 0 and len({(table.column(j) == 0).tobytes() for j in found}) == 1 < len(found):
            continue  # whole rows of zeros are named as rows
        # A code too rare to tell in one column must recur in many, and be usual in few.
        spanning = np.count_nonzero((table.low <= code) & (code <= table.high))
        recurs = len(found) * len(suspects) / len(examined) >= max(len(span) / 5, 0.7 * spanning, 2)
        if (sum if recurs else max)(found.values()) >= 1:
            codes.append(f"{code:.10g}")
            columns.update(found)
    if not codes:
        return None
    takes_holes = reading and reading.method != "clr" and not reading.assume_centered
    pairwise = "use missing='pairwise', or " * bool(takes_holes)
    return (
        f"X holds {_listed(codes)} again and again, apart from the other values of "
        f"{_variables(sorted(columns), labels, len(suspects) > _EXAMINED)}. A code for missing "
        "values that is read as a number hides edges and invents others. If this is one, replace "
        f"it with NaN; then {pairwise}drop the incomplete rows."
    )


def _codes_in(levels: Floats, counts: Indices) -> Iterator[tuple[float, float]]:
    """A column's outlying values, each with its count over the count that would mark a code."""
    customary = _is_customary(levels)
    for side in (1, -1):
        ordered, times, known = side * levels[::side], counts[::side], customary[::side]
        # Up to three codes may lie at this end, and another at the other.
        end = len(levels) - int(known[-1] and abs(ordered[-1]) > 9 and len(levels) > 3)
        for k in range(min(max(known[:3].cumprod().sum(), 1), end - 2), 0, -1):
            rest, code = ordered[k:end], side * ordered[0]
            gap, span, steps = rest[0] - ordered[k - 1], rest[-1] - rest[0], np.diff(rest)
            apart, whole = gap >= 2 * steps[0], (rest % 1 == 0).all()
            if not known[0]:  # a zero among whole numbers is a count
                rare = len(rest) >= 5 and 2 * times[0] < times.sum() and not (code == 0 and whole)
                needed = 3 * (rare and gap > 3 * span)
            elif abs(code) > 9:
                needed = 2 if gap > 3 * span else 3 * (apart and gap > span / 4)
            elif code > 0:
                needed = 6 * (side < 0 and gap >= 3 * steps.max() and gap > span / 4)
            else:  # the only negative value, or far below the others
                alone = rest[0] >= 0 and (
                    gap > 4 or (k == 1 and (apart or span >= 10 or not whole))
                )
                fewest = 3 if gap > span or (alone and not whole) else 5
                needed = fewest * (side > 0 and (alone or (apart and gap > span / 2)))
            # Few values leave narrow gaps by chance.
            if needed and (gap > 2 * span or times[k:end].sum() >= 2 * _FEWEST_ROWS):
                yield from zip(side * ordered[:k], times[:k] / needed, strict=True)
                break


def _wild_rows(
    table: _Profile, X: Any, labels: Labels, weights: Floats | None, method: Any, ranks: str
) -> str | None:
    n = len(table.rows)
    wild = np.array(list(dict.fromkeys([*_totals_and_zeros(table), *_far_out(table)])))
    if not 0 < len(wild) <= max(n // 10, 3):
        return None
    # The harm is judged in the columns where these rows stand out most.
    cells = table.values[table.rows[wild[:_EXAMINED]]]
    distance = np.fmax.reduce(abs(cells - table.median)) / (table.upper - table.lower)
    columns = np.argsort(-distance, kind="stable")[:_EXAMINED]
    if method == "mixed":  # ordinal columns count only by their order
        columns = np.array([j for j in columns if len(table.levels(j)[0]) > 7])
    if len(columns) < 2:
        return None
    block = np.nan_to_num(table.values[np.ix_(table.rows, columns)] - table.median[columns])
    wild = _without_episodes(wild, block)
    shares = np.ones(n) if weights is None else weights[table.rows]
    before = _correlations(block, shares)
    after = _correlations(np.delete(block, wild, axis=0), np.delete(shares, wild))
    change = np.nan_to_num(abs(before - after))
    i, k = np.unravel_index(change.argmax(), change.shape)
    if change[i, k] < max(2 * _HARM, min(2 / np.sqrt(n), 0.4)):
        return None
    index = None if X is None else axes_of(X)[0]
    index = list(index) if index is not None and len(index) == len(table.values) else None
    names = [str(row) if index is None else _label(index[row]) for row in table.rows[wild]]
    one, pair = len(wild) == 1, _variables(sorted(columns[[i, k]]), labels)
    return (
        f"{'Row' if one else 'Rows'} {_listed(names)} of X {'lies' if one else 'lie'} so far from "
        f"the rest as to decide correlations: that of {pair} is {before[i, k]:.2f}, but "
        f"{after[i, k]:.2f} without {'it' if one else 'them'}. Totals, zeros for a failed "
        f"measurement and stock splits do this. Correct or drop such rows{ranks}."
    )


def _totals_and_zeros(table: _Profile) -> Iterator[Any]:
    """Rows that are the sum of the others, or zeros where zero is rare, however near they lie."""
    half, p = table.total / 2, len(table.total)
    summed = np.minimum(abs(table.high - half), abs(table.low - half)) < 1e-4 * abs(half)
    rare_zero = (table.low == 0) & (table.lower > table.upper - table.median)
    for signs, target in ((summed, half), (rare_zero, np.zeros(p))):
        if p > 2 and np.count_nonzero(signs) >= p / 3:
            step = p // _EXAMINED + 1
            cells, target = table.values[table.rows, ::step], target[::step]
            yield from np.flatnonzero(
                (abs(cells - target) <= 1e-4 * abs(target)).mean(axis=1) > 0.8
            )


def _far_out(table: _Profile) -> Iterator[Any]:
    """The rows that lie far from all others, worst first."""
    n, p, median = len(table.rows), len(table.low), table.median
    # A cell is measured in reaches from the median to a tail, which few rows estimate poorly. A
    # skewed column's long side gets more room, since its extremes lie many reaches out by nature.
    below, above = median - table.lower, table.upper - median
    reach = np.maximum(below, above) * (1 + 10 / n)
    reach[reach == 0] = np.inf
    skew = np.fmin(np.fmax([below / above, above / below], 2), 8)
    down, up = reach * np.maximum(skew, skew.mean(axis=1, keepdims=True)) / 2
    # A row is suspect if it lies so far out in so many columns. Many columns give chance more
    # tries at the first two.
    tries = max(2 * p / n, 1) ** (1 / 3)
    far = np.array([25 * tries, 8 * tries, 4, 2.5])
    needed = np.array([[1], [2], [max(p / 10, 3)], [max(p / 4, 3)]])
    farthest = np.maximum((median - table.low) / down, (table.high - median) / up)

    def strength(chunks: Iterable[Floats]) -> Floats:
        tallies = sum((chunk > far[:, None, None]).sum(axis=2) for chunk in chunks)
        return (tallies / needed).max(axis=0)

    def distances() -> Iterator[Floats]:
        suspects, width = np.flatnonzero(farthest > far[-1]), max(_CHUNK_ENTRIES // n, 1)
        for j in np.split(suspects, range(width, len(suspects), width)):
            cells = table.values[np.ix_(table.rows, j)]
            yield np.fmax((median[j] - cells) / down[j], (cells - median[j]) / up[j])

    if strength([farthest[None]])[0] < 1:
        return
    suspect = strength(distances()) >= 1
    if 0 < suspect.sum() < n:
        # A heavy tail thins out by degrees, but a wild cell lies well beyond the next.
        apart = strength(
            d[suspect] * (d[suspect] > 3 * np.fmax.reduce(d[~suspect])) for d in distances()
        )
        if apart.max() >= 1:
            yield from np.flatnonzero(suspect)[np.argsort(-apart, kind="stable")]


def _without_episodes(wild: Indices, centred: Floats) -> Indices:
    """In a series with memory, a run of differing rows is one of its swings, not a stray record."""
    signs, ordered = np.sign(centred), np.sort(wild)
    if (signs[1:] * signs[:-1]).mean() > 0.2:
        for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1):
            if len(run) > 2 and np.ptp(centred[run], axis=0).any():
                wild = wild[~np.isin(wild, run)]
    return wild


def _correlations(block: Floats, weights: Floats | None = None) -> Floats:
    covariance = np.cov((block / abs(block).max(axis=0)).T, aweights=weights, bias=True)
    deviations = np.sqrt(np.atleast_2d(covariance).diagonal())
    return covariance / np.outer(deviations, deviations)


def _label(label: Any) -> str:
    return repr(str(label)) if isinstance(label, str) else str(label)


def _listed(names: Sequence[str], more: bool = False) -> str:
    if more or len(names) > 6:
        return f"{', '.join(names[:5])} and {'' if more else f'{len(names) - 5} '}others"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _variables(columns: Any, labels: Labels, more: bool = False) -> str:
    names = [name_of(int(j), labels).removeprefix("variable ") for j in columns]
    return f"variable{'s' * (len(names) > 1)} {_listed(names, more)}"
