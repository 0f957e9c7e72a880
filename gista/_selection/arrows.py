"""Choosing a temporal network by the tests of `edge_tests`.

Each variable is tested against each variable of the row before, given its own past and its other
causes. Entry (i, j) of every matrix here is about the effect of j on i.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._problem.deadline import Deadline
from .._types import Floats, Indices
from .edge_tests.columns import pair_discounts
from .edge_tests.from_matrices import z_given_neighbours
from .edge_tests.levels import cut_for, odds_from_count, q_values
from .edge_tests.statistic import RIDGE

_MOST_DROPS = 2  # an arrow that has been dropped this often stays out, which ends every cycle
# An arrow is tested once, where an edge is tested at both ends, and a correlated variable can stand
# in for the true cause. At the full level, up to 1.5 times the rate asked for were false.
_LEVEL_SPENT = 2 / 3
# A z for all effects on oneself together. Above it they all stay, as the tests suppose they do.
_CLEAR_MEMORY = 3.5
_NORMAL_FREEDOM = 1e8  # with so many degrees of freedom, Student's t is a z score


class Arrows(NamedTuple):
    is_chosen: np.ndarray
    z: Floats  # of every effect, chosen or not
    q: Floats  # NaN where there is no arrow
    is_finished: bool  # False if time ran out


@dataclass(frozen=True, eq=False)
class ArrowTests:
    """Regressions, among which the p x p effects are shared out in order.

    Each has a correlation matrix that begins with its possible causes.
    """

    S: Floats  # a stack
    matrices: Indices  # the one of each regression
    positions: Indices  # of each one's outcome in it
    n_rows: float  # of each regression
    n_pairs: float
    freedom: Floats  # of each effect's standard error
    discounts: Floats | None = None  # of each effect's z squared

    @classmethod
    def of_series(cls, S: Floats, n_pairs: float) -> ArrowTests:
        """A regression for each variable, from the covariance of ``[row before | row]``."""
        p = len(S) // 2
        freedom = np.full((p, p), _NORMAL_FREEDOM)
        positions = p + np.arange(p)
        return cls(as_correlations(S[None]), np.zeros(p, int), positions, n_pairs, n_pairs, freedom)

    @classmethod
    def given_precision(cls, S: Floats, n_pairs: float, theta: Floats) -> ArrowTests:
        """One regression for all variables, by generalised least squares.

        Linked variables show part of each other's shocks, which then no longer hide an effect.
        """
        p = len(theta)
        whole = np.empty((1, p * p + 1, p * p + 1))
        whole[0, :-1, :-1] = np.kron(theta, S[:p, :p])
        whole[0, -1, :-1] = whole[0, :-1, -1] = (theta @ S[p:, :p]).ravel()
        whole[0, -1, -1] = np.vdot(theta, S[p:, p:])
        freedom = np.full((p, p), n_pairs)  # theta is known from no more
        only = np.zeros(1, int)
        return cls(as_correlations(whole), only, only + p * p, p * n_pairs, n_pairs, freedom)

    @classmethod
    def of_people(cls, S: Floats, n_pairs: float, variances: Floats, n_people: float) -> ArrowTests:
        """Also from the `variances` that the unpenalised effects have over samples of people.

        What they have beyond least squares' own comes from differences between people. Each outcome
        gets the matrix that would give the same effects with that much doubt.
        """
        p = len(S) // 2
        inverse = np.linalg.inv(S[:p, :p] + RIDGE * np.eye(p))
        effects = S[p:, :p] @ inverse
        noise = S.diagonal()[p:] - np.einsum("ij,ij->i", effects, S[p:, :p])
        if_alike = np.outer(noise, inverse.diagonal()) / n_pairs
        excess = np.maximum(variances - if_alike, 0)

        doubts = np.tile(inverse, (p, 1, 1))
        doubts[:, np.arange(p), np.arange(p)] += excess * n_pairs / noise[:, None]
        stack = np.empty((p, p + 1, p + 1))
        stack[:, :p, :p] = np.linalg.inv(doubts)
        across = np.einsum("ijk,ik->ij", stack[:, :p, :p], effects)
        stack[:, :p, p] = across
        stack[:, p, :p] = across
        stack[:, p, p] = noise + np.einsum("ij,ij->i", effects, across)

        # Only the excess is estimated from as few as the people (Satterthwaite's rule). Where it
        # came out low by chance, that of the other effects shows how much of the doubt it may be.
        ratios = excess / if_alike
        ratios = np.maximum(ratios, ratios.mean())
        share = ratios / (1 + ratios)
        freedom = max(n_people - 1, 1) / np.maximum(share**2, 1 / _NORMAL_FREEDOM)
        return cls(as_correlations(stack), np.arange(p), np.full(p, p), n_pairs, n_pairs, freedom)

    def by_regression(self, effects: np.ndarray) -> np.ndarray:
        """A view of a p x p matrix, with a row for each regression."""
        return effects.reshape(len(self.matrices), -1)

    def z(self, regressions: Indices, is_cause: np.ndarray) -> Floats:
        """The scores in these regressions, each given the other causes in it."""
        causes = self.by_regression(is_cause)[regressions]
        width = causes.shape[1]
        is_given = np.zeros((len(causes), self.S.shape[1]), bool)
        is_given[:, :width] = causes
        scores, _ = z_given_neighbours(
            self.S, self.matrices[regressions], self.positions[regressions], is_given, self.n_rows
        )
        t = scores[:, :width]
        if self.discounts is not None:
            t = t / np.sqrt(self.by_regression(self.discounts)[regressions])
        freedom = self.by_regression(self.freedom)[regressions]
        return np.copysign(np.sqrt((freedom - 0.5) * np.log1p(t**2 / freedom)), t)


def as_correlations(S: Floats) -> Floats:
    """Of a stack. A constant is correlated with nothing."""
    variances = S.diagonal(0, 1, 2)
    units = np.sqrt(np.where(variances > 0, variances, 1))
    correlations = S / (units[:, :, None] * units[:, None, :])
    steps = np.arange(S.shape[1])
    correlations[:, steps, steps] = 1
    return correlations


def shared_scale_inflation(past: Floats, residuals: Floats) -> float:
    """How much more the effects vary than least squares supposes, if wild rows follow wild rows."""
    earlier = (_standardised(past) ** 2).mean(axis=1)
    later = (_standardised(residuals) ** 2).mean(axis=1)
    return max(float(np.mean(earlier * later)), 1)


def arrow_discounts(past: Floats, present: Floats) -> Floats:
    """Above 1 where an effect rests on a few wild rows that happen to follow each other."""
    causes = _standardised(past)
    outcomes = _standardised(present - causes * (causes * present).mean(axis=0))
    n = len(past)
    return pair_discounts(outcomes.T**2 @ causes**2 / n, outcomes.T @ causes / n, n)


def _standardised(centred: Floats) -> Floats:
    variances = (centred**2).mean(axis=0)
    return centred / np.sqrt(np.where(variances > 0, variances, 1))


def select_arrows(
    tests: ArrowTests, fdr: float, deadline: Deadline, start: np.ndarray | None = None
) -> Arrows:
    """Add and drop arrows, one in each regression in a round, until all are on the right side."""
    p = len(tests.freedom)
    is_own = np.eye(p, dtype=bool)
    is_cause = is_own.copy()
    if start is not None:
        is_cause |= start
    most_causes = (tests.n_pairs - 1) / 2  # with more, the residuals would soon vanish
    drops = np.zeros((p, p), int)
    z = np.empty((p, p))
    tests.by_regression(z)[:] = tests.z(np.arange(len(tests.matrices)), is_cause)
    while True:
        margins = z**2 - cut_for(fdr, _odds(is_cause & ~is_own)) ** 2
        has_room = is_cause.sum(axis=1, keepdims=True) + 1 <= most_causes
        may_enter = has_room & (drops < _MOST_DROPS)
        gains = np.where(is_cause, -margins, np.where(may_enter, margins, 0))
        gains[is_own] = 0
        gains = tests.by_regression(gains)
        unsettled = np.flatnonzero(gains.max(axis=1) > 0)
        if not len(unsettled) or deadline.has_passed():
            break
        flipped = np.zeros((p, p), bool)
        tests.by_regression(flipped)[unsettled, gains[unsettled].argmax(axis=1)] = True
        drops += flipped & is_cause
        is_cause ^= flipped
        tests.by_regression(z)[unsettled] = tests.z(unsettled, is_cause)

    q = np.full((p, p), np.nan)
    between = is_cause & ~is_own
    q[between] = q_values(z[between], _odds(between)[between])
    # Effects on oneself are far likelier, so they are a family of their own. With odds of 1 for
    # all p, these are Benjamini and Hochberg's own q-values.
    own_q = q_values(z.diagonal(), 1.0)
    has_memory = abs(z.trace()) / np.sqrt(p) > _CLEAR_MEMORY
    q[is_own] = np.where(has_memory | (own_q <= fdr), own_q, np.nan)
    return Arrows(~np.isnan(q), z, q, is_finished=not len(unsettled))


def _odds(is_arrow: np.ndarray) -> Floats:
    p = len(is_arrow)
    return _LEVEL_SPENT * odds_from_count(is_arrow.sum() - is_arrow, p * (p - 1))
