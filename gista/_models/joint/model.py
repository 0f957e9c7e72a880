"""Several networks, as the search sees them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._engine.walk import Model
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._types import Floats, Labels
from .blocks import find_blocks, solve_blocks
from .plan import Start
from .problem import check_joint
from .result import JointSolution


@dataclass(frozen=True, eq=False)
class JointModel(Model):
    labels: Labels
    groups: tuple[Any, ...]
    weights: Floats
    coupling: str
    fuse_diagonal: bool
    min_ratio: float

    def solve(
        self,
        S: Floats,
        penalty: PenaltyPattern,
        alpha: float,
        beta: float,
        options: Options,
        init: Any,
    ) -> JointSolution:
        problem = check_joint(
            dict(zip(self.groups, S, strict=True)),
            penalty.at(alpha),
            beta,
            coupling=self.coupling,
            group_weights=self.weights,
            penalize_diagonal=penalty.penalize_diagonal,
            fuse_diagonal=self.fuse_diagonal,
            n_threads=options.n_threads,
            labels=self.labels,
        )
        blocks = find_blocks(problem)
        empty = not (blocks.linked or self.fuse_diagonal or penalty.penalize_diagonal)
        if empty and init and init.gap <= options.tol and not any(one._n_edges for one in init):
            return init  # every penalty that leaves no edge has the same solution
        starts = init and Start(init.precisions, [one._build_dual() for one in init])
        progress = solve_blocks(problem, blocks, "auto", options, starts)
        return JointSolution._assemble(problem, progress, options)

    def precision(self, result: JointSolution) -> Floats:
        return result.precisions

    def loss(self, result: JointSolution, S: Floats, penalty: PenaltyPattern, alpha: float) -> Any:
        logdets = [sum(part.linear for part in one._answers) - one.objective for one in result]
        return np.einsum("kij,kij->k", S, result.precisions) - logdets

    def floor(self, floors: Floats) -> Floats:
        return (self.weights[:, None, None] * floors).max(axis=-3)

    def ranges(self, S: Floats, n_samples: Any) -> tuple[Floats, float, float]:
        """At the most beta, the coupling alone empties the networks or about equates them."""
        weights = self.weights[:, None, None]
        apart = weights * (S - np.average(S, axis=0, weights=self.weights))
        if self.coupling == "group":
            needed = np.linalg.norm(weights * S, axis=0)
        elif self.coupling == "fused":
            needed = np.ptp(apart, axis=0) / len(S)
        else:
            needed = abs(apart.cumsum(axis=0)).max(axis=0)
        most = float(np.triu(needed, 0 if self.fuse_diagonal else 1).max())
        return abs(weights * S).max(axis=0), most, self.min_ratio * most

    def count(self, result: JointSolution) -> tuple[int, int]:
        values = result.precisions
        if self.coupling == "fused":
            values = np.sort(values, axis=0)
        free = values != 0
        if self.coupling != "group":
            free[1:] &= values[1:] != values[:-1]
        counts = free.sum(axis=0)
        return int(np.triu(counts, 1).sum()), int(counts.trace()) if self.fuse_diagonal else 0
