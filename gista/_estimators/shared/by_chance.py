"""What the estimators share that judge each pair by what chance alone would give it."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from ..._data.diagnostics.pairs import describe_contradiction, describe_unknown_pairs
from ..._data.reading import Reading
from ..._data.serial import serial_discount
from ..._data.table import Table
from ..._problem.options import Options, check_options
from ..._problem.patterns import PenaltyPattern
from .resampled import SampleFit, Stack, StackingEstimator

_FEWEST_ROWS = 2  # as the weights count them


class ChanceEstimator(StackingEstimator):
    """Adds `fdr`, `serial`, `weights`, `signs` and `max_time`, and reads any ordinary table."""

    fdr: float
    serial: bool | None
    max_time: float | None

    def _reading(self) -> Reading:
        return replace(super()._reading(), serial=self.serial, by_pair=True)

    def _read(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, covariates: Any = None
    ) -> Table:
        if not (isinstance(self.fdr, Real) and 0 < float(self.fdr) < 1):
            raise ValueError(f"fdr must lie strictly between 0 and 1, got {self.fdr!r}.")
        table = super()._read(X, y, sample_weight, covariates)
        if self.covariance is not None:
            return table
        if table.mass < _FEWEST_ROWS:
            raise ValueError(
                f"The rows count for only {table.mass:.3g} in all, so any correlation could be "
                "chance. Scale sample_weight so that it sums to the number of observations."
            )
        self._ensure_room(table)
        if self.serial:
            return replace(table, discount=serial_discount(table))
        return table

    def _ensure_room(self, table: Table) -> None:
        """Refuse, before any p x p matrix is formed, a table whose fit cannot fit in memory."""
        raise NotImplementedError

    def _options(self) -> Options:
        return check_options(tol=self.tol, n_threads=self.n_threads, max_time=self.max_time)

    def _penalty(self, table: Table) -> PenaltyPattern:
        p = table.values.shape[1]
        return PenaltyPattern.checked(self.weights, False, p, table.labels, self.signs)

    def _fits_stacks(self, table: Table) -> bool:
        # Each resample has a time limit of its own.
        return super()._fits_stacks(table) and self.max_time is None

    def _check_matrices(self, stack: Stack) -> list[bool]:
        """Before the fit. Says which samples have linearly dependent columns."""
        is_dependent = stack.check_dependence()
        for sample in range(len(stack)):
            stack.warn(sample, describe_unknown_pairs(stack.table, stack.fitted[sample]))
        return is_dependent

    def _check_fits(self, stack: Stack, fits: list[SampleFit], is_dependent: list[bool]) -> None:
        for sample, fit in enumerate(fits):
            if not (is_dependent[sample] or sample in stack.errors):  # one cause, one warning
                S = stack.fitted.S[sample]
                stack.warn(sample, describe_contradiction(stack.table, S, fit.precision))
