"""Warnings about tables that give a network, but not the network of what was measured."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._runtime.errors import name_of, warn_caller
from .._types import Floats, Indices, Labels
from .frames import axes_of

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
    method: Any = "pearson",
    pseudocount: float = 1.0,
    weights: Floats | None = None,
    groups: Indices | None = None,
) -> None:
    """Warn of row numbers, codes for holes, rounding noise, wild rows and a swamping pseudocount.

    `X` gives the rows their labels. `groups` numbers each row's group, which is judged alone.
    """
    rows = np.arange(len(values)) if weights is None else np.flatnonzero(weights)
    parts = [rows] if groups is None else [rows[groups[rows] == g] for g in np.unique(groups)]
    with np.errstate(all="ignore"):
        found = {"numbers": _row_numbers(values, labels)}
        if method == "clr":
            found["pseudocount"] = _swamping(values, rows, pseudocount)
        for part in parts:
            if len(part) < _FEWEST_ROWS:
                continue
            table = _Profile.of(values, part)
            found["rounding"] = found.get("rounding") or _rounding(table, labels)
            found["codes"] = found.get("codes") or _codes(table, labels)
            if method in ("pearson", "mixed") and not (found["codes"] or found.get("rows")):
                found["rows"] = _wild_rows(table, X, labels, weights, method == "mixed")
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


def _swamping(values: Floats, rows: Indices, pseudocount: float) -> str | None:
    some = values[rows[:: len(rows) // 256 + 1]].astype(float)
    if (some[some > 0] < pseudocount).mean(dtype=float) < 0.1 if some.any() else True:
        return None
    counted = values[rows]
    # The smallest share stands for one count. Without zeros, nothing need be added.
    better = float(f"{counted[counted > 0].min():.1g}") if counted.min() == 0 else 0.0
    logs = np.log([some + pseudocount, some + better])
    ratios = (logs - logs.mean(axis=2, keepdims=True))[:, :, :: some.shape[1] // _EXAMINED + 1]
    change = np.nan_to_num(abs(_correlations(ratios[0]) - _correlations(ratios[1]))).max()
    if change < _HARM or better >= pseudocount:
        return None
    return (
        f"method='clr' adds a pseudocount of {pseudocount:g} to values that are often smaller, as "
        f"proportions and percentages are. That moves correlations by {change:.2f} or more. Pass "
        f"the raw counts, or set pseudocount={better:g}."
    )


def _rounding(table: _Profile, labels: Labels) -> str | None:
    span, size = table.high - table.low, np.maximum(table.high, -table.low)
    single = table.values.dtype == np.float32
    noise = (span > 0) & (span <= size * (2.0**-20 if single else 2.0**-46))
    # Subtracting a mean or a trend leaves a few of the last binary digits of the constant.
    small = (span > 0) & (size < 2.0**-7) & (span < 1e-3 * np.fmax.reduce(span))
    for j in np.flatnonzero(small & (table.gap >= span / 256))[:_EXAMINED]:
        digits = (table.levels(j)[0] - table.low[j]) / 2 ** (np.floor(np.log2(span[j])) - 8)
        noise[j] |= (abs(digits - digits.round()) < (1e-4 if single else 1e-9)).all()
    # A filter or a projection leaves other digits: then only the size shows, or the fact that
    # centring has worked on every column but these.
    tiny = small & (size < 1e-9)
    if tiny.any() and (others := ~tiny & (span > 0)).any():
        share = size / span[others].min()
        centred = abs(table.total) < 1e-9 * span
        noise |= tiny & (share < 1e-9) & ~centred & centred[others].all()
        noise |= tiny & (share < 1e-13) & (share > 1e-18) & (table.low * table.high < 0)
    if not noise.any():
        return None
    found = np.flatnonzero(noise)
    return (
        f"X seems constant but for rounding in {_variables(found, labels)}: the first spans only "
        f"{span[found[0]]:.1g}. Rounding errors can make the strongest edges. Drop such columns, "
        "or standardise them if their variation is real."
    )


def _is_customary(values: Floats) -> Any:
    """Which values are among those that files commonly hold in place of a hole."""
    nearest = _CODES[np.searchsorted(_CODES, values - 1e-4).clip(max=len(_CODES) - 1)]
    return (abs(values - nearest) < 1e-4) | ((values < 0) & (values >= -9) & (values % 1 == 0))


def _codes(table: _Profile, labels: Labels) -> str | None:
    span, ends = table.high - table.low, np.array([table.low, table.high])
    repeated = ends == [table.second, table.penultimate]
    customary = _is_customary(ends) & (table.gap >= np.minimum(span / 3, 1))
    odd = repeated & (table.gap > 0.7 * span) & (ends != table.median)
    suspects = np.flatnonzero((customary | odd).any(axis=0) & (table.gap < span))
    likeliest = np.argsort(~(repeated & (customary | odd)).any(axis=0)[suspects], kind="stable")
    hits = defaultdict(list)
    for j in suspects[likeliest[:_EXAMINED]]:
        for code, count, needed in _codes_in(*table.levels(j)):
            hits[code].append((j, count / needed))
    # A code too rare to tell in one column must recur in many.
    many = max(0.2 * len(span) * _EXAMINED / max(len(suspects), _EXAMINED), 2)
    codes, columns = [], set()
    for code, found in hits.items():
        where, evidence = zip(*found, strict=True)
        if (
            code == 0
            and len(where) > 1
            and len({(table.column(j) == 0).tobytes() for j in where}) == 1
        ):
            continue  # whole rows of zeros are named as rows
        if max(evidence) >= 1 or (sum(evidence) >= 1 and len(where) >= many):
            codes.append(f"{code:.10g}")
            columns.update(where)
    if not codes:
        return None
    return (
        f"X holds {_listed(codes)} again and again, apart from the other values of "
        f"{_variables(sorted(columns), labels, len(suspects) > _EXAMINED)}. A code for missing "
        "values that is read as a number hides edges and invents others. If this is one, replace "
        "it with NaN; then use missing='pairwise', or drop the incomplete rows."
    )


def _codes_in(levels: Floats, counts: Indices) -> list[tuple[float, int, int]]:
    """A column's outlying values, each with its count and the count that would mark a code."""
    customary, found = _is_customary(levels), []
    for side in (1, -1):
        ordered, times, known = side * levels[::side], counts[::side], customary[::side]
        # Several codes may lie at this end, and another at the other.
        end = len(levels) - int(known[-1] and abs(ordered[-1]) > 9 and len(levels) > 3)
        for k in range(min(max(int(known.argmin()), 1) + 2 * int(known.all()), 3, end - 2), 0, -1):
            rest, code, count = ordered[k:end], side * ordered[0], times[:k].sum()
            gap, span, steps = rest[0] - ordered[k - 1], rest[-1] - rest[0], np.diff(rest)
            apart, whole = gap >= 2 * steps[0], (rest % 1 == 0).all()
            if not known[0]:
                rare = len(rest) >= 5 and 2 * count < counts.sum() and not (code == 0 and whole)
                needed = 5 * (rare and gap > 3 * span and (count > 1 or code < 0))
            elif abs(code) > 9:
                needed = 3 * (apart and gap > span / 4)
                needed = 2 if gap > 3 * span else needed
            elif code > 0:
                needed = 6 * (side < 0 and gap >= 3 * steps.max() and gap > span / 4)
            else:  # the only negative values, or far below the others
                alone = rest[0] >= 0 and (span >= 10 or not whole or (apart and k == 1) or gap > 4)
                needed = 5 * (side > 0 and (alone or (apart and gap > span / 2)))
            if needed:
                found += [(side * value, count, needed) for value in ordered[:k]]
                break
    return found


