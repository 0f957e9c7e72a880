"""The test of a variable against a partner, given the variable's other neighbours."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats, Indices

#: Added to each unit variance, so that exact copies leave something to divide by.
RIDGE = 1e-6
#: A correlation of n rows has the null distribution of a z score of n - 2.5 (Wallace, 1959).
_ROWS_LOST = 2.5


def z_score(correlation: Any, information: Any, n_given: Any) -> Floats:
    """A partial correlation as a standard normal score, from `information` independent rows."""
    freedom = np.maximum(information - n_given - _ROWS_LOST, 0)
    explained = np.minimum(correlation**2, 1 - RIDGE)
    return np.copysign(np.sqrt(-freedom * np.log1p(-explained)), correlation)


def least_correlation(z: float, information: float, n_given: int) -> float:
    """The size of the partial correlation that has this `z_score`; one if none has."""
    freedom = information - n_given - _ROWS_LOST
    return math.sqrt(-math.expm1(-(z**2) / freedom)) if freedom > 0 else 1.0


def pair_score(forward: Floats, backward: Floats) -> Floats:
    """One score for a pair, from the tests at its two ends. Its null variance is at most one."""
    return (forward + backward) / 2


class Batch(NamedTuple):
    """Variables with about as many neighbours each."""

    members: Indices  # their positions in the list that was split
    neighbours: Indices  # (members, width)
    is_real: Any  # False where `neighbours` is padding


def batches(
    starts: Indices, degrees: Indices, neighbours: Indices, most_rows: int, padding: int
) -> Iterator[Batch]:
    """Split variables, each of which has `degrees` entries of `neighbours` from its start.

    A batch holds about `most_rows` variables and neighbours together, at most. Its width is a
    multiple of `padding`.
    """
    widths = -(-degrees // padding) * padding
    for width in np.unique(widths).tolist():
        alike = np.flatnonzero(widths == width)
        step = max(most_rows // (width + 1), 1)
        for first in range(0, len(alike), step):
            members = alike[first : first + step]
            is_real = np.arange(width) < degrees[members, None]
            positions = np.where(is_real, starts[members, None] + np.arange(width), 0)
            yield Batch(members, neighbours[positions], is_real)


class Regressions(NamedTuple):
    """Variables of unit variance, each regressed on its k neighbours. Padding is all zeros.

    A rating or a column with holes tells less than the variable behind it, as if noise had been
    added. That leaves a partial covariance as it is, but makes it less certain, so the noise is
    added to the residual variances alone.
    """

    inverse: Floats  # (variables, k, k), of the neighbours' correlations
    slopes: Floats  # (variables, k)
    variances: Floats  # (variables, 1), of the residuals
    own_noise: Floats | None = None  # (variables, 1)
    neighbour_noise: Floats | None = None  # (variables, k)

    @classmethod
    def fit(cls, among: Floats, with_own: Floats) -> Regressions:
        """From the neighbours' correlations `among` themselves, and with their variable."""
        steps = np.arange(among.shape[1])
        among[:, steps, steps] = 1 + RIDGE
        inverse = np.linalg.inv(among)
        slopes = np.einsum("vkl,vl->vk", inverse, with_own)
        explained = np.einsum("vk,vk->v", slopes, with_own)
        return cls(inverse, slopes, np.maximum(1 + RIDGE - explained, RIDGE)[:, None])

    def with_outsiders(self, own: Floats, cross: Floats, noise: Floats | None = None) -> Floats:
        """Each variable's partial correlation with partners that are not its neighbours.

        `own` (variables, partners) and `cross` (variables, k, partners) are their correlations
        with the variable and with its neighbours. `noise` is the partners'.
        """
        partner_slopes = self.inverse @ cross
        covariances = own - np.einsum("vk,vkj->vj", self.slopes, cross)
        explained = np.einsum("vkj,vkj->vj", partner_slopes, cross)
        partner_variances = np.maximum(1 + RIDGE - explained, RIDGE)
        variances = self.variances
        if noise is not None and self.own_noise is not None:
            partner_variances += noise + self._noise_through(partner_slopes)
            variances = variances + self.own_noise + self._noise_through(self.slopes[:, :, None])
        return covariances / np.sqrt(variances * partner_variances)

    def with_neighbours(self) -> Floats:
        """Each variable's partial correlation with each of its neighbours, given the others."""
        partner_variances = 1 / self.inverse.diagonal(axis1=1, axis2=2)
        covariances = self.slopes * partner_variances
        variances = self.variances + self.slopes * covariances
        if self.own_noise is not None:
            # Column l holds the weights in l's residual, and then the slopes without l.
            residual_weights = self.inverse * partner_variances[:, None]
            other_slopes = self.slopes[:, :, None] - residual_weights * self.slopes[:, None]
            partner_variances = np.maximum(partner_variances, RIDGE)
            partner_variances += self._noise_through(residual_weights)
            variances = np.maximum(variances, RIDGE)
            variances += self.own_noise + self._noise_through(other_slopes)
        return covariances / np.sqrt(variances * partner_variances)

    def _noise_through(self, slopes: Floats) -> Floats:
        """The variance that the neighbours' noise adds to residuals with these slopes."""
        assert self.neighbour_noise is not None
        return np.einsum("vk,vkj,vkj->vj", self.neighbour_noise, slopes, slopes)
