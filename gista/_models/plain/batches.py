"""Many small components in a few flat arrays."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..._kernels.backend import kernels
from ..._kernels.component import Component
from ..._kernels.rows import from_scipy, to_scipy
from ..._kernels.rules import rounding_allowance
from ..._types import Floats, Indices, Penalty
from .proofs.gap import Answer

_BATCH_CELLS = 2**20  # a fraction of a second's work, so that Ctrl-C is heard
MAX_SWEEPS = 50  # a component that needs more gains from the full solver's momentum
_THREADED_CELLS = 1000  # fewer are solved before a thread has woken

#: The clock and the forecast of the gap after each sweep.
Trace = list[tuple[float, float]]


@dataclass
class Batch:
    """Components whose blocks lie flattened, one after another."""

    covariances: Floats
    alpha: Penalty
    diagonal: Floats
    variables: Indices
    sizes: Indices

    @classmethod
    def gather(
        cls, S: Floats, alpha: Penalty, diagonal: Floats, variables: Indices, sizes: Indices
    ) -> Batch:
        if not isinstance(alpha, float):
            alpha = kernels.pack(alpha, variables, sizes)
        return cls(kernels.pack(S, variables, sizes), alpha, diagonal[variables], variables, sizes)

    def select(self, chosen: np.ndarray) -> Batch:
        cells, rows = np.repeat(chosen, self.sizes**2), np.repeat(chosen, self.sizes)
        alpha = self.alpha if isinstance(self.alpha, float) else self.alpha[cells]
        return Batch(
            self.covariances[cells],
            alpha,
            self.diagonal[rows],
            self.variables[rows],
            self.sizes[chosen],
        )

    def split(self, stops: Iterable[int]) -> list[Batch]:
        """Views of the runs of components that end at `stops`."""
        parts, first, row, cell = [], 0, 0, 0
        for stop in stops:
            sizes = self.sizes[first:stop]
            rows, cells = slice(row, row + sizes.sum()), slice(cell, cell + (sizes**2).sum())
            alpha = self.alpha if isinstance(self.alpha, float) else self.alpha[cells]
            parts.append(
                Batch(
                    self.covariances[cells], alpha, self.diagonal[rows], self.variables[rows], sizes
                )
            )
            first, row, cell = stop, rows.stop, cells.stop
        return parts

    def parts(self) -> list[Batch]:
        if len(self.covariances) <= _BATCH_CELLS:
            return [self]
        batch_numbers = np.cumsum(self.sizes**2) // _BATCH_CELLS
        return self.split([*(np.flatnonzero(np.diff(batch_numbers)) + 1), len(self.sizes)])

    def components(self) -> list[Component]:
        problems = []
        for one in self.split(range(1, len(self.sizes) + 1)):
            p = len(one.variables)
            alpha = one.alpha if isinstance(one.alpha, float) else one.alpha.reshape(p, p)
            S = one.covariances.reshape(p, p)
            problems.append(Component(S, alpha, np.arange(p), one.diagonal, one.variables))
        return problems

    def solve(
        self, tol_per_variable: float, max_iter: int, n_threads: int, *, late: bool
    ) -> tuple[Answer | None, list[Component], Trace]:
        """What one call proves, the components that need more care, and the largest's trace.

        When `late`, no sweep is made and any finite gap will do.
        """
        precision, dual, reports, trace = kernels.solve_batch(
            self.covariances,
            self.alpha,
            self.diagonal,
            self.sizes,
            tol_per_variable,
            0 if late else min(max_iter, MAX_SWEEPS),
            n_threads if len(self.covariances) > _THREADED_CELLS else 1,
        )
        # For a few components, lists are quicker than NumPy's reductions.
        rows = reports.tolist()
        enough = max(tol_per_variable, rounding_allowance(4.0))  # no solver could prove less
        kept = [
            gap < math.inf if late else gap <= enough * size
            for (gap, _, _), size in zip(rows, self.sizes.tolist(), strict=True)
        ]
        solved, unsolved = self, []
        if not all(kept):
            mask = np.array(kept)
            unsolved = self.select(~mask).components()
            if not any(kept):
                return None, unsolved, []
            variables = np.flatnonzero(np.repeat(mask, self.sizes))
            precision = from_scipy(to_scipy(precision)[variables][:, variables])
            dual, rows = dual[np.repeat(mask, self.sizes**2)], reports[mask].tolist()
            solved = self.select(mask)
        gaps, objectives, sweeps = zip(*rows, strict=True)
        gap, objective, n_iter = sum(gaps), math.fsum(objectives), int(max(sweeps))
        answer = Answer(solved.variables, solved.sizes, precision, dual, gap, objective, math.nan)
        answer.n_iter, answer.solver = n_iter, "columns" if n_iter or late else "closed form"
        return answer, unsolved, trace
