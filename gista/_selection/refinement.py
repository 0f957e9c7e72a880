"""scikit-learn's way to refine a grid of penalties by the held-out likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._runtime.errors import UnsolvedError
from .._runtime.threads import blas_limit
from .._types import Floats
from .choice import Choice
from .cross_validation import DIAGONAL, LOSS
from .search import COSTLY_VARIABLES, Search

MIN_RATIO = 0.01
# A score's error goes as the root of the gap, and the last grid's scores differ by 1e-5 or so.
_DECISIVE_GAP_PER_ENTRY = 1e-13
# Shares of the bound on a score's error, which with many variables is a thousand times the usual.
_CLEAR_FALL = 0.1
_TOO_CLOSE = 0.01
_FLAT = 0.2  # if the best leads its neighbours by less, a finer grid will be too close to tell
# The first rounds' penalties lie far apart, and a few sweeps tell their scores from the best.
_ROUGH_ROUNDS = 2
_ROUGH_GAP_PER_VARIABLE = 1e-4
_LEFT_OUT = -1e300  # the likelihood of a penalty that was not tried: lowest, but with a solution
_CHANCE_DEVIATIONS = 3  # about the largest of a variable's few hundred chance correlations
_LASTING_FALL = 0.5  # the share of a fall's slope that is trusted to go on; it usually steepens
_NO_ROOM_FOR_A_PEAK = 2.5  # a ratio of penalties; a group of edges takes more to enter and pay off


class _Point(NamedTuple):
    """What the folds say of one penalty."""

    alpha: float
    likelihoods: Floats  # of each fold
    held_back: float  # the variables whose penalty is above chance, so a smaller one may help them

    @property
    def mean(self) -> float:
        return float(self.likelihoods.mean())


def _likelihoods(losses: Floats, p: int) -> Floats:
    return np.where(np.isnan(losses), -np.inf, -(losses + p * math.log(2 * math.pi)) / 2)


def _unpenalized_likelihoods(search: Search) -> Floats:
    """As scikit-learn's EmpiricalCovariance scores each fold, about the training mean."""
    losses = []
    for stack in search.stacks:
        fitted, test = search.problem.read(stack)
        for S, surprise, shift in zip(fitted.S, test.surprise, test.shift, strict=True):
            with blas_limit(1):
                precision = linalg.pinvh(S)
                sign, logdet = np.linalg.slogdet(precision)
            held = S + surprise + np.outer(shift, shift)
            losses.append((held * precision).sum() - logdet if sign > 0 else np.inf)
    return _likelihoods(np.array(losses), search.n_variables)


