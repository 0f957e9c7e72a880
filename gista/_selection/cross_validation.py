"""Folds, and the loss of their held-out rows as a scorer."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import (
    KFold,
    RepeatedKFold,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
)

from .._data.information import Estimate
from .._data.table import Table
from .._engine.walk import Segment
from .._problem.options import Options
from .._types import Floats, Indices
from .._validation.samples import refuse_columns
from .scoring import Scorer, Scores

Fold = tuple[Indices, Indices]

LOSS = 0  # of the test rows: <S, Θ> - logdet Θ
MASS = 1  # their weight
DIAGONAL = slice(2, None)  # of Θ

_FEWEST_ROWS = 10  # that can stand alone: centred on their own mean, fewer hide their spread
_EM_ROWS_PER_VARIABLE = 2  # with fewer, the likelihood that EM climbs may have no maximum
# These place the rows by their number and order alone, so they can be shown any of them.
_BLIND_SPLITTERS = (KFold, StratifiedKFold, RepeatedKFold, ShuffleSplit, TimeSeriesSplit)


def split_rows(table: Table, splitter: Any, y: Any, params: dict[str, Any]) -> Iterable[Any]:
    """The splitter's splits, as if the rows that lack a covariate had been dropped."""
    if table.covariates is None or params or type(splitter) not in _BLIND_SPLITTERS:
        return splitter.split(table.values, y, **params)
    rows = np.flatnonzero(~np.isnan(table.covariates).any(axis=1))
    splits = splitter.split(rows, None if y is None else np.asarray(y)[rows])
    return [(rows[train], rows[test]) for train, test in splits]


def make_folds(table: Table, splits: Iterable[Any], penalize_diagonal: bool) -> list[Fold]:
    """The training and test rows of each split that has both, less those of zero weight."""
    splits = list(splits)
    if not splits:
        raise ValueError("cv gave no folds. A generator of splits can be used only once.")
    rows = np.arange(len(table.values))
    variables = table.variables()
    counts = table.row_weights() > 0
    # Standardising leaves a constant column no correlation, and a penalty gives it a variance.
    may_be_constant = penalize_diagonal or table.reading.standardize
    folds = []
    for k, split in enumerate(splits):
        train, test = (rows[side][counts[side]] for side in map(np.asarray, split))
        if not len(train):
            raise ValueError(f"Fold {k} has no training rows with a positive sample_weight.")
        if table.groups is not None:
            _check_groups(table.groups, len(table.group_names), train, test)
        lowest = np.fmin.reduce(variables[train])
        highest = np.fmax.reduce(variables[train])
        where = f"in the training rows of fold {k}. Drop it"
        problem = f"has no values {where}, or shuffle the folds"
        refuse_columns(np.isnan(lowest), table.labels, problem)
        if not may_be_constant:
            remedy = "shuffle the folds, or set penalize_diagonal=True"
            refuse_columns(lowest == highest, table.labels, f"is constant {where}, {remedy}")
        if len(test):  # else it has nothing to say, as if its rows had never been
            folds.append((train, test))
    if not folds:
        raise ValueError("No fold has test rows with a positive sample_weight.")
    return folds


def _check_groups(groups: Indices, n_groups: int, train: Indices, test: Indices) -> None:
    training_rows = np.bincount(groups[train], minlength=n_groups)
    test_rows = np.bincount(groups[test], minlength=n_groups)
    if training_rows.min() < 2 or not test_rows.all():
        raise ValueError(
            "Every fold needs two training rows and a test row of each group. Use fewer "
            "folds, or criterion='ebic'."
        )


class _TestRows(NamedTuple):
    surprise: Floats  # their matrix less the training rows'
    shift: Floats  # of their mean, where the matrix leaves it out
    mass: Any


