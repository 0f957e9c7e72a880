"""From a covariance to its edges, their evidence, and the penalties with which to fit them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._problem.deadline import Deadline
from ..._problem.sparse_penalty import SparsePenalty
from ..._runtime.threads import blas_limit
from ..._types import Floats, Indices
from .from_matrices import MatrixTests
from .imperfect import nearest_semidefinite
from .levels import cut_for, most_odds, q_values
from .stepwise import Outcome, Rule, search

_LEAST_PENALTY = 1e-4  # keeps near copies well conditioned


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


@blas_limit(1)
def select_from_matrices(
    S: Floats,
    information: Any,
    rule: Rule,
    deadline: Deadline,
    noise: Floats | None = None,
) -> list[Selection]:
    """Choose the edges of each matrix in an (m, p, p) stack of correlations.

    `information` is each pair's effective number of rows, and broadcasts against the stack.
    `noise` is from `column_noise`, for ratings and holes. The matrices need not be definite.
    """
    information = np.array(information, dtype=float, ndmin=3)
    tested = nearest_semidefinite(S, information)
    rows = information
    if noise is not None:  # which now accounts for that much of the lost information
        rows = information * (1 + noise[:, :, None]) * (1 + noise[:, None, :])
    least_z = float(cut_for(rule.fdr, most_odds(S.shape[1])))
    tests = MatrixTests(tested, rows, noise, least_z, rule.weights, rule.signs)
    outcome = search(tests, rule, deadline)

    edges = outcome.edges
    at_edges = (edges.network, edges.first, edges.second)
    edge_rows = np.broadcast_to(information, S.shape)[at_edges]
    penalties = _penalties(outcome, rule, tests.variances, edge_rows)
    # With room to reach the matrix that was tested, the fit is sure to have a solution.
    penalties += abs(S[at_edges] - tested[at_edges])
    selections = _by_network(outcome, penalties, len(S), S.shape[1])
    return [one._replace(all_z=z) for one, z in zip(selections, tests.all_scores(), strict=True)]


def _penalties(outcome: Outcome, rule: Rule, variances: Floats, rows: Any) -> Floats:
    """One standard error for an edge that barely passed, and less for a stronger one."""
    edges = outcome.edges
    first, second = edges.ends(variances.shape[1])
    errors = np.sqrt(variances.flat[first] * variances.flat[second] / np.maximum(rows, 1))
    cuts = cut_for(rule.fdr, outcome.odds)
    shares = cuts / np.maximum(rule.evidence(edges), cuts)
    return np.maximum(shares * errors, _LEAST_PENALTY) * (rule.weights_of(edges) > 0)


def _by_network(outcome: Outcome, penalties: Floats, count: int, size: int) -> list[Selection]:
    edges = outcome.edges
    bounds = np.searchsorted(edges.network, np.arange(count + 1))
    selections = []
    for own in map(slice, bounds[:-1], bounds[1:]):
        selection = Selection(
            size,
            edges.first[own],
            edges.second[own],
            z=edges.z[own],
            q=q_values(edges.z[own], outcome.odds[own]),
            penalties=penalties[own],
            is_finished=outcome.is_finished,
        )
        selections.append(selection)
    return selections
