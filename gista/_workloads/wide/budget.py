"""Whether components fit in memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._runtime.memory import solve_bytes

_FLOAT = 8


def component_bytes(size: int, n: int) -> int:
    """Return the peak memory of forming and solving one component from n samples."""
    gathering = 2 * _FLOAT * size * n
    return _FLOAT * size**2 + max(gathering, solve_bytes(size))


@dataclass(frozen=True)
class Budget:
    """The bytes free in this process, and those that a task on another machine may take."""

    n: int
    local: float
    remote: float

    def needed(self, sizes: np.ndarray) -> int:
        """Return what this process needs to solve the largest component and keep the others."""
        largest = int(sizes.max())
        duals = _FLOAT * int(sizes @ sizes)
        solving = component_bytes(largest, self.n)
        receiving = 2 * _FLOAT * largest**2
        peak = receiving if solving <= self.remote else solving
        return duals - _FLOAT * largest**2 + peak

    def fits(self, sizes: np.ndarray) -> bool:
        return self.needed(sizes) <= self.local
