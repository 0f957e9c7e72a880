"""A choice of penalty, and what to say of its place in the grid."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from .._runtime.errors import ConvergenceWarning, NoSolutionError, UnsolvedError
from .._types import Floats


class Choice(NamedTuple):
    """A place in a descending grid, and how the solves along the grid went."""

    grid: Floats
    chosen: int
    solved: int  # how many penalties come before the first that has no score
    error: UnsolvedError | None = None  # why that one has none
    unconverged: int = 0
    timed_out: bool = False
    name: str = "alpha"
    at_top: str = "The data may hold no edges, or call for other alphas."
    at_bottom: str | None = "A smaller one may be better: lower min_ratio or alphas."
    note: str | None = None  # anything else that the user must know
    draws_used: int | None = None  # folds or subsamples, if there was no time for all of them

    @property
    def value(self) -> float:
        return float(self.grid[self.chosen])

    def warnings(self, dependent: bool = False) -> Iterator[Warning]:
        if self.note:
            yield UserWarning(self.note)
        if self.unconverged:
            yield ConvergenceWarning(
                f"{self.unconverged} solves along the grid did not reach tol, which may have "
                f"swayed the choice of {self.name}. Raise tol, or leave out the smallest penalties."
            )
        if self.timed_out:
            yield ConvergenceWarning(self._describe_timeout())
            return
        if self.error is not None and self.solved < len(self.grid):
            yield ConvergenceWarning(self._describe_error())
        advice = self._advice_at_the_edge(dependent)
        if advice:
            yield UserWarning(
                f"The chosen {self.name}, {self.value:.4g}, is at the edge of the grid: {advice}"
            )

    def _describe_timeout(self) -> str:
        text = (
            f"The search reached max_time, and kept its best so far: {self.name}={self.value:.4g}. "
        )
        if self.draws_used is not None:
            text += f"It had time for only {self.draws_used} of the folds or subsamples. "
        return (
            f"{text}The fit at that penalty is complete. Raise max_time to compare the other "
            "penalties."
        )

    def _describe_error(self) -> str:
        cause = "Correlations estimated pair by pair can be indefinite."
        if "Fisher's z" in str(self.error):
            cause = str(self.error)
        verdict = "There is" if isinstance(self.error, NoSolutionError) else "float64 finds"
        return (
            f"{verdict} no solution at alpha={self.grid[self.solved]:.4g}, so only the "
            f"{self.solved} larger penalties were compared. {cause}"
        )

    def _advice_at_the_edge(self, dependent: bool) -> str | None:
        if self.solved < 2 or 0 < self.chosen < self.solved - 1:
            return None
        if self.chosen == 0:
            return f"the largest tried. {self.at_top}"
        if self.solved < len(self.grid):
            return "the smallest with a solution. Do not rely on it."
        if dependent:
            return "the smallest tried, as dependent columns cause. Do not rely on it."
        if self.at_bottom and self.value > 0:
            return f"the smallest tried. {self.at_bottom}"
        return None
