"""The tests of one wide table, from its columns, without a p x p matrix.

A pass in float32 finds the few outsiders that a variable might nominate, with room for rounding.
They are then tested in float64, so the edges are those that `from_matrices` would give.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._engine.pool import Pool
from ..._problem.deadline import Deadline
from ..._runtime.progress import Bar
from ..._types import Floats, Indices
from .columns import UnitColumns
from .levels import NOMINEES, Rule
from .pairs import Pairs, places_in_runs
from .statistic import RIDGE, Batch, Regressions, batches, least_correlation, pair_score, z_score

_ENTRIES_FOR_TASK = 2**21  # of the samples that a task gathers
_MOST_ROWS = 512  # of a task's products, so that a tile of them stays in the cache
_TILE = 512
_GROUPS = 64  # of partners; the best of each bounds a variable's last nominee from below
_PARTNERS_FOR_JOB = 8  # tested against one regression


class Shared(NamedTuple):
    """What every task reads."""

    columns: UnitColumns
    rough: np.ndarray  # their values in float32


class _Results(NamedTuple):
    """Tests at one end of a pair, each named by ``variable * size + partner``."""

    keys: Indices
    z: Floats
    discounts: Floats

    def take(self, chosen: Any) -> _Results:
        return _Results(*(field[chosen] for field in self))

    def merged(self, other: _Results) -> _Results:
        """Both, in order of key."""
        both = _Results._make(np.concatenate(field) for field in zip(self, other, strict=True))
        return both.take(np.argsort(both.keys, kind="stable"))


class SampleTests:
    """Follows `stepwise.Tests`."""

    n_networks = 1

    def __init__(self, pool: Pool[Shared], rule: Rule, deadline: Deadline, bar: Bar) -> None:
        self.size, n = pool.shared.rough.shape
        self.variances: Floats = np.ones((1, self.size))
        self._pool = pool
        self._least_z = rule.least_z(self.size)
        self._sign = 0 if rule.signs is None else int(rule.signs[0, -1])
        self._deadline = deadline
        self._bar = bar
        self._rows_for_task = min(_ENTRIES_FOR_TASK // n, _MOST_ROWS)
        # Each of these lists keys as `_Results` does, in order.
        self._links = np.empty(0, np.intp)  # in both directions
        self._nominees = np.empty(0, np.intp)
        self._known = _Results(self._links, np.empty(0), np.empty(0))
        self._is_stale = np.ones(self.size, bool)

    def flip(self, pairs: Pairs) -> None:
        keys = pairs.keys(self.size)
        self._links = np.setxor1d(self._links, np.concatenate([keys, self._reversed(keys)]))
        self._is_stale[pairs.first] = True
        self._is_stale[pairs.second] = True

    def contenders(self, networks: Indices) -> Pairs:
        self._update()
        listed = np.concatenate([self._links, self._nominees])
        keys = np.unique(np.minimum(listed, self._reversed(listed)))
        needed = np.concatenate([keys, self._reversed(keys)])
        missing = np.sort(needed[~np.isin(needed, self._known.keys, assume_unique=True)])
        self._known = self._known.merged(self._test(missing))

        forward = self._known.take(np.searchsorted(self._known.keys, keys))
        backward = self._known.take(np.searchsorted(self._known.keys, self._reversed(keys)))
        z = pair_score(forward.z, backward.z) / np.sqrt(forward.discounts)
        first, second = np.divmod(keys, self.size)
        is_linked = np.isin(keys, self._links, assume_unique=True)
        return Pairs(np.zeros_like(keys), first, second, z, is_linked)

    def _reversed(self, keys: Indices) -> Indices:
        variables, partners = np.divmod(keys, self.size)
        return partners * self.size + variables

    def _update(self) -> None:
        """Nominate afresh for the variables whose neighbours have changed."""
        stale = np.flatnonzero(self._is_stale)
        self.variances[0, stale] = 1
        found = self._test(self._screen(stale))
        self._known = self._known.take(~self._is_stale[self._known.keys // self.size]).merged(found)

        found = found.take((abs(found.z) > self._least_z) & (self._sign * found.z >= 0))
        found = found.take(np.lexsort((-abs(found.z), found.keys // self.size)))
        places = places_in_runs(found.keys // self.size)
        kept = self._nominees[~self._is_stale[self._nominees // self.size]]
        self._nominees = np.concatenate([kept, found.keys[places < NOMINEES]])
        self._is_stale[:] = False

    def _batches(self, variables: Indices, most_rows: int) -> list[Batch]:
        starts = np.searchsorted(self._links, variables * self.size)
        degrees = np.searchsorted(self._links, (variables + 1) * self.size) - starts
        return list(batches(starts, degrees, self._links % self.size, most_rows, padding=1))

    def _screen(self, variables: Indices) -> Indices:
        """The keys of all that these variables might nominate, as far as time allows."""
        parts = self._batches(variables, self._rows_for_task)

        def tasks() -> Iterator[Callable[[Shared], tuple[int, Indices]]]:
            for batch in parts:
                if self._deadline.has_passed():
                    return
                own = variables[batch.members]
                yield partial(_screen, own, batch.neighbours, self._least_z, self._sign)

        found = [np.empty(0, np.intp)]
        with closing(self._pool.run(tasks(), len(parts))) as results:
            for n_screened, keys in results:
                found.append(keys)
                self._bar.update(n_screened)
        return np.sort(np.concatenate(found))

    def _test(self, keys: Indices) -> _Results:
        """Run the tests with these sorted keys. A job is one variable and a few of its partners."""
        variables, partners = np.divmod(keys, self.size)
        slots = places_in_runs(variables) % _PARTNERS_FOR_JOB
        jobs = np.cumsum(slots == 0) - 1
        owners = variables[slots == 0]
        job_partners = np.zeros((len(owners), _PARTNERS_FOR_JOB), np.intp)
        job_partners[jobs, slots] = partners

        z = np.empty(job_partners.shape)
        discounts = np.empty(job_partners.shape)
        parts = self._batches(owners, self._rows_for_task)
        tasks = (
            partial(_test, owners[batch.members], batch.neighbours, job_partners[batch.members])
            for batch in parts
        )
        with closing(self._pool.run(tasks, len(parts))) as results:
            for batch, (own_z, own_discounts, variances) in zip(parts, results, strict=True):
                z[batch.members] = own_z
                discounts[batch.members] = own_discounts
                self.variances[0, owners[batch.members]] = variances
        return _Results(keys, z[jobs, slots], discounts[jobs, slots])


def _regress(own: Floats, given: Floats) -> Regressions:
    """`own` is (variables, n), and `given` (variables, k, n)."""
    return Regressions.fit(given @ given.transpose(0, 2, 1), np.einsum("vkn,vn->vk", given, own))


def _test(
    variables: Indices, neighbours: Indices, partners: Indices, shared: Shared
) -> tuple[Floats, Floats, Floats]:
    """The z scores and discounts against each variable's partners, and its residual variance."""
    columns = shared.columns
    own = columns.values[variables]
    given = columns.values[neighbours]
    others = columns.values[partners]
    regressions = _regress(own, given)
    plain = np.einsum("vn,vjn->vj", own, others)
    correlations = regressions.with_outsiders(plain, given @ others.transpose(0, 2, 1))

    each, position, slot = np.nonzero(neighbours[:, :, None] == partners[:, None])
    correlations[each, slot] = regressions.with_neighbours()[each, position]
    n_given = np.full(partners.shape, neighbours.shape[1])
    n_given[each, slot] -= 1
    z = z_score(correlations, columns.information, n_given)
    return z, columns.discounts(own, others, plain), regressions.variances[:, 0]


