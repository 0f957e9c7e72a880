"""What loses pairs of rows, and what passes for memory."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..._data.regression import ROUNDING_VARIANCE
from ..._data.table import Table
from ..._runtime.errors import name_of, warn_caller
from ..._types import Floats, Indices
from ..._validation.labels import listing
from .centring import less_own_means, own_means
from .pairs import SeriesPairs
from .schedule import Schedule
from .timing import column_names, number_labels, read_columns
from .within import Sums, count_lags, invert, unbiased_effects

_FEWEST_PAIRS = 3
_LEAST_KEPT = 0.5  # of the pairs, by holes; one in twenty of twelve answers missing keeps 0.3
_LEAST_ADJACENT = 1 / 3  # of the rows that follow another: a diary answered less often is rare
_TO_BLAME = 0.5  # of the pairs lost to holes, which the columns that are named account for
_MOST_NAMED = 3
_HARMFUL_BIAS = 0.05  # in the effects on oneself, by removing means: about twenty rows each
_HARMFUL_MEMORY = 0.1  # in an effect on itself, by differences between runs
_SURE = 1e-4  # the chance that runs which are alike seem to differ


def check_pairs(series: Table, schedule: Schedule, n_pairs: int) -> None:
    """Refuse too few pairs and warn if most were lost, with the reason."""
    is_refused = n_pairs < _FEWEST_PAIRS
    reason = _lost_to_holes(series, schedule, n_pairs) or _lost_to_gaps(schedule)
    if is_refused:
        raise ValueError(
            f"X has {n_pairs} pairs of complete, consecutive rows within a run; it needs at least "
            f"{_FEWEST_PAIRS}. {reason or _lost_to_runs(series, schedule)}".strip()
        )
    if reason:
        warn_caller(f"Only {n_pairs} pairs of complete, consecutive rows are left. {reason}")


def _lost_to_holes(series: Table, schedule: Schedule, n_pairs: int) -> str | None:
    holes = np.isnan(series.values)
    is_answered: Any = ~holes.all(axis=1)  # an empty row is a missed prompt, and no loss
    is_possible = is_answered[schedule.before] & is_answered[schedule.after]
    n_possible = int(is_possible.sum())
    if n_pairs >= min(max(_LEAST_KEPT * n_possible, _FEWEST_PAIRS), n_possible):
        return None
    pair_holes = holes[schedule.before[is_possible]] | holes[schedule.after[is_possible]]
    worst = np.argsort(-pair_holes.sum(axis=0), kind="stable")
    for count in range(1, min(_MOST_NAMED, len(worst) - 1) + 1):
        n_without = int((~pair_holes[:, worst[count:]].any(axis=1)).sum())
        if n_without - n_pairs >= _TO_BLAME * (n_possible - n_pairs):
            names = " and ".join(name_of(int(j), series.labels) for j in worst[:count])
            return (
                f"A pair needs every variable in both rows. Without {names}, which many rows "
                f"lack, there would be {n_without}: drop what is seldom asked, or fill its holes."
            )
    return (
        f"A pair needs every variable in both rows, and holes cost {n_possible - n_pairs} of the "
        f"{n_possible}. They are spread over the columns, most in "
        f"{name_of(int(worst[0]), series.labels)}: use fewer variables, or fill the holes."
    )


def _lost_to_gaps(schedule: Schedule) -> str | None:
    if len(schedule.before) >= _LEAST_ADJACENT * schedule.n_neighbours:
        return None
    return (
        f"By times, {len(schedule.before)} of the {schedule.n_neighbours} rows that follow another "
        "do so after one step. If a step is longer, pass each row's number in the schedule as "
        "times, or leave times out to pair each row with the next."
    )


def _lost_to_runs(series: Table, schedule: Schedule) -> str:
    n_rows = len(series.values)
    n_runs = n_rows - schedule.n_neighbours
    if n_runs == 1:
        return ""
    return f"runs and subjects cut its {n_rows} rows into {n_runs} runs: check them."


def warn_of_short_means(pairs: SeriesPairs, X: Any, runs: Any) -> None:
    """Removing means of few rows, by covariates or beforehand, invents negative effects."""
    design = pairs.series.covariates
    if design is not None and _bias_of_covariates(pairs) > _HARMFUL_BIAS:
        names = listing([name for name, _ in pairs.series.coding])
        _warn_of_bias(f"The covariates {names} remove means of few rows each", "subjects")
        return
    values = np.asarray(pairs.series.values, dtype=float)
    variances = np.nanvar(values, axis=0)
    for argument, codes in _groupings(X, runs):
        n_runs = codes.max() + 1
        if n_runs < 2 or n_runs / len(values) <= _HARMFUL_BIAS:
            continue
        means = own_means(values, codes, n_runs)
        if (np.nanvar(means, axis=0) <= ROUNDING_VARIANCE * variances).all():
            _warn_of_bias("X has had the means of short runs removed", argument)
            return


def _bias_of_covariates(pairs: SeriesPairs) -> float:
    """The mean weight of a pair's later row in the fitted value of its earlier one."""
    basis = pairs.series.basis
    before = np.searchsorted(basis.rows, pairs.before)
    after = np.searchsorted(basis.rows, pairs.after)
    levels = basis.levels
    by_levels = (levels[before] == levels[after]) / np.bincount(levels)[levels[before]]
    by_numbers = np.einsum("ij,ij->i", basis.units[before], basis.units[after]) / len(levels)
    return float(np.mean(by_levels + by_numbers)) - 1 / len(levels)  # less the overall mean's


