"""The independent blocks of a joint problem, and their runs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._engine.iteration import Iteration
from ..._engine.schedule import SHAVED, Progress, iterate
from ..._kernels.backend import kernels
from ..._problem.options import Options
from ..._runtime.fallback import note_work
from ..._runtime.memory import ensure_memory
from ..._runtime.threads import share_threads
from ..._types import Indices
from .gap import JointAnswer, Pair, is_definite, prove_joint
from .plan import Start, cold_start, plan_joint
from .problem import JointProblem
from .triangles import Triangles

_BAND_ENTRIES = 1 << 17  # of all groups, screened at once, so that temporaries stay in cache
_SMALLEST_BLOCK = 64  # smaller components are solved together, to share Python's overhead
_THREADED_PROOF = 256  # variables; a smaller factorisation is over before a thread has woken
_WORK_ARRAYS = 14  # matrices for each group, with a certificate; ADMM asks for its own
_WELL_INSIDE = 1 + 1e-9
_SHRINKAGES = (1.0, 0.7, 0.0)


@dataclass(slots=True)
class _JointProver:
    block: Triangles
    n_threads: int

    @property
    def size(self) -> int:
        return self.block.size * len(self.block.S)

    def prove(self, candidate: Pair, tol: float) -> JointAnswer:
        return prove_joint(self.block, candidate, self.n_threads, tol)

    def salvage(self, candidate: Pair | None, near: bool) -> JointAnswer:
        """Move either estimate towards the cold start until it is definite."""
        block, cold = self.block, cold_start(self.block)
        x, U = candidate if candidate and np.isfinite(candidate).all() else cold
        diagonal, U = block.from_diagonal(x[:, block.diagonal]), block.project(U)
        precisions = (diagonal + share * (x - diagonal) for share in _SHRINKAGES)
        duals = (share * U + (1 - share) * cold.subgradient for share in _SHRINKAGES)
        x = next((x for x in precisions if is_definite(block, x, self.n_threads)), cold.precision)
        U = next((U for U in duals if is_definite(block, block.dual(U), self.n_threads)), U)
        answer = self.prove(Pair(x, U), math.inf)
        return answer if answer.definite else self.prove(Pair(cold.precision, U), math.inf)


class Blocks(NamedTuple):
    variables: list[Indices]
    linked: bool  # whether any pair may have an edge


def find_blocks(problem: JointProblem) -> Blocks:
    """Variables are independent where W = 0 is feasible between them, which this proves."""
    p, weights = problem.size, problem.weights[:, None]
    ensure_memory(8 * p * p, f"screening {p} variables", "Use fewer variables.")
    linked, height = np.zeros((p, p)), max(_BAND_ENTRIES // (p * len(weights)), 1)
    for top in range(0, p, height):
        band = np.s_[top : top + height, top:]
        least = problem.alpha if isinstance(problem.alpha, float) else problem.alpha[band]
        values = np.array([S[band] for S in problem.S])
        with np.errstate(over="ignore", under="ignore"):
            largest = abs(weights[:, None] * values).max(axis=0)
            # Most entries lie well inside the cube of alpha, which every ball holds.
            i, j = np.nonzero(~(_WELL_INSIDE * largest + 1e-300 < least))
            values, i, j = values[:, i, j], i + top, j + top
            alpha, beta = problem.penalties(i, j)
            distance = problem.coupling.distance(weights * values, alpha, beta)
        linked[i, j] = linked[j, i] = (distance != 0) & values.any(axis=0) & (alpha < math.inf)
    variables, sizes = kernels.components(linked, 0.0)
    large = sizes >= _SMALLEST_BLOCK
    blocks = np.split(variables[large.repeat(sizes)], sizes[large].cumsum())[:-1]
    stops = sizes[~large].cumsum()
    cuts = stops[np.flatnonzero(np.diff((stops - 1) // _SMALLEST_BLOCK))]
    small = np.split(variables[~large.repeat(sizes)], cuts) if len(stops) else []
    return Blocks(blocks + small, len(sizes) < p)


def solve_blocks(
    problem: JointProblem,
    found: Blocks,
    solver: str,
    options: Options,
    starts: Start | None,
) -> Progress[JointAnswer]:
    """Share `tol` by size, and the limits, among the blocks."""
    blocks = found.variables
    largest = max(map(len, blocks))
    ensure_memory(
        8 * _WORK_ARRAYS * len(problem.S) * sum(len(block) ** 2 for block in blocks),
        f"solving {len(problem.S)} groups with a connected component of {largest} variables",
        "A larger alpha splits the problem into smaller components.",
    )
    note_work(len(problem.S) * sum(len(block) ** 3 for block in blocks))
    n_threads, blas = share_threads(options.n_threads, largest)
    progress, runs = Progress[JointAnswer](), []
    # Small weights shrink the gap of any answer, which must not end the solve early.
    share = options.tol * SHAVED * min(float(problem.weights.sum()), 1.0) / problem.size
    with blas:
        for variables in blocks:
            block = Triangles(problem, variables)
            threads = n_threads if block.size >= _THREADED_PROOF else 1
            steps = plan_joint(block, solver, starts, threads)
            prover = _JointProver(block, threads)
            runs.append(Iteration(prover, steps, "cold start", share * block.size))
        iterate(progress, runs, options)
    return progress
