"""Rows that resemble their neighbours, so that chance passes for structure."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..._runtime.errors import warn_caller
from ..._types import Floats
from .. import serial
from ..table import Table
from .harm import adds_false_edges, each_pair

_MAY_BE_SORTED = (
    ", so chance will pass for structure. A table that is merely sorted looks the same."
)

_FEWEST_ROWS = 8
_SURPRISE = 7  # shuffled rows pass the bound on chance with a probability far under exp(-7)
_MOST_CELLS = 1 << 18  # that get the close look: a long table is judged by fewer columns
_FEWEST_COLUMNS = 4
_GREAT_LOSS = 0.5  # the share of the information that is then left
_SLIGHT = 1.1  # a smaller discount is within its own error, which many columns would magnify

# The first glance at a table.
_GLANCE_CELLS = 2048
_SHORTEST_STRETCH = 40
_GLANCE_LAGS = 32
_GLANCE_ERRORS = 4  # standard errors, by which an autocorrelation must differ from zero
_FAINT = 0.08  # a smaller autocorrelation adds no edges
_STRONG = 0.4  # two columns with as much may be linked, though the others have none

# Memory for which the discount is too small.
_MOST_DRIFT = 0.5  # the autocorrelation after √n rows; a random walk has 0.45 to 0.9
_CLEAR_DRIFT = 0.7
_MOST_SHORTFALL = 1.5  # stationary series stay under 1.4, and had no false edges
_UNLIKELY = 1e-3
_END_SHARES = (1 / 20, 1 / 80)  # of the rows, in which a short or a long scan's filter swings
_LEAST_SWING = 1.7  # times the variance of the other rows; less gave hardly a false edge
_SETTLING = 10  # discounts, within which a band-pass filter has settled
_WILD = 4  # standard deviations


class _Memory(NamedTuple):
    finding: str
    cure: str | None  # for series that the discount cannot mend


def warn_if_serial(table: Table, remedy: str) -> None:
    """Warn if the rows' memory would add false edges. `remedy` is a sentence."""
    with np.errstate(all="ignore"):
        memory = _find_memory(table)
    if memory is not None:
        warn_caller(f"{memory.finding}{_MAY_BE_SORTED} {remedy} {memory.cure or ''}".rstrip())


def describe_memory(table: Table) -> str | None:
    """What to say of the rows' memory, given what the caller has said of it."""
    said = table.reading.serial
    if serial.caller_judges_memory.get() or (said is not None and not said):
        return None
    memory = _find_memory(table)
    if memory is None:
        return None
    if said:
        if memory.cure is None:
            return None
        return f"{memory.finding} or fewer, so serial=True leaves false edges. {memory.cure}"
    if "serial" in table.reading.offered:
        for_series = "If the rows are a series, set serial=True."
        for_sorted = "If they are independent, set serial=False."
    else:
        for_series = (
            "If the rows are a series, use AutoGraphicalLasso(serial=True) or GraphicalVAR."
        )
        for_sorted = "If they are independent, shuffle them."
    return f"{memory.finding}{_MAY_BE_SORTED} {memory.cure or for_series} {for_sorted}"


def _find_memory(table: Table) -> _Memory | None:
    for series in serial.separate_series(table):
        memory = _memory_of_series(series.counted())
        if memory is not None:
            return memory
    return None