def _warn_of_bias(cause: str, argument: str) -> None:
    warn_caller(
        f"{cause}, which biases each variable's effect on itself downwards, by about one over "
        f"that number of rows. Pass the people or runs as {argument} instead, which corrects it."
    )


def _groupings(X: Any, runs: Any) -> list[tuple[str, Indices]]:
    """Each column of `runs`, with the argument that would give each of its values a mean."""
    columns = read_columns(X, runs, "runs")
    arguments = [f"subjects={name!r}" for name in column_names(X, runs)] or ["subjects"]
    return [(arguments[k], number_labels([column])[0]) for k, column in enumerate(columns)]


def warn_if_runs_differ(pairs: SeriesPairs, schedule: Schedule, X: Any, runs: Any) -> None:
    """Lasting differences between people predict the next row, as memory does."""
    p = pairs.n_variables
    for argument, codes in _groupings(X, runs):
        _, owners = np.unique(codes[pairs.before], return_inverse=True)
        n_owners = owners.max() + 1
        if n_owners < 2 or len(pairs) - n_owners <= 2 * p:
            continue
        values = pairs.table.adjusted().values
        values = values - values.mean(axis=0)
        pooled = invert(values[:, :p].T @ values[:, :p]) @ (values[:, :p].T @ values[:, p:])
        if not _means_differ(values[:, p:] - values[:, :p] @ pooled, owners):
            continue
        within = _effects_within(values, owners, schedule.places[pairs.before])
        excess = (pooled - within).diagonal()
        if excess.mean() > _HARMFUL_MEMORY or excess.max() > 2 * _HARMFUL_MEMORY:
            j = int(excess.argmax())
            warn_caller(
                "The runs differ in their means, which passes for temporal effects: the effect of "
                f"{name_of(j, pairs.labels)} on itself is {pooled[j, j]:.2f}, but "
                f"{within[j, j]:.2f} about each one's own mean. If they are people, or should each "
                f"have a mean, pass them as {argument}. For a trend, pass the time in covariates."
            )
            return


def _means_differ(residuals: Floats, owners: Indices) -> bool:
    """By an analysis of variance of each column, whose mean is zero."""
    counts = np.bincount(owners)
    between = counts @ own_means(residuals, owners, len(counts)) ** 2
    total = np.maximum((residuals**2).sum(axis=0), np.finfo(float).tiny)
    unexplained = np.clip(1 - between / total, 0, 1)
    chances = special.betainc((len(owners) - len(counts)) / 2, (len(counts) - 1) / 2, unexplained)
    return bool(chances.min() * len(chances) < _SURE)


def _effects_within(values: Floats, owners: Indices, places: Indices) -> Floats:
    counts = np.bincount(owners)
    centred = less_own_means(values, owners, len(counts))
    order = np.lexsort((places, owners))
    lags = (1 / counts) @ count_lags(owners[order], places[order], len(counts))
    freedom = np.array([len(owners) - len(counts)], dtype=float)
    return unbiased_effects(Sums((centred.T @ centred)[None], lags[None], freedom)).B
