"""What one solve of a series leaves to the next, which has the same S and another penalty."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .panels.solver import PanelSolver
    from .solvers.workspace import Workspace

#: Variables. Smaller matrices are loaded and allocated in no time.
SMALLEST_KEPT = 400


@dataclass(eq=False)
class Kept:
    """Work matrices for all the variables in one piece, with the last W in them. One at most."""

    panels: PanelSolver | None = None
    space: Workspace | None = None
    panels_gave_up: bool = False  # later problems of a series are seldom easier

    @property
    def holds_dual(self) -> bool:
        return self.panels is not None or self.space is not None

    def drop_if_wide(self) -> None:
        """A solve that went on in float64 is no place for the next to begin."""
        if self.space is not None and self.space.S.itemsize == 8:
            self.space = None
