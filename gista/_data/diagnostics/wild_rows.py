"""A few rows that lie so far from the rest as to decide Pearson's correlations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats, Indices
from ..reading import Reading
from ..table import Table
from .harm import correlations
from .profile import CHUNK_ENTRIES, EXAMINED, Profile, some_of
from .wording import name_rows, name_variables

_LEAST_CHANGE = 0.1  # in a correlation: less leaves a network much as it was
_CLEAR_CHANGE = 0.4  # matters however few the rows are
_SAME = 1e-4  # a total may have been printed with few digits
_NEAREST = 2.5  # in reaches from the median to a tail: no nearer cell is suspect
_MEMORY = 0.2  # by which a series' neighbouring rows agree in sign more often than not


class _Harm(NamedTuple):
    rows: Indices  # of the whole table
    pair: list[int]
    before: float  # the pair's correlation
    after: float  # without the rows


def describe_wild_rows(profile: Profile, table: Table, X: Any) -> str | None:
    reading = table.reading
    correlation = reading.correlation
    has_plain_columns = correlation.has_ordinal and not correlation.ranks_continuous
    if not (correlation.is_linear or has_plain_columns):  # no row moves ranks far
        return None
    if correlation.takes_log_ratios:
        profile = Profile.of(reading.transform(table.values), profile.rows, profile.labels)
    harm = _find_harm(profile, table)
    if harm is None:
        return None
    if table.covariates is not None:
        # The rows of a small site may be far out for a reason that is being removed.
        adjusted = Profile.of(table.adjusted().values, profile.rows, profile.labels)
        if _find_harm(adjusted, table) is None:
            return None
    verb, pronoun = ("lies", "it") if len(harm.rows) == 1 else ("lie", "them")
    return (
        f"{name_rows(harm.rows, X, len(table.values))} of X {verb} so far from the rest as to "
        f"decide correlations: that of {name_variables(harm.pair, profile.labels)} is "
        f"{harm.before:.2f}, but {harm.after:.2f} without {pronoun}. Totals, zeros for a failed "
        "measurement and stock splits do this. Correct or drop such rows"
        f"{_way_to_ranks(reading, table.covariates is not None)}."
    )


def _way_to_ranks(reading: Reading, has_covariates: bool) -> str:
    if reading.correlation.takes_log_ratios:
        return ""
    if "method" not in reading.offered or reading.assume_centered:
        return ", or use ranks, with scipy.stats.zscore(scipy.stats.rankdata(X, axis=0)) for X"
    options = "method='nonparanormal'" if has_covariates else "method='spearman'"
    if reading.missing == "em":
        options += " and missing='pairwise'"
    return f", or use ranks, with {options}"


def _find_harm(profile: Profile, table: Table) -> _Harm | None:
    """The wild rows, and the correlation that they change most, if that change matters."""
    n_rows = profile.n_rows
    wild = np.array(list(dict.fromkeys([*_totals_and_zeros(profile), *_far_out(profile)])))
    if not 0 < len(wild) <= max(n_rows // 10, 3):
        return None
    # The harm is judged in the columns where these rows stand out most.
    cells = profile.values[profile.rows[wild[:EXAMINED]]]
    distance = np.fmax.reduce(abs(cells - profile.median)) / (profile.upper - profile.lower)
    columns = np.argsort(-distance, kind="stable")[:EXAMINED]
    if table.reading.correlation.has_ordinal:  # such columns count only by their order
        columns = columns[~np.array(table.reading.ordinal)[columns]]
    if len(columns) < 2:
        return None
    block = np.nan_to_num(profile.block(columns) - profile.median[columns])
    wild = _without_episodes(wild, block)
    weights = np.ones(n_rows) if table.weights is None else table.weights[profile.rows]
    before = correlations(block, weights)
    after = correlations(np.delete(block, wild, axis=0), np.delete(weights, wild))
    change = np.nan_to_num(abs(before - after))
    i, k = np.unravel_index(change.argmax(), change.shape)
    if change[i, k] < np.clip(2 / np.sqrt(n_rows), _LEAST_CHANGE, _CLEAR_CHANGE):
        return None
    return _Harm(profile.rows[wild], sorted(columns[[i, k]]), before[i, k], after[i, k])


def _totals_and_zeros(profile: Profile) -> Iterator[Any]:
    """Rows that are the sum of the others, or zeros where zero is rare, however near they lie."""
    if profile.n_columns < 3:
        return
    half = profile.total / 2
    ends_in_total = np.minimum(abs(profile.high - half), abs(profile.low - half)) < _SAME * abs(
        half
    )
    if np.count_nonzero(ends_in_total) >= profile.n_columns / 3:
        yield from _rows_like(profile, half)
    has_rare_zero = (profile.low == 0) & (profile.lower > profile.upper - profile.median)
    if np.count_nonzero(has_rare_zero) >= profile.n_columns / 3:
        yield from _rows_like(profile, np.zeros(profile.n_columns))


def _rows_like(profile: Profile, target: Floats) -> Indices:
    columns = some_of(np.arange(profile.n_columns))
    matches = abs(profile.block(columns) - target[columns]) <= _SAME * abs(target[columns])
    return np.flatnonzero(matches.mean(axis=1) > 0.8)


def _far_out(profile: Profile) -> Iterator[Any]:
    """The rows that lie far from all others, worst first."""
    n_rows, median = profile.n_rows, profile.median
    # A cell is measured in reaches from the median to a tail, which few rows estimate poorly.
    below = median - profile.lower
    above = profile.upper - median
    reach = np.maximum(below, above) * (1 + 10 / n_rows)
    reach[reach == 0] = np.inf
    if not (np.maximum(median - profile.low, profile.high - median) > _NEAREST * reach).any():
        return
    # A skewed column's long side gets more room, since its extremes lie far out by nature.
    skew = np.fmin(np.fmax([below / above, above / below], 2), 8)
    unit_below, unit_above = reach * np.maximum(skew, skew.mean(axis=1, keepdims=True)) / 2
    farthest = np.maximum((median - profile.low) / unit_below, (profile.high - median) / unit_above)
    if _suspicion(profile, [farthest[None]])[0] < 1:
        return

    def distances() -> Iterator[Floats]:
        columns = np.flatnonzero(farthest > _NEAREST)
        width = max(CHUNK_ENTRIES // n_rows, 1)
        for some in np.split(columns, range(width, len(columns), width)):
            centred = profile.block(some) - median[some]
            yield np.fmax(-centred / unit_below[some], centred / unit_above[some])

    suspect = _suspicion(profile, distances()) >= 1
    if not 0 < suspect.sum() < n_rows:
        return

    def isolated(distance: Floats) -> Floats:
        """A heavy tail thins out by degrees, but a wild cell lies well beyond the next."""
        next_farthest = np.fmax.reduce(distance[~suspect])
        return np.where(distance[suspect] > 3 * next_farthest, distance[suspect], 0)

    suspicion = _suspicion(profile, map(isolated, distances()))
    if suspicion.max() >= 1:
        yield from np.flatnonzero(suspect)[np.argsort(-suspicion, kind="stable")]


def _suspicion(profile: Profile, distances: Iterable[Floats]) -> Floats:
    """At least 1 for a row that lies very far out in one or two columns, or less far in many."""
    n_columns = profile.n_columns
    tries = max(2 * n_columns / profile.n_rows, 1) ** (1 / 3)  # that many columns give to chance
    limits = np.array([25 * tries, 8 * tries, 4, _NEAREST])
    needed = np.array([1, 2, max(n_columns / 10, 3), max(n_columns / 4, 3)])
    n_beyond = sum((chunk > limits[:, None, None]).sum(axis=2) for chunk in distances)
    return (n_beyond / needed[:, None]).max(axis=0)


def _without_episodes(wild: Indices, centred: Floats) -> Indices:
    """In a series with memory, a run of differing rows is one of its swings, not a stray record."""
    signs = np.sign(centred)
    if (signs[1:] * signs[:-1]).mean() <= _MEMORY:
        return wild
    ordered = np.sort(wild)
    for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1):
        if len(run) > 2 and np.ptp(centred[run], axis=0).any():
            wild = wild[~np.isin(wild, run)]
    return wild
