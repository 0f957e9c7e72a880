"""Reading a table without being told how: each column by its levels or by its ranks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Floats, Indices
from .correlations.mixed import resampled_mixed
from .correlations.ordinal import find_ordinal
from .information import Estimate, pair_information
from .rarity import shown_by_levels, shown_by_ties
from .reading import ORDINAL_METHODS
from .regression import normal_scores
from .table import Table


@dataclass(frozen=True, eq=False)
class AutoTable(Table):
    """A pair without a correlation is not refused: it has zero, and no information."""

    discount: Floats | None = None  # for memory; resamples inherit it, having lost the rows' order
    ranked: bool = False  # whether "mixed" takes the continuous columns' normal scores

    def read_by_column(self, chosen: Any) -> AutoTable:
        """With the `chosen` columns as ordinal, or else those that seem so."""
        flags = find_ordinal(self.counted().values, self.labels, self.categories, chosen, tied=True)
        method = "polychoric" if flags.all() else "mixed" if flags.any() else "nonparanormal"
        reading = replace(self.reading, method=method, ordinal=tuple(flags.tolist()))
        return replace(self, reading=reading, ranked=method == "mixed")

    def matrix(self) -> Floats:
        if not self.ranked:
            return super().matrix()
        values, weights = self.reading.counted(self.values, self.weights)
        values, continuous = values.copy(), ~np.array(self.reading.ordinal)
        values[:, continuous] = normal_scores(values[:, continuous], weights)
        return Table.matrix(replace(self.counted(), values=values))

    def estimate(self, *, unlink_constants: bool = False) -> Estimate:
        found = super().estimate(unlink_constants=unlink_constants)
        if (unknown := np.isnan(found.S)).any():
            information = np.where(unknown, 0, found.pair_information())
            found = replace(found, S=np.nan_to_num(found.S), information=information)
        return found

    def resampled(self, row_sets: Sequence[Indices]) -> Iterator[Estimate | ValueError]:
        values, reading = self.values, self.reading
        if not self.ranked or self.weights is not None or self.covariates is not None:
            yield from super().resampled(row_sets)
            return
        quick = resampled_mixed(values, np.array(reading.ordinal), row_sets, ranked=True)
        sizes, information = pair_information(values, self._counts(row_sets), reading)
        assert information is not None
        for rows, S, *rest in zip(row_sets, quick, sizes, information, strict=True):
            yield self.take(rows).checked_estimate() if S is None else Estimate(S, *rest)

    def _allow_for_rarity(self, found: Estimate, counts: Floats) -> Estimate:
        return found  # `information` does so for every pair

    def information(self, fitted: Estimate, row_sets: Sequence[Indices]) -> Floats:
        """Each pair's effective number of rows, in a stack of estimates from these rows."""
        rows, reading = fitted.information, self.reading
        if rows is None:
            rows = fitted.n_samples[:, None, None]
        if reading.method in (*ORDINAL_METHODS, "nonparanormal"):
            values, ordinal = np.asarray(self.values, dtype=float), np.array(reading.ordinal)
            counts = self._counts(row_sets)
            if self.weights is not None:
                counts *= self.weights / min(1.0, self.weights[self.weights > 0].mean())
            rows = rows * shown_by_levels(fitted.S, values, counts, ordinal)
            if reading.method == "nonparanormal" or self.ranked:
                rows = rows * shown_by_ties(fitted.S, values, counts, ~ordinal)
        return rows if self.discount is None else rows / self.discount

    def _counts(self, row_sets: Sequence[Indices]) -> Floats:
        return np.array([np.bincount(rows, minlength=len(self.values)) for rows in row_sets], float)

    def explain_reading(self) -> str:
        """For a summary: why `read_by_column` chose as it did."""
        ranks = "the normal scores of their ranks, which skew and wild rows cannot move"
        if self.reading.method == "mixed":
            return (
                "Pairs with an ordinal column get polychoric or polyserial correlations. "
                f"Continuous columns enter by {ranks} (nonparanormal)."
            )
        if self.reading.method == "polychoric":
            return "Every column is ordinal: a few levels stand for a continuous variable."
        return f"No column is ordinal, so all enter by {ranks}."
