"""The rows of two groups as one table, with all that follows a row."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.intake import check_weights
from .._types import Floats, Indices, Labels
from .._validation.covariates import stack_covariates
from .._validation.frames import count_variables, labels_of
from .._validation.groups import tables_by_group
from .._validation.labels import mismatch, row_order, warn_if_reordered
from .._validation.samples import read_samples, warn_if_covariance
from .._validation.subsets import as_table, join_rows, take


@dataclass(frozen=True, eq=False)
class TwoGroups:
    """Each group's tables: one for each subject, or else just one."""

    tables: tuple[list[Any], list[Any]]
    subjects: bool

    @classmethod
    def read(cls, X: Any, Y: Any, paired: bool) -> TwoGroups:
        if not isinstance(paired, bool | np.bool_):
            raise ValueError(f"paired must be True or False, got {paired!r}.")
        first, second = tables_by_group(X, None, None), tables_by_group(Y, None, None)
        if first and second:
            if paired and first.keys() == second.keys() and list(first) != list(second):
                raise ValueError(
                    "Partners go by position, but Y has X's subjects in another order: pass "
                    "{name: Y[name] for name in X}."
                )
            both = cls(_subjects(first, second), True)
        elif first or second:
            raise ValueError(
                "X and Y must be two tables, or two lists with a table for each subject, but "
                f"only {'X' if first else 'Y'} is such a list."
            )
        else:
            both = cls(([as_table(X)], [as_table(Y, "Y")]), False)
        for table in both.tables[0] + both.tables[1]:
            if table.shape[0] == table.shape[1]:
                with suppress(TypeError, ValueError):  # the fit names what is not a number
                    warn_if_covariance(table, read_samples(table)[0])
        if paired:
            both._check_partners()
        return both

    def _check_partners(self) -> None:
        (X, *_), (Y, *_) = self.tables
        n, m = map(len, self.tables) if self.subjects else (X.shape[0], Y.shape[0])
        if n != m:
            units = "subjects" if self.subjects else "rows"
            raise ValueError(f"paired=True needs partners, but X has {n} {units} and Y has {m}.")
        if not self.subjects and hasattr(Y, "iloc"):
            warn_if_reordered(X, Y.iloc[:, :1], "Y")

    @property
    def lengths(self) -> list[Indices]:
        return [np.array([table.shape[0] for table in group]) for group in self.tables]

    @property
    def labels(self) -> Labels:
        return _first_labels(self.tables[0] + self.tables[1])

    def rows(self) -> Any:
        return _join(self.tables[0] + self.tables[1])

    def weights(self, pair: Any) -> Floats | None:
        if pair is None:
            return None
        weights = []
        for table, own in self._by_table(pair, "sample_weight"):
            warn_if_reordered(table, own, "sample_weight")
            weights.append(check_weights(1 if own is None else own, table.shape[0]))
        return np.concatenate(weights)

    def covariates(self, pair: Any) -> Any:
        if pair is None:
            return None
        tables, parts = zip(*self._by_table(pair, "covariates"), strict=True)
        if any(part is None for part in parts):
            raise ValueError("covariates must be given for both X and Y.")
        names = [
            f"{name}[{k}]" if self.subjects else name
            for name, group in zip("XY", self.tables, strict=True)
            for k in range(len(group))
        ]
        return stack_covariates(parts, dict(zip(names, tables, strict=True)))

    def _by_table(self, pair: Any, name: str) -> list[tuple[Any, Any]]:
        """Each table, with its part of an argument."""
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise ValueError(f"{name} must be a pair: that of X, and that of Y.")
        parts: list[tuple[Any, Any]] = []
        for tables, given in zip(self.tables, pair, strict=True):
            own = given if self.subjects and given is not None else [given] * len(tables)
            if not isinstance(own, tuple | list | np.ndarray) or len(own) != len(tables):
                raise ValueError(f"{name} must be a pair of lists, with an entry for each subject.")
            parts += zip(tables, own, strict=True)
        return parts


def _subjects(first: dict[Any, Any], second: dict[Any, Any]) -> tuple[list[Any], list[Any]]:
    """The subjects' tables, with their columns in one order."""
    groups = [{key: as_table(table) for key, table in own.items()} for own in (first, second)]
    every = [*groups[0].values(), *groups[1].values()]
    labels, p = _first_labels(every), count_variables(every[0])
    for name, group in zip("XY", groups, strict=True):
        for key, table in group.items():
            subject, own = f"Subject {key!r} of {name}", labels_of(table)
            if (count := count_variables(table)) != p:
                raise ValueError(f"{subject} has {count} variables, but the first of X has {p}.")
            if not table.shape[0]:
                raise ValueError(f"{subject} has no rows.")
            if own and labels and own != labels:
                if (order := row_order(own, labels)) is None:
                    raise ValueError(f"{subject} {mismatch(own, labels)}.")
                group[key] = take(table, (slice(None), order))
    return list(groups[0].values()), list(groups[1].values())


def _first_labels(tables: Sequence[Any]) -> Labels:
    return next(filter(None, map(labels_of, tables)), None)


def _join(tables: Sequence[Any]) -> Any:
    """By halves, so that many subjects are not copied again and again."""
    half = len(tables) // 2
    return join_rows(_join(tables[:half]), _join(tables[half:])) if half else tables[0]