def _memory_of_series(table: Table) -> _Memory | None:
    n_rows, n_columns = table.values.shape
    if n_rows < _FEWEST_ROWS or n_columns < 2:
        return None
    most = min(max(_MOST_CELLS // n_rows, _FEWEST_COLUMNS), serial.JUDGED_COLUMNS)
    variables = serial.fitted_variables(table, serial.spread_evenly(n_columns, most))
    if not _may_have_memory(variables):
        return None
    scores = _harmful_memory(serial.centred_scores(table, variables), n_columns)
    if scores is None:
        return None

    finding = (
        f"Neighbouring rows resemble each other, as in a time series: {n_rows} rows carry the "
        f"information of about {np.mean(n_rows / _discounts(scores)):.0f} independent ones"
    )
    return _Memory(finding, _beyond_the_discount(variables, scores, n_columns))


def _harmful_memory(scores: Floats, n_columns: int) -> Floats | None:
    """The centred columns, or their residuals, if their memory would add false edges."""
    residuals = serial.without_factors(scores)
    rest_has_memory = _exceeds_chance(residuals)
    if rest_has_memory and serial.hides_memory([scores], [residuals]):
        scores = residuals
    elif not _exceeds_chance(scores):
        return None
    discounts = _discounts(scores)
    # In a table sorted by diagnosis or by site, only a few common factors have memory. They link
    # the columns in any order of the rows, so only a great loss of information is worth a word.
    if not rest_has_memory and np.mean(1 / discounts) > _GREAT_LOSS:
        return None
    if discounts.mean() < _SLIGHT and 1 / discounts.max() > _GREAT_LOSS:
        return None
    return scores if adds_false_edges(n_columns, inflation=discounts) else None


def _discounts(scores: Floats) -> Floats:
    return np.maximum(each_pair(serial.bartlett_factors([scores])), 1)


def _may_have_memory(variables: Floats) -> bool:
    """A glance at a few stretches of rows, which spares most tables the close look."""
    n_rows, n_columns = variables.shape
    length = max(_GLANCE_CELLS // (3 * n_columns), _SHORTEST_STRETCH)
    if n_rows > 3 * length:
        middle = (n_rows - length) // 2
        stretches = variables[:length], variables[middle : middle + length], variables[-length:]
        variables = np.concatenate(stretches)
    series = _tamed(variables)

    # Related columns repeat each other's accidents, so their main factor is judged apart.
    factor = (series @ series[0]) @ series
    factor = (series @ factor) @ series
    factor /= math.sqrt(factor @ factor) or 1
    rest = series - np.outer(series @ factor, factor)
    if _resembles_itself(rest.ravel()) or _resembles_itself(factor):
        return True
    first_lag = np.einsum("ij,ij->i", series[:, 1:], series[:, :-1])
    strong = max(_STRONG, _GLANCE_ERRORS / math.sqrt(len(variables)))
    is_strong = abs(first_lag) > strong * np.einsum("ij,ij->i", series, series)
    return bool(is_strong.sum() >= 2)


def _tamed(variables: Floats) -> Floats:
    """A row for each variable, centred and without wild values or holes. Ranks would cost more."""
    series = np.array(variables.T, dtype=float, order="C")
    ordered = np.sort(series, axis=1)
    n_present = len(variables) - np.isnan(ordered).sum(axis=1)
    lower, median, upper = ordered[np.arange(len(series)), n_present * [[1], [2], [3]] // 4]
    series -= median[:, None]
    series /= (upper - lower)[:, None]  # infinite for a rare answer, and NaN for the usual one
    series[np.isnan(series)] = 0
    series = np.tanh(series)
    series -= series.mean(axis=1, keepdims=True)
    return series


def _resembles_itself(series: Floats) -> bool:
    size = fft.next_fast_len(len(series) + _GLANCE_LAGS, real=True)
    products = fft.irfft(abs(fft.rfft(series, size)) ** 2, size)
    found = products[1 : _GLANCE_LAGS + 1] / products[0]
    limit = min(max(_GLANCE_ERRORS / math.sqrt(len(series)), _FAINT), _STRONG)
    largest = abs(found).max()
    if not largest > limit:
        return False
    # Related columns widen the scatter of all lags alike. Memory shows in one, or in their mean.
    stands_out = largest > _GLANCE_ERRORS * 1.5 * np.median(abs(found))
    return bool(stands_out or largest > 2 * limit or found[:4].mean() > limit / 2 + found.std())


def _exceeds_chance(scores: Floats) -> bool:
    """Whether the mean discount passes Laurent and Massart's (2000) bound for shuffled rows."""
    weights = serial.taper(len(scores))
    bound = weights.sum() + 2 * math.sqrt(_SURPRISE * (weights @ weights)) + 2 * _SURPRISE
    excess = each_pair(serial.bartlett_factors([scores])).mean() - 1
    return bool(excess > 2 * bound / len(scores) * _redundancy(scores))


def _redundancy(scores: Floats) -> float:
    """One over the number of unrelated columns that these are worth."""
    units = serial.unit_columns(scores)
    return float(np.mean((units.T @ units) ** 2))


def _beyond_the_discount(variables: Floats, scores: Floats, n_columns: int) -> str | None:
    """Why serial=True cannot mend these series, and what can; None if it can."""
    if _drifts(scores):
        return (
            "Series that drift like these, as prices and running totals do, are beyond what "
            "serial=True can mend. Fit their changes, numpy.diff(X, axis=0), or first remove a "
            "trend, a season or each group's mean."
        )
    if _is_smooth(scores) and _swings_at_ends(variables, scores):
        n_rows = len(scores)
        settled = _SETTLING * _discounts(scores).mean()
        n_dropped = math.ceil(np.clip(settled, n_rows / 10, n_rows / 4))
        return (
            "Series that swing widely near their ends, as after a filter, are beyond what "
            f"serial=True can mend. Drop the first and last {n_dropped} rows before you fit "
            "with it, or use the unfiltered series."
        )
    if _discount_falls_short(scores, n_columns):
        return (
            "Series with slow swings like these are beyond what serial=True can mend. First "
            "remove the trend or the season from each, or fit their changes, "
            "numpy.diff(X, axis=0)."
        )
    return None


def _swings_at_ends(variables: Floats, scores: Floats) -> bool:
    """Whether the columns vary more near both ends than between. They then swing together."""
    standard = (variables - np.nanmean(variables, axis=0)) / np.nanstd(variables, axis=0)
    standard = np.nan_to_num(standard).clip(-_WILD, _WILD)
    discount = _discounts(scores).mean()
    # A signal that all columns share would hide the swings, since it counts as one column.
    for series in (standard, standard - standard.mean(axis=1, keepdims=True)):
        variances = (series**2).mean(axis=1)
        for share in _END_SHARES:
            length = math.ceil(share * len(series))
            at_ends = (variances[:length].mean() + variances[-length:].mean()) / 2
            freedom = 2 * max(length / discount, 1) / _redundancy(series)
            if at_ends > max(_LEAST_SWING, _by_chance(freedom)) * variances[length:-length].mean():
                return True
    return False


def _by_chance(freedom: float) -> float:
    """The most that a mean of so many squared standard normals plausibly is."""
    return float(special.chdtri(freedom, _UNLIKELY) / freedom)


def _drifts(scores: Floats) -> bool:
    """Whether the memory outlasts the lags that the discount counts."""
    lag = math.isqrt(len(scores))
    units = serial.unit_columns(scores)
    lasting = np.einsum("ij,ij->j", units[lag:], units[:-lag])
    second_highest = np.sort(lasting)[-2]
    return bool(second_highest > _CLEAR_DRIFT or np.quantile(lasting, 0.4) > _MOST_DRIFT)


def _discount_falls_short(scores: Floats, n_columns: int) -> bool:
    """Whether chance gives larger correlations than the discount expects.

    A column read backwards keeps its memory, but loses its links to the others.
    Its correlations with them therefore show what chance gives.
    """
    units = serial.unit_columns(scores)
    mirrored = each_pair(units.T @ units[::-1])
    effective_rows = len(scores) / _discounts(scores)
    squared_z = -np.maximum(effective_rows - 2.5, 0.5) * np.log1p(-np.minimum(mirrored**2, 0.99))
    shortfall = squared_z.mean()
    freedom = max(0.5 / _redundancy(scores) ** 2, 1)  # the unrelated pairs that these are worth
    freedom = min(freedom, len(mirrored))
    if shortfall < max(_MOST_SHORTFALL, _by_chance(freedom)):
        return False
    return adds_false_edges(n_columns, inflation=shortfall)


def _is_smooth(scores: Floats) -> bool:
    """Whether one step predicts the next, as in a filtered series and not in a random walk."""
    steps = np.diff(scores, axis=0)
    return bool(serial.autocorrelations(steps, 1).mean() > _FAINT)
