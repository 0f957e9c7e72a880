"""Which units a resample takes. Those that depend on each other stay together.

Each scheme is a `Draw` once its leading arguments are bound. It gives a list of units for each fit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial

import numpy as np

from ..._types import Floats, Indices
from ..._validation.groups import is_missing

#: Takes a generator, and the number of the resample.
Draw = Callable[[np.random.Generator, int], Sequence[Indices]]


def blocks_with_replacement(
    strata: Sequence[Indices], size: int, rng: np.random.Generator, _: int
) -> list[Indices]:
    """The circular block bootstrap (Politis and Romano, 1992), within each stratum."""
    drawn = []
    for units in strata:
        n = len(units)
        positions = rng.integers(n, size=math.ceil(n / size))
        if size > 1:
            positions = (positions[:, None] + np.arange(size)).ravel()[:n] % n
        drawn.append(units[positions])
    return [np.concatenate(drawn)]


def cluster_codes(clusters: Iterable[Hashable], n_rows: int, rows: Indices, name: str) -> Indices:
    """The clusters of these `rows`, numbered in order of appearance. `name` is the argument's."""
    ids = list(clusters)
    if isinstance(clusters, str) or len(ids) != n_rows:
        raise ValueError(f"{name} must have one entry for each of the {n_rows} rows of X.")
    codes: dict[Hashable, int] = {}
    for row in np.unique(rows).tolist():
        codes.setdefault(ids[row], len(codes))
    if any(is_missing(one) or str(one) == "None" for one in codes if not isinstance(one, str)):
        raise ValueError(f"{name} has missing values: give one for each row.")
    return np.array([codes[ids[row]] for row in rows.tolist()], dtype=np.intp)


def clusters_with_replacement(cluster: Indices, strata: Sequence[Indices], name: str) -> Draw:
    """Within each stratum, unless some cluster has units in several."""
    pools = [np.unique(cluster[units]) for units in strata]
    if min(map(len, pools)) < 2:
        where = " in each group" if len(strata) > 1 else ""
        raise ValueError(f"{name} must name at least two {name}{where}.")
    every = np.unique(cluster)
    if sum(map(len, pools)) > len(every):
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
    n_kept = round(n * (1 - drops[index % len(drops)]))
    if size == 1:
        return [np.sort(rng.choice(n, n_kept, replace=False, shuffle=False))]
    starts = size * rng.permutation(math.ceil(n / size))
    positions = (starts[:, None] + np.arange(size)).ravel()
    kept = positions[positions < n][:n_kept]
    shift = rng.integers(n)  # so that the blocks' ends fall elsewhere each time
    return [np.sort((kept + shift) % n)]


def deal(bundle: Indices, count: int, rng: np.random.Generator, _: int) -> list[Indices]:
    """Give `count` bundles of units to the first group. `bundle` is each unit's, from 0."""
    is_chosen = np.zeros(bundle.max() + 1, dtype=bool)
    is_chosen[rng.choice(len(is_chosen), count, replace=False, shuffle=False)] = True
    in_first = is_chosen[bundle]
    return [np.flatnonzero(in_first), np.flatnonzero(~in_first)]


def swap(couple: Indices, n_first: int, rng: np.random.Generator, _: int) -> list[Indices]:
    """Let the partners of each couple change groups, or not. The first `n_first` units are X's."""
    is_swapped = rng.random(couple.max() + 1) < 0.5
    began_in_first = np.arange(len(couple)) < n_first
    in_first = began_in_first != is_swapped[couple]
    # A unit takes its partner's place, so that a series stays in order of time.
    order = couple.argsort(kind="stable")
    return [order[in_first[order]], order[~in_first[order]]]
