"""What a solver offers to the loop that certifies it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Protocol, TypeAlias


class Solver(Protocol):
    name: str
    #: A first guess at the gap over the residual; failed certificates correct it.
    gap_per_residual: float
    objective: float | None
    #: Whether it runs only where others have failed, so that later iterates may well be worse.
    last_resort: bool

    def candidate(self) -> Any:
        """The current estimates, in the form that its model's `Prover` takes."""


#: After each iteration, a cheap residual that shrinks in step with the gap. A residual of None
#: is a pause within an iteration, for time limits and Ctrl-C. The steps end when they stall.
Steps: TypeAlias = Iterator[tuple[Solver, float | None]]


class Stall:
    """Notices when a residual has stopped falling."""

    def __init__(self, patience: int, *, growth: float = 0.0, factor: float = 0.9) -> None:
        self.patience, self.growth, self.factor = patience, growth, factor
        self.best, self.best_at, self.count = math.inf, 0, 0
        self.reached = False

    def after(self, residual: float) -> bool:
        self.count += 1
        if residual < self.factor * self.best:
            self.best, self.best_at = residual, self.count
        waited = self.count - self.best_at
        self.reached = not residual > 0 or waited >= self.patience + self.growth * self.best_at
        return self.reached
