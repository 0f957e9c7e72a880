"""Folds, and the loss of their held-out rows as a scorer."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.information import Estimate
from .._data.table import Table
from .._engine.walk import Segment
from .._problem.options import Options
from .._types import Floats, Indices
from .._validation.samples import refuse_columns
from .scoring import Scorer, Scores

Fold = tuple[Indices, Indices]

_FEWEST_ROWS = 10  # that can stand alone: centred on their own mean, fewer hide their spread
_EM_ROWS_PER_VARIABLE = 2  # with fewer, the likelihood that EM climbs may have no maximum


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

    @property
    def needs_precisions(self) -> bool:
        return True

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
