"""The group's effects within a person, free of the bias of short series.

Removing a person's mean takes a little of every later shock out of the earlier rows, which lowers
the effect of a variable on itself by about ``(1 + b) / rows`` (Nickell, 1981). The expected loss
follows from the effects, so they are solved for together with it.

As in `lasso.py`, a row is predicted by ``row before @ B``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Indices
from .schedule import HORIZON

_MOST_ROUNDS = 500
_SETTLED = 1e-5  # a change in the effects, far below their standard errors
_DIVERGING = 2  # times the least change so far
_FADED = 1e-5  # of a shock: what is left of it after more steps adds nothing to the bias
_RIDGE = 1e-8  # of each variance


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over pairs of rows, each less its person's means. The first axis lists sets of pairs."""

    products: Floats  # of [row before | row] with itself
    lags: Floats  # entry h: how much of a shock, h steps on, the mean of the earlier rows holds
    freedom: Floats  # the number of pairs, less one for each person

    @classmethod
    def of_each(cls, centred: Floats, subjects: Indices, places: Indices) -> Sums:
        """Of each person, whose pairs lie together and begin at these `places` in time."""
        counts = np.bincount(subjects)
        size = centred.shape[1]
        products = np.empty((len(counts), size, size))
        for members, pairs in by_length(counts):
            stack = centred[pairs]
            products[members] = stack.swapaxes(1, 2) @ stack
        lags = count_lags(subjects, places, len(counts)) / counts[:, None]
        return cls(products, lags, counts - 1.0)

    def __len__(self) -> int:
        return len(self.freedom)

    def total(self) -> Sums:
        """One set, of all these."""
        parts = (self.products, self.lags, self.freedom)
        return Sums(*(part.sum(axis=0, keepdims=True) for part in parts))

    @property
    def p(self) -> int:
        return self.products.shape[-1] // 2

    @property
    def xx(self) -> Floats:
        return self.products[:, : self.p, : self.p]

    @property
    def xy(self) -> Floats:
        return self.products[:, : self.p, self.p :]

    def residual_products(self, B: Floats) -> Floats:
        half = B.swapaxes(-1, -2) @ (self.xy - 0.5 * (self.xx @ B))
        return self.products[:, self.p :, self.p :] - half - half.swapaxes(1, 2)

    def lost_products(self, B: Floats, noise: Floats) -> Floats:
        """What centring is expected to take from `xy`, if the shocks have this covariance."""
        echoes = [noise]  # the covariances of later and later rows with the shock
        faded = _FADED * abs(noise).max()
        while len(echoes) < self.lags.shape[1] and abs(echoes[-1]).max() > faded:
            echoes.append(B.T @ echoes[-1])
        return np.tensordot(self.lags[:, : len(echoes)], echoes, axes=1)


def by_length(counts: Indices) -> Iterator[tuple[Indices, Indices]]:
    """People with as many pairs, who make one stack, and a row of each one's pairs."""
    starts = counts.cumsum() - counts
    for count in np.unique(counts):
        members = np.flatnonzero(counts == count)
        yield members, starts[members, None] + np.arange(count)


def count_lags(subjects: Indices, places: Indices, n_subjects: int) -> Floats:
    """For each person and h, how often one pair begins h steps after another ends."""
    counts = np.zeros(n_subjects * HORIZON)
    for apart in range(1, HORIZON + 1):
        lags = places[apart:] - places[:-apart] - 1
        near = (lags < HORIZON) & (subjects[apart:] == subjects[:-apart])
        if not near.any():
            break
        cells = subjects[apart:][near] * HORIZON + lags[near]
        counts += np.bincount(cells, minlength=len(counts))
    by_person = counts.reshape(n_subjects, HORIZON)
    longest = np.flatnonzero(by_person.any(axis=0)).max(initial=0)
    return by_person[:, : longest + 1]


class Effects(NamedTuple):
    B: Floats
    noise: Floats  # the covariance of the shocks
    is_settled: bool  # False if no effects account for the bias; B then comes closest
    correction: float  # the mean change in the effects on oneself


def invert(matrices: Floats) -> Floats:
    """Of semidefinite matrices, which a copy of a variable makes singular."""
    diagonals = matrices.diagonal(0, -2, -1)
    ridge = _RIDGE * np.where(diagonals > 0, diagonals, 1)
    return np.linalg.inv(matrices + ridge[..., None] * np.eye(matrices.shape[-1]))


def unbiased_effects(total: Sums) -> Effects:
    """From least squares, add back the loss that the present effects imply, until they settle."""
    inverse = invert(total.xx[0])
    least_squares = inverse @ total.xy[0]
    B = least_squares
    least_change = np.inf
    for _ in range(_MOST_ROUNDS):
        noise = total.residual_products(B)[0] / total.freedom[0]
        corrected = inverse @ (total.xy + total.lost_products(B, noise))[0]
        change = float(np.linalg.norm(corrected - B))
        if change < least_change:
            correction = float((B - least_squares).diagonal().mean())
            best = Effects(B, noise, change <= _SETTLED, correction)
            least_change = change
        if change <= _SETTLED or change > _DIVERGING * least_change:
            break
        B = corrected
    return best
