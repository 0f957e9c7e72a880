"""The graphical lasso, as paths, stacks and searches see it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._engine.walk import Model, Segment
from ..._kernels.abilities import THREADED_SIZE
from ..._kernels.backend import kernels
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._runtime.fallback import note_work
from ..._runtime.threads import share_threads
from ..._types import Floats, Labels
from ..._validation.matrices import check_covariance
from .batches import MAX_SWEEPS
from .kept import Kept
from .result import Solution
from .signs import Box, has_signs
from .solve import solve_checked

_CALL_CELLS = 2**22  # a fraction of a second's work, so that Ctrl-C is heard; and 32 MiB
_TIMED_CALL_CELLS = 2**19
_THREADED_CELLS = 5000  # fewer are solved before a thread has woken


@dataclass(eq=False)
class PlainModel(Model):
    labels: Sequence[Labels] | None = None  # of each matrix of a stack

    def select(self, matrix: int) -> Series:
        return Series(self.labels and self.labels[matrix : matrix + 1])

    def solve(
        self,
        S: Floats,
        penalty: PenaltyPattern,
        alpha: float,
        beta: float,
        options: Options,
        init: Any,
    ) -> Solution:
        S = check_covariance(S, options.n_threads)[0]  # its symmetric part
        return self._solve_checked(S, penalty, alpha, options, init, None)

    def _solve_checked(
        self,
        S: Floats,
        penalty: PenaltyPattern,
        alpha: float,
        options: Options,
        init: Any,
        kept: Kept | None,
    ) -> Solution:
        labels = self.labels[0] if self.labels else None
        on_diagonal, signs = penalty.penalize_diagonal, penalty.signs
        return solve_checked(S, labels, penalty.at(alpha), on_diagonal, options, init, signs, kept)

    def precision(self, result: Solution) -> Floats:
        return result._build_precision()

    def count(self, result: Solution) -> tuple[int, int]:
        return result._n_edges, 0

    def loss(self, result: Solution, S: Floats, penalty: PenaltyPattern, alpha: float) -> float:
        return result.objective - penalty.cost(alpha, result.sparse_precision)

    def points_per_call(self, p: int, options: Options) -> int:
        if p > kernels.can.largest_stacked or options.solver not in ("auto", "columns"):
            return 0
        cells = _TIMED_CALL_CELLS if options.deadline.is_set else _CALL_CELLS
        return cells // max(p, 10) ** 2 if options.max_iter != 0 else 0

    def attempt(
        self, S: Floats, penalty: PenaltyPattern, alphas: Floats, options: Options, into: Segment
    ) -> None:
        (m, k), p, weights = alphas.shape, S.shape[1], penalty.weights
        signs, precisions = penalty.signs, into.precisions
        if penalty.floor is not None or signs is not None:
            # The kernel only scales a penalty, so each point gets its own.
            each = penalty.select(np.arange(m).repeat(k)).at(alphas.reshape(-1, 1, 1))
            S, weights, alphas = S.repeat(k, axis=0), np.asarray(each), np.ones((m * k, 1))
        if signs is not None:
            given, each = S, np.broadcast_to(each, S.shape)
            diagonal = (S + each if penalty.penalize_diagonal else S).diagonal(axis1=1, axis2=2)
            S, weights, _ = box = Box.of(S, each, diagonal, signs)
            precisions = np.zeros((m, k, p, p)) if precisions is None else precisions
        note_work(alphas.size * p**3)
        n_threads, blas = share_threads(options.n_threads, p)
        if p < THREADED_SIZE and alphas.size * p * p > _THREADED_CELLS:
            n_threads = share_threads(options.n_threads, THREADED_SIZE)[0]  # BLAS needs no limit
        with blas:
            reports = kernels.solve_stack(
                np.ascontiguousarray(S),
                None if weights is None else np.ascontiguousarray(weights).reshape(-1, p, p),
                np.ascontiguousarray(alphas, dtype=float),
                penalty.penalize_diagonal,
                options.tol,
                min(options.most_iterations, MAX_SWEEPS),
                precisions,
                into.duals,
                n_threads,
            )
        found = reports.reshape(m, k, -1).transpose(2, 0, 1)
        into.gaps, into.losses, into.objectives, into.n_edges, into.n_iter = found
        into.n_others[...] = 0
        if signs is not None:
            assert precisions is not None
            solved = (into.gaps < np.inf).reshape(-1, 1, 1)  # the others hold anything
            theta = np.where(solved, precisions.reshape(S.shape), 0)
            gaps = box.gap(into.gaps.ravel(), theta)
            proven = has_signs(theta, signs) & (gaps <= options.tol)
            into.gaps[...] = np.where(proven, gaps, np.inf).reshape(m, k)
            into.losses += np.einsum("nij,nij->n", given - S, theta).reshape(m, k)


@dataclass(eq=False)
class Series(PlainModel):
    """Related solves of one matrix, as on a path: it is checked, loaded and allocated for once."""

    checked: Floats | None = None
    kept: Kept = field(default_factory=Kept)

    def solve(
        self,
        S: Floats,
        penalty: PenaltyPattern,
        alpha: float,
        beta: float,
        options: Options,
        init: Any,
    ) -> Solution:
        if self.checked is None:
            self.checked = check_covariance(S, options.n_threads)[0]
        return self._solve_checked(self.checked, penalty, alpha, options, init, self.kept)
