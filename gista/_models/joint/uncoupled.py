"""Groups that nothing couples: the plain solvers, one for each, in step."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from ..._engine.protocol import Solver, Steps
from ..._kernels.component import Component
from ..._kernels.rows import to_scipy
from ..plain.solvers.plan import plan
from ..plain.solvers.warm_start import WarmStart
from .admm import reconcile
from .gap import Pair
from .triangles import Triangles

_NEGLIGIBLE = 1e-3  # a group whose gap is under this share of the largest waits for the others


class Uncoupled:
    name = "columns"
    last_resort = False
    objective: float | None = None

    def __init__(self, block: Triangles, start: Pair, n_threads: int) -> None:
        self.block, self.start, self.n_threads = block, start, n_threads
        self.gap_per_residual = 1.0
        self.solvers: dict[int, Solver] = {}

    def candidate(self) -> Pair:
        block = self.block
        x, W = self.start.precision.copy(), block.dual(self.start.subgradient)
        for k, solver in self.solvers.items():
            problem, precision, dual, unit = solver.candidate()[:4]
            order = np.ix_(*[problem.variables.argsort()] * 2)
            x[k] = block.pack(to_scipy(precision).toarray()[order])
            W[k] = block.pack((dual * np.multiply.outer(unit, unit))[order])
        return reconcile(block, x, W)

    def _plan(self, k: int, *, warm: bool) -> Steps:
        block = self.block
        with np.errstate(over="ignore"):
            S, alpha = block.S[k], block.cube() / block.weights[k]
        problem = Component.whole(block.unpack(S), block.unpack(alpha), (S + alpha)[block.diagonal])
        start = None
        if warm:
            dual = S + self.start.subgradient[k] / block.weights[k]
            start = WarmStart(csr_array(block.unpack(self.start.precision[k])), block.unpack(dual))
        return plan(problem, "auto", start, self.n_threads)

    def steps(self, *, warm: bool) -> Steps:
        weights = self.block.weights[:, 0].tolist()
        plans = {k: self._plan(k, warm=warm) for k in range(len(weights))}
        gaps = dict.fromkeys(plans, math.inf)  # of those that have not stalled
        while gaps:
            least = _NEGLIGIBLE * max(gaps.values())
            for k in [k for k, gap in gaps.items() if not gap < least]:
                for solver, residual in plans[k]:
                    self.solvers[k] = solver
                    if residual is not None:
                        gaps[k], self.name = (
                            weights[k] * solver.gap_per_residual * residual,
                            solver.name,
                        )
                        break
                    yield self, None
                else:
                    del gaps[k]
            yield self, sum(gaps.values())
