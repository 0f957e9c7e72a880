"""Choosing both networks by tests: first the arrows, then the edges among what they leave."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.information import Estimate
from ..._data.reading import Reading
from ..._data.table import Table
from ..._models.plain.model import PlainModel
from ..._models.temporal.lasso import Lagged
from ..._models.temporal.model import refuse_exact_fit
from ..._models.temporal.pairs import Pairs, SeriesPairs
from ..._models.temporal.people import Group
from ..._models.temporal.support import regress_on_causes
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._runtime.threads import blas_limit
from ..._selection.arrows import (
    Arrows,
    ArrowTests,
    arrow_discounts,
    select_arrows,
    shared_scale_inflation,
)
from ..._selection.edge_tests.levels import Rule
from ..._selection.edge_tests.selection import Refinements, select_from_matrices
from ..._selection.edge_tests.tables import read_for_tests
from ..._types import Floats, Labels
from .moments import Moments

# Testing all arrows in one regression takes a matrix of p⁴ entries, here 6 MiB, and a round for
# each change. It finds a tenth more of the arrows in a short series.
_MOST_VARIABLES_TOGETHER = 30
_PAIRS_FOR_EACH_VARIABLE = 5  # with fewer, the precision is too uncertain to test by
_ROUGH_TOL = 1e-4  # for a precision that only weighs the tests


class Edges(NamedTuple):
    """Each is p x p."""

    z: Floats
    q: Floats  # NaN where there is no edge
    penalties: Floats  # for the covariance of the residuals: infinite where there is no edge
    is_finished: bool


@blas_limit(1)
def choose_networks(
    pairs: Pairs, moments: Moments, fdr: float, options: Options
) -> tuple[Arrows, Edges]:
    data = Lagged(moments.estimate.S)
    chooser = _Chooser(data, moments.estimate.n_samples, pairs.labels, fdr, options)
    if moments.group is not None:
        return chooser.of_people(moments.group)
    assert isinstance(pairs, SeriesPairs)
    return chooser.of_series(pairs.table.adjusted().values - moments.means)


class _Chooser(NamedTuple):
    data: Lagged
    n_pairs: float
    labels: Labels
    fdr: float
    options: Options

    def of_people(self, group: Group) -> tuple[Arrows, Edges]:
        tests = ArrowTests.of_people(self.data.S, self.n_pairs, group.errors.T, group.n_people)
        arrows = select_arrows(tests, self.fdr, self.options.deadline)
        refinements = Refinements(discounts=group.edge_inflation()[None])
        return arrows, self._edges(group.noise, self.data.p, refinements)

    def of_series(self, rows: Floats) -> tuple[Arrows, Edges]:
        """`rows` are the centred pairs. A first choice gives the residuals that a second needs."""
        S = self.data.S
        p = self.data.p
        past = rows[:, :p]
        present = rows[:, p:]
        deadline = self.options.deadline
        discounts = arrow_discounts(past, present)
        tests = replace(ArrowTests.of_series(S, self.n_pairs), discounts=discounts)
        first = select_arrows(tests, self.fdr, deadline)
        B = self._regress(first)
        inflation = shared_scale_inflation(past, present - past @ B)
        n_pairs = self.n_pairs / inflation

        if p <= min(_MOST_VARIABLES_TOGETHER, n_pairs / _PAIRS_FOR_EACH_VARIABLE):
            tests = ArrowTests.given_precision(S, n_pairs, self._precision(B))
        else:
            tests = ArrowTests.of_series(S, n_pairs)
        tests = replace(tests, discounts=np.maximum(discounts / inflation, 1))
        arrows = select_arrows(tests, self.fdr, deadline, start=first.is_chosen)
        B = self._regress(arrows)
        return arrows, self._edges_after(B, self._refinements(present - past @ B))

    def _regress(self, arrows: Arrows) -> Floats:
        B = regress_on_causes(self.data, arrows.is_chosen.T).B
        refuse_exact_fit(self.data, B[None], self.labels)
        return B

    def _refinements(self, residuals: Floats) -> Refinements:
        """For shocks that are not Gaussian, as when all are larger at some times."""
        table = Table(residuals, Reading(serial=False))
        fitted = Estimate(table.matrix()[None], np.array([self.n_pairs]))
        return read_for_tests(table, fitted, [np.arange(len(residuals))])[1]

    def _edges_after(self, B: Floats, refinements: Refinements) -> Edges:
        covariance = self.data.residual_covariance(B[None])[0]
        return self._edges(covariance, np.count_nonzero(B) / len(B), refinements)

    def _edges(self, covariance: Floats, n_causes: float, refinements: Refinements) -> Edges:
        """Among residuals, each of which has cost about `n_causes` rows."""
        unit = np.sqrt(covariance.diagonal())
        units = np.outer(unit, unit)
        n_rows = self.n_pairs - n_causes
        (found,) = select_from_matrices(
            (covariance / units)[None], n_rows, Rule(self.fdr), self.options.deadline, refinements
        )
        q = np.full(units.shape, np.nan)
        penalties = np.full(units.shape, np.inf)
        for ends in (found.first, found.second), (found.second, found.first):
            q[ends] = found.q
            penalties[ends] = found.penalties
        np.fill_diagonal(penalties, 0)
        assert found.all_z is not None
        return Edges(found.all_z, q, penalties * units, found.is_finished)

    def _precision(self, B: Floats) -> Floats:
        pattern = PenaltyPattern(self._edges_after(B, Refinements()).penalties, False)
        options = self.options.unhurried()._replace(tol=_ROUGH_TOL, max_iter=None)
        covariance = self.data.residual_covariance(B[None])[0]
        return PlainModel().solve(covariance, pattern, 1.0, 0, options, None).precision
