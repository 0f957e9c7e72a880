"""How much each effect differs between people."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._types import Floats
from .within import Sums, by_length, invert


class Spread(NamedTuple):
    variances: Floats  # of the effects, between people
    #: For each outcome: how much more chance moves a person's effects than least squares supposes.
    inflation: Floats


def measure_spread(people: Sums, centred: Floats, B: Floats, targets: Floats) -> Spread:
    """By the method of moments, from the `centred` pairs and the pooled effects B.

    Each person pulls the pooled effects towards their own. The pulls vary by chance, and beyond
    that by how much people differ. No one is fitted alone, so people may have few pairs.
    """
    p = people.p
    inverse = invert(people.total().xx[0])
    pulls = inverse @ (targets - people.xx @ B)
    reach = inverse @ people.xx  # how a person's own effects show in their pulls

    by_chance = _chance_variances(people, centred, B, inverse)
    own_noise = people.residual_products(B).diagonal(0, 1, 2) / people.freedom[:, None]
    if_steady = np.einsum("kij,ji->k", reach, inverse) @ own_noise
    inflation = np.maximum(by_chance.sum(axis=(0, 1)) / if_steady, 1)
    if len(people) < 2:
        return Spread(np.zeros((p, p)), inflation)

    # The pooled effects have moved towards each person, by their share of the pairs.
    shares = people.freedom / people.freedom.sum()
    excess = pulls**2 / (1 - shares[:, None, None]) - by_chance
    # Between the best weights for small differences, 1, and for large ones, 1 / pairs².
    say = 1 / people.freedom
    excess *= say[:, None, None]
    design = np.tensordot(say, reach**2, axes=1)
    units = np.where(design.diagonal() > 0, design.diagonal(), 1)[:, None]
    variances = np.linalg.lstsq(design / units, excess.sum(axis=0) / units, rcond=None)[0]

    errors = 2 * np.tensordot(say**2, by_chance**2, axes=1) / units**2  # if people were alike
    is_own = np.eye(p, dtype=bool)
    for family in (is_own, ~is_own):
        variances[family] = _shrunk(variances[family], errors[family])
    return Spread(np.maximum(variances, 0), inflation)


def _chance_variances(people: Sums, centred: Floats, B: Floats, inverse: Floats) -> Floats:
    """Of each person's pulls, pair by pair, since shocks may be larger after extreme rows."""
    p = people.p
    leverages = (centred[:, :p] @ inverse) ** 2
    squares = (centred[:, p:] - centred[:, :p] @ B) ** 2
    counts = people.freedom.astype(int) + 1
    variances = np.empty((len(people), p, p))
    for members, pairs in by_length(counts):
        variances[members] = leverages[pairs].swapaxes(1, 2) @ squares[pairs]
    return variances * (counts / people.freedom)[:, None, None]


def _shrunk(estimates: Floats, errors: Floats) -> Floats:
    """Towards their mean, as far as their squared `errors` explain their scatter.

    Otherwise half of all effects would seem to differ between people who are alike.
    """
    real = max(estimates.var() - errors.mean(), 0)
    shares = np.divide(real, real + errors, out=np.ones(len(errors)), where=errors > 0)
    return estimates.mean() + shares * (estimates - estimates.mean())
