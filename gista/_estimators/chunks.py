"""Folds, subsamples and resamples, grouped into the stacks that `walk_paths` solves together."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

Item = TypeVar("Item")

# Many vectors' worth of small matrices, a few of 200 variables, and large ones singly.
_ENTRIES = 2**18
_MOST_MATRICES = 512  # each has its grid and its results too


def in_stacks(items: Iterable[Item], p: int, share: float = math.inf) -> Iterator[list[Item]]:
    """Runs of items that each stand for a p x p matrix, none longer than one job's `share`."""
    size = math.ceil(min(max(_ENTRIES // p**2, 1), _MOST_MATRICES, share))
    remaining = iter(items)
    while stack := list(islice(remaining, size)):
        yield stack
