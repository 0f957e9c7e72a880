"""Two groups as one pool of units, from which a comparison deals its permutations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._data.intake import check_weights
from ..._data.serial import serial_discount
from ..._types import Floats, Indices
from ..._validation.covariates import stack_covariates
from ..._validation.groups import naming
from ..._validation.row_index import warn_if_reordered
from ..._validation.subsets import join_rows
from .draws import Resampler, fit_to_data
from .intake import ByRow, is_temporal, read_for_refits
from .refits import Refitter, TableRefitter
from .two_groups import Group, Part, first_labels


@dataclass(frozen=True, eq=False)
class PooledGroups:
    refitter: Refitter
    in_first: Any  # for each unit, whether it is X's; those come first
    origins: Indices  # for each unit, its subject in its own group, or else its row there
    has_subjects: bool

    @classmethod
    def of(cls, estimator: Any, first: Group, second: Group) -> PooledGroups:
        has_subjects = first.subjects is not None
        if is_temporal(estimator) and not has_subjects:
            refitter = _read_two_series(estimator, first, second)
        else:
            refitter = _read_joined(estimator, first, second)
        labels = first_labels(first.parts + second.parts) or refitter.labels
        rows = refitter.source_rows
        in_first = rows < first.n_rows
        for name, counts in ("X", in_first), ("Y", ~in_first):
            if not counts.any():
                raise ValueError(f"{name} has no {refitter.unit_name} that count in a fit.")
        origins = np.concatenate([_origins_of_rows(first), _origins_of_rows(second)])[rows]
        return cls(replace(refitter, labels=labels), in_first, origins, has_subjects)

    @property
    def groups(self) -> list[Indices]:
        """The units of X, and those of Y."""
        return [np.flatnonzero(self.in_first), np.flatnonzero(~self.in_first)]

    def bundles(self, block_size: int, paired: bool) -> list[Indices]:
        """For each group, the subject or block that each unit moves with, numbered from 0.

        If `paired`, partners share a number.
        """
        if paired:
            together = self._in_blocks(self.origins, block_size)
            return [together[units] for units in self.groups]
        return [self._in_blocks(self.origins[units], block_size) for units in self.groups]

    def _in_blocks(self, origins: Indices, size: int) -> Indices:
        """Blocks of that size, or just enough longer to use all."""
        distinct, first_seen, positions = np.unique(origins, return_index=True, return_inverse=True)
        if not self.has_subjects and self.refitter.has_arrows:
            # Pairs of rows come in order of time, which the caller's rows need not.
            positions = np.argsort(np.argsort(first_seen))[positions]
        n_blocks = len(distinct) // size
        ends = np.arange(1, n_blocks + 1) * len(distinct) // n_blocks
        return np.searchsorted(ends, positions, side="right")

    def resampler(self) -> Resampler:
        """Fit each group, as the estimator would fit it alone."""
        if self.refitter.serial and isinstance(self.refitter, TableRefitter):
            return self._resampler_with_memory()
        fits = [(units, fit_to_data(self.refitter, units)) for units in self.groups]
        return Resampler(self.refitter, fits)

    def _resampler_with_memory(self) -> Resampler:
        """Read as one series, the step from X to Y would pass for a long memory."""
        table = self.refitter.data
        fits = []
        discounts = []
        for units in self.groups:
            discounts.append(serial_discount(table.take(units)))
            fits.append((units, fit_to_data(self._with_discount(discounts[-1]), units)))
        # A permutation cuts the series, so it must inherit a memory. With the mean of the two, the
        # test rejected too often when only their memories differed.
        return Resampler(self._with_discount(np.maximum(*discounts)), fits)

    def _with_discount(self, discount: Floats) -> Refitter:
        return replace(self.refitter, data=replace(self.refitter.data, discount=discount))


def _origins_of_rows(group: Group) -> Indices:
    return np.arange(group.n_rows) if group.subjects is None else group.subjects


def _read_two_series(estimator: Any, first: Group, second: Group) -> Refitter:
    """Each keeps its own means and scale, or a difference in those would pass for arrows."""
    refitters = []
    for part in first.parts + second.parts:
        given = ByRow(times=part.times, runs=part.runs, covariates=part.covariates)
        with naming(part.name):
            refitters.append(read_for_refits(estimator, part.table, given))
    x, y = refitters
    source_rows = np.concatenate([x.source_rows, first.n_rows + y.source_rows])
    n_rows = first.n_rows + second.n_rows
    return replace(x, data=x.data.join(y.data), source_rows=source_rows, n_source_rows=n_rows)


def _read_joined(estimator: Any, first: Group, second: Group) -> Refitter:
    parts = first.parts + second.parts
    subjects = None
    if is_temporal(estimator):
        assert first.subjects is not None
        assert second.subjects is not None
        subjects = np.concatenate([first.subjects, len(first.subject_ids) + second.subjects])
    given = ByRow(
        times=_joined_column(parts, "times"),
        runs=_joined_column(parts, "runs"),
        subjects=subjects,
        sample_weight=_joined_weights(parts),
        covariates=_joined_covariates(parts),
    )
    return read_for_refits(estimator, _joined_tables([part.table for part in parts]), given)


def _joined_tables(tables: Sequence[Any]) -> Any:
    """By halves, so that many subjects are not copied again and again."""
    if len(tables) == 1:
        return tables[0]
    half = len(tables) // 2
    return join_rows(_joined_tables(tables[:half]), _joined_tables(tables[half:]))


def _given_for_all(parts: Sequence[Part], argument: str) -> list[Any]:
    """Each part's value of an argument; nothing if none has one."""
    values = [getattr(part, argument) for part in parts]
    given = [value for value in values if value is not None]
    if 0 < len(given) < len(values):
        raise ValueError(f"{argument} must be given for both X and Y.")
    return given


def _joined_column(parts: Sequence[Part], argument: str) -> np.ndarray | None:
    columns = _given_for_all(parts, argument)
    try:
        return np.concatenate(columns) if columns else None
    except TypeError:
        raise ValueError(f"{argument} must be of one type in X and Y.") from None


def _joined_weights(parts: Sequence[Part]) -> Floats | None:
    if all(part.sample_weight is None for part in parts):
        return None
    weights: list[Floats] = []
    for part in parts:
        warn_if_reordered(part.table, part.sample_weight, "sample_weight")
        if part.sample_weight is None:
            weights.append(np.ones(part.n_rows))
        else:
            weights.append(check_weights(part.sample_weight, part.n_rows))
    return np.concatenate(weights)


def _joined_covariates(parts: Sequence[Part]) -> Any:
    covariates = _given_for_all(parts, "covariates")
    return stack_covariates(covariates or None, {part.name: part.table for part in parts})
