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
from .scoring import Scorer, Scores, no_scores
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
_AMPLE_ROWS_PER_VARIABLE = 4  # with so many, an empty choice means that the data hold no edge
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
        least = np.min(n_samples)
        if not least > 1 + 1e-9:
            raise ValueError(
                f"EBIC needs a sample size above 1, but the rows count for {least:.3g}. "
                "Scale sample_weight so that it sums to the number of observations."
            )
        return np.log(n_samples) + 4 * self.gamma * math.log(p)

    def kept(self, precisions: Floats, S: Floats, n_samples: float) -> Floats:
        """The precisions, less the entries that `threshold` finds weak on the correlation scale."""
        if not self.threshold:
            return precisions
        p = len(S)
        deviations = np.sqrt(S.diagonal())
        bars = math.log(p * (p - 1) / 2) / math.sqrt(n_samples) / np.outer(deviations, deviations)
        np.fill_diagonal(bars, 0)
        return np.where(abs(precisions) < bars, 0.0, precisions)

    def blank(self, n_draws: int, n_penalties: int, p: int) -> Floats:
        return np.full((n_draws, n_penalties, 2), np.nan)

    def enter(
        self, values: Floats, segment: Segment, fitted: Estimate, held_out: Any, options: Options
    ) -> None:
        S = fitted.S[segment.rows]
        n_samples = fitted.n_samples[segment.rows]
        if self.needs_precisions:
            self._rescore(segment, S, n_samples, options)
        by_group = n_samples.reshape(len(n_samples), 1, -1)
        total = by_group.sum(axis=2)
        criterion = (segment.losses.reshape(*segment.gaps.shape, -1) * by_group).sum(axis=2)
        with np.errstate(invalid="ignore"):  # a point without an answer holds anything
            edge_costs = self.edge_cost(total, S.shape[-1]) * segment.n_edges
            criterion += edge_costs + np.log(total) * segment.n_others
        found = np.stack([criterion, segment.n_edges], axis=2)
        found[np.isnan(segment.gaps)] = np.nan
        values[segment.rows, segment.columns] = found

    def _rescore(self, segment: Segment, S: Floats, n_samples: Floats, options: Options) -> None:
        """Put in the edges and the losses of the thresholded or refitted networks."""
        assert segment.precisions is not None
        for i, precisions in enumerate(segment.precisions):
            solved = np.flatnonzero(~np.isnan(segment.gaps[i]))
            kept = self.kept(precisions[solved], S[i], n_samples[i])
            segment.n_edges[i, solved] = (np.count_nonzero(kept, axis=(1, 2)) - S.shape[-1]) // 2
            losses = refit_supports(S[i], kept != 0, options) if self.refit else _losses(S[i], kept)
            segment.losses[i, solved] = losses
            segment.gaps[i, solved[np.isnan(losses)]] = np.nan  # there was no time to refit them

    def totals(self, scores: Scores) -> Floats:
        return scores.values[0, :, 0]

    def n_edges(self, scores: Scores) -> Floats:
        return scores.values[0, :, 1]

    def scan(self, search: Search, grids: Floats) -> Scores:
        """The criterion of each draw, down its own grid. `finish` fills in what cannot win."""
        fitted, _ = search.problem.read(search.stacks[0])
        p = search.n_variables
        is_wide = p > _WIDE_VARIABLES and fitted.n_samples.max() < _WIDE_ROWS_PER_VARIABLE * p
        is_loose = search.options.tol >= _ROUGH_GAP_PER_VARIABLE * p
        if not is_wide or is_loose or self.needs_precisions or search.options.deadline.is_set:
            return search.score(grids)
        return _RoughScan(self, search, grids, fitted).run()

    def finish(self, search: Search, grid: Floats, curve: Floats) -> Floats:
        """One draw's criterion, with what `scan` left out."""
        curve = curve.copy()
        left = np.isnan(curve)
        if left.any():
            rough_gap = _ROUGH_GAP_PER_VARIABLE * search.n_variables
            curve[left] = self.totals(search.score(grid[left], tol=rough_gap))
        return curve

    def choose(
        self,
        scores: Scores,
        draw: int,
        grid: Floats,
        fitted: Estimate,
        table: Table,
        rows: Indices | None = None,
    ) -> Choice:
        """From one draw's scores. `fitted` is the estimate from those `rows` of the table."""
        solved = int(scores.solved[draw])
        error = scores.errors[draw]
        if error is not None and not solved:
            raise error
        curve = scores.values[draw, :solved, 0]
        chosen = int(np.nanargmin(curve))
        if curve[chosen] == math.inf:
            raise ValueError(
                "At no alpha does the thresholded or refitted network have a positive definite "
                "precision. Use larger alphas."
            )
        timed_out = error is None and solved < len(grid)
        choice = Choice(grid, chosen, solved, error, int(scores.unconverged[draw]), timed_out)

        p = len(fitted.S)
        hump = _HUMP * self.edge_cost(fitted.n_samples, p)
        rise = curve[: chosen + 1] - np.fmin.accumulate(curve[: chosen + 1])
        runs_away = np.nanmax(rise) > hump > np.nanmax(curve[chosen:]) - curve[chosen]
        may_miss_edges = chosen == 0 and fitted.n_samples < _AMPLE_ROWS_PER_VARIABLE * p
        if not (runs_away or may_miss_edges):
            return choice
        values = (table if rows is None else table.take(rows)).counted().values
        distinct = n_distinct(values) or fitted.n_samples
        too_few = distinct <= p and (distinct < len(values) or not table.is_plain)
        if runs_away and (error is not None or too_few):
            return choice._replace(
                chosen=int(np.nanargmin(curve[: np.nanargmax(rise)])),
                note=f"With {distinct:g} distinct rows, too few for these correlations of {p} "
                "variables, EBIC rises and then falls without bound as the network fills up. Those "
                "dense networks were passed over. Use more rows or fewer variables.",
            )
        strongest = _strongest_beyond_chance(fitted, distinct)
        if strongest:
            return choice._replace(
                at_top=f"The data do hold edges, with correlations up to {strongest:.2f}, but on "
                "wide, correlated data EBIC prefers the empty network. Use AutoGraphicalLasso or "
                "GraphicalLassoStARS."
            )
        return choice


