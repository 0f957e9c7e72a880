"""From a covariance to its edges, their evidence, and the penalties with which to fit them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._engine.pool import start_pool
from ..._problem.deadline import Deadline
from ..._problem.options import Options
from ..._problem.sparse_penalty import SparsePenalty
from ..._runtime.progress import progress_bar
from ..._runtime.threads import blas_limit
from ..._types import Floats, Indices
from .columns import UnitColumns
from .from_matrices import MatrixTests
from .from_samples import SampleTests, Shared
from .imperfect import nearest_semidefinite
from .levels import Rule, q_values
from .stepwise import Outcome, search

_LEAST_PENALTY = 1e-4  # keeps near copies well conditioned
_TASK = "Testing variables"


class Selection(NamedTuple):
    """One network's edges, each listed once with ``first < second``."""

    size: int  # the number of variables
    first: Indices
    second: Indices
    z: Floats
    q: Floats
    penalties: Floats  # on the correlation scale
    is_finished: bool  # False if time ran out
    all_z: Floats | None = None  # every pair's z, if the covariance was dense

    def penalty(self) -> SparsePenalty:
        """For the fit of this graph: infinite off the edges."""
        return SparsePenalty(self.size, np.inf, self.first, self.second, self.penalties)


class Refinements(NamedTuple):
    """What more is known of a stack of correlations, if the rows are at hand."""

    noise: Floats | None = None  # from `column_noise`, for ratings and holes
    discounts: Floats | None = None  # of each pair's z squared, from `pair_discounts`
    evened: Floats | None = None  # the correlations to test, if rows differ in scale


@blas_limit(1)
def select_from_matrices(
    S: Floats,
    information: Any,
    rule: Rule,
    deadline: Deadline,
    refinements: Refinements | None = None,
    progress: bool | str = False,
) -> list[Selection]:
    """Choose the edges of each matrix in an (m, p, p) stack of correlations.

    `information` is each pair's effective number of rows, and broadcasts against the stack. The
    matrices need not be definite.
    """
    information = np.array(information, dtype=float, ndmin=3)
    noise, discounts, evened = refinements or Refinements()
    feasible = nearest_semidefinite(S, information)
    tested = feasible if evened is None else evened
    rows = information
    if noise is not None:
        tested = nearest_semidefinite(S, information, noise)
        # The noise now accounts for that much of the lost information.
        rows = information * (1 + noise[:, :, None]) * (1 + noise[:, None, :])
    with progress_bar(progress, None, _TASK) as bar:
        tests = MatrixTests(tested, rows, noise, discounts, rule, bar)
        outcome = search(tests, rule, deadline)

    edges = outcome.edges
    at_edges = (edges.network, edges.first, edges.second)
    edge_rows = np.broadcast_to(information, S.shape)[at_edges]
    penalties = _penalties(outcome, rule, tests.variances, edge_rows)
    # With room to reach a semidefinite matrix, the fit is sure to have a solution.
    distances = abs(S[at_edges] - feasible[at_edges])
    floors = np.where(distances > 0, distances + _LEAST_PENALTY, 0)
    selections = _by_network(outcome, np.maximum(penalties, floors), rule, S.shape[:2])
    return [one._replace(all_z=z) for one, z in zip(selections, tests.all_scores(), strict=True)]


def select_from_columns(
    columns: UnitColumns,
    rule: Rule,
    options: Options,
    n_jobs: int | None = None,
    progress: bool | str = False,
) -> Selection:
    """The edges that `select_from_matrices` would choose, without forming a p x p matrix.

    The rule has no weights, and the same sign for all pairs if it has any.
    """
    size = len(columns.values)
    shared = Shared(columns, columns.values.astype(np.float32))
    with (
        start_pool(shared, n_jobs, options.n_threads, or_threads=True) as pool,
        progress_bar(progress, None, _TASK) as bar,
        blas_limit(1),
    ):
        tests = SampleTests(pool, rule, options.deadline, bar)
        outcome = search(tests, rule, options.deadline)
    penalties = _penalties(outcome, rule, tests.variances, columns.information)
    return _by_network(outcome, penalties, rule, (1, size))[0]


def _penalties(outcome: Outcome, rule: Rule, variances: Floats, rows: Any) -> Floats:
    """One standard error for an edge that barely passed, and less for a stronger one."""
    edges = outcome.edges
    first, second = edges.ends(variances.shape[1])
    errors = np.sqrt(variances.flat[first] * variances.flat[second] / np.maximum(rows, 1))
    shares = outcome.cuts / np.maximum(rule.evidence(edges), np.finfo(float).tiny)
    penalties = np.maximum(shares * errors, _LEAST_PENALTY)
    penalties[rule.weights_of(edges) == 0] = 0
    return penalties


def _by_network(
    outcome: Outcome, penalties: Floats, rule: Rule, shape: tuple[int, ...]
) -> list[Selection]:
    count, size = shape
    edges = outcome.edges
    bounds = np.searchsorted(edges.network, np.arange(count + 1))
    has_passed = (rule.weights_of(edges) >= 1) & (outcome.cuts > 0)
    selections = []
    for own in map(slice, bounds[:-1], bounds[1:]):
        q = q_values(edges.z[own], outcome.odds[own])
        # The list of all edges that passed is itself one with the rate `fdr`.
        np.minimum(q, rule.fdr, out=q, where=has_passed[own])
        selection = Selection(
            size,
            edges.first[own],
            edges.second[own],
            z=edges.z[own],
            q=q,
            penalties=penalties[own],
            is_finished=outcome.is_finished,
        )
        selections.append(selection)
    return selections
