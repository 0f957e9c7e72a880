"""Which solver runs on a problem with hidden variables, and what follows when it stalls."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from ..._engine.protocol import Solver, Stall, Steps
from ..._engine.spectra import decompose
from ..._kernels.component import Component
from ..._kernels.rows import to_scipy
from ..._problem.options import ISTA
from ..._runtime.memory import available_bytes
from ..._types import Floats
from ..plain.proofs.gap import Candidate
from ..plain.solvers.feasible import start_feasible
from ..plain.solvers.plan import plan
from ..plain.solvers.warm_start import WarmStart
from ..plain.solvers.workspace import Workspace
from .admm import LatentADMM
from .factors import factor_start
from .gap import LatentProblem, Parts, is_affordable, prove_latent
from .interior import LARGEST_INTERIOR, InteriorPoint

_FIRST_LOOK = 3  # plain iterations, which also give ADMM its units; it looks again at each double
_BEYOND_INTERIOR = 1e-9  # a gap that the interior-point method would not improve on


def as_parts(candidate: Candidate | Parts) -> Parts:
    """A plain solver's candidate has no hidden variables, and an order of its own."""
    if isinstance(candidate, Parts):
        return candidate
    problem, order = candidate.problem, np.argsort(candidate.problem.variables)
    sparse = to_scipy(candidate.precision).toarray()[order][:, order]
    dual = (candidate.dual * np.outer(candidate.unit, candidate.unit))[order][:, order]
    shift = dual - problem.S
    np.fill_diagonal(shift, 0)
    return Parts(sparse, np.zeros((problem.size, 0)), shift)


def plan_latent(
    problem: LatentProblem, solver: str | ISTA, start: WarmStart | Parts | None
) -> Steps:
    if not problem.price.any():
        yield from _UnpenalizedLowRank(problem.plain).steps()
        return
    if not isinstance(start, Parts):
        start = yield from _plain_while_affordable(problem, solver, start)
    if start is None:
        return
    p = problem.plain.size
    has_edges = np.count_nonzero(start.sparse) > p
    has_hidden = start.loadings.size > 0
    if has_hidden and not has_edges and _is_within_penalty(problem, start.shift):
        yield _Start(start), 0.0
    admm = LatentADMM(problem, start)
    if not has_hidden and not has_edges:
        admm = LatentADMM(problem, (yield from factor_start(admm, problem)))
    del start
    yield from admm.steps(Stall(25, factor=0.3))
    admm.widen()
    if p <= LARGEST_INTERIOR and 4 * p**4 < available_bytes():
        # Each digit may take ADMM about a tenth of what the whole interior-point method would.
        yield from admm.steps(Stall(30 + p**3 // 1000, factor=0.1))
        if prove_latent(problem, admm.candidate()).gap > _BEYOND_INTERIOR:
            yield from (interior := InteriorPoint(problem)).steps()
            admm.widen(interior.candidate())
    admm.last_resort = True
    yield from admm.steps(Stall(100, growth=1.0))


def _is_within_penalty(problem: LatentProblem, shift: Floats) -> bool:
    inside = abs(shift) <= problem.plain.alpha
    np.fill_diagonal(inside, True)
    return bool(inside.all())


def _plain_while_affordable(
    problem: LatentProblem, solver: str | ISTA, start: WarmStart | None
) -> Generator[tuple[Solver, float | None], None, Parts | None]:
    """Solve without hidden variables. Returns where it got, once its W shows they are needed."""
    iteration, look, last = 0, _FIRST_LOOK, None
    for last, residual in plan(problem.plain, solver, start, 1):
        yield last, residual
        iteration += residual is not None
        if iteration == look:
            look, parts = 2 * look, as_parts(last.candidate())
            if not is_affordable(problem, parts.shift):
                return parts
    parts = as_parts((last or Workspace(problem.plain, float, 1)).candidate())
    return None if is_affordable(problem, parts.shift) else parts


@dataclass
class _Start:
    """An answer without edges holds for every alpha that lets none in, so it is tried as it is."""

    parts: Parts
    name: str = "admm"
    last_resort: bool = False
    gap_per_residual: float = 1.0
    objective: float | None = None

    def candidate(self) -> Parts:
        return self.parts


@dataclass
class _UnpenalizedLowRank:
    """If L costs nothing, Θ is the inverse of S, and A a diagonal that just outweighs it."""

    plain: Component
    parts: Parts | None = None
    name: str = "closed form"
    last_resort: bool = False
    gap_per_residual: float = math.inf
    objective: float | None = None

    def candidate(self) -> Parts | None:
        return self.parts

    def steps(self) -> Steps:
        plain = self.plain
        space = Workspace(Component.whole(plain.S, 0.0, plain.diagonal), float, 1)
        yield from start_feasible(space)
        values, vectors = yield from decompose(self, space.S)
        excess = 1 / values[0] - 1 / values
        kept = values - values[0] > space.rounding_level()
        loadings = (vectors * np.sqrt(excess))[:, kept] * plain.scale[:, None]
        sparse = np.diag(1 / (values[0] * plain.diagonal))
        self.parts = Parts(sparse, loadings, np.zeros_like(sparse))
        yield self, 1.0
