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
from .reading import ORDINAL_METHODS, Reading

LITTLE = 0.2  # of the sample size; a pair with more is treated like any other
_CHANCE_EDGES = 0.5  # expected above the floor, if all pairs had little information and no link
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
        S = estimates[0].S[None] if len(estimates) == 1 else np.array([one.S for one in estimates])
        return cls(S, np.array([one.n_samples for one in estimates], float), information, shown)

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
        n_samples, p = np.asarray(self.n_samples)[..., None, None], self.S.shape[-1]
        return (self.pair_information() < LITTLE * n_samples) & ~np.eye(p, dtype=bool)

    def floor(self) -> Floats | None:
        """The least penalty for the pairs with little information, in S's units; None if none."""
        if self.information is None or not (little := self.little()).any():
            return None
        p, rows = self.S.shape[-1], self.information * (1 if self.shown is None else self.shown)
        level = chance_level(_CHANCE_EDGES / max(p * (p - 1) / 2, 10), rows)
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


def pair_information(
    values: Floats, weights: Floats, reading: Reading
) -> tuple[Floats, Floats | None]:
    """The fields of `Estimate` after its matrix, for each row of `weights`."""
    (m, _), p = weights.shape, values.shape[1]
    n_samples, information = weights.sum(axis=1, dtype=float), None
    if reading.missing != "raise" and (absent := np.isnan(values)).any():
        holed = np.flatnonzero(absent.any(axis=1))
        present, own = 1.0 - absent[holed], weights[:, holed]
        information = np.array([(present.T * row) @ present for row in own])
        information += (n_samples - own.sum(axis=1))[:, None, None]
        apart = information.sum(axis=(1, 2)) - information.trace(axis1=1, axis2=2)
        n_samples = apart / (p * (p - 1)) if p > 1 else information[:, 0, 0]
    if reading.method not in ORDINAL_METHODS:
        return n_samples, information
    reliabilities = np.tile(1.0 - np.array(reading.ordinal), (m, 1))
    with np.errstate(invalid="ignore"):
        for items in group_items(values, np.flatnonzero(reading.ordinal), weights):
            found = np.nansum(items.shares * items.scores**2, axis=1)
            reliabilities[:, items.columns] = found.reshape(m, -1)
    shared = n_samples[:, None, None] if information is None else information
    return n_samples, shared * reliabilities[:, None] * reliabilities[:, :, None]
