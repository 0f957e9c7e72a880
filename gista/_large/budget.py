"""Whether components fit in memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._engine.pool import Pool
from .._problem.products import ProductCovariance
from .._runtime.memory import available_bytes, solve_bytes

#: From this many variables, a component is solved without any dense float64 matrix.
GIANT = 2500
_FLOAT = 8
_FLOAT32_PAIR = 8.6  # bytes an entry: two float32 matrices, and a precision with 0.5% of non-zeros
# On one machine, larger components are solved in turn by the caller, with all its threads.
# That bounds the peak memory, and Ctrl-C leaves no long task running in a thread.
_LARGEST_FOR_THREAD = 256
_LARGEST_FOR_PROCESS = 1024


def task_bytes(pool: Pool[ProductCovariance]) -> float:
    """The memory that a task may take."""
    samples = pool.shared.samples
    if pool.client is not None:
        from .._engine import cluster

        return cluster.task_bytes(pool.client, samples.nbytes)
    largest = _LARGEST_FOR_THREAD if pool.threaded else _LARGEST_FOR_PROCESS
    return min(component_bytes(largest, len(samples)), available_bytes() / (2 * pool.size))


def component_bytes(size: int, n: int) -> int:
    """Return the peak memory of forming and solving one component from n samples."""
    gathering = 2 * _FLOAT * size * n
    return _FLOAT * size**2 + max(gathering, solve_bytes(size))


def float32_bytes(size: int, n: int) -> int:
    """The same with S and W in float32, and a copy of the samples."""
    return int(_FLOAT32_PAIR * size**2) + _FLOAT * n * (size + 2048)


@dataclass(frozen=True)
class Budget:
    """The bytes free in this process, and those that a task on another machine may take."""

    n: int
    local: float
    remote: float
    float32: bool  # whether a giant component may be solved in float32

    def needed(self, sizes: np.ndarray) -> int:
        """Return what this process needs to solve the largest component and keep the others."""
        largest = int(sizes.max(initial=0))
        duals = _FLOAT * int(sizes @ sizes)
        peak = component_bytes(largest, self.n)
        if self.float32 and largest >= GIANT:
            # The components that are just too small to be giants must fit as well.
            ordinary = component_bytes(int(sizes[sizes < GIANT].max(initial=0)), self.n)
            peak = max(float32_bytes(largest, self.n), ordinary + 4 * largest**2)
        elif peak <= self.remote:
            peak = 2 * _FLOAT * largest**2  # to receive it
        return duals - _FLOAT * largest**2 + peak

    def fits(self, sizes: np.ndarray) -> bool:
        return self.needed(sizes) <= self.local
