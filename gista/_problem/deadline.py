"""When a call began, and when its `max_time` runs out."""

from __future__ import annotations

import math
import time
from typing import Any


class Deadline:
    """Made once, as a call begins, and shared by all of that call's solves."""

    __slots__ = ("began", "end")

    def __init__(self, max_time: float | None = None) -> None:
        self.began = time.perf_counter()
        self.end = math.inf if max_time is None else self.began + max_time

    @property
    def is_set(self) -> bool:
        return self.end < math.inf

    def has_passed(self) -> bool:
        return self.end < math.inf and time.perf_counter() >= self.end

    def elapsed(self) -> float:
        """The seconds since the call began."""
        return time.perf_counter() - self.began

    # Another process counts from an origin of its own, so a deadline travels by the wall clock.
    def __getstate__(self) -> tuple[float, float]:
        offset = _wall_clock_offset()
        return self.began + offset, self.end + offset

    def __setstate__(self, state: Any) -> None:
        offset = _wall_clock_offset()
        self.began = state[0] - offset
        self.end = state[1] - offset


def _wall_clock_offset() -> float:
    return time.time() - time.perf_counter()
