"""`GraphicalLassoEBIC.fit` for many resamples of one table, solved as stacks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.correlations import Table, refuse_undefined
from .._inputs.correlations.repeated import resampled_pearson
from .._inputs.options import Options
from .._inputs.penalties import PenaltyPattern
from .._inputs.samples import check_columns
from .._models.plain.walk import walk_paths
from .._types import Floats, Indices
from .base import Refit
from .chunks import in_stacks
from .criterion import Criterion
from .doubts import Choice, dependence, dependence_in_table
from .statistics import blas_for, estimate_matrix, is_plain

_ROWS_AT_ONCE = 2**21  # indices that a stack may hold


class _Resample(NamedTuple):
    S: Floats
    grid: Floats
    n_samples: float
    dependence: list[Warning]


@dataclass(frozen=True, eq=False)
class Refitter:
    """The checked settings of one estimator. Its `table` has no rows."""

    table: Table
    standardize: bool
    alphas: int | ArrayLike
    min_ratio: float
    criterion: Criterion
    penalty: PenaltyPattern
    options: Options

    def __call__(
        self, values: Floats, row_sets: Iterable[Indices], n_threads: int | None
    ) -> Iterator[Refit | ValueError]:
        options = self.options._replace(n_threads=n_threads or self.options.n_threads)
        values = np.ascontiguousarray(values)  # rows are gathered far faster so
        for sets in in_stacks(row_sets, values.shape[1], 1 + _ROWS_AT_ONCE // len(values)):
            with blas_for(values):
                stack = list(self._read_all(values, sets))
            fits = iter(self._fit([one for one in stack if isinstance(one, _Resample)], options))
            yield from (next(fits) if isinstance(one, _Resample) else one for one in stack)

    def _read_all(self, values: Floats, sets: list[Indices]) -> Iterator[_Resample | ValueError]:
        plain = self.standardize and is_plain(values, self.table.recipe)
        matrices = resampled_pearson(values, sets) if plain else [None] * len(sets)
        for rows, S in zip(sets, matrices, strict=True):
            if S is None:
                yield self._read(values, rows)
            else:
                grid = self.penalty.grid(S, self.alphas, self.min_ratio)
                yield _Resample(S, grid, len(rows), dependence(S, len(rows), self.table.labels))

    def _read(self, values: Floats, rows: Indices) -> _Resample | ValueError:
        table = replace(self.table, values=values.take(rows, axis=0))
        recipe, holes = table.recipe, table.recipe.missing != "raise"
        try:
            S = estimate_matrix(table.values, None, recipe, self.standardize)
            # A constant column shows in S, which is cheaper to search, unless log-ratios hide it.
            if recipe.method == "clr" or np.isnan(S).any() or not S.diagonal().all():
                check_columns(table.values, table.labels, allow_nan=holes, allow_constant=False)
                refuse_undefined(S, table.labels)
        except ValueError as error:
            return error.with_traceback(None)  # whose frames hold the rows
        grid = self.penalty.grid(S, self.alphas, self.min_ratio)
        n_samples = table.effective_rows if holes else len(rows)
        return _Resample(S, grid, n_samples, dependence_in_table(table, S))

    def _fit(self, stack: list[_Resample], options: Options) -> list[Refit | ValueError]:
        if not stack:
            return []
        S, grids, sizes = (np.array([one[field] for one in stack]) for field in range(3))
        fits: dict[int, Refit | ValueError] = {}
        choices: dict[int, Choice] = {}
        for i, scan in enumerate(self.criterion.scan(S, grids, sizes, self.penalty, options)):
            try:
                choices[i] = scan.choice()
            except ValueError as error:
                fits[i] = error
        if not (chosen := list(choices)):
            return list(fits.values())
        alphas = np.array([choice.alpha for choice in choices.values()])[:, None]
        for final in walk_paths(S[chosen], alphas, self.penalty, options, precisions=True):
            i = chosen[final.matrix]
            if final.error is not None:
                fits[i] = final.error
                continue
            assert final.precisions is not None
            dependent = stack[i].dependence
            doubts = [*dependent, *choices[i].doubts(bool(dependent))]
            if final.gaps[0] > options.tol:
                doubts.append(UserWarning("The final fit did not reach tol. Raise tol or alphas."))
            precision = self.criterion.kept(final.precisions[0], S[i], sizes[i])
            fits[i] = Refit(np.array(precision), choices[i].alpha, tuple(map(str, doubts)))
        return [fits[i] for i in range(len(stack))]
