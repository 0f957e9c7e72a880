"""Many people's series, whose effects scatter about the group's.

This is a mixed model for each variable, with independent random slopes. As in `lasso.py`, a row is
predicted by ``row before @ B``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._data.information import Estimate
from ..._types import Floats
from .spread import Spread, measure_spread
from .within import Effects, Sums, invert, unbiased_effects

_PRIOR_PAIRS = 10  # a person's noise leans on the group's as if that had been seen in so many more
#: For each person, on average. With fewer, the correction is as large as the effects and unstable.
FEWEST_PAIRS = 4
_MOST_FEEDBACK = 0.5  # which the correction reaches with two pairs each


@dataclass(frozen=True, eq=False)
class Group:
    """The unpenalised fit to all people."""

    people: Sums  # of those with at least two pairs
    targets: Floats  # each person's `xy`, with what centring took from it put back
    is_unbiased: bool  # False if the rows were too few to find what that was
    feedback: float  # by which finding it enlarges the errors
    spread: Spread
    B: Floats  # the mean of people's effects
    errors: Floats  # the variances of B's entries, over samples of people
    residuals: Floats  # each person's products of the shocks, at their own effects
    n_people: float  # what the people are worth, if some have more say than others

    @classmethod
    def of(cls, people: Sums, centred: Floats) -> Group:
        """`centred` holds the pairs behind the sums."""
        pooled = unbiased_effects(people.total())
        # The correction follows from the effects, and so adds part of their errors again.
        feedback = 1 / (1 - min(abs(pooled.correction), _MOST_FEEDBACK))
        targets = people.xy + _own_losses(people, pooled)
        spread = measure_spread(people, centred, pooled.B, targets)
        is_long_enough = bool(people.freedom.mean() + 1 >= FEWEST_PAIRS)
        if not is_long_enough:
            spread = spread._replace(variances=np.zeros(pooled.B.shape))

        # Pooling gives most say to those who vary most, whose effects are not typical.
        B = np.empty(pooled.B.shape)
        errors = np.empty(B.shape)
        own_effects = np.empty(targets.shape)
        overfit = np.empty((len(people), people.p))  # what own effects take from the shocks
        say = np.zeros(len(people))
        for outcome, noise in enumerate(pooled.noise.diagonal() * spread.inflation):
            variances = spread.variances[:, outcome]
            precisions, scores = _evidence(people, targets[:, :, outcome], variances, noise)
            B[:, outcome] = invert(precisions.sum(axis=0)) @ scores.sum(axis=0)
            scores -= precisions @ B[:, outcome]
            errors[:, outcome] = feedback**2 * _jackknife(precisions, scores)
            own_effects[:, :, outcome] = B[:, outcome] + variances * scores
            diagonals = precisions.diagonal(0, 1, 2)
            overfit[:, outcome] = noise * (diagonals @ variances)
            say += diagonals.sum(axis=1) / diagonals.sum()

        return cls(
            people,
            targets,
            is_unbiased=is_long_enough and pooled.is_settled,
            feedback=feedback,
            spread=spread,
            B=B,
            errors=errors,
            residuals=people.residual_products(own_effects) + overfit[:, None] * np.eye(people.p),
            n_people=say.sum() ** 2 / (say**2).sum(),
        )

    @property
    def n_pairs(self) -> float:
        """What the pairs are worth, after each person's means."""
        return float(self.people.freedom.sum())

    @property
    def noise(self) -> Floats:
        """The covariance of the shocks."""
        return self.residuals.sum(axis=0) / self.n_pairs

    def estimate(self) -> Estimate:
        """The covariance of pairs of rows whose least squares would give `B` and `noise`."""
        past = self.people.total().xx[0] / self.n_pairs
        across = past @ self.B
        later = self.noise + self.B.T @ across
        S = np.block([[past, across], [across.T, later]])
        return Estimate((S + S.T) / 2, self.n_pairs)

    def edge_inflation(self) -> Floats:
        """How much more each partial correlation of the shocks varies than if people were alike."""
        count = len(self.people)
        if count < 2:
            return np.ones(self.B.shape)
        theta = invert(self.noise)
        unit = np.sqrt(theta.diagonal())
        units = np.outer(unit, unit)
        products = theta @ self.residuals @ theta / units
        squares = products.diagonal(0, 1, 2)
        correlations = theta / units
        # Each person's pull on each correlation, by the delta method.
        pulls = products - correlations * (squares[:, :, None] + squares[:, None, :]) / 2
        observed = (pulls**2).sum(axis=0) * count / (count - 1)
        expected = self.n_pairs * (1 - correlations**2) ** 2
        np.fill_diagonal(expected, np.inf)
        return np.maximum(self.feedback * observed / np.maximum(expected, np.finfo(float).eps), 1)

    def own_effects(self, B: Floats) -> Floats:
        """Each person's expected effects, given their rows, if people scatter about `B`."""
        people = self.people
        squares = np.maximum(self.residuals.diagonal(0, 1, 2), 0)
        noise = squares + _PRIOR_PAIRS * self.noise.diagonal()
        noise /= people.freedom[:, None] + _PRIOR_PAIRS
        noise *= self.spread.inflation
        pulls = self.targets - people.xx @ B
        own = np.empty(pulls.shape)
        for outcome in range(people.p):
            variances = self.spread.variances[:, outcome]
            system = people.xx * variances + noise[:, outcome, None, None] * np.eye(people.p)
            scores = np.linalg.solve(system, pulls[:, :, outcome, None])[:, :, 0]
            own[:, :, outcome] = B[:, outcome] + variances * scores
        return own


def _own_losses(people: Sums, pooled: Effects) -> Floats:
    """What centring took from each person's `xy`, in proportion to their own shocks' variance."""
    squares = np.maximum(people.residual_products(pooled.B).diagonal(0, 1, 2), 0)
    loudness = squares / np.outer(people.freedom, pooled.noise.diagonal())
    return people.lost_products(pooled.B, pooled.noise) * loudness[:, None]


def _evidence(
    people: Sums, targets: Floats, variances: Floats, noise: float
) -> tuple[Floats, Floats]:
    """What each person tells of the group's effects on one outcome.

    Gives the precision of their own least squares as an estimate of those, and its product with
    that estimate. However long their series, the precision stays under ``1 / variances``.
    """
    system = people.xx * variances + noise * np.eye(people.p)
    solved = np.linalg.solve(system, np.concatenate([people.xx, targets[:, :, None]], axis=2))
    return solved[:, :, :-1], solved[:, :, -1]


def _jackknife(precisions: Floats, scores: Floats) -> Floats:
    """The variances of the group's effects, from how far they move without each person."""
    count = len(scores)
    if count < 2:
        return np.zeros(scores.shape[1])
    moves = np.einsum("kij,kj->ki", invert(precisions.sum(axis=0) - precisions), scores)
    return (count - 1) * moves.var(axis=0)
