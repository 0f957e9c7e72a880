"""Split the problem into components, and refuse one that would not fit in memory."""

from __future__ import annotations

from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context

import numpy as np

from .._engine.pool import Pool
from .._problem.deadline import Deadline
from .._problem.products import ProductCovariance
from .._runtime.memory import available_bytes, format_bytes
from .budget import GIANT, Budget, task_bytes
from .forest import BoundedForest, Edges, Forest, Links
from .screen import screen

_HEADROOM = 0.9  # a suggested penalty must still fit when a little less memory is free
_LINKS_PER_VARIABLE = 40  # with more pairs above alpha, W is not going to be sparse


@dataclass(frozen=True, eq=False)
class Split:
    """What the screen found."""

    components: np.ndarray  # each variable's number
    links: Edges | None  # all the pairs above alpha, if they are few and may be needed
    budget: Budget
    pool: Pool[ProductCovariance]
    alpha: float
    deadline: Deadline
    progress: bool | str

    def refusal(self) -> MemoryError:
        sizes = np.bincount(self.components)
        penalty, why = self._fitting_penalty(), ""
        if sizes.max() >= GIANT:
            why = ", whose covariances do not decay fast enough for a sparse W"
        return MemoryError(
            f"At alpha={self.alpha:g} the largest connected component has {sizes.max():,} "
            f"variables{why}. Solving needs {format_bytes(self.budget.needed(sizes))}, but "
            f"{format_bytes(self.budget.local)} is available. alpha={penalty:g} or more would fit."
        )

    def _fitting_penalty(self) -> float:
        """Go through the pairs again, raising the threshold whenever the budget is outgrown."""
        norms = self.pool.shared.norm
        budget = replace(self.budget, local=_HEADROOM * self.budget.local)
        forest = BoundedForest(len(norms), self.alpha, budget.fits)
        if self.links is not None:
            forest.add(self.links)
        if self.links is not None or screen(
            self.pool,
            forest,
            self.deadline,
            self.progress,
            "Finding a penalty that fits",
            Links(0),
        ):
            forest.edges()
            penalty = forest.threshold
        else:
            penalty = float(np.prod(np.sort(norms)[-2:]))  # no covariance is larger
        # Nudged, so that it clears a covariance that it equals to within rounding.
        return float(Context(3, ROUND_CEILING).create_decimal(penalty * (1 + 1e-9)))


def find_components(
    pool: Pool[ProductCovariance],
    alpha: float,
    deadline: Deadline,
    progress: bool | str,
    float32: bool = False,
) -> Split | None:
    """Screen all the pairs; return None if time ran out first."""
    n, p = pool.shared.samples.shape
    forest, links = Forest(p, alpha), Links(_LINKS_PER_VARIABLE * p if p >= GIANT else 0)
    if not screen(pool, forest, deadline, progress, "Screening", links):
        return None
    components = forest.components()
    sizes = np.bincount(components)
    edges = links.edges() if sizes.max() >= GIANT else None
    budget = Budget(n, available_bytes(), 0 if pool.client is None else task_bytes(pool), float32)
    split = Split(components, edges, budget, pool, alpha, deadline, progress)
    # A giant with few links may yet have a sparse W.
    if not budget.fits(sizes if edges is None else sizes[sizes < GIANT]):
        raise split.refusal()
    return split
