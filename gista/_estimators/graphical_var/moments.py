"""The covariance of the pairs of rows, which is all that a fit sees of one series or of many."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._data.information import Estimate
from ..._models.temporal.lasso import Lagged
from ..._models.temporal.model import refuse_foretold
from ..._models.temporal.pairs import Pairs, PeoplePairs, SeriesPairs
from ..._models.temporal.people import FEWEST_PAIRS, Group
from ..._runtime.errors import warn_caller
from ..._runtime.memory import ensure_memory
from ..._runtime.threads import blas_limit
from ..._types import Floats, Indices
from ..._validation.samples import refuse_columns

_WORK_MATRICES = 24  # of p x p, beside the coefficients of each alpha
_MATRICES_FOR_EACH_PERSON = 20
_CUBES = 8  # of p x p x p, since with people each outcome is tested on a matrix of its own


class Moments(NamedTuple):
    estimate: Estimate  # of [row before | row], standardised
    means: Floats  # of those columns
    scale: Floats  # what the variables were divided by
    group: Group | None = None  # if there are people
    members: Indices | None = None  # the people in `group`


def pair_moments(pairs: Pairs) -> Moments:
    if isinstance(pairs, PeoplePairs):
        return _of_people(pairs)
    assert isinstance(pairs, SeriesPairs)
    p = pairs.n_variables
    constant = np.isin(np.arange(p, 2 * p), pairs.table.adjusted().constant_columns())
    refuse_columns(constant, pairs.labels, "is constant in the rows that follow another: drop it")
    ensure_memory(8 * _WORK_MATRICES * p * p, f"a series of {p} variables", "Use fewer.")
    with pairs.table.limit_blas():
        return Moments(pairs.table.estimate(), pairs.table.moments()[0], pairs.scale)


@blas_limit(1)
def _of_people(pairs: PeoplePairs) -> Moments:
    p = pairs.n_variables
    counts = np.bincount(pairs.subjects, minlength=pairs.n_subjects)
    members = np.flatnonzero(counts > 1)  # a lone pair is its own mean
    _refuse_too_few(int((counts[members] - 1).sum()), pairs)
    matrices = _WORK_MATRICES + _MATRICES_FOR_EACH_PERSON * pairs.n_subjects + _CUBES * p
    what = f"{pairs.n_subjects} people's series of {p} variables"
    ensure_memory(8 * matrices * p * p, what, "Use fewer variables.")

    centred, sums = pairs.within(members)
    total = sums.total()
    products = total.products[0] / total.freedom[0]
    problem = "is constant within each person, in the rows that make pairs: drop it"
    refuse_columns((products.diagonal().reshape(2, p) == 0).any(axis=0), pairs.labels, problem)
    refuse_foretold(Lagged(products), pairs.labels)
    group = Group.of(sums, centred)
    if not group.is_unbiased:
        warn_caller(_describe_bias(counts[members].mean()))
    return Moments(group.estimate(), np.zeros(2 * p), pairs.centred.scale, group, members)


def _refuse_too_few(n_left: int, pairs: PeoplePairs) -> None:
    p = pairs.n_variables
    if n_left <= p + 2:
        raise ValueError(
            f"Each person's means use up one of their pairs of consecutive rows. That leaves "
            f"{n_left} of the {len(pairs)} pairs of {pairs.n_subjects} people, too few for {p} "
            "variables. People need at least three rows in a row: check subjects and times, or "
            "use fewer variables."
        )


def _describe_bias(n_pairs: float) -> str:
    if n_pairs < FEWEST_PAIRS:
        remedy = f"It takes at least {FEWEST_PAIRS}, and ten are safe."
    else:
        remedy = (
            "Strong memory or many variables need longer series. If there is a trend, pass the "
            "time in covariates."
        )
    return (
        f"The people have {n_pairs:.1f} pairs of consecutive rows each, too few to correct the "
        "bias of short series reliably. The effects, above all those of a variable on itself, may "
        f"be far off. {remedy}"
    )
