"""Hidden variables by a primal-dual interior-point method, for small, ill-conditioned problems.

The unknowns are U's entries above the diagonal, so a step costs p⁶ / 24 operations, but few steps
are needed whatever the conditioning. The path has Θ W = I and L (U + β I) = μ I, with A = Θ + L
the difference of the multipliers of the box's two sides. It starts with W's diagonal raised.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dgemm

from ..._engine.protocol import Steps
from ..._engine.spectra import Pausing
from ..._kernels.twins.core import row_bands
from ..._types import Floats
from .gap import LatentProblem, Parts, mirrored, raise_if_unbounded

LARGEST_INTERIOR = 100  # variables; Newton's matrix then takes 200 MB
_MAX_STEPS = 150
_STRIDE = 0.9  # of the way to the boundary
_DEEPEST_CUT = 0.1  # of μ, after a whole step
_NEGLIGIBLE = 1e-5  # dropping this much of a scaled A or L costs its square
_SIDES = np.array([[-1.0], [1.0]])  # how the distances to the box's two sides change with U


def _product(first: Floats, *others: Floats) -> Floats:
    """Its symmetric part."""
    for other in others:
        first = dgemm(1.0, first, other)
    return 0.5 * (first + first.T)


def _inverse(A: Floats) -> Floats:
    return _product(linalg.cho_solve(linalg.cho_factor(A), np.eye(len(A))))


class InteriorPoint:
    name = "interior point"
    last_resort = True
    objective: float | None = None

    def __init__(self, problem: LatentProblem) -> None:
        plain, identity = problem.plain, np.eye(problem.plain.size)
        # Going well beyond the gap that is asked for tells the zeros from the rest.
        self.gap_per_residual = 100.0
        self.problem = problem
        self.scale, self.units = plain.scale, np.outer(plain.scale, plain.scale)
        S = np.where(identity, 1, plain.S * self.units)
        with np.errstate(over="ignore"):
            # No entry of a definite W exceeds one, so wider bounds are never met.
            widths = np.minimum(plain.alpha * self.units, abs(S) + 2)
            price = np.clip(problem.price * plain.scale**2, 1e-100, 1e100) * (problem.price > 0)
        self.pairs = np.triu(widths * np.outer(price > 0, price > 0), 1).nonzero()
        self.raised = 1 + max(-float(linalg.eigvalsh(S)[0]), 0)
        # W and U + β I, and with them Θ and L.
        self.duals = np.array([S + self.raised * identity, np.diag(np.where(price, price, 1))])
        self.primals = np.array([_inverse(dual) for dual in self.duals])
        self.distances = np.array([widths[self.pairs]] * 2)
        self.multipliers = 1 / self.distances

    def candidate(self) -> Parts:
        """Of each complementary pair, the one that is vanishing becomes zero."""
        sparse, cone = self.primals.sum(axis=0), self.duals[1]
        entries, distance = sparse[self.pairs], self.distances.min(axis=0)
        inside = distance > abs(entries) * self.distances.sum(axis=0)
        vanishing = abs(entries) < np.maximum(distance, _NEGLIGIBLE * inside)
        sparse[self.pairs] = np.where(vanishing, 0, entries)
        values, vectors = linalg.eigh(self.primals[1])
        kept = values > np.minimum(abs((vectors * dgemm(1.0, cone, vectors)).sum(axis=0)), 1e-3)
        loadings = vectors[:, kept] * np.sqrt(values[kept]) * self.scale[:, None]
        return Parts(mirrored(np.triu(sparse)) * self.units, loadings, cone / self.units)

    def _newton(self, inverses: list[Floats], pull: Floats) -> Pausing[Floats]:
        """The move of U that answers `pull`."""
        i, j = self.pairs
        matrix = np.diag((self.multipliers / self.distances).sum(axis=0))
        for band in row_bands(len(i)):
            k, m = i[: band.stop], j[: band.stop]
            for P, Q in zip(inverses, self.primals, strict=True):
                for left, right in ((P[i[band]], Q[j[band]]), (Q[i[band]], P[j[band]])):
                    matrix[band, : band.stop] += 0.5 * (
                        left[:, k] * right[:, m] + left[:, m] * right[:, k]
                    )
            yield self, None
        move = np.zeros_like(self.units)
        if len(i):
            factor = linalg.cho_factor(matrix.T, overwrite_a=True, check_finite=False)
            move[self.pairs] = linalg.cho_solve(factor, pull, check_finite=False)
        return move + move.T

    def _advance(self, mu: float) -> Pausing[float]:
        """Step towards the path at `mu`. Returns the share of Newton's step that was taken."""
        inverses = [_inverse(dual) for dual in self.duals]
        centres = np.array([max(mu, 1) * inverses[0], mu * inverses[1]])
        pull = centres.sum(axis=0) + self.raised * _product(inverses[0], self.primals[0])
        pull = pull[self.pairs] + (_SIDES * mu / self.distances).sum(axis=0)
        move = yield from self._newton(inverses, pull)

        duals = np.array([move - self.raised * np.eye(len(move)), move])
        primals = centres - self.primals - list(map(_product, inverses, duals, self.primals))
        distances = _SIDES * move[self.pairs]
        multipliers = (mu - self.multipliers * distances) / self.distances - self.multipliers
        matrices = zip([*duals, *primals], [*self.duals, *self.primals], strict=True)
        fastest = min(
            *(linalg.eigvalsh(change, matrix)[0] for change, matrix in matrices),
            (distances / self.distances).min(initial=0),
            (multipliers / self.multipliers).min(initial=0),
        )
        share = _STRIDE / max(-fastest, _STRIDE)
        self.duals += share * duals
        self.primals += share * primals
        self.distances += share * distances
        self.multipliers += share * multipliers
        self.raised *= 1 - share
        return share

    def steps(self) -> Steps:
        n_products, mu, share = len(self.scale) + self.distances.size, 1.0, 0.5
        for _ in range(_MAX_STEPS):
            try:
                share = yield from self._advance(mu * max((1 - share) ** 2, _DEEPEST_CUT))
            except linalg.LinAlgError:  # rounding has caught up
                break
            total = (self.primals[1] * self.duals[1]).sum()
            total += (self.multipliers * self.distances).sum()
            if not 0 < (mu := total / n_products) < math.inf:
                break
            if self.raised:
                raise_if_unbounded(self.problem, self.candidate())
            yield self, total + self.raised * self.primals[0].trace()
        yield self, 0.0  # has the last iterate certified
