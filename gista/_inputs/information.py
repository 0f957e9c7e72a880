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

from .._runtime.errors import name_of, warn_caller
from .._types import Floats, Labels
from .reading import ORDINAL_METHODS, Reading

_LITTLE = 0.2  # of the sample size; a pair with more is treated like any other
_CHANCE_EDGES = 0.5  # expected above the floor, if all pairs had little information and no link
_FEW_SHARED_ROWS = 30  # with more, a correlation is within about 0.35 of the truth


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each field has leading axes for groups, and before them for a stack of samples."""

    S: Floats
    n_samples: Any  # the mean weight of the rows that two columns share
    information: Floats | None = None  # each pair's N; None where that is `n_samples` for all

    @classmethod
    def stack(cls, estimates: Sequence[Estimate]) -> Estimate:
        information = None
        if any(one.information is not None for one in estimates):
            information = np.array([one.pair_information() for one in estimates])
        S = estimates[0].S[None] if len(estimates) == 1 else np.array([one.S for one in estimates])
        return cls(S, np.array([one.n_samples for one in estimates], float), information)

    def pair_information(self) -> Floats:
        if self.information is not None:
            return self.information
        return np.broadcast_to(np.asarray(self.n_samples)[..., None, None], self.S.shape)

    def floor(self) -> Floats | None:
        """The least penalty for the pairs with little information, in S's units; None if none."""
        if self.information is None:
            return None
        p, n_samples = self.S.shape[-1], np.asarray(self.n_samples)[..., None, None]
        little = (self.information < _LITTLE * n_samples) & ~np.eye(p, dtype=bool)
        if not little.any():
            return None
        z = -special.ndtri(_CHANCE_EDGES / max(p * (p - 1), 10))
        unit = np.sqrt(self.S.diagonal(0, -2, -1))
        return little * chance_level(z, self.information) * (unit[..., None] * unit[..., None, :])


def chance_level(z: Any, information: Any) -> Floats:
    """The correlation that lies z standard errors from zero, by Fisher's transformation."""
    return np.tanh(z / np.sqrt(np.maximum(information - 3, 1e-6)))


def reliability(shares: Floats) -> Floats:
    """Of an ordinal column, from its levels' shares along the last axis."""
    thresholds = special.ndtri(np.minimum(shares.cumsum(axis=-1)[..., :-1], 1))
    density = np.exp(-0.5 * thresholds**2) / np.sqrt(2 * np.pi)
    steps = np.diff(density, prepend=0, append=0)
    return (steps**2 / np.where(shares > 0, shares, 1)).sum(axis=-1)


def pair_information(
    values: Floats, weights: Floats | None, reading: Reading
) -> tuple[float, Floats | None]:
    """The fields of `Estimate` after its matrix."""
    (n, p), shared = values.shape, None
    n_samples = float(n if weights is None else weights.sum())
    if reading.missing != "raise" and not (present := ~np.isnan(values)).all():
        flags = present.astype(np.float32 if weights is None and n < 2**24 else float)
        shared = ((flags.T if weights is None else flags.T * weights) @ flags).astype(float)
        n_samples = float(
            (shared.sum() - shared.trace()) / (p * (p - 1)) if p > 1 else shared.sum()
        )
    if reading.method not in ORDINAL_METHODS:
        return n_samples, shared
    reliabilities = np.ones(p)
    for j in np.flatnonzero(reading.ordinal):
        rows = ~np.isnan(values[:, j])
        codes = np.unique(values[rows, j], return_inverse=True)[1]
        counts = np.bincount(codes, None if weights is None else weights[rows], minlength=1)
        reliabilities[j] = reliability(counts / (counts.sum() or 1))
    return n_samples, (n_samples if shared is None else shared) * np.outer(
        reliabilities, reliabilities
    )


def warn_of_few_shared_rows(values: Floats, labels: Labels) -> None:
    present = ~np.isnan(values)
    holed = np.flatnonzero(~present.all(axis=0))
    if present.sum(axis=0).min() * 2 - len(values) >= _FEW_SHARED_ROWS or not len(holed):
        return
    shared = present[:, holed].T.astype(np.float32) @ present.astype(np.float32)
    shared[np.arange(len(holed)), holed] = np.inf
    typical = np.square(present.mean()) * len(values)
    few = (shared >= 2) & (shared < min(_FEW_SHARED_ROWS, _LITTLE * typical))
    if few.any():
        i, j = divmod(int(np.where(few, shared, np.inf).argmin()), shared.shape[1])
        first, second = (name_of(k, labels) for k in sorted([int(holed[i]), j]))
        others = int(few.sum() - few[:, holed].sum() // 2) - 1
        warn_caller(
            f"{first} and {second} share only {shared[i, j]:.0f} rows"
            + f", and {others} other pair{'s' * (others > 1)} hardly more" * (others > 0)
            + ". Chance alone gives large correlations from so few, and the estimators keep only "
            "what exceeds it. Read the lack of an edge there as unknown, or drop one of the two."
        )
