"""Each ordinal column's ordered probit regression on the covariates, by Newton's method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._kernels.backend import kernels
from ..._kernels.twins.probit import HALVINGS, Derivatives
from ..._types import Floats, Indices
from ..._validation.samples import column_chunks

_RIDGE = 0.1  # of one row's information: it keeps finite the effect of a site where all say no
_MOST_STEPS = 50
# The gain in log-likelihood for each row at which the last step is taken. That step leaves an
# error of about this size in the parameters.
_SETTLED = 1e-10


class Answers(NamedTuple):
    """Ordinal items in rows that are sorted into runs of equal covariates."""

    codes: NDArray[np.int32]  # by item and row: the level, or -1 in a hole. No level is empty.
    counts: Floats  # by item and level, padded with zeros
    weights: Floats  # of the rows
    starts: Indices  # of the runs, and the last one's end
    units: Floats  # each run's covariates: centred, uncorrelated and of unit variance

    @property
    def n_cuts(self) -> Indices:
        return np.maximum(np.count_nonzero(self.counts, axis=1) - 1, 0)

    def plain_cuts(self) -> Floats:
        """The thresholds if covariates had no effect, padded with zeros."""
        below = self.counts.cumsum(axis=1)
        cuts = special.ndtri(below[:, :-1] / below[:, -1:])
        return np.where(self.counts[:, 1:] > 0, cuts, 0)

    def of_items(self, items: Indices) -> Answers:
        return self._replace(codes=self.codes[items], counts=self.counts[items])


def fit_probits(answers: Answers, n_threads: int) -> tuple[Floats, Floats]:
    """Each item's thresholds, and its slopes on the units."""
    n_runs, n_units = answers.units.shape
    cuts = answers.plain_cuts()
    most_cuts = cuts.shape[1]
    parameters = np.hstack([cuts, np.zeros((len(cuts), n_units))])
    varied = np.flatnonzero(answers.n_cuts)
    size = most_cuts + n_units
    for chunk in column_chunks(size * size + n_runs * (n_units + 1), len(varied)):
        items = varied[chunk]
        parameters[items] = _climb(answers.of_items(items), parameters[items], n_threads)
    return np.ascontiguousarray(parameters[:, :most_cuts]), parameters[:, most_cuts:]


def _climb(answers: Answers, parameters: Floats, n_threads: int) -> Floats:
    """All items step together, and each halves its own step until its likelihood rises."""
    n_items = len(parameters)
    heights = np.full(n_items, -np.inf)
    steps = np.zeros_like(parameters)
    n_halvings = np.zeros(n_items, int)
    n_steps = np.zeros(n_items, int)
    least_gains = _SETTLED * answers.counts.sum(axis=1)
    active = np.arange(n_items)
    while len(active):
        trials = parameters[active] + steps[active]
        reached, gradients, curvatures = _evaluate(answers.of_items(active), trials, n_threads)
        accepted = (reached >= heights[active]) | (n_halvings[active] == HALVINGS)
        refused = active[~accepted]
        steps[refused] /= 2
        n_halvings[refused] += 1

        moved = active[accepted]
        gradients = gradients[accepted]
        parameters[moved] = trials[accepted]
        heights[moved] = reached[accepted]
        steps[moved] = np.linalg.solve(curvatures[accepted], gradients[:, :, None])[:, :, 0]
        n_halvings[moved] = 0
        n_steps[moved] += 1

        is_climbing = (gradients * steps[moved]).sum(axis=1) > least_gains[moved]
        settled = moved[~is_climbing]
        parameters[settled] += np.nan_to_num(steps[settled])
        active = np.concatenate([refused, moved[is_climbing & (n_steps[moved] < _MOST_STEPS)]])
    return parameters


def _evaluate(
    answers: Answers, parameters: Floats, n_threads: int
) -> tuple[Floats, Floats, Floats]:
    """Each item's penalised log-likelihood, its gradient, and minus its Hessian."""
    units = answers.units
    n_cuts = answers.n_cuts
    cuts, slopes = np.hsplit(parameters, [answers.counts.shape[1] - 1])
    found = kernels.probit_derivatives(
        answers.codes,
        n_cuts,
        np.ascontiguousarray(cuts),
        slopes @ units.T,
        answers.starts,
        answers.weights,
        units,
        n_threads,
    )
    heights = found.height - _RIDGE * (slopes**2).sum(axis=1) / 2
    gradients = np.hstack([found.by_cut, found.by_effect @ units - _RIDGE * slopes])
    return heights, gradients, _curvatures(found, n_cuts, units)


def _curvatures(found: Derivatives, n_cuts: Indices, units: Floats) -> Floats:
    n_items, most_cuts, n_units = found.crossed.shape
    size = most_cuts + n_units
    matrices = np.zeros((n_items, size, size))
    cuts = np.arange(most_cuts)
    # Padding has no gradient, and a curvature of one keeps it in place.
    matrices[:, cuts, cuts] = np.where(cuts < n_cuts[:, None], found.cut_curvature, 1)
    matrices[:, cuts[:-1], cuts[1:]] = found.cut_coupling[:, :-1]
    matrices[:, cuts[1:], cuts[:-1]] = found.cut_coupling[:, :-1]
    matrices[:, :most_cuts, most_cuts:] = found.crossed
    matrices[:, most_cuts:, :most_cuts] = found.crossed.swapaxes(1, 2)
    by_unit = np.ascontiguousarray(units.T)
    # Of three factors, multiply out the two that give the smaller array.
    if n_units < n_items:
        products = (by_unit[:, None] * by_unit).reshape(n_units**2, len(units))
        of_slopes = found.effect_curvature @ products.T
    else:
        weighted = by_unit * found.effect_curvature[:, None]
        of_slopes = weighted.reshape(n_items * n_units, len(units)) @ units
    matrices[:, most_cuts:, most_cuts:] = of_slopes.reshape(n_items, n_units, n_units)
    matrices[:, most_cuts:, most_cuts:] += _RIDGE * np.eye(n_units)
    return matrices
