"""The pairs of consecutive rows of one series, or of many people's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from ..._data.reading import Reading
from ..._data.table import Table
from ..._runtime.caching import cached_property
from ..._types import Floats, Indices, Labels
from .centring import Centred, less_own_means
from .schedule import Schedule
from .within import Sums


@dataclass(frozen=True, eq=False)
class Pairs:
    """Complete rows of `series` that are one step apart, in order of person, run and time.

    A resample draws units, which do not depend on each other much: people, or else pairs.
    """

    series: Table
    before: Indices
    after: Indices
    subjects: Indices | None  # each pair's person
    subject_ids: tuple[Any, ...]
    seconds: float | None  # in a step, if the times are dates

    def __len__(self) -> int:
        return len(self.before)

    @property
    def labels(self) -> Labels:
        return self.series.labels

    @property
    def n_variables(self) -> int:
        return self.series.values.shape[1]

    @property
    def n_subjects(self) -> int:
        return len(self.subject_ids)

    @property
    def n_units(self) -> int:
        return self.n_subjects or len(self)

    def take_units(self, units: Indices) -> Pairs:
        raise NotImplementedError

    def describe(self) -> str:
        rows = replace(self.series, reading=Reading()).describe()  # no pair has a hole
        text = f"{len(self)} pairs of complete, consecutive rows, out of {rows}"
        coding = self.series.categories.values()
        if any(isinstance(level, str) for levels in coding for level in levels):
            text += " Ordered words are numbered from 0, in equal steps."
        return text


@dataclass(frozen=True, eq=False)
class SeriesPairs(Pairs):
    """All pairs share one mean."""

    table: Table  # each row is [row before | row], standardised, and so are its covariates
    scale: Floats  # the standard deviations of the series, with n - 1

    @classmethod
    def of(cls, series: Table, schedule: Schedule) -> SeriesPairs:
        before, after = schedule.complete_pairs(series.values)
        adjusted = series.adjusted()
        location, deviations = adjusted.moments()
        counts = np.count_nonzero(~np.isnan(adjusted.values), axis=0)
        scale = deviations * np.sqrt(counts / (counts - 1))
        values = (adjusted.values - location) / scale
        design = series.covariates
        if design is not None:
            design = np.hstack([design[before], design[after]])
        paired = np.hstack([values[before], values[after]])
        table = Table(paired, Reading(standardize=False), covariates=design)
        return cls(series, before, after, None, (), schedule.seconds, table, scale)

    @property
    def values(self) -> Floats:
        return self.table.values

    def take(self, pairs: Indices) -> SeriesPairs:
        return replace(
            self, before=self.before[pairs], after=self.after[pairs], table=self.table.take(pairs)
        )

    def take_units(self, units: Indices) -> SeriesPairs:
        return self.take(units)

    def join(self, other: SeriesPairs) -> SeriesPairs:
        """These pairs, then another series'. Each keeps its own means, scale and covariates."""
        if self.labels != other.labels or self.n_variables != other.n_variables:
            raise ValueError("X and Y must have the same variables, in the same order.")
        tables = (self.table, other.table)
        design = None
        if any(table.covariates is not None for table in tables):
            design = linalg.block_diag(*map(_centred_design, tables))
        values = np.vstack([table.values for table in tables])
        n_rows = len(self.series.values)
        return replace(
            self,
            before=np.concatenate([self.before, n_rows + other.before]),
            after=np.concatenate([self.after, n_rows + other.after]),
            table=replace(self.table, values=values, covariates=design),
        )


def _centred_design(table: Table) -> Floats:
    if table.covariates is None:
        return np.empty((len(table.values), 0))
    return table.covariates - table.covariates.mean(axis=0)


@dataclass(frozen=True, eq=False)
class PeoplePairs(Pairs):
    """Each person has means of their own."""

    subjects: Indices
    row_subjects: Indices
    places: Indices  # of each pair's earlier row, in steps

    @classmethod
    def of(cls, series: Table, schedule: Schedule) -> PeoplePairs:
        assert schedule.subjects is not None
        before, after = schedule.complete_pairs(series.values)
        return cls(
            series,
            before,
            after,
            subjects=schedule.subjects[before],
            subject_ids=schedule.subject_ids,
            seconds=schedule.seconds,
            row_subjects=schedule.subjects,
            places=schedule.places[before],
        )

    def take_subjects(self, codes: Indices) -> PeoplePairs:
        """These people with all their rows. One who is listed twice counts as two."""
        rows, row_subjects = _members(self.row_subjects, codes, self.n_subjects)
        pairs, subjects = _members(self.subjects, codes, self.n_subjects)
        # A row keeps its rank among its person's rows, which finds it in each copy of them.
        rank = np.empty(len(self.row_subjects), dtype=np.intp)
        first_rows = np.searchsorted(row_subjects, np.arange(len(codes)))
        rank[rows] = np.arange(len(rows)) - first_rows[row_subjects]
        return PeoplePairs(
            self.series.take(rows),
            before=first_rows[subjects] + rank[self.before[pairs]],
            after=first_rows[subjects] + rank[self.after[pairs]],
            subjects=subjects,
            subject_ids=tuple(range(len(codes))),
            seconds=self.seconds,
            row_subjects=row_subjects,
            places=self.places[pairs],
        )

    def take_units(self, units: Indices) -> PeoplePairs:
        return self.take_subjects(units)

    @cached_property
    def centred(self) -> Centred:
        return Centred.of(self.series, self.row_subjects, self.n_subjects)

    def within(self, members: Indices) -> tuple[Floats, Sums]:
        """These people's pairs, standardised and less their own means, and each one's sums."""
        kept = np.isin(self.subjects, members)
        subjects = np.searchsorted(members, self.subjects[kept])
        values = self.centred.values / self.centred.scale
        paired = np.hstack([values[self.before[kept]], values[self.after[kept]]])
        centred = less_own_means(paired, subjects, len(members))
        return centred, Sums.of_each(centred, subjects, self.places[kept])

    def describe(self) -> str:
        return f"{self.n_subjects} people, with {super().describe()}"


def _members(owners: Indices, chosen: Indices, n_owners: int) -> tuple[Indices, Indices]:
    """The items of each chosen owner in turn, and for each item its owner's place in `chosen`."""
    by_owner = np.argsort(owners, kind="stable")
    counts = np.bincount(owners, minlength=n_owners)
    starts = counts.cumsum() - counts
    taken = counts[chosen]
    places = np.repeat(np.arange(len(chosen)), taken)
    ranks = np.arange(len(places)) - (taken.cumsum() - taken)[places]
    return by_owner[starts[chosen][places] + ranks], places
