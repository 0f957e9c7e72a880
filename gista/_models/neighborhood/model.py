"""The lassos, as searches see them, and the network that they make."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._engine.walk import Model
from ..._kernels.backend import kernels
from ..._kernels.rows import from_scipy
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._runtime.fallback import note_work
from ..._runtime.threads import share_threads
from ..._types import Floats, Indices, Rows
from .gap import lasso_gaps, rounding_of


@dataclass(frozen=True, eq=False)
class Neighborhoods:
    coefficients: Rows  # row j is the regression of variable j
    variances: Floats  # that each leaves unexplained
    gaps: Floats
    converged: bool
    _stopped: str | None = None  # "max_time" if some lassos were left at their start

    solver = "lassos"
    n_iter = 1  # each is solved exactly, in one pass

    @property
    def gap(self) -> float:
        return float(self.gaps.max())


@dataclass(frozen=True)
class NeighborhoodModel(Model):
    """For correlations that are a Gram matrix, of at most `n_rows` rows or as many as columns."""

    rule: str
    n_rows: int

    def solve(
        self,
        S: Floats,
        penalty: PenaltyPattern,
        alpha: float,
        beta: float,
        options: Options,
        init: Neighborhoods | None,
    ) -> Neighborhoods:
        p = len(S)
        alpha = min(alpha, 2.0)  # no correlation exceeds 1
        note_work(p**3)
        # Few rows or copied columns make a working set singular. The gaps allow for this ridge.
        ridge = rounding_of(self.n_rows, p)
        gram = kernels.matrix(p, p, float)
        gram[...] = S
        np.fill_diagonal(gram, 1 + ridge)
        # One row stands for its outer product.
        weights = kernels.matrix(1 if penalty.floor is None else p, p, float)
        weights[...] = math.sqrt(alpha) if penalty.floor is None else penalty.at(alpha)

        rows = from_scipy(sparse.csr_array((p, p))) if init is None else init.coefficients
        n_threads, blas = share_threads(options.n_threads, p)
        with blas:
            is_late = options.deadline.has_passed
            rows, sums = kernels.regress_columns(gram, weights, rows, n_threads, is_late)
        norms = np.bincount(_row_of_each(rows), abs(rows[2]), p).astype(float)
        gaps = lasso_gaps(sums, norms, alpha, ridge)
        converged = bool(gaps.max() <= options.tol)
        stopped = "max_time" if not converged and is_late() else None
        return Neighborhoods(rows, (1 - sums[:, 0]).clip(ridge), gaps, converged, stopped)

    def _pairs(self, result: Neighborhoods) -> tuple[Indices, Indices, NDArray[np.bool_]]:
        """Each coefficient's row and column, and whether its mirror image is non-zero too."""
        i, j = _row_of_each(result.coefficients), result.coefficients[1].astype(np.intp)
        chosen = np.zeros((len(result.gaps),) * 2, bool)
        chosen[i, j] = True
        return i, j, chosen[j, i]

    def links(self, result: Neighborhoods) -> tuple[Indices, Indices]:
        """The pairs that the rule joins, both ways round."""
        i, j, mutual = self._pairs(result)
        if self.rule == "and":
            return i[mutual], j[mutual]
        return np.append(i, j[~mutual]), np.append(j, i[~mutual])

    def count(self, result: Neighborhoods) -> tuple[int, int]:
        return len(self.links(result)[0]) // 2, 0

    def sparse_precision(self, result: Neighborhoods) -> sparse.csr_array:
        """The mean of each linked pair's two estimates of its entry. It may be indefinite."""
        (i, j, mutual), p = self._pairs(result), len(result.gaps)
        halves = (
            result.coefficients[2] / (-2 * result.variances[i]) * (mutual | (self.rule == "or"))
        )
        steps = np.arange(p)
        at = np.concatenate([i, j, steps]), np.concatenate([j, i, steps])
        entries = np.concatenate([halves, halves, 1 / result.variances])
        precision = sparse.csr_array((entries, at), (p, p))
        precision.eliminate_zeros()
        # No partial correlation lies beyond ±1.
        i, j = _row_of_each(from_scipy(precision)), precision.indices
        most = 1 / np.sqrt(result.variances[i] * result.variances[j])
        precision.data = precision.data.clip(-most, most)
        return precision


def _row_of_each(rows: Rows) -> Indices:
    return np.arange(len(rows[0]) - 1).repeat(np.diff(rows[0]))
