"""The extended Bayesian information criterion, as a scorer and as a way to choose."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from .._data.diagnostics.dependence import n_distinct
from .._data.information import Estimate, chance_level
from .._data.table import Table
from .._engine.walk import Segment
from .._problem.options import Options
from .._runtime.threads import blas_limit
from .._types import Floats, Indices, Penalty
from .choice import Choice
from .scoring import Scorer, Scores
from .search import COSTLY_VARIABLES, Search
from .supports import refit_supports

# With many variables and few rows, dense solutions are most of the work and cannot win.
_WIDE_VARIABLES = 64
_WIDE_ROWS_PER_VARIABLE = 2
_ROUGH_GAP_PER_VARIABLE = 1e-3  # a sweep or two from a warm start
# That leaves the count of edges a few percent out; this much is allowed for.
_ROUGH_EDGE_SHARE = 0.15
_ROUGH_EDGES = 5
_STRIDE = 1.4  # the ratio of the penalties that stand for those between them
_SURELY_NOT_CHANCE = 0.002  # twice the chance that any pair of independent columns passes
_HUMP = 5  # edges' worth of the criterion; its wavering from one penalty to the next is less


@dataclass(frozen=True)
class EBIC(Scorer):
    """Its values have a last axis: the criterion, and the edges that it counted."""

    gamma: float
    threshold: bool = False
    refit: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.gamma, Real) and 0 <= self.gamma < math.inf):
            raise ValueError(f"gamma must be a finite number, at least 0, got {self.gamma!r}.")

    @property
    def needs_precisions(self) -> bool:
        return self.threshold or self.refit

    def edge_cost(self, n_samples: Any, p: int) -> Any:
        if not (least := np.min(n_samples)) > 1 + 1e-9:
            raise ValueError(
                f"EBIC needs a sample size above 1, but the rows count for {least:.3g}. "
                "Scale sample_weight so that it sums to the number of observations."
            )
        return np.log(n_samples) + 4 * self.gamma * math.log(p)

    def kept(self, precisions: Floats, S: Floats, n_samples: float) -> Floats:
        """The precisions, less the entries that `threshold` finds weak on the correlation scale."""
        if not self.threshold:
            return precisions
        p, deviations = len(S), np.sqrt(S.diagonal())
        bars = math.log(p * (p - 1) / 2) / math.sqrt(n_samples) / np.outer(deviations, deviations)
        np.fill_diagonal(bars, 0)
        return np.where(abs(precisions) < bars, 0.0, precisions)

    def blank(self, m: int, k: int, p: int) -> Floats:
        return np.full((m, k, 2), np.nan)

    def enter(
        self, values: Floats, segment: Segment, fitted: Estimate, held_out: Any, options: Options
    ) -> None:
        S, n, solved = (
            fitted.S[segment.rows],
            fitted.n_samples[segment.rows],
            ~np.isnan(segment.gaps),
        )
        losses, n_edges, p = segment.losses, segment.n_edges, S.shape[-1]
        for i, precisions in enumerate(() if segment.precisions is None else segment.precisions):
            kept = self.kept(precisions[solved[i]], S[i], n[i])
            n_edges[i, solved[i]] = (np.count_nonzero(kept, axis=(1, 2)) - p) // 2
            unhurried = options.unhurried()
            own = refit_supports(S[i], kept != 0, unhurried) if self.refit else _losses(S[i], kept)
            losses[i, solved[i]] = own
        by_group = n.reshape(len(n), 1, -1)
        total = by_group.sum(axis=2)
        criterion = (losses.reshape(*solved.shape, -1) * by_group).sum(axis=2)
        with np.errstate(invalid="ignore"):
            criterion += self.edge_cost(total, p) * n_edges + np.log(total) * segment.n_others
        found = np.stack([criterion, n_edges], axis=2)
        values[segment.rows, segment.columns] = np.where(solved[..., None], found, np.nan)

    def totals(self, scores: Scores) -> Floats:
        return scores.values[0, :, 0]

    def n_edges(self, scores: Scores) -> Floats:
        return scores.values[0, :, 1]

    def scan(self, search: Search, grids: Floats) -> Scores:
        """The criterion of each sample, down its own grid. `finish` fills in what cannot win."""
        fitted, tol = search.stacks[0].fitted, search.options.tol
        assert fitted is not None
        p, n = fitted.S.shape[-1], fitted.n_samples[:, None]
        rough_gap = _ROUGH_GAP_PER_VARIABLE * p
        wide = p > _WIDE_VARIABLES and n.max() < _WIDE_ROWS_PER_VARIABLE * p
        if not wide or self.needs_precisions or tol >= rough_gap or search.options.deadline.is_set:
            return search.score(grids)
        scores = self._sketch(search, grids, fitted) if p > COSTLY_VARIABLES else None
        scores = scores or search.score(grids, tol=rough_gap)
        criterion, slack = scores.values[..., 0], self._slack(n, p, scores.values[..., 1])
        least = np.fmin.reduce(criterion + slack, axis=1, keepdims=True)
        if (near := ((criterion - slack <= least) & (scores.gaps > tol)).any(axis=0)).any():
            search.stacks[0].starts.clear()
            fine = search.score(grids[:, near])
            scores.values[:, near] = np.where(
                np.isnan(fine.values), scores.values[:, near], fine.values
            )
            scores.unconverged[:] += fine.unconverged
        return scores

    def _slack(self, n: Floats, p: int, n_edges: Floats) -> Floats:
        """How far a rough criterion may be out."""
        # The loss's slope is about √p in the norm where the error is about √(2 gap).
        of_loss = n * p * math.sqrt(2 * _ROUGH_GAP_PER_VARIABLE)
        return of_loss + self.edge_cost(n, p) * (_ROUGH_EDGE_SHARE * n_edges + _ROUGH_EDGES)

    def _sketch(self, search: Search, grids: Floats, fitted: Estimate) -> Scores | None:
        """Rough scores, but none where a few penalties show that those beyond them must lose.

        The loss only falls with the penalty, and edges hardly do. None if a solution is in doubt.
        """
        (m, k), p, n = grids.shape, fitted.S.shape[-1], fitted.n_samples[:, None]
        penalty = search.pool.shared.penalty_for(fitted)
        floors = [
            _least_loss(S, penalty.select(i).at(grids[i, -1])) for i, S in enumerate(fitted.S)
        ]
        if not np.isfinite(floors).all():
            return None
        gaps, unconverged = np.full((m, k), np.nan), np.zeros(m, int)
        values, cost = self.blank(m, k, p), self.edge_cost(n, p)
        criterion, n_edges = values.transpose(2, 0, 1)

        def score(columns: list[int]) -> None:
            rough = search.score(grids[:, columns], tol=_ROUGH_GAP_PER_VARIABLE * p)
            values[:, columns], gaps[:, columns] = rough.values, rough.gaps
            unconverged[:] += rough.unconverged

        def loses(deviance: Floats, count: Floats) -> bool:
            least = np.fmin.reduce(criterion + self._slack(n, p, n_edges), axis=1, keepdims=True)
            return bool((deviance + cost * count - self._slack(n, p, count) > least).all())

        marks: list[int] = []
        lowest = n * np.array(floors)[:, None]
        for j in range(k):
            if not marks or j == k - 1 or grids[0, marks[-1]] >= _STRIDE * grids[0, j]:
                marks.append(j)
                score([j])
                if loses(lowest, n_edges[:, [j]]):
                    break
        if np.isnan(criterion[:, marks]).any():
            return None
        deviances, best = criterion - cost * n_edges, np.nanargmin(criterion, axis=1).max()
        between = [
            j
            for a, b in pairwise(marks)
            if a < best
            or not loses(deviances[:, [b]], n_edges[:, [a, b]].min(axis=1, keepdims=True))
            for j in range(a + 1, b)
        ]
        if between:
            search.stacks[0].starts.clear()
            score(between)
        return Scores(values, np.full(m, k), gaps, unconverged, [None] * m)

    def finish(self, search: Search, grid: Floats, curve: Floats) -> Floats:
        """One sample's criterion, with what `scan` left out."""
        if (left := np.isnan(curve)).any():
            rough_gap = _ROUGH_GAP_PER_VARIABLE * search.n_variables
            curve[left] = self.totals(search.score(grid[left], tol=rough_gap))
        return curve

    def choose(
        self,
        scores: Scores,
        sample: int,
        grid: Floats,
        fitted: Estimate,
        table: Table,
        rows: Indices | None = None,
    ) -> Choice:
        """From one sample's scores. `fitted` is the estimate from those `rows` of the table."""
        solved, error = int(scores.solved[sample]), scores.errors[sample]
        if error is not None and not solved:
            raise error
        curve, (S, n) = scores.values[sample, :solved, 0], (fitted.S, fitted.n_samples)
        chosen, p = int(np.nanargmin(curve)), len(S)
        if curve[chosen] == math.inf:
            raise ValueError(
                "At no alpha does the thresholded or refitted network have a positive definite "
                "precision. Use larger alphas."
            )
        timed_out = error is None and solved < len(grid)
        choice = Choice(grid, chosen, solved, error, int(scores.unconverged[sample]), timed_out)
        hump = _HUMP * self.edge_cost(n, p)
        rise = curve[: chosen + 1] - np.fmin.accumulate(curve[: chosen + 1])
        runs_away = np.nanmax(rise) > hump > np.nanmax(curve[chosen:]) - curve[chosen]
        if not (runs_away or (chosen == 0 and n < 4 * p)):
            return choice
        values = (table if rows is None else table.take(rows)).counted().values
        distinct = n_distinct(values) or n
        too_few = distinct <= p and (distinct < len(values) or not table.is_plain)
        if runs_away and (error is not None or too_few):
            return choice._replace(
                chosen=int(np.nanargmin(curve[: np.nanargmax(rise)])),
                note=f"With {distinct:g} distinct rows, too few for these correlations of {p} "
                "variables, EBIC rises and then falls without bound as the network fills up. Those "
                "dense networks were passed over. Use more rows or fewer variables.",
            )
        unit = np.sqrt(S.diagonal())
        sizes, information = abs(np.triu(S, 1) / np.outer(unit, unit)), fitted.pair_information()
        chance = chance_level(_SURELY_NOT_CHANCE / p**2, np.minimum(distinct, information))
        if strongest := sizes.max(where=sizes > chance, initial=0):
            return choice._replace(
                at_top=f"The data do hold edges, with correlations up to {strongest:.2f}, but on "
                "wide, correlated data EBIC prefers the empty network. Use AutoGraphicalLasso or "
                "GraphicalLassoStARS."
            )
        return choice


def _least_loss(S: Floats, penalty: Penalty) -> float:
    """A floor under the loss at this penalty and all larger ones: logdet W, for any feasible W."""
    sizes = abs(S)
    np.fill_diagonal(sizes, 0)
    with np.errstate(all="ignore"):
        share = np.fmin.reduce(penalty / sizes, axis=None, initial=1.0)
    W = (1 - share) * S
    np.fill_diagonal(W, S.diagonal())
    try:
        with blas_limit(1):
            return 2 * float(np.log(np.linalg.cholesky(W).diagonal()).sum())
    except np.linalg.LinAlgError:
        return -math.inf


def _losses(S: Floats, precisions: Floats) -> Floats:
    """``<S, Θ> - logdet Θ`` for each Θ; infinite if it is not positive definite."""
    try:
        with blas_limit(1):
            pivots = np.linalg.cholesky(precisions).diagonal(axis1=1, axis2=2)
    except np.linalg.LinAlgError:
        if len(precisions) == 1:
            return np.array([math.inf])
        return np.concatenate([_losses(S, half) for half in np.array_split(precisions, 2)])
    return np.einsum("ij,kij->k", S, precisions) - 2 * np.log(pivots).sum(axis=1)
