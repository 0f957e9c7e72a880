"""Sweeps over the columns of W where the graph is known, a block of columns at a time."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ..._types import Floats, Indices, Rows
from .. import rules

__all__ = ["sweep_graph"]

_NEGLIGIBLE = {4: 1e-15, 8: 1e-100}  # by float width; subnormal numbers are very slow
_GRAM_ENTRIES = 2**20  # of the regressions that are solved at once


def sweep_graph(
    dual: Floats,
    lower: Rows,
    upper: Floats,
    beta: Floats,
    report: Floats,
    borders: Indices,
    omega: float,
    n_threads: int,
) -> bool:
    """Update the blocks of columns between `borders`. False if W has lost its definiteness.

    W is `dual`, a work matrix with a unit diagonal. It is free off the graph, and on its edges is
    to lie between `lower` and `upper`. No edge may join two columns of one block.

    Each column is regressed on its neighbours by a lasso, whose coefficients go to `beta`, in the
    order of `upper`. Its row of W becomes that combination of their rows. The part of the old row
    that those neighbours did not explain is multiplied by ``1 - omega``, which keeps W definite.
    A move from outside the box is cut short if it would bring W too near to singular.

    The rows of `report` receive each column's residual variance, the squared size of its move,
    and the share of the way to the box that it went.
    """
    degrees = np.diff(lower[0])
    try:
        for start, stop in pairwise(borders.tolist()):
            width = max(_GRAM_ENTRIES // int(degrees[start:stop].max()) ** 2, 1)
            for first in range(start, stop, width):
                block = slice(first, min(first + width, stop))
                regressions = _Regressions(dual, lower, upper, beta, block)
                regressions.regress()
                report[2, block] = regressions.hold_back()
                extra = np.where(report[2, block] == 1, regressions.overshoot(omega), 0)
                is_real = regressions.is_real
                beta[regressions.places[is_real]] = regressions.beta[is_real]
                report[0, block] = regressions.variance()
                report[1, block] = _update_rows(dual, block, regressions, extra)
    except np.linalg.LinAlgError:
        return False
    return True


class _Regressions:
    """A block's regressions, one to a row, padded to one degree with neighbours that stay free."""

    def __init__(self, W: Floats, lower: Rows, upper: Floats, beta: Floats, block: slice) -> None:
        indptr, indices, lower_values = lower
        degrees = np.diff(indptr[block.start : block.stop + 1])
        steps = np.arange(degrees.max())
        self.is_real = steps < degrees[:, None]
        self.places = indptr[block, None] + np.where(self.is_real, steps, 0)
        self.neighbours = indices[self.places]
        self.lower = np.where(self.is_real, lower_values[self.places], -np.inf)
        self.upper = np.where(self.is_real, upper[self.places], np.inf)
        self.gram = W[self.neighbours[:, :, None], self.neighbours[:, None, :]].astype(float)
        self.old_entries = np.take_along_axis(W[block], self.neighbours, axis=1).astype(float)
        # 1 if an entry is pinned at `lower`, -1 at `upper`, and 0 if it is free.
        self.side = np.sign(beta[self.places])
        self.side[np.isinf(np.where(self.side > 0, self.lower, self.upper))] = 0
        self.side[self.lower == self.upper] = 1

    def regress(self) -> None:
        """Solve the lassos exactly, by principal pivoting."""
        degree = self.side.shape[1]
        for pivot in range(int(rules.most_pivots(degree))):
            pinned = self.side != 0
            both = pinned[:, :, None] & pinned[:, None, :]
            gram = np.where(both, self.gram, np.eye(degree))
            self.target = np.select([self.side > 0, self.side < 0], [self.lower, self.upper])
            sides = np.stack([self.target, self.old_entries * pinned], axis=2)
            self.beta, self.old_beta = np.moveaxis(np.linalg.solve(gram, sides), 2, 0)
            if not self._move_violators(pinned, only_first=pivot >= rules.block_pivots()):
                np.linalg.cholesky(gram)  # which raises unless it is definite
                return
        raise np.linalg.LinAlgError("the pivots did not settle")

    def _move_violators(self, pinned: NDArray[np.bool_], only_first: bool) -> bool:
        entries = self._fitted(self.beta)
        side = self.side.copy()
        side[(self.side * self.beta < 0) & (self.lower < self.upper)] = 0
        side[~pinned & (entries < self.lower - rules.box_margin())] = 1
        side[~pinned & (entries > self.upper + rules.box_margin())] = -1
        moved = side != self.side
        if only_first:
            moved &= moved.cumsum(axis=1) == 1
        self.side[moved] = side[moved]
        return bool(moved.any())

    def _fitted(self, beta: Floats) -> Floats:
        return np.einsum("jab,jb->ja", self.gram, beta)

    def variance(self) -> Floats:
        return 1 - (self.beta * self.target).sum(axis=1)

    def hold_back(self) -> Floats:
        """Shorten the moves that would leave too little variance, and return their shares."""
        old_variance = 1 - (self.old_beta * self.old_entries).sum(axis=1)
        least = np.array([rules.least_variance(one) for one in old_variance.tolist()])
        share = np.ones(len(least))
        while least.min() > 0 and share.min() >= rules.box_margin():
            short = ~(self.variance() >= least)
            if not short.any():
                return share
            share[short] /= 2
            self.target[short] = (self.target[short] + self.old_entries[short]) / 2
            self.beta[short] = (self.beta[short] + self.old_beta[short]) / 2
        raise np.linalg.LinAlgError("W is not definite")

    def overshoot(self, omega: float) -> Floats:
        """For each column, the most of omega - 1 that keeps its free entries in the box."""
        step = self._fitted(self.old_beta) - self.old_entries
        room = np.where(step > 0, self.upper, self.lower) - self._fitted(self.beta)
        limits = np.full(step.shape, np.inf)
        with np.errstate(over="ignore"):
            np.divide(room, step, out=limits, where=(self.side == 0) & (step != 0))
        return np.clip(limits.min(axis=1), 0, omega - 1)


def _update_rows(W: Floats, block: slice, regressions: _Regressions, extra: Floats) -> Floats:
    """Write the block's new rows and columns, and return the squared size of each move."""
    weights = (regressions.beta + extra[:, None] * regressions.old_beta).astype(W.dtype)
    neighbours = regressions.neighbours
    kept = -extra.astype(W.dtype)
    rows = kept[:, None] * W[block]
    for slot in np.flatnonzero(weights.any(axis=0)):
        users = np.flatnonzero(weights[:, slot])
        rows[users] += weights[users, slot, None] * W[neighbours[users, slot]]
    rows[abs(rows) < _NEGLIGIBLE[W.itemsize]] = 0
    np.fill_diagonal(rows[:, block], 1)
    move = rows - W[block]
    members, slots = np.nonzero(regressions.side)
    rows[members, neighbours[members, slots]] = regressions.target[members, slots]

    # Each column then sees the new rows of those before it.
    seen = kept * rows[:, block] + np.einsum("jka,ka->jk", rows[:, neighbours], weights)
    seen = np.triu(seen, 1)
    rows[:, block] = seen + seen.T + np.eye(len(rows))
    W[block] = rows
    W[:, block] = rows.T
    return np.einsum("ij,ij->i", move, move) / (1 + extra) ** 2
