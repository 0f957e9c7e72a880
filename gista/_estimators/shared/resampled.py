"""One path from a table to its fit, and from many resamples of it to theirs.

A single fit is a stack of one. So both are read, checked and fitted by the same code.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._data.diagnostics.dependence import describe_dependence
from ..._data.information import Estimate
from ..._data.table import Table
from ..._engine.walk import walk
from ..._models.plain.model import PlainModel
from ..._problem.options import Options
from ..._problem.patterns import PenaltyPattern
from ..._selection.search import in_stacks
from ..._types import Floats, Indices
from .base import NetworkEstimator, warn_all

_ROWS_AT_ONCE = 2**21  # indices that a stack may hold


class SampleFit(NamedTuple):
    """The fit to one sample of a stack."""

    precision: Any  # with the variables on any scale; dense for a resample
    alpha: float  # to report; NaN if the penalty is no single number
    solution: Any = None  # for the whole table: the solver's result, with its proof
    details: Any = None  # for the whole table: whatever else the estimator's `_keep` needs


class Refit(NamedTuple):
    """What a fit to one resample found."""

    precision: Floats
    alpha: float
    warnings: tuple[str, ...] = ()


@dataclass(eq=False)
class Stack:
    """Samples of one table that are fitted together: resamples, or else the whole table alone."""

    table: Table
    fitted: Estimate  # with a leading axis of samples
    row_sets: Sequence[Indices]
    is_whole: bool = False
    warnings: dict[int, list[str]] = field(default_factory=lambda: defaultdict(list))
    errors: dict[int, ValueError] = field(default_factory=dict)

    @classmethod
    def whole(cls, table: Table) -> Stack:
        fitted = Estimate.stack([table.checked_estimate()])
        return cls(table, fitted, [np.arange(len(table.values))], is_whole=True)

    def __len__(self) -> int:
        return len(self.row_sets)

    def rows(self, sample: int) -> Indices | None:
        """None for all rows, which spares a copy of the table."""
        return None if self.is_whole else self.row_sets[sample]

    def warn(self, sample: int, warning: Any) -> None:
        """Warn the caller of a single fit at once, and keep a resample's warning for its report."""
        if not warning:
            return
        if self.is_whole:
            warn_all([warning])
        else:
            self.warnings[sample].append(str(warning))

    def refuse(self, sample: int, error: ValueError) -> None:
        """Raise the error of a single fit, and keep a resample's first."""
        if self.is_whole:
            raise error
        self.errors.setdefault(sample, error)

    def check_dependence(self) -> list[bool]:
        """Warn of linearly dependent columns, and say which samples have some."""
        found = []
        for sample, S in enumerate(self.fitted.S):
            text = describe_dependence(self.table, S, self.rows(sample))
            self.warn(sample, text)
            found.append(bool(text))
        return found

    def solve_at(
        self, pattern: PenaltyPattern, alphas: Floats, options: Options
    ) -> list[SampleFit]:
        """Solve each sample at its own alpha. The pattern must hold any floors."""
        if self.is_whole:
            model = PlainModel([self.table.labels])
            alpha = float(alphas[0])
            solution = model.solve(self.fitted.S[0], pattern.select(0), alpha, 0, options, None)
            return [SampleFit(solution.sparse_precision, alpha, solution)]
        fits: list[SampleFit] = []
        grids = alphas[:, None]
        for segment in walk(PlainModel(), self.fitted.S, pattern, grids, options, precisions=True):
            assert segment.precisions is not None
            for precision, gap in zip(segment.precisions[:, 0], segment.gaps[:, 0], strict=True):
                sample = len(fits)
                self.check_gap(sample, gap, options, segment.outcomes.get((sample, 0)))
                fits.append(SampleFit(precision, float(alphas[sample])))
        return fits

    def check_gap(self, sample: int, gap: float, options: Options, outcome: Any = None) -> None:
        """Of a resample's final solve. `outcome` may be the error that it ended in."""
        if math.isnan(gap):
            is_error = isinstance(outcome, ValueError)
            self.refuse(sample, outcome if is_error else ValueError("The fit found no answer."))
        elif gap > options.tol:
            self.warn(sample, "The final fit did not reach tol. Raise tol.")


class StackingEstimator(NetworkEstimator):
    """An estimator that can fit many resamples at once."""

    def _fit_stack(self, stack: Stack, options: Options) -> list[SampleFit]:
        """A fit for each sample. That of a sample which the stack has refused is ignored."""
        raise NotImplementedError

    def _keep(self, stack: Stack, fit: SampleFit) -> None:
        """Set the fitted attributes from the whole table's fit."""
        raise NotImplementedError

    def _fit(self, table: Table) -> None:
        options = self._options()
        stack = Stack.whole(table)
        (fit,) = self._fit_stack(stack, options)
        self._keep(stack, fit)

    def _fits_stacks(self, table: Table) -> bool:
        # EM and functions warn by themselves, which a stack could not pin on one resample.
        return table.reading.missing != "em" and not callable(table.reading.method)


def refit_stacks(
    model: StackingEstimator, table: Table, row_sets: Sequence[Indices], n_threads: int | None
) -> Iterator[Refit | ValueError]:
    """Each set's fit, or its error."""
    options = model._options()
    options = options._replace(n_threads=n_threads or options.n_threads)
    table = replace(table, reading=replace(table.reading, n_threads=options.n_threads))
    table = replace(table, values=np.ascontiguousarray(table.values))  # rows are gathered faster so
    n, p = table.values.shape
    for sets in in_stacks(row_sets, p, 1 + _ROWS_AT_ONCE // n):
        with table.limit_blas():
            outcomes: list[Any] = list(table.resampled(sets))
        sound = [k for k, outcome in enumerate(outcomes) if isinstance(outcome, Estimate)]
        if sound:
            fitted = Estimate.stack([outcomes[k] for k in sound])
            stack = Stack(table, fitted, [sets[k] for k in sound])
            for sample, fit in enumerate(model._fit_stack(stack, options)):
                refit = Refit(fit.precision, fit.alpha, tuple(stack.warnings[sample]))
                outcomes[sound[sample]] = stack.errors.get(sample, refit)
        yield from outcomes
