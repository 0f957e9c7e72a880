"""Where a joint solve starts, and which solver follows which."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._engine.protocol import Stall, Steps
from ..._kernels.backend import kernels
from ..._kernels.component import Component
from ..._runtime.threads import blas_limit
from ..._types import Floats
from ..plain.proofs.refutation import no_solution, undecided
from ..plain.solvers.feasible import start_feasible
from ..plain.solvers.warm_start import WarmStart
from ..plain.solvers.workspace import Workspace
from .admm import JointADMM
from .columns import JointColumns
from .gap import Pair, is_definite, refutes_joint
from .triangles import Triangles
from .uncoupled import Uncoupled

_CHECK_EVERY = 5  # iterations of the search; a check costs about a tenth of one
_WARM_SHARES = (1.0, 0.7, 0.3)


def cold_start(block: Triangles) -> Pair:
    """A diagonal Θ, and each S moved straight towards its diagonal as far as the cube allows."""
    U, box = -block.weights * block.S, block.cube()
    U[:, block.diagonal] = 0
    with np.errstate(all="ignore"):
        U *= np.fmin.reduce(box / abs(U), axis=1, initial=1.0, keepdims=True)
    U[:, block.diagonal] = np.minimum(box[block.diagonal], block.weights * block.variances)
    return Pair(block.from_diagonal(1 / block.variances), U)


class Start(NamedTuple):
    """Each group's earlier Θ and W, of all the variables."""

    precisions: Iterable[Floats]
    duals: Iterable[Floats]

    @classmethod
    def of(cls, starts: list[WarmStart]) -> Start:
        with blas_limit(1):
            duals = [one.dual_estimate(1) for one in starts]
        return cls([one.precision.toarray() for one in starts], duals)


def _warm_start(block: Triangles, start: Start, cold: Pair, n_threads: int) -> Pair:
    """The earlier Θ, with the nearest U to its own that is definite on the way to the cold one."""
    unit = block.outer(block.unit)
    with np.errstate(all="ignore"):
        precision, dual = block.gather(start.precisions) * unit, block.gather(start.duals) / unit
        U = block.project(block.weights * (dual - block.S))
        for share in _WARM_SHARES:
            blend = share * U + (1 - share) * cold.subgradient
            if is_definite(block, block.dual(blend), n_threads):
                return Pair(precision, blend)
    return cold


def _check_pooled(block: Triangles, n_threads: int) -> Steps:
    """The mean of feasible matrices is feasible for the mean of S, so that must have a solution."""
    weights = block.weights.astype(np.longdouble)
    S = (weights / weights.sum() * block.S).sum(axis=0).astype(float)
    alpha = block.cube() / block.weights.mean() * (1 + 1e-9)
    diagonal = (S + alpha)[block.diagonal]
    if ((diagonal > 0) & (diagonal < np.inf)).all():
        pooled = Component.whole(block.unpack(S), block.unpack(alpha), diagonal)
        yield from start_feasible(Workspace(pooled, float, n_threads))


def _search(admm: JointADMM, n_threads: int) -> Steps:
    """Iterate until the dual is definite, or raise UnsolvedError."""
    block, stall = admm.block, Stall(1000)
    for _ in _check_pooled(block, n_threads):
        yield admm, None
    for solver, residual in admm.steps(stall):
        yield solver, residual
        if residual is not None and stall.count % _CHECK_EVERY == 0:
            if is_definite(block, block.dual(admm.pair.subgradient), n_threads):
                return
            if refutes_joint(block, admm.pair.precision, n_threads):
                raise no_solution()
    raise undecided()


def plan_joint(block: Triangles, solver: str, starts: Start | None, n_threads: int) -> Steps:
    pair = cold_start(block)
    if starts is not None:
        pair = _warm_start(block, starts, pair, n_threads)
    if solver != "admm" and (len(block.S) == 1 or not block.beta.any()):
        yield from Uncoupled(block, pair, n_threads).steps(warm=starts is not None)
        return
    if not is_definite(block, block.dual(pair.subgradient), n_threads):
        admm = JointADMM(block, pair)
        yield from _search(admm, n_threads)
        pair = admm.pair
    if solver != "admm" and kernels.can.quick_sweeps:
        columns = JointColumns(block, pair)
        yield from columns.steps(Stall(30, growth=0.5))
        if not columns.broke_down:
            pair = columns.candidate()
        del columns
    yield from JointADMM(block, pair).steps(Stall(200, growth=1.0))
