"""What all the components of one call share, apart from the data."""

from __future__ import annotations

import time
from dataclasses import dataclass
from math import inf

from .._inputs.options import Options
from .._models.plain.solvers.warm_start import WarmStart
from .._types import Floats
from .centred import Centred


@dataclass(frozen=True)
class Settings:
    alpha: float
    penalize_diagonal: bool
    options: Options
    deadline: float  # by the wall clock, the only one that machines have in common
    init: WarmStart | None

    def diagonal(self, columns: Centred) -> Floats:
        """Of the optimal W."""
        return columns.norm**2 + (self.alpha if self.penalize_diagonal else 0)

    def options_now(self) -> Options:
        return self.options._replace(max_time=seconds_left(self.deadline))


def seconds_left(deadline: float) -> float | None:
    return max(deadline - time.time(), 0.0) if deadline < inf else None
