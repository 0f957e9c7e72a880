"""How much each effect differs between people."""

from __future__ import annotations

import numpy as np

from ..._types import Floats
from .within import Sums, invert


def effect_variances(people: Sums, pulls: Floats, noise: Floats) -> Floats:
    """Each effect's variance between people, by the method of moments.

    `pulls` are each person's products of earlier rows and residuals, at the pooled effects, and
    `noise` the variances of their residuals. Pulls vary by chance, and beyond that by how much
    people differ. No one is fitted alone, so people may have fewer pairs than there are variables.
    """
    if len(people) < 2:
        return np.zeros((people.p, people.p))
    inverse = invert(people.total().xx[0])
    moves = inverse @ pulls
    reach = inverse @ people.xx  # how a person's own effects show in their moves
    by_chance = np.einsum("kij,ji->ki", reach, inverse)

    # Between the best weights for small differences, 1, and for large ones, 1 / pairs².
    say = 1 / people.freedom
    # The pooled effects have moved towards each person, by their share of the pairs.
    shares = people.freedom / people.freedom.sum()
    excess = moves**2 / (1 - shares[:, None, None]) - by_chance[:, :, None] * noise[:, None]
    excess *= say[:, None, None]
    design = np.tensordot(say, reach**2, axes=1)
    units = np.where(design.diagonal() > 0, design.diagonal(), 1)[:, None]
    variances = np.linalg.lstsq(design / units, excess.sum(axis=0) / units, rcond=None)[0]

    errors = len(people) * excess.var(axis=0, ddof=1) / units**2
    is_own = np.eye(people.p, dtype=bool)
    for family in (is_own, ~is_own):
        variances[family] = _shrunk(variances[family], errors[family])
    return np.maximum(variances, 0)


def _shrunk(estimates: Floats, errors: Floats) -> Floats:
    """Towards their mean, as far as their squared `errors` explain their scatter.

    Otherwise half of all effects would seem to differ between people who are alike.
    """
    real = max(estimates.var() - errors.mean(), 0)
    shares = np.divide(real, real + errors, out=np.ones(len(errors)), where=errors > 0)
    return estimates.mean() + shares * (estimates - estimates.mean())