class _Curve:
    """The folds' likelihoods by penalty. With many variables, dense fits that lose are left out."""

    def __init__(self, search: Search) -> None:
        p = search.n_variables
        self.search = search
        self.errors: list[UnsolvedError | None] = []
        self.is_thrifty = p > COSTLY_VARIABLES
        self.most_error = p * math.sqrt(search.options.tol)  # of a score
        self.rough_tol = search.options.tol
        if self.is_thrifty and not search.options.deadline.is_set:
            self.rough_tol = max(self.rough_tol, _ROUGH_GAP_PER_VARIABLE * p)
        self.rough_margin = _TOO_CLOSE * p * math.sqrt(self.rough_tol)
        self.decisive_tol = min(search.options.tol, _DECISIVE_GAP_PER_ENTRY * p**2)
        self.n_training_rows = min(len(fold[0]) for stack in search.stacks for fold in stack.draws)
        self.known: dict[tuple[float, float], _Point] = {}  # by penalty and tolerance

    def left_out(self) -> Floats:
        return np.full(self.search.n_draws, _LEFT_OUT)

    def is_rough(self, alpha: float) -> bool:
        """Whether it has been solved, but never to the search's own tolerance."""
        tols = [tol for solved_at, tol in self.known if solved_at == alpha]
        return min(tols, default=0) > self.search.options.tol

    def solve(self, alphas: Floats, tol: float) -> list[_Point]:
        scores = self.search.score(alphas, tol=tol)
        self.errors.append(scores.error)
        points = []
        for alpha, values in zip(alphas.tolist(), scores.values.swapaxes(0, 1), strict=True):
            likelihoods = _likelihoods(values[:, LOSS], self.search.n_variables)
            held_back = self._held_back(alpha, values[:, DIAGONAL]) if self.is_thrifty else 0
            points.append(_Point(alpha, likelihoods, held_back))
        return points

    def _held_back(self, alpha: float, diagonals: Floats) -> float:
        """Over a variable's residual variance, its penalty is on the scale of a correlation."""
        weights = self.search.problem.penalty.weights
        heaviest = 1 if weights is None else weights.max(1, where=weights < np.inf, initial=0)
        chance = _CHANCE_DEVIATIONS / math.sqrt(self.n_training_rows)
        return np.count_nonzero(alpha * heaviest * diagonals > chance) / len(diagonals)

    def must_lose(self, alpha: float) -> bool:
        """Whether the curve has fallen on the way down to `alpha`, and cannot have recovered.

        It can have a second peak: wide columns overfit while narrow ones still have no edge.
        """
        by_alpha = {point.alpha: point for _, point in sorted(self.known.items(), reverse=True)}
        above = [point for point in by_alpha.values() if point.alpha >= alpha]
        below = [point for point in by_alpha.values() if point.alpha < alpha]
        if len(above) < 2:
            return False
        before, last = above[-2:]
        to_beat = max(point.mean for point in above) - _CLEAR_FALL * self.most_error
        if any(map(self.is_rough, by_alpha)):
            to_beat -= self.rough_margin
        if last.mean >= to_beat or any(point.mean >= to_beat for point in below):
            return False
        if last.mean == -np.inf:
            return True
        if below and last.alpha < _NO_ROOM_FOR_A_PEAK * below[0].alpha:
            return True
        # A variable's precision grows at most as its penalty shrinks, and earns half its log.
        slope = last.held_back / 2
        # With more rows than variables the cost of overfitting levels out; with fewer, it goes on.
        if self.n_training_rows < self.search.n_variables and last.mean < before.mean:
            fall = (before.mean - last.mean) / math.log(before.alpha / last.alpha)
            slope -= _LASTING_FALL * fall
        return last.mean + slope * math.log(last.alpha / alpha) < to_beat

    def score(self, alphas: Floats, tol: float) -> Floats:
        """The likelihoods by penalty and fold."""
        if not self.is_thrifty:
            return np.array([point.likelihoods for point in self.solve(alphas, tol)])
        rows: list[Floats] = []
        for k, alpha in enumerate(alphas.tolist()):
            tols = [own for solved_at, own in self.known if solved_at == alpha and own <= tol]
            follows_left_out = k > 0 and rows[-1][0] == _LEFT_OUT
            if follows_left_out and not tols and not self.must_lose(alpha):
                # The penalty before costs less, and may show a fall steep enough to spare this one.
                rows[-1] = self._point(float(alphas[k - 1]), tol).likelihoods
            if tols or not self.must_lose(alpha):
                rows.append(self._point(alpha, min(tols, default=tol)).likelihoods)
            else:
                rows.append(self.left_out())
        return np.array(rows)

    def first_round(self, grid: Floats, *, postpone_last: bool = False) -> Floats:
        tol = self.rough_tol
        if postpone_last:
            return self.settle(grid, np.vstack([self.score(grid[:-1], tol), self.left_out()]))
        return self.settle(grid, self.score(grid, tol))

    def tol_for(self, this_round: int, rounds: int, means: Floats) -> float:
        """As loose as the round's scores are likely to allow. `settle` mends what is too loose."""
        if not self.is_thrifty:
            return self.decisive_tol
        if this_round < rounds and this_round <= _ROUGH_ROUNDS:
            return self.rough_tol
        best = _best(means)
        worse_neighbour = means[max(best - 1, 0) : best + 2].min()
        is_flat = worse_neighbour >= means[best] - _FLAT * self.most_error
        if this_round == rounds and is_flat:
            return self.decisive_tol
        return self.search.options.tol

    def next_round(
        self, alphas: Floats, likelihoods: Floats, size: int, tol: float
    ) -> tuple[Floats, Floats]:
        """Add `size` penalties about the best."""
        finer = _between_neighbours(alphas, likelihoods.mean(axis=1), size)
        found = self.score(finer, tol)
        alphas = np.append(alphas, finer)
        order = np.argsort(-alphas, kind="stable")
        alphas = alphas[order]
        likelihoods = np.vstack([likelihoods, found])[order]
        if self.is_thrifty:
            likelihoods = self.settle(alphas, likelihoods)
        return alphas, likelihoods

    def settle(self, alphas: Floats, likelihoods: Floats) -> Floats:
        """Solve tightly where scores are too close to the best to tell apart."""
        self._sharpen(alphas, likelihoods)
        means = likelihoods.mean(axis=1)
        margin = _TOO_CLOSE * self.most_error if self.is_thrifty else self.most_error
        near = np.flatnonzero(means >= means.max() - margin)
        if len(near) > 1 or not self.is_thrifty:
            closer = self.score(alphas[near], self.decisive_tol)
            likelihoods[near] = np.where(closer > _LEFT_OUT, closer, likelihoods[near])
        return likelihoods

    def _sharpen(self, alphas: Floats, likelihoods: Floats) -> None:
        """Solve in full, in place, the rough points that leave in doubt which is the best."""
        while True:
            means = likelihoods.mean(axis=1)
            near = np.flatnonzero(means > means.max() - self.rough_margin)
            rough = [k for k in near if self.is_rough(alphas[k])]
            if len(near) < 2 or not rough:
                return
            for k in rough:
                likelihoods[k] = self._point(alphas[k], self.search.options.tol).likelihoods

    def _point(self, alpha: float, tol: float) -> _Point:
        if (alpha, tol) not in self.known:
            self.known[alpha, tol] = self.solve(np.array([alpha]), tol)[0]
        return self.known[alpha, tol]


