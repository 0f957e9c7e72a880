"""Stability under subsampling (StARS), as a scorer and as a way to choose."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data.information import Estimate
from .._data.table import Table
from .._engine.walk import Segment
from .._problem.options import Options
from .._types import Floats, Indices
from .choice import Choice
from .scoring import Scorer
from .search import COSTLY_VARIABLES, Search

_MOST_REPEATED_ROWS = 10**7  # drawing from more would need too long a permutation
# Edges of like strength enter within this ratio of penalties; noise takes a far wider one.
_HUMP_RATIO = 0.5
_CLEAR_FALL = 0.5  # of the threshold: a curve that merely wavers about it has not fallen
_ROUGH_GAP_PER_VARIABLE = 1e-4  # which leaves the counts of edges within a percent or so
_PLAINLY = 1.1
_SCOUTS = 4  # subsamples, which show about four fifths of the instability of all
_SPARSE = 0.5  # of the pairs: denser networks grow stable just by filling up


def rows_to_draw(table: Table) -> tuple[Table, Indices]:
    """Whole weights repeat their rows. Other weights stay with the rows drawn."""
    rows, weights = np.arange(len(table.values)), table.weights
    if weights is None:
        return table, rows
    if (weights == weights.round()).all() and weights.sum() <= _MOST_REPEATED_ROWS:
        return replace(table, weights=None), rows.repeat(weights.astype(np.intp))
    return table, rows[weights > 0]


def default_size(n: int) -> int:
    return math.isqrt(100 * n) if n > 144 else 4 * n // 5


@dataclass(frozen=True, eq=False)
class EdgeCounts(Scorer):
    """Its values are, for all subsamples together, how many link each pair at each penalty."""

    n_subsamples: int
    variances: Floats  # of all rows

    fewest_draws = 2

    @property
    def needs_losses(self) -> bool:
        return False

    @property
    def needs_precisions(self) -> bool:
        return True

    def read(self, table: Table, draws: Sequence[Indices]) -> tuple[Estimate, None]:
        fitted = Estimate.stack([table.take(rows).estimate() for rows in draws])
        # A column that happens to be constant here is evidence for no edge.
        for S in np.nan_to_num(fitted.S, copy=False):
            np.fill_diagonal(S, np.where(S.diagonal(), S.diagonal(), self.variances))
        return fitted, None

    def blank(self, m: int, k: int, p: int) -> NDArray[Any]:
        return np.zeros((1, k, p, p), np.min_scalar_type(self.n_subsamples))

    def enter(
        self,
        values: NDArray[Any],
        segment: Segment,
        fitted: Estimate,
        held_out: Any,
        options: Options,
    ) -> None:
        values[0, segment.columns] += np.sum(segment.precisions != 0, axis=0, dtype=values.dtype)

    def join(self, values: NDArray[Any], more: NDArray[Any]) -> NDArray[Any]:
        return values + more


def most_stable(
    search: Search,
    grid: Floats,
    empty_from: float,
    threshold: float,
    early_stop: bool,
    *,
    roughly: bool = False,
) -> tuple[Choice, Floats, Floats]:
    """The choice, the instabilities, and the share of subsamples that link each pair there.

    With `roughly`, large problems are solved less tightly while they are plainly unstable.
    """
    p, kept = search.n_variables, search.pool.threaded and all(one.keep for one in search.stacks)
    rough_gap, unstable, scouting = (
        _ROUGH_GAP_PER_VARIABLE * p,
        False,
        not search.options.deadline.is_set,
    )
    roughly = roughly and p > COSTLY_VARIABLES and kept and rough_gap > search.options.tol
    weights, choose = search.pool.shared.penalty.weights, partial(_choose, threshold, empty_from)
    counts: list[NDArray[Any]] = []
    curve: list[tuple[float, float]] = []
    solved, error, unconverged = len(grid), None, 0
    chosen, needed = choose(grid, curve)
    while (first := len(curve)) < needed:
        alphas = grid[first : first + 1 if roughly else needed if early_stop else None]
        scores = search.score(alphas, tol=rough_gap if unstable else None)
        unconverged += int(scores.unconverged.sum())
        if (reached := int(scores.solved.min())) < len(alphas):
            solved, error = first + reached, scores.error
        counts += list(scores.values[0, :reached])
        curve += [_instability(count, len(scores.solved), weights) for count in counts[first:]]
        if unstable and reached and curve[-1][0] < _PLAINLY * threshold:  # so try again, in full
            del curve[-1], counts[-1]
            unstable = False
        elif roughly and curve:
            unstable = curve[-1][0] >= threshold
        chosen, needed = choose(grid[:solved], curve)
        needed = needed if early_stop else solved
        if unstable and early_stop and scouting and len(curve) < needed:
            scouting = False
            ahead = _scout(search, grid[len(curve) : needed], threshold)
            if ahead and choose(grid, curve + ahead) == (chosen, needed):
                break
    if error is not None and not solved:
        raise type(error)(
            f"A subsample finds no solution even at alpha={grid[0]:.4g}. Use larger alphas, "
            "weights or subsamples."
        ) from error
    choice = Choice(grid, chosen, solved, error, unconverged, search.timed_out)
    return choice, np.array(curve)[:, 0], counts[chosen] / len(scores.solved)


def _instability(count: NDArray[Any], n_subsamples: int, weights: Any) -> tuple[float, float]:
    """With the mean frequency, over the pairs that may be linked. Clears the diagonal."""
    np.fill_diagonal(count, 0)
    allowed = np.broadcast_to(weights is None or np.isfinite(weights), count.shape)
    pairs = max(np.count_nonzero(allowed) - np.count_nonzero(allowed.diagonal()), 1)
    f = count[count > 0] / n_subsamples
    return (4 * f * (1 - f)).sum() / pairs, f.sum() / pairs


def _scout(search: Search, alphas: Floats, threshold: float) -> list[tuple[float, float]]:
    """The curve from a few subsamples, if even they are plainly unstable; else nothing."""
    sizes = np.cumsum([len(stack.draws) for stack in search.stacks])
    few = replace(search, stacks=search.stacks[: np.searchsorted(sizes, _SCOUTS) + 1])
    scores = few.score(alphas, tol=_ROUGH_GAP_PER_VARIABLE * search.n_variables)
    weights = search.pool.shared.penalty.weights
    curve = [_instability(count, len(scores.solved), weights) for count in scores.values[0]]
    plain = scores.solved.min() == len(alphas) and min(curve)[0] >= threshold
    return curve if plain else []


def _choose(
    threshold: float, empty_from: float, grid: Floats, curve: list[tuple[float, float]]
) -> tuple[int, int]:
    """The choice so far, and how many penalties it needs: no more than `curve` has, if settled.

    `curve` holds the instability and the mean frequency at the grid's first penalties. From the
    penalty `empty_from` up, the network has no edge, so any stable sparse one is a better answer.
    """
    chosen, has_edges, rise = 0, False, None
    for k, alpha in enumerate(grid):
        late = rise is not None and alpha < _HUMP_RATIO * rise
        if late and has_edges:
            return chosen, k
        if k == len(curve):
            return chosen, max(k + 1, int((grid >= _HUMP_RATIO * (rise or alpha)).sum()))
        instability, density = curve[k]
        if late and density > _SPARSE:
            return chosen, k
        if instability < threshold * (_CLEAR_FALL if rise is not None and has_edges else 1):
            chosen, has_edges, rise = k, alpha < empty_from, None
        elif rise is None:
            rise = alpha
    return chosen, len(grid)