def _read_fold(table: Table, train: Indices, test: Indices) -> tuple[Estimate, _TestRows]:
    groups = table.groups
    if groups is not None:
        ungrouped = replace(table, groups=None)
        return _stacked(
            _read_fold(ungrouped, train[groups[train] == k], test[groups[test] == k])
            for k in range(len(table.group_names))
        )
    if table.reading.assume_centered:  # scikit-learn centres its folds even so
        table = replace(table, reading=replace(table.reading, assume_centered=False))
    training = table.take(train)
    testing = table.take(test)
    fitted = training.estimate()
    S = np.nan_to_num(fitted.S, copy=False)
    if table.reading.is_linear:
        testing = testing.adjusted(by=training)
        training = training.adjusted()
    correlation = testing.reading.correlation
    # Other readings have no units that the training rows could lend to the test rows.
    if table.gives_columns and correlation.is_linear and not correlation.takes_log_ratios:
        held, shift = _in_training_units(testing.scored(), training.scored())
        return fitted, _TestRows(held - S, shift, testing.mass)
    own = _own_matrix(testing)
    if own is not None:
        surprise = own - S
    else:  # the jackknife's pseudo-value: what the held-out rows add to the estimate
        both = table.take(np.concatenate([train, test]))
        surprise = (np.nan_to_num(both.estimate().S) - S) * (both.mass / testing.mass)
    return fitted, _TestRows(surprise, np.zeros(len(S)), testing.mass)


def _in_training_units(testing: Table, training: Table) -> tuple[Floats, Floats]:
    """The test rows' covariance, and the shift of their mean that it leaves out.

    As in scikit-learn, each side of a fold is centred on its own mean, if it can be.
    """
    location, deviations = training.moments()
    scale = np.where(deviations > 0, deviations, 1) if training.reading.standardize else 1
    rows = testing.centred_rows() / scale
    covariance = rows.T @ rows / len(rows)
    shift = (testing.moments()[0] - location) / scale
    if len(rows) < _FEWEST_ROWS:
        return covariance + np.outer(shift, shift), np.zeros(len(shift))
    return covariance, shift


def _own_matrix(testing: Table) -> Floats | None:
    """None unless the test rows can estimate it by themselves."""
    n, p = testing.values.shape
    if testing.covariates is not None:  # whose effects they would estimate afresh
        return None
    if n < _FEWEST_ROWS or (testing.reading.missing == "em" and n < _EM_ROWS_PER_VARIABLE * p):
        return None
    matrix = testing.matrix()
    return None if np.isnan(matrix).any() else matrix


def _stacked(folds: Iterable[tuple[Estimate, _TestRows]]) -> tuple[Estimate, _TestRows]:
    fitted, held = zip(*folds, strict=True)
    return Estimate.stack(fitted), _TestRows(*map(np.array, zip(*held, strict=True)))


class HeldOutLoss(Scorer):
    """Its values have a last axis, which `LOSS`, `MASS` and `DIAGONAL` index."""

    @property
    def needs_precisions(self) -> bool:
        return True

    def read(self, table: Table, draws: Sequence[Fold]) -> tuple[Estimate, _TestRows]:
        return _stacked(_read_fold(table, *fold) for fold in draws)

    def blank(self, n_draws: int, n_penalties: int, p: int) -> Floats:
        return np.full((n_draws, n_penalties, DIAGONAL.start + p), np.nan)

    def enter(
        self,
        values: Floats,
        segment: Segment,
        fitted: Estimate,
        held_out: _TestRows,
        options: Options,
    ) -> None:
        assert segment.precisions is not None
        n_folds, n_penalties = segment.gaps.shape
        by_group = (n_folds, n_penalties, -1)
        surprise = held_out.surprise[segment.rows]
        masses = held_out.mass[segment.rows].reshape(n_folds, 1, -1)
        mass = masses.sum(axis=2)
        diagonals = segment.precisions.diagonal(axis1=-2, axis2=-1)
        found = values[segment.rows, segment.columns]
        with np.errstate(all="ignore"):  # a point without an answer holds anything
            excess = np.einsum("m...ij,mk...ij->mk...", surprise, segment.precisions)
            losses = (segment.losses + excess).reshape(by_group)
            found[..., LOSS] = (losses * masses).sum(axis=2) / mass
        found[..., MASS] = mass
        found[..., DIAGONAL] = diagonals.reshape(*by_group, diagonals.shape[-1]).max(axis=2)
        found[np.isnan(segment.gaps)] = np.nan

    def totals(self, scores: Scores) -> Floats:
        """The deviance of all test rows."""
        return (scores.values[..., LOSS] * scores.values[..., MASS]).sum(axis=0)
