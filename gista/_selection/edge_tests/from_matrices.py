"""The tests of every pair, in a stack of dense correlation matrices at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._runtime.progress import Bar
from ..._types import Floats, Indices
from .levels import NOMINEES, Rule
from .pairs import Pairs
from .statistic import Regressions, batches, pair_score, z_score

_ENTRIES_AT_ONCE = 2**17  # 1 MiB of float64, so that a batch stays in the cache
_PADDING = 4  # variables whose degrees differ by less go in one batch, which saves calls


def z_given_neighbours(
    S: Floats,
    networks: Indices,
    variables: Indices,
    is_neighbour: Any,
    information: Any,
    noise: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Test each of `variables` against all p, given its neighbours other than the partner.

    Returns the z scores, and the variance that each variable's neighbours leave unexplained.

    `S` is an (m, p, p) stack of semidefinite correlation matrices, and `networks` says in which
    each variable is. `is_neighbour` and the scores have a row of p for each variable, and
    `information` broadcasts against them. `noise` is (m, p): see `Regressions`.
    """
    p = S.shape[1]
    degrees = np.count_nonzero(is_neighbour, axis=1)
    correlations = np.empty(is_neighbour.shape)
    variances = np.empty(len(variables))
    starts = np.cumsum(degrees) - degrees
    neighbours = np.nonzero(is_neighbour)[1]
    for batch in batches(starts, degrees, neighbours, _ENTRIES_AT_ONCE // p, _PADDING):
        network = networks[batch.members]
        variable = variables[batch.members]
        each = np.arange(len(variable))
        cross = S[network[:, None], batch.neighbours]
        cross[~batch.is_real] = 0
        among = np.take_along_axis(cross, batch.neighbours[:, None], axis=2)
        among *= batch.is_real[:, None]
        regressions = Regressions.fit(among, cross[each, :, variable])
        partner_noise = None
        if noise is not None:
            partner_noise = noise[network]
            regressions = regressions._replace(
                own_noise=partner_noise[each, variable, None],
                neighbour_noise=partner_noise[each[:, None], batch.neighbours],
            )
        found = regressions.with_outsiders(S[network, variable], cross, partner_noise)
        found[is_neighbour[batch.members]] = regressions.with_neighbours()[batch.is_real]
        found[each, variable] = 0
        correlations[batch.members] = found
        variances[batch.members] = regressions.variances[:, 0]
    return z_score(correlations, information, degrees[:, None] - is_neighbour), variances


class MatrixTests:
    """Follows `stepwise.Tests`."""

    def __init__(
        self,
        S: Floats,
        information: Floats,
        noise: Floats | None,
        discounts: Floats | None,
        rule: Rule,
        bar: Bar,
    ) -> None:
        self.n_networks = len(S)
        self.size = S.shape[1]
        self.variances: Floats = np.ones(S.shape[:2])
        self._bar = bar
        self._S = S
        self._information = np.broadcast_to(information, S.shape)
        self._noise = noise
        self._discounts = discounts
        self._least_z = rule.least_z(self.size)
        self._weights = rule.weights
        self._signs = rule.signs
        self._z = np.zeros(S.shape)  # row i holds the tests given i's neighbours
        self._is_linked = np.zeros(S.shape, bool)
        self._is_nominee = np.zeros(S.shape, bool)
        self._is_stale = np.ones(S.shape[:2], bool)

    def flip(self, pairs: Pairs) -> None:
        for one, other in (pairs.first, pairs.second), (pairs.second, pairs.first):
            self._is_linked[pairs.network, one, other] = ~pairs.is_linked
            self._is_stale[pairs.network, one] = True

    def contenders(self, networks: Indices) -> Pairs:
        self._update()
        is_listed = self._is_nominee[networks] | self._is_linked[networks]
        is_listed = np.triu(is_listed | is_listed.transpose(0, 2, 1), 1)
        position, first, second = np.nonzero(is_listed)
        network = networks[position]
        z = pair_score(self._z[network, first, second], self._z[network, second, first])
        if self._discounts is not None:
            z /= np.sqrt(self._discounts[network, first, second])
        return Pairs(network, first, second, z, self._is_linked[network, first, second])

    def all_scores(self) -> Floats:
        """Every pair's z, in the present graphs."""
        self._update()
        z = pair_score(self._z, self._z.transpose(0, 2, 1))
        return z if self._discounts is None else z / np.sqrt(self._discounts)

    def _update(self) -> None:
        stale = np.argwhere(self._is_stale)
        step = max(8 * _ENTRIES_AT_ONCE // self.size, 1)
        for first in range(0, len(stale), step):
            networks, variables = stale[first : first + step].T
            is_neighbour = self._is_linked[networks, variables]
            information = self._information[networks, variables]
            z, variances = z_given_neighbours(
                self._S, networks, variables, is_neighbour, information, self._noise
            )
            self._z[networks, variables] = z
            self.variances[networks, variables] = variances
            self._is_nominee[networks, variables] = self._nominate(z, variables, is_neighbour)
            self._bar.update(len(variables))
        self._is_stale[:] = False

    def _nominate(self, z: Floats, variables: Indices, is_neighbour: Any) -> Any:
        """Each variable's most promising outsiders."""
        promise = abs(z)
        promise[is_neighbour] = 0
        if self._signs is not None:
            promise[self._signs[variables] * z < 0] = 0
        if self._weights is not None:
            weights = self._weights[variables]
            np.divide(promise, weights, out=promise, where=weights > 0)
        is_nominee = promise > self._least_z
        crowded = np.flatnonzero(np.count_nonzero(is_nominee, axis=1) > NOMINEES)
        if len(crowded):
            last = np.partition(promise[crowded], -NOMINEES, axis=1)[:, -NOMINEES]
            is_nominee[crowded] = promise[crowded] >= last[:, None]
        return is_nominee
