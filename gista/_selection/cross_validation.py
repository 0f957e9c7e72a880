"""The held-out likelihood, as a scorer, and scikit-learn's way to refine a grid by it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._engine.walk import Segment
from .._inputs.information import Estimate
from .._inputs.options import Options
from .._inputs.samples import refuse_columns
from .._inputs.table import Table
from .._runtime.errors import UnsolvedError
from .._runtime.threads import blas_limit
from .._types import Floats, Indices
from .choice import Choice
from .search import COSTLY_VARIABLES, Scorer, Scores, Search

Fold = tuple[Indices, Indices]

MIN_RATIO = 0.01
_FEWEST_ROWS = 10  # that can stand alone: centred on their own mean, fewer hide their spread
_EM_ROWS_PER_VARIABLE = 2  # with fewer, the likelihood that EM climbs may have no maximum
# A score's error goes as the root of the gap, and the last grid's scores differ by 1e-5 or so.
_DECISIVE_GAP_PER_ENTRY = 1e-13
# Of the bound on a score's error, which with many variables is a thousand times the usual one.
_CLEAR_FALL, _CLOSE = 0.1, 0.01
_LEFT_OUT = -1e300  # the likelihood of a penalty that was not tried: lowest, but with a solution


def make_folds(table: Table, splits: Iterable[Any], penalize_diagonal: bool) -> list[Fold]:
    """The training and test rows of each split that has both, less those of zero weight."""
    if not (splits := list(splits)):
        raise ValueError("cv gave no folds. A generator of splits can be used only once.")
    rows, variables = np.arange(len(table.values)), table.reading.transform(table.values)
    counted = np.ones(len(rows), bool) if table.weights is None else table.weights > 0
    folds = []
    for k, split in enumerate(splits):
        train, test = (rows[side][counted[side]] for side in map(np.asarray, split))
        if not len(train):
            raise ValueError(f"Fold {k} has no training rows with a positive sample_weight.")
        if table.groups is not None:
            sizes = [
                np.bincount(table.groups[side], None, len(table.group_names))
                for side in (train, test)
            ]
            if sizes[0].min() < 2 or not sizes[1].all():
                raise ValueError(
                    "Every fold needs two training rows and a test row of each group. Use fewer "
                    "folds, or criterion='ebic'."
                )
        low, high = np.fmin.reduce(variables[train]), np.fmax.reduce(variables[train])
        where = f"in the training rows of fold {k}. Drop it"
        refuse_columns(np.isnan(low), table.labels, f"has no values {where}, or shuffle the folds")
        if not (penalize_diagonal or table.reading.standardize):  # which gives it no correlation
            remedy = "shuffle the folds, or set penalize_diagonal=True"
            refuse_columns(low == high, table.labels, f"is constant {where}, {remedy}")
        if len(test):  # else it has nothing to say, as if its rows had never been
            folds.append((train, test))
    if not folds:
        raise ValueError("No fold has test rows with a positive sample_weight.")
    return folds


class _TestRows(NamedTuple):
    surprise: Floats  # their matrix less the training rows'
    shift: Floats  # of their mean, where the matrix leaves it out
    mass: Any


def _read_fold(table: Table, train: Indices, test: Indices) -> tuple[Estimate, _TestRows]:
    if (groups := table.groups) is not None:
        whole = replace(table, groups=None)
        return _stacked(
            _read_fold(whole, train[groups[train] == k], test[groups[test] == k])
            for k in range(len(table.group_names))
        )
    if table.reading.assume_centered:  # scikit-learn centres its folds even so
        table = replace(table, reading=replace(table.reading, assume_centered=False))
    training, testing, reading = table.take(train), table.take(test), table.reading
    fitted, p = training.estimate(), table.values.shape[1]
    S = np.nan_to_num(fitted.S, copy=False)
    shift: Floats = np.zeros(p)
    if table.covariates is not None and reading.is_linear:
        training, testing = training.adjusted(), testing.adjusted(by=training)
    if training.is_plain and testing.is_plain and not table.has_holes:
        # As in scikit-learn, each side of a fold is centred on its own mean, if it can be.
        location, deviations = training.moments()
        scale = np.where(deviations > 0, deviations, 1) if reading.standardize else 1
        rows, moved = testing.centred_rows() / scale, (testing.moments()[0] - location) / scale
        held: Floats = rows.T @ rows / len(rows)
        if len(test) < _FEWEST_ROWS:
            held += np.outer(moved, moved)
        else:
            shift = moved
    else:
        fewest = max(_FEWEST_ROWS, _EM_ROWS_PER_VARIABLE * p * (reading.missing == "em"))
        if testing.covariates is not None:  # which its own matrix would estimate afresh
            fewest = len(table.values)
        if len(test) < fewest or np.isnan(held := testing.matrix()).any():
            # The jackknife's pseudo-value: what the held-out rows add to the estimate.
            both = table.take(np.concatenate([train, test]))
            held = S + (np.nan_to_num(both.estimate().S) - S) * (both.mass / testing.mass)
    return fitted, _TestRows(held - S, shift, testing.mass)


def _stacked(folds: Iterable[tuple[Estimate, _TestRows]]) -> tuple[Estimate, _TestRows]:
    fitted, held = zip(*folds, strict=True)
    return Estimate.stack(fitted), _TestRows(*map(np.array, zip(*held, strict=True)))


class HeldOutLoss(Scorer):
    """Its values have a last axis: the test rows' loss ``<S, Θ> - logdet Θ``, and their weight."""

    needs_precisions = True

    def read(self, table: Table, draws: Sequence[Fold]) -> tuple[Estimate, _TestRows]:
        return _stacked(_read_fold(table, *fold) for fold in draws)

    def blank(self, m: int, k: int, p: int) -> Floats:
        return np.full((m, k, 2), np.nan)

    def enter(
        self,
        values: Floats,
        segment: Segment,
        fitted: Estimate,
        held_out: _TestRows,
        options: Options,
    ) -> None:
        surprise, shape = held_out.surprise[segment.rows], segment.gaps.shape
        with np.errstate(all="ignore"):  # a point without an answer holds anything
            assert segment.precisions is not None
            excess = np.einsum("m...ij,mk...ij->mk...", surprise, segment.precisions)
            losses = segment.losses + excess
            mass = held_out.mass[segment.rows].reshape(shape[0], 1, -1)
            total = np.broadcast_to(mass.sum(axis=2), shape)
            mean = (losses.reshape(*shape, -1) * mass).sum(axis=2) / total
        found = np.stack([np.where(np.isnan(segment.gaps), np.nan, mean), total], axis=2)
        values[segment.rows, segment.columns] = found

    def totals(self, scores: Scores) -> Floats:
        """What a search for two penalties minimises: the deviance of all test rows."""
        return scores.values.prod(axis=2).sum(axis=0)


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
        self.thrifty = search.n_variables > COSTLY_VARIABLES and search.deadline == math.inf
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