def finish(search: Search, alphas: Floats, likelihoods: Floats) -> Floats:
    """What `refine` gave, with the penalties that it left out, and last no penalty at all."""
    likelihoods = likelihoods.copy()
    left = likelihoods[:, 0] == _LEFT_OUT
    if left.any():
        points = _Curve(search).solve(alphas[left], search.options.tol)
        likelihoods[left] = [point.likelihoods for point in points]
    return np.vstack([likelihoods, _unpenalized_likelihoods(search)])


def refine(
    search: Search, grid: Floats, rounds: int, after_round: Callable[[int], object]
) -> tuple[Choice, Floats]:
    """The choice among all penalties tried, and each one's held-out likelihood in each fold."""
    curve = _Curve(search)
    # The grid's last penalty costs the most, and the second round usually shows that it loses.
    postponed = curve.is_thrifty and rounds > 1 and len(grid) > 2
    alphas = grid
    likelihoods = curve.first_round(grid, postpone_last=postponed)
    after_round(1)
    for done in range(2, rounds + 1):
        if search.timed_out:
            break
        tol = curve.tol_for(done, rounds, likelihoods.mean(axis=1))
        alphas, likelihoods = curve.next_round(alphas, likelihoods, len(grid), tol)
        if postponed and not search.timed_out and not curve.must_lose(grid[-1]):
            likelihoods = curve.first_round(grid)
            alphas, likelihoods = curve.next_round(grid, likelihoods, len(grid), tol)
        postponed = False
        after_round(done)

    means = likelihoods.mean(axis=1)
    error = next(filter(None, curve.errors), None)
    solved = int(np.isfinite(means).sum())
    if not solved and error is not None:
        raise type(error)(
            "At every alpha, some fold finds no solution. Use larger alphas or weights."
        ) from error
    if search.timed_out:
        scored = likelihoods.min(axis=1) > _LEFT_OUT
        alphas = alphas[scored]
        likelihoods = likelihoods[scored]
    choice = Choice(
        alphas,
        _best(likelihoods.mean(axis=1)),
        solved,
        error,
        timed_out=search.timed_out,
        draws_used=search.draws_used,
        at_bottom="A smaller one may be better: lower alphas.",
    )
    for k, alpha in enumerate(alphas):
        if curve.is_rough(alpha) and np.isfinite(likelihoods[k]).all():
            likelihoods[k] = _LEFT_OUT  # so that `finish` solves it in full
    return choice, likelihoods


def _best(means: Floats) -> int:
    """The highest score; of equals, the smallest penalty."""
    return len(means) - 1 - int(np.argmax(means[::-1]))


def _between_neighbours(alphas: Floats, means: Floats, size: int) -> Floats:
    """New penalties strictly between the neighbours of the best, as scikit-learn places them."""
    best = _best(means)
    if best == len(alphas) - 1:
        ends = alphas[best], MIN_RATIO * alphas[best]
    elif best == 0 or not np.isfinite(means[best + 1 :]).any():
        ends = alphas[best], alphas[best + 1]
    else:
        ends = alphas[best - 1], alphas[best + 1]
    return np.geomspace(*ends, size + 2)[1:-1]
