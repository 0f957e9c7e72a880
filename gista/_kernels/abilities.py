"""What a backend can do. Code above the kernels asks `kernels.can`, never for a backend's name."""

from __future__ import annotations

from typing import NamedTuple

#: With fewer variables, threads cost more than they save.
THREADED_SIZE = 64


class Abilities(NamedTuple):
    name: str
    #: Whether sweeps can be inexact, in float32 and in parallel, and so beat inversions.
    quick_sweeps: bool
    #: The largest component that `solve_batch` solves. Beyond 200, W outgrows the cache.
    largest_batched: int
    #: Up to this size one call from cold is faster than iterating from a warm start.
    largest_cold: int
    #: Under this size the kernels start no thread in BLAS, so it needs no limit.
    unthreaded_below: int


COMPILED = Abilities("compiled", True, 200, 100, THREADED_SIZE)
NUMPY = Abilities("numpy", False, 2, 0, 0)
