"""Rows with memory carry less information than their number says (Bartlett, 1935)."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft, stats

from .._runtime.errors import warn_caller
from .._types import Floats
from .table import Table

_COLUMNS_JUDGED = 64  # spread evenly over a wide table
_SURPRISE = 7  # shuffled rows pass the bound on chance with a probability far under exp(-7)


def serial_discount(table: Table) -> Floats:
    """For each pair of columns, how many consecutive rows are worth one independent row."""
    return _discount(_variables(table))


def warn_if_serial(table: Table, remedy: str) -> None:
    """Warn if the rows carry under half their nominal information. `remedy` is a sentence."""
    if table.values.shape[1] < 2:
        return
    for part in [table] if table.groups is None else table.by_group():
        values = _variables(part)
        if (n := len(values)) < 3:
            continue
        discount = _discount(values[:, :: math.ceil(values.shape[1] / _COLUMNS_JUDGED)])
        kept = np.mean(1 / discount[np.triu_indices_from(discount, 1)])
        # Laurent and Massart's bound, for the worst case: columns that are copies of each other.
        w = _taper(n)
        chance = 2 * (w.sum() + 2 * math.sqrt(_SURPRISE * (w @ w)) + 2 * _SURPRISE) / n
        if kept * (1 + max(chance, 1)) < 1:
            return warn_caller(
                f"Neighbouring rows resemble each other, as in a time series: {n} rows carry the "
                f"information of about {kept * n:.0f} independent ones, so chance will pass for "
                f"structure. A table that is merely sorted looks the same. {remedy}"
            )


def _variables(table: Table) -> Floats:
    """Covariates may explain why neighbouring rows are alike, as a site or a trend does."""
    table = table.counted().adjusted()
    return table.reading.transform(table.values)


def _taper(n: int) -> Floats:
    """The weights of the lags from 1 on. Distant ones hold more noise than memory."""
    end = min(math.ceil(2 * math.sqrt(n)), n)
    return (1 + np.cos(np.pi * np.arange(1, end) / end)) / 2


def _discount(values: Floats) -> Floats:
    # Ranks suit any column. A hole counts as zero, which weighs each lag by the rows that have it.
    ranks = stats.rankdata(values, axis=0, nan_policy="omit")
    ranks = np.nan_to_num(ranks - (np.isfinite(ranks).sum(axis=0) + 1) / 2)
    taper = _taper(len(values))
    size = fft.next_fast_len(len(values) + len(taper), real=True)
    products = fft.irfft(abs(fft.rfft(ranks, size, axis=0)) ** 2, size, axis=0)
    memory = products[1 : len(taper) + 1] / np.maximum(products[0], 0.5)  # zero if constant
    memory *= np.sqrt(2 * taper)[:, None]
    return np.maximum(1 + memory.T @ memory, 1)
