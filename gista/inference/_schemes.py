"""Which rows a resample takes. Rows that depend on each other stay together."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.diagnostics.memory import warn_if_serial
from .._data.reading import Reading
from .._data.serial import serial_discount
from .._data.table import Table
from .._types import Floats, Indices
from .._validation.samples import read_samples
from ._draws import Draw, check_count
from ._refits import Refitter

_HOLES = ("nan", "<NA>", "NaT", "None")  # as the table libraries print them
_MEMORIES_IN_A_BLOCK = 6  # so that little of the dependence reaches across a block's ends
_FEWEST_BLOCKS = 5  # of a group
_COLUMNS_JUDGED = 64


def settle_block_size(block_size: int | None, refit: Refitter, groups: Sequence[Indices]) -> int:
    """The caller's choice, or else the estimator's. If there is none, warn of rows with memory."""
    fewest = min(map(len, groups))
    if block_size is not None:
        check_count("block_size", block_size)
        if block_size >= max(fewest, 2):
            rows = "rows of the smallest group" if len(groups) > 1 else "rows of X"
            rows = "pairs of consecutive rows" if refit.model == "temporal" else rows
            raise ValueError(f"block_size must be less than the {fewest} {rows}, got {block_size}.")
        return int(block_size)
    if refit.model == "temporal":  # the model takes up the memory, and short blocks what is left
        return round(fewest ** (1 / 3))
    if (refit.serial is not None and not refit.serial) or (
        table := _numbers(refit, groups)
    ) is None:
        return 1
    memory = max(_memory(part) for part in table.by_group())
    size = max(min(round(_MEMORIES_IN_A_BLOCK * memory), fewest // _FEWEST_BLOCKS), 1)
    if refit.serial:
        return size
    warn_if_serial(
        table,
        f"Pass block_size={max(size, 2)} to keep neighbouring rows together, or block_size=1 to "
        "say that the rows are independent.",
    )
    return 1


def _numbers(refit: Refitter, groups: Sequence[Indices]) -> Table | None:
    table = refit.table
    if not isinstance(table, Table):
        try:
            values = read_samples(table, by_order=True)[0]
        except (TypeError, ValueError):  # another library's estimator may take anything
            return None
        table = Table(values, Reading(), weights=refit.weights)
    codes = np.empty(refit.n, np.intp)
    for code, rows in enumerate(groups):
        codes[rows] = code
    return replace(table, groups=codes, group_names=tuple(range(len(groups))))


def _memory(table: Table) -> float:
    """How many consecutive rows are worth one independent row, to a typical pair of columns."""
    table = table.counted().adjusted()
    if min(table.values.shape) < 2:
        return 1.0
    some = table.reading.transform(table.values)[:, :: 1 + table.values.shape[1] // _COLUMNS_JUDGED]
    return float(serial_discount(Table(some, Reading())).mean())


def blocks_with_replacement(
    groups: Sequence[Indices], size: int, rng: np.random.Generator, _: int
) -> list[Indices]:
    """The circular block bootstrap (Politis and Romano, 1992), within each group."""
    drawn = []
    for rows in groups:
        n = len(rows)
        starts = rng.integers(n, size=-(-n // size))
        places = starts if size == 1 else (starts[:, None] + np.arange(size)).ravel()[:n] % n
        drawn.append(rows[places])
    return [np.concatenate(drawn)]


def cluster_codes(clusters: Iterable[Hashable], n: int) -> Indices:
    codes: dict[Hashable, int] = {}
    cluster = np.array([codes.setdefault(name, len(codes)) for name in clusters])
    if isinstance(clusters, str) or len(cluster) != n:
        raise ValueError(f"clusters must have one entry for each of the {n} rows of X.")
    if any(str(name) in _HOLES for name in codes if not isinstance(name, str)):
        raise ValueError("clusters has missing values: give each row a cluster.")
    return cluster


def clusters_with_replacement(cluster: Indices, groups: Sequence[Indices]) -> Draw:
    """Within each group, unless some cluster has rows in several."""
    pools: list[Any] = [np.unique(cluster[rows]) for rows in groups]
    if min(map(len, pools)) < 2:
        where = " in each group" * (len(groups) > 1)
        raise ValueError(f"clusters must name at least two clusters{where}.")
    if sum(map(len, pools)) > len(every := np.unique(cluster)):
        pools = [every]
    return partial(_draw_clusters, cluster, pools)


def _draw_clusters(
    cluster: Indices, pools: Sequence[Indices], rng: np.random.Generator, _: int
) -> list[Indices]:
    drawn = np.concatenate([pool[rng.integers(len(pool), size=len(pool))] for pool in pools])
    copies = np.bincount(drawn, minlength=cluster.max() + 1)
    return [np.repeat(np.arange(len(cluster)), copies[cluster])]


def subsample(
    n: int, size: int, drops: Floats, rng: np.random.Generator, index: int
) -> list[Indices]:
    """Drop whole blocks, and of one block as much as makes up the share."""
    kept = round(n * (1 - drops[index % len(drops)]))
    if size == 1:
        return [np.sort(rng.choice(n, kept, replace=False, shuffle=False))]
    places = (rng.permutation(-(-n // size))[:, None] * size + np.arange(size)).ravel()
    return [np.sort((places[places < n][:kept] + rng.integers(n)) % n)]


def deal(lengths: Indices, count: int, rng: np.random.Generator, _: int) -> list[Indices]:
    """Give `count` units, which are stretches of rows of these `lengths`, to the first group."""
    in_first = np.zeros(len(lengths), dtype=bool)
    in_first[rng.choice(len(lengths), count, replace=False, shuffle=False)] = True
    in_first = in_first.repeat(lengths)
    return [np.flatnonzero(in_first), np.flatnonzero(~in_first)]


def swap(lengths: Indices, count: int, rng: np.random.Generator, _: int) -> list[Indices]:
    """Let each of the first `count` units change places with its partner, or not."""
    swapped = rng.random(count) < 0.5
    in_first = np.r_[~swapped, swapped].repeat(lengths)
    # A unit takes its partner's place, so that a series stays in order of time.
    order = np.tile(np.arange(count), 2).repeat(lengths).argsort(kind="stable")
    return [order[in_first[order]], order[~in_first[order]]]
