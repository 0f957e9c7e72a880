"""scikit-learn's way to refine a grid of penalties by the held-out likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from .._runtime.errors import UnsolvedError
from .._runtime.threads import blas_limit
from .._types import Floats
from .choice import Choice
from .search import COSTLY_VARIABLES, Search

MIN_RATIO = 0.01
# A score's error goes as the root of the gap, and the last grid's scores differ by 1e-5 or so.
_DECISIVE_GAP_PER_ENTRY = 1e-13
# Of the bound on a score's error, which with many variables is a thousand times the usual one.
_CLEAR_FALL, _CLOSE = 0.1, 0.01
_LEFT_OUT = -1e300  # the likelihood of a penalty that was not tried: lowest, but with a solution


def _likelihoods(losses: Floats, p: int) -> Floats:
    return np.where(np.isnan(losses), -np.inf, -(losses + p * math.log(2 * math.pi)) / 2)


def _unpenalized_likelihoods(search: Search) -> Floats:
    """As scikit-learn's EmpiricalCovariance scores each fold, about the training mean."""
    problem, losses = search.pool.shared, []
    for stack in search.stacks:
        fitted, test = problem.read(stack)
        for S, surprise, shift in zip(fitted.S, test.surprise, test.shift, strict=True):
            with blas_limit(1):
                precision = linalg.pinvh(S)
                sign, logdet = np.linalg.slogdet(precision)
            held = S + surprise + np.outer(shift, shift)
            losses.append((held * precision).sum() - logdet if sign > 0 else np.inf)
    return _likelihoods(np.array(losses), len(precision))


class _Curve:
    """The folds' likelihoods by penalty. With many variables, dense fits that lose are left out."""

    def __init__(self, search: Search) -> None:
        self.search, self.errors = search, list[UnsolvedError | None]()
        self.thrifty = search.n_variables > COSTLY_VARIABLES and not search.options.deadline.is_set
        self.error = search.n_variables * math.sqrt(search.options.tol)  # of a score, at most
        self.decisive = min(search.options.tol, _DECISIVE_GAP_PER_ENTRY * search.n_variables**2)
        self.known: dict[tuple[float, float], Floats] = {}  # by penalty and tolerance
        self.left_out = np.full(sum(len(stack.draws) for stack in search.stacks), _LEFT_OUT)

    def solve(self, alphas: Floats, tol: float) -> Floats:
        scores = self.search.score(alphas, tol=tol)
        self.errors.append(scores.error)
        return _likelihoods(scores.values[..., 0].T, self.search.n_variables)

    def has_fallen(self, alpha: float) -> bool:
        """Whether the curve is clearly past its peak on the way down to `alpha`."""
        means = [row.mean() for key, row in sorted(self.known.items()) if key[0] >= alpha]
        return bool(means and means[0] < max(means) - _CLEAR_FALL * self.error)

    def score(self, alphas: Floats, tol: float) -> Floats:
        if not self.thrifty:
            return self.solve(alphas, tol)
        for alpha in alphas.tolist():
            if (alpha, tol) not in self.known and not self.has_fallen(alpha):
                self.known[alpha, tol] = self.solve(np.array([alpha]), tol)[0]
        return np.array([self.known.get((alpha, tol), self.left_out) for alpha in alphas.tolist()])

    def first_round(self, grid: Floats, *, all_of_it: bool) -> Floats:
        """Most of the grid is far behind, its costly dense end above all."""
        likelihoods = self.score(grid if all_of_it else grid[:-1], self.search.options.tol)
        return self.settle(
            grid, likelihoods if all_of_it else np.vstack([likelihoods, self.left_out])
        )

    def next_round(
        self, alphas: Floats, likelihoods: Floats, size: int, *, last: bool
    ) -> tuple[Floats, Floats]:
        finer = _between_neighbours(alphas, likelihoods.mean(axis=1), size)
        found = self.score(
            finer, self.decisive if last or not self.thrifty else self.search.options.tol
        )
        order = np.argsort(-(alphas := np.append(alphas, finer)), kind="stable")
        alphas, likelihoods = alphas[order], np.vstack([likelihoods, found])[order]
        return alphas, self.settle(alphas, likelihoods) if self.thrifty else likelihoods

    def settle(self, alphas: Floats, likelihoods: Floats) -> Floats:
        """Solve tightly where scores are too close to the best to tell apart."""
        means, margin = likelihoods.mean(axis=1), self.error * (_CLOSE if self.thrifty else 1)
        near = np.flatnonzero(means >= means.max() - margin)
        if len(near) > 1 or not self.thrifty:
            closer = self.score(alphas[near], self.decisive)
            likelihoods[near] = np.where(closer > _LEFT_OUT, closer, likelihoods[near])
        return likelihoods


def finish(search: Search, alphas: Floats, likelihoods: Floats) -> Floats:
    """What `refine` gave, with the penalties that it left out, and last no penalty at all."""
    if (left := likelihoods[:, 0] == _LEFT_OUT).any():
        likelihoods[left] = _Curve(search).solve(alphas[left], search.options.tol)
    return np.vstack([likelihoods, _unpenalized_likelihoods(search)])


def refine(
    search: Search, grid: Floats, rounds: int, after_round: Callable[[int], object]
) -> tuple[Choice, Floats]:
    """The choice among all penalties tried, and each one's held-out likelihood in each fold."""
    curve = _Curve(search)
    # The second round usually shows that the grid's last penalty would have lost.
    hopeful = curve.thrifty and rounds > 1 and len(grid) > 2
    alphas, likelihoods = grid, curve.first_round(grid, all_of_it=not hopeful)
    leader = grid[_best(likelihoods.mean(axis=1))]
    after_round(1)
    for done in range(2, rounds + 1):
        if search.timed_out:
            break
        next_round = partial(curve.next_round, size=len(grid), last=done == rounds)
        alphas, likelihoods = next_round(alphas, likelihoods)
        if hopeful and done == 2 and leader == grid[-2] and not curve.has_fallen(leader):
            alphas, likelihoods = next_round(grid, curve.first_round(grid, all_of_it=True))
        after_round(done)

    means, error = likelihoods.mean(axis=1), next(filter(None, curve.errors), None)
    if not (solved := int(np.isfinite(means).sum())) and error is not None:
        raise type(error)(
            "At every alpha, some fold finds no solution. Use larger alphas or weights."
        ) from error
    if search.timed_out:
        alphas, likelihoods, means = (
            one[np.isfinite(means)] for one in (alphas, likelihoods, means)
        )
    advice = "A smaller one may be better: lower alphas."
    choice = Choice(alphas, _best(means), solved, error, 0, search.timed_out, at_bottom=advice)
    return choice, likelihoods


def _best(means: Floats) -> int:
    """The highest score; of equals, the smallest penalty."""
    return len(means) - 1 - int(np.argmax(means[::-1]))


def _between_neighbours(alphas: Floats, means: Floats, size: int) -> Floats:
    """New penalties strictly between the neighbours of the best, as scikit-learn places them."""
    best = _best(means)
    if best == len(alphas) - 1:
        upper, lower = alphas[best], MIN_RATIO * alphas[best]
    elif best == 0 or not np.isfinite(means[best + 1 :]).any():
        upper, lower = alphas[best], alphas[best + 1]
    else:
        upper, lower = alphas[best - 1], alphas[best + 1]
    return np.geomspace(upper, lower, size + 2)[1:-1]
