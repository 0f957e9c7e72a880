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
    #: The largest matrices that `solve_stack` takes on.
    largest_stacked: int
    #: Under this size the kernels start no thread in BLAS, so it needs no limit.
    unthreaded_below: int


COMPILED = Abilities("compiled", True, 200, 200, THREADED_SIZE)
NUMPY = Abilities("numpy", False, 2, 40, 0)