def _screen(
    variables: Indices, neighbours: Indices, least_z: float, sign: int, shared: Shared
) -> tuple[int, Indices]:
    """How many variables were screened, and the keys of the outsiders that they might nominate."""
    size, n = shared.rough.shape
    degree = neighbours.shape[1]
    least = least_correlation(least_z, shared.columns.information, degree)
    if least >= 1:
        return len(variables), np.empty(0, np.intp)
    # A partial correlation is a covariance over the root of a variance.
    covariances, variances = _project(variables, neighbours, shared)
    if sign:
        covariances *= sign
    else:
        np.abs(covariances, out=covariances)
    each = np.arange(len(variables))
    covariances[each, variables] = -1
    covariances[each[:, None], neighbours] = -1
    variances[each[:, None], neighbours] = 1

    # Rounding errors add like a random walk, and this is many times their spread.
    error = 4 * math.sqrt(n) * float(np.finfo(np.float32).eps)
    variance_error = 2 * error * math.sqrt(degree)
    deviations = np.sqrt(np.maximum(variances + variance_error, RIDGE))
    bars = np.maximum(_last_nominee((covariances - error) / deviations), least)
    np.sqrt(np.maximum(variances - variance_error, RIDGE), out=deviations)
    deviations *= bars[:, None]
    rows, partners = np.divmod(np.flatnonzero(covariances + error >= deviations), size)
    return len(variables), variables[rows] * size + partners


def _project(variables: Indices, neighbours: Indices, shared: Shared) -> tuple[Any, Any]:
    """For each variable and every column, in float32: the column's covariance with the variable's
    residual, scaled to unit variance; and its own variance given the neighbours.
    """
    own = shared.columns.values[variables]
    given = shared.columns.values[neighbours]
    regressions = _regress(own, given)
    residuals = own - np.einsum("vk,vkn->vn", regressions.slopes, given)
    residuals /= np.sqrt(regressions.variances)
    orthonormal = np.linalg.cholesky(regressions.inverse).transpose(0, 2, 1) @ given
    basis = np.concatenate([residuals, *orthonormal.transpose(1, 0, 2)], dtype=np.float32)

    size = len(shared.rough)
    covariances = np.empty((len(variables), size), np.float32)
    variances = np.empty_like(covariances)
    for start in range(0, size, _TILE):
        tile = slice(start, start + _TILE)
        products = basis @ shared.rough[tile].T
        products = products.reshape(-1, len(variables), products.shape[1])
        covariances[:, tile] = products[0]
        explained = np.einsum("kvj,kvj->vj", products[1:], products[1:])
        np.subtract(1 + RIDGE, explained, out=variances[:, tile])
    return covariances, variances


def _last_nominee(promise: Any) -> Any:
    """For each row, a value that at least `NOMINEES` of its entries reach."""
    n_rows, size = promise.shape
    if size < _GROUPS:
        return np.zeros(n_rows, promise.dtype)
    grouped = promise[:, : size - size % _GROUPS].reshape(n_rows, -1, _GROUPS)
    return np.sort(grouped.max(axis=1), axis=1)[:, -NOMINEES]
