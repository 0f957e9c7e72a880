"""How much information each pair of columns carries, and what chance alone would give it.

Under independence a correlation has the variance 1 / N. N is the rows that the pair shares, times
each column's reliability: 1 if it is continuous, and less for a few levels or for rare answers.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._types import Floats
from .correlations.levels import group_items
from .reading import Reading

LITTLE = 0.2  # of the sample size; a pair with more is treated like any other
_CHANCE_EDGES = 0.5  # expected above the floor, if all pairs had little information and no link
_FEWEST_PAIRS = 10  # are counted, or the floor of a tiny table would let half of all chance pass
_FEW_ROWS = 5  # a correlation from so few says next to nothing


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each field has leading axes for groups, and before them for a stack of samples."""

    S: Floats
    n_samples: Any  # the mean weight of the rows that two columns share
    information: Floats | None = None  # each pair's N; None where that is `n_samples` for all
    shown: Floats | None = None  # the share of N that holds for rare levels; None for all of it

    @classmethod
    def stack(cls, estimates: Sequence[Estimate]) -> Estimate:
        information = shown = None
        if any(one.shown is not None for one in estimates):
            whole = np.ones(estimates[0].S.shape)
            shown = np.array([whole if one.shown is None else one.shown for one in estimates])
        if any(one.information is not None for one in estimates):
            information = np.array([one.pair_information() for one in estimates])
        n_samples = np.array([one.n_samples for one in estimates], float)
        if len(estimates) == 1:  # whose matrix may be too large to copy
            return cls(estimates[0].S[None], n_samples, information, shown)
        return cls(np.array([one.S for one in estimates]), n_samples, information, shown)

    def __getitem__(self, sample: int) -> Estimate:
        information = None if self.information is None else self.information[sample]
        shown = None if self.shown is None else self.shown[sample]
        return Estimate(self.S[sample], self.n_samples[sample], information, shown)

    def pair_information(self) -> Floats:
        if self.information is not None:
            return self.information
        return np.broadcast_to(np.asarray(self.n_samples)[..., None, None], self.S.shape)

    def little(self) -> Any:
        """Which pairs carry little information."""
        n_samples = np.asarray(self.n_samples)[..., None, None]
        apart = ~np.eye(self.S.shape[-1], dtype=bool)
        return (self.pair_information() < LITTLE * n_samples) & apart

    def floor(self) -> Floats | None:
        """The least penalty for the pairs with little information, in S's units; None if none."""
        if self.information is None:
            return None
        little = self.little()
        if not little.any():
            return None
        information = self.information
        if self.shown is not None:
            information = information * self.shown
        p = self.S.shape[-1]
        n_pairs = max(p * (p - 1) / 2, _FEWEST_PAIRS)
        level = chance_level(_CHANCE_EDGES / n_pairs, information)
        unit = np.sqrt(self.S.diagonal(0, -2, -1))
        return little * level * (unit[..., None] * unit[..., None, :])


def chance_level(share: Any, information: Any) -> Floats:
    """The correlation that this share of independent pairs exceeds.

    This is Student's t test by Wallace's (1959) approximation. With only a few rows it is
    raised above 1, so that a wild correlation does not bind the fit even to its sign.
    """
    z = special.ndtri(np.minimum(share, 1) / 2)
    level = np.sqrt(-np.expm1(-(z**2) / np.maximum(information - 2.5, 0.5)))
    return level + unreliability(information)


def unreliability(information: Floats) -> Floats:
    """One for a few rows, and next to nothing from twenty on."""
    return (_FEW_ROWS / np.maximum(information, _FEW_ROWS)) ** 4


def shared_rows(values: Floats, counts: Floats, reading: Reading) -> tuple[Floats, Floats | None]:
    """For each row of `counts`, the mean weight that two columns share, and each pair's.

    The second is None if there are no holes.
    """
    totals = counts.sum(axis=1, dtype=float)
    if reading.missing == "raise":
        return totals, None
    absent = np.isnan(values)
    holed = np.flatnonzero(absent.any(axis=1) & counts.any(axis=0))
    if not len(holed):
        return totals, None
    present = 1.0 - absent[holed]
    holed_counts = counts[:, holed]
    shared = np.array([(present.T * row) @ present for row in holed_counts])
    shared += (totals - holed_counts.sum(axis=1))[:, None, None]
    return mean_over_pairs(shared), shared


def mean_over_pairs(matrices: Floats) -> Floats:
    p = matrices.shape[-1]
    if p == 1:
        return matrices[..., 0, 0]
    apart = matrices.sum(axis=(-2, -1)) - matrices.trace(axis1=-2, axis2=-1)
    return apart / (p * (p - 1))


def pair_information(
    values: Floats, counts: Floats, reading: Reading
) -> tuple[Floats, Floats | None]:
    """`n_samples` and `information` of an `Estimate`, for each row of `counts`."""
    n_samples, shared = shared_rows(values, counts, reading)
    if not reading.correlation.has_ordinal:
        return n_samples, shared
    reliabilities = np.tile(1.0 - np.array(reading.ordinal), (len(counts), 1))
    with np.errstate(invalid="ignore"):
        for items in group_items(values, np.flatnonzero(reading.ordinal), counts):
            found = np.nansum(items.shares * items.scores**2, axis=1)
            reliabilities[:, items.columns] = found.reshape(len(counts), -1)
    if shared is None:
        shared = n_samples[:, None, None]
    return n_samples, shared * reliabilities[:, None] * reliabilities[:, :, None]