def _wild_rows(
    table: _Profile, X: Any, labels: Labels, weights: Floats | None, mixed: bool
) -> str | None:
    n, p = len(table.rows), len(table.low)
    below, above = table.median - table.lower, table.upper - table.median
    # A cell is measured in reaches from the median to a tail. A skewed column's long side gets
    # more room, since its extremes lie many reaches out by nature.
    reach = np.maximum(below, above)
    reach[reach == 0] = np.inf
    down, up = reach * np.fmin(np.fmax([below / above, above / below], 2), 8) / 2
    farthest = np.maximum((table.median - table.low) / down, (table.high - table.median) / up)
    # Each pair says how far out a suspect row lies, and in how many columns.
    rules = [(25, 1), (8, 2), (4, max(p / 10, 3)), (2.5, max(p / 4, 3))]
    summed = (abs(table.total - 2 * table.high) < 1e-6 * table.high) & (
        table.high > table.penultimate
    )
    if not any(
        np.count_nonzero((farthest > far) | summed & (count > 2)) >= count for far, count in rules
    ):
        return None
    suspects, tallies = (
        np.flatnonzero((farthest > rules[-1][0]) | summed),
        np.zeros((len(rules), n)),
    )
    for j in np.array_split(suspects, min(len(suspects) * n // _CHUNK_ENTRIES + 1, len(suspects))):
        cells = table.values[np.ix_(table.rows, j)]
        distance = np.maximum(
            (table.median[j] - cells) / down[j], (cells - table.median[j]) / up[j]
        )
        tallies += [(distance > far).sum(axis=1) for far, _ in rules]
        tallies[-1] += ((cells == table.high[j]) & summed[j] & ~(distance > rules[-1][0])).sum(
            axis=1
        )
    strength = (tallies / [[count] for _, count in rules]).max(axis=0)
    wild = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength >= 1)]
    if not 0 < len(wild) <= max(n // 10, 3):
        return None

    # The harm is the change in the correlations of the columns where those rows stand out.
    cells = table.values[table.rows[wild[:_EXAMINED]]]
    distance = np.fmax((table.median - cells) / down, (cells - table.median) / up)
    columns = np.argsort(-np.fmax.reduce(distance, initial=0), kind="stable")[:_EXAMINED]
    if mixed:  # ordinal columns count only by their order
        columns = columns[[len(table.levels(j)[0]) > 7 for j in columns]]
    if len(columns) < 2:
        return None
    block = table.values[np.ix_(table.rows, columns)] - table.median[columns]
    shares = np.ones(n) if weights is None else weights[table.rows].astype(float)
    before = _correlations(block, shares)
    shares[wild] = 0
    after = _correlations(block, shares)
    change = np.nan_to_num(abs(before - after))
    i, k = np.unravel_index(change.argmax(), change.shape)
    if change[i, k] < max(2 * _HARM, 2 / np.sqrt(n)):
        return None
    index = None if X is None else axes_of(X)[0]
    index = list(index) if index is not None and len(index) == len(table.values) else None
    names = [str(row) if index is None else _label(index[row]) for row in table.rows[wild]]
    one, pair = len(wild) == 1, _variables(sorted(columns[[i, k]]), labels)
    return (
        f"{'Row' if one else 'Rows'} {_listed(names)} of X {'lies' if one else 'lie'} so far from "
        f"the rest as to decide correlations: that of {pair} "
        f"is {before[i, k]:.2f}, but {after[i, k]:.2f} without {'it' if one else 'them'}. Totals, "
        "zeros for a failed measurement and stock splits do this. Correct or drop such rows, or "
        "use ranks, with method='spearman' in an estimator or in gista.correlation."
    )


def _correlations(block: Floats, weights: Floats | None = None) -> Floats:
    """Rough correlations, for judging harm: a hole counts as zero."""
    kept = slice(None) if weights is None else weights > 0
    block = np.nan_to_num(block[kept] / np.fmax.reduce(abs(block[kept])))
    covariance = np.atleast_2d(
        np.cov(block.T, aweights=None if weights is None else weights[kept], bias=True)
    )
    deviations = np.sqrt(covariance.diagonal())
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