class _RoughScan:
    """A scan by rough fits, of which only those that may win are then solved in full."""

    def __init__(self, ebic: EBIC, search: Search, grids: Floats, fitted: Estimate) -> None:
        self.search = search
        self.grids = grids
        self.fitted = fitted
        self.p = search.n_variables
        self.rough_gap = _ROUGH_GAP_PER_VARIABLE * self.p
        self.n_samples = fitted.n_samples[:, None]
        self.edge_cost = ebic.edge_cost(self.n_samples, self.p)
        self.scores = no_scores(search.problem, search.stacks[0], grids.shape[1])

    @property
    def criterion(self) -> Floats:
        return self.scores.values[..., 0]

    @property
    def n_edges(self) -> Floats:
        return self.scores.values[..., 1]

    def run(self) -> Scores:
        if self.p <= COSTLY_VARIABLES or not self._sketch():
            self.scores = self.search.score(self.grids, tol=self.rough_gap)
        may_win = self.criterion - self._slack(self.n_edges) <= self._to_beat()
        near = (may_win & (self.scores.gaps > self.search.options.tol)).any(axis=0)
        if near.any():
            self.search.forget_starts()
            fine = self.search.score(self.grids[:, near])
            rough = self.scores.values[:, near]
            self.scores.values[:, near] = np.where(np.isnan(fine.values), rough, fine.values)
            self.scores.unconverged[:] += fine.unconverged
        return self.scores

    def _slack(self, n_edges: Floats) -> Floats:
        """How far a rough criterion may be out."""
        # The loss's slope is about √p in the norm where the error is about √(2 gap).
        of_loss = self.n_samples * self.p * math.sqrt(2 * _ROUGH_GAP_PER_VARIABLE)
        return of_loss + self.edge_cost * (_ROUGH_EDGE_SHARE * n_edges + _ROUGH_EDGES)

    def _to_beat(self) -> Floats:
        return np.fmin.reduce(self.criterion + self._slack(self.n_edges), axis=1, keepdims=True)

    def _must_lose(self, deviance: Floats, n_edges: Floats) -> bool:
        least = deviance + self.edge_cost * n_edges - self._slack(n_edges)
        return bool((least > self._to_beat()).all())

    def _score(self, columns: list[int]) -> None:
        rough = self.search.score(self.grids[:, columns], tol=self.rough_gap)
        self.scores.values[:, columns] = rough.values
        self.scores.gaps[:, columns] = rough.gaps
        self.scores.unconverged[:] += rough.unconverged

    def _sketch(self) -> bool:
        """Score all but where a few penalties show that those beyond or between them must lose.

        The loss only falls with the penalty, and edges hardly do. False if a solution is in doubt.
        """
        penalty = self.search.problem.penalty_for(self.fitted)
        least_losses = [
            _least_loss(S, penalty.select(i).at(self.grids[i, -1]))
            for i, S in enumerate(self.fitted.S)
        ]
        if not np.isfinite(least_losses).all():
            return False
        marks = self._score_marks(self.n_samples * np.array(least_losses)[:, None])
        if np.isnan(self.criterion[:, marks]).any():
            return False
        deviances = self.criterion - self.edge_cost * self.n_edges
        best = np.nanargmin(self.criterion, axis=1).max()
        between: list[int] = []
        for upper, lower in pairwise(marks):
            fewest_edges = self.n_edges[:, [upper, lower]].min(axis=1, keepdims=True)
            if upper < best or not self._must_lose(deviances[:, [lower]], fewest_edges):
                between += range(upper + 1, lower)
        if between:
            self.search.forget_starts()
            self._score(between)
        self.scores.solved[:] = self.grids.shape[1]
        return True

    def _score_marks(self, least_deviance: Floats) -> list[int]:
        """Go down the grid in strides, until the edges alone cost too much."""
        grid = self.grids[0]
        marks: list[int] = []
        for j, alpha in enumerate(grid):
            if not marks or j == len(grid) - 1 or grid[marks[-1]] >= _STRIDE * alpha:
                marks.append(j)
                self._score([j])
                if self._must_lose(least_deviance, self.n_edges[:, [j]]):
                    break
        return marks


def _strongest_beyond_chance(fitted: Estimate, distinct_rows: float) -> float:
    """The size of the largest correlation, or zero if chance could have given it."""
    deviations = np.sqrt(fitted.S.diagonal())
    sizes = abs(np.triu(fitted.S, 1) / np.outer(deviations, deviations))
    information = fitted.n_samples if fitted.information is None else fitted.information
    chance = chance_level(_SURELY_NOT_CHANCE / sizes.size, np.minimum(distinct_rows, information))
    return float(sizes.max(where=sizes > chance, initial=0))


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
