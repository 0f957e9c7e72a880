"""A network beside hidden variables, as the search sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..._engine.walk import Model
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._runtime.threads import blas_limit
from ..._types import Floats, Labels
from .result import LatentSolution
from .solve import solve_latent_quietly

# Sampling noise has eigenvalues up to 2 √(p / n). Under this share of that, L only fits noise.
_NOISE_SHARE = 0.125


@dataclass(frozen=True)
class LatentModel(Model):
    labels: Labels

    def solve(
        self,
        S: Floats,
        penalty: PenaltyPattern,
        alpha: float,
        beta: float,
        options: Options,
        init: Any,
    ) -> LatentSolution:
        return solve_latent_quietly(
            S, penalty.at(alpha), beta, penalty.penalize_diagonal, options, init, self.labels
        )

    @blas_limit(1)
    def ranges(self, S: Floats, n_samples: Any) -> tuple[Floats, float, float]:
        most = linalg.eigvalsh(S - np.diag(S.diagonal()))[-1]  # the empty network then needs no L
        noise = 2 * math.sqrt(len(S) / n_samples) * float(np.median(S.diagonal()))
        return S, most, _NOISE_SHARE * min(noise, most)

    def count(self, result: LatentSolution) -> tuple[int, int]:
        p, rank = result.loadings.shape
        return (np.count_nonzero(result.sparse_part) - p) // 2, p * rank - math.comb(rank, 2)
