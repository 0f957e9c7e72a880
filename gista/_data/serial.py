"""Rows with memory carry less information than their number says (Bartlett, 1935).

A pair's *discount* is the number of consecutive rows that are worth one independent row.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np
from scipy import fft, special, stats

from .._types import Floats, Indices
from .reading import Reading
from .table import Table

JUDGED_COLUMNS = 64  # spread evenly over a wide table, they stand for all
_MOST_FACTORS = 5
_LEAST_FACTOR = 1.5  # the variance, in standardised columns, of a component that columns share
_CLEARLY_MORE = 1.25  # two estimates of the same discount differ by less

caller_judges_memory: ContextVar[bool] = ContextVar("caller_judges_memory", default=False)


@contextmanager
def memory_judged_by_caller() -> Iterator[None]:
    """Inside, no table warns of its rows' memory: the caller has a remedy of its own."""
    token = caller_judges_memory.set(True)
    try:
        yield
    finally:
        caller_judges_memory.reset(token)


def serial_discount(table: Table, series: Sequence[Indices] | None = None) -> Floats:
    """The p x p discounts. Each set of rows in `series`, or else each group, is a series apart."""
    parts = separate_series(table) if series is None else [table.take(rows) for rows in series]
    return _pooled_discount([centred_scores(part, fitted_variables(part)) for part in parts])


def typical_discount(table: Table) -> float:
    """The mean discount, which is cheap however wide the table is."""
    columns = spread_evenly(table.values.shape[1], JUDGED_COLUMNS)
    parts = separate_series(table)
    scores = [centred_scores(part, fitted_variables(part, columns)) for part in parts]
    return float(_pooled_discount(scores).mean())


def separate_series(table: Table) -> list[Table]:
    return [table] if table.groups is None else table.by_group()


def spread_evenly(n_columns: int, most: int) -> slice:
    return slice(None, None, max(math.ceil(n_columns / most), 1))


def fitted_variables(table: Table, columns: slice = slice(None)) -> Floats:
    """These columns as the fit sees them, at least in the order of their values.

    Covariates may explain why neighbouring rows are alike, as a site or a trend does.
    """
    table = table.counted()
    if table.covariates is not None and not table.reading.is_linear:
        return table.scored(np.arange(table.values.shape[1])[columns]).values
    values = table.reading.transform(table.values)[:, columns]
    if table.covariates is None:
        return values
    if values.shape == table.values.shape:
        return table.scores()  # which the fit needs too
    return replace(table, values=values, reading=Reading(missing=table.reading.missing)).scores()


def centred_scores(table: Table, variables: Floats) -> Floats:
    """The form of `fitted_variables` whose memory is measured.

    A hole becomes zero, which weighs each lag by the rows that have it.
    """
    # Ranks suit any column but a residual. One wild value tilts its regression, and the ranks
    # would show that tilt as a trend, which the fit does not see.
    if table.covariates is None:
        variables = stats.rankdata(variables, axis=0, nan_policy="omit")
    present = ~np.isnan(variables)
    filled = np.where(present, variables, 0.0)
    means = filled.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    return np.where(present, filled - means, 0.0)


def unit_columns(centred: Floats) -> Floats:
    """Scaled to length one, so that their products are correlations. Zeros stay."""
    largest = abs(centred).max(axis=0, initial=0)
    scaled = centred / np.where(largest > 0, largest, 1)
    return scaled / np.maximum(np.linalg.norm(scaled, axis=0), 1)


def taper(n_rows: int) -> Floats:
    """The weights of the lags from 1 on. Distant ones hold more noise than memory."""
    end = max(min(math.ceil(2 * math.sqrt(n_rows)), n_rows), 1)
    return (1 + np.cos(np.pi * np.arange(1, end) / end)) / 2


def autocorrelations(centred: Floats, n_lags: int) -> Floats:
    """A row for each lag from 1 on, and a column for each variable."""
    size = fft.next_fast_len(len(centred) + n_lags, real=True)
    spectrum = abs(fft.rfft(unit_columns(centred), size, axis=0)) ** 2
    return fft.irfft(spectrum, size, axis=0)[1 : n_lags + 1]


def bartlett_factors(series: Sequence[Floats]) -> Floats:
    """For each pair of columns, in one or several centred series. Chance leaves some under 1."""
    weights = taper(max(map(len, series)))
    n_rows = sum(map(len, series))
    memory = np.zeros((len(weights), series[0].shape[1]))
    for one in series:
        if len(one):
            memory += autocorrelations(one, len(weights)) * (len(one) / n_rows)
    memory *= np.sqrt(2 * weights)[:, None]
    return 1 + memory.T @ memory


def without_factors(centred: Floats, judged: slice = slice(None)) -> Floats:
    """What is left of the columns by the common factors of the `judged` ones.

    An edge rests on what other variables leave unexplained, and so on the memory of that rest.
    """
    if len(centred) < 3:
        return centred
    scores = _gaussian(centred)
    factors = _common_factors(scores[:, judged])
    return scores - factors @ (factors.T @ scores) if factors.size else centred


def hides_memory(series: Sequence[Floats], residuals: Sequence[Floats]) -> bool:
    """Whether a strong common cause without memory, such as a market, hides that of the rest."""
    return bartlett_factors(residuals).mean() > _CLEARLY_MORE * bartlett_factors(series).mean()


def _gaussian(centred: Floats) -> Floats:
    """Ranks are not linear in a common factor, but their normal scores are."""
    largest = abs(centred).max(axis=0, initial=0)
    quantiles = 0.5 + 0.5 * centred / np.where(largest > 0, largest, 1) * (1 - 2 / len(centred))
    scores = special.ndtri(quantiles)
    return scores - scores.mean(axis=0)


def _common_factors(scores: Floats) -> Floats:
    """The leading principal components, as orthonormal columns."""
    n_rows, n_columns = scores.shape
    units = unit_columns(scores)
    variances, directions = np.linalg.eigh(units.T @ units)
    by_chance = (1 + math.sqrt(n_columns / n_rows)) ** 2  # Marchenko and Pastur's bound
    leading = np.flatnonzero(variances > max(by_chance, _LEAST_FACTOR))[-_MOST_FACTORS:]
    return units @ directions[:, leading] / np.sqrt(variances[leading])


def _pooled_discount(series: Sequence[Floats]) -> Floats:
    discount = np.maximum(bartlett_factors(series), 1)
    judged = spread_evenly(len(discount), JUDGED_COLUMNS)
    some = [one[:, judged] for one in series]
    if hides_memory(some, [without_factors(one) for one in some]):
        residuals = [without_factors(one, judged) for one in series]
        np.maximum(discount, bartlett_factors(residuals), out=discount)
    return discount
