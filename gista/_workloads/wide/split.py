"""Split the problem into components, and refuse one that would not fit in memory."""

from __future__ import annotations

from dataclasses import replace
from decimal import ROUND_CEILING, Context

import numpy as np

from ..._runtime.memory import available_bytes, format_bytes
from .budget import Budget
from .forest import BoundedForest, Forest
from .screen import screen
from .workers import Workers

_HEADROOM = 0.9  # a suggested penalty must still fit when a little less memory is free


def find_components(
    workers: Workers, alpha: float, deadline: float, progress: bool
) -> np.ndarray | None:
    """Number each variable's component; return None if time ran out first."""
    n, p = workers.columns.samples.shape
    forest = Forest(p, alpha)
    if not screen(workers, forest, deadline, progress, "Screening"):
        return None
    components = forest.components()
    sizes = np.bincount(components)
    budget = Budget(n, available_bytes(), workers.task_bytes if workers.remote else 0)
    if budget.fits(sizes):
        return components
    penalty = _fitting_penalty(workers, alpha, budget, deadline, progress)
    raise MemoryError(
        f"At alpha={alpha:g} the largest connected component has {sizes.max():,} variables. "
        f"Solving needs {format_bytes(budget.needed(sizes))}, but "
        f"{format_bytes(budget.local)} is available. alpha={penalty:g} or more would fit."
    )


def _fitting_penalty(
    workers: Workers, alpha: float, budget: Budget, deadline: float, progress: bool
) -> float:
    """Screen again, raising the threshold whenever the components outgrow the budget."""
    norms = workers.columns.norm
    budget = replace(budget, local=_HEADROOM * budget.local)
    forest = BoundedForest(len(norms), alpha, budget.fits)
    if screen(workers, forest, deadline, progress, "Finding a penalty that fits"):
        forest.edges()
        penalty = forest.threshold
    else:
        penalty = float(np.prod(np.sort(norms)[-2:]))  # no covariance is larger
    # Nudged, so that it clears a covariance that it equals to within rounding.
    return float(Context(3, ROUND_CEILING).create_decimal(penalty * (1 + 1e-9)))
