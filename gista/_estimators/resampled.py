"""Fits to many resamples of one table, solved as stacks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._data.information import Estimate
from .._data.table import Table
from .._engine.walk import walk
from .._models.plain.model import PlainModel
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._selection.search import in_stacks
from .._types import Floats, Indices

_ROWS_AT_ONCE = 2**21  # indices that a stack may hold


class Refit(NamedTuple):
    """What a fit to one resample found."""

    precision: Floats  # dense, with the variables on any scale
    alpha: float
    warnings: tuple[str, ...] = ()


def as_refit(precision: Floats, alpha: float, gap: float, options: Options) -> Refit:
    notes = ("The final fit did not reach tol. Raise tol.",) if gap > options.tol else ()
    return Refit(precision, float(alpha), notes)


def refit_stacks(
    model: Any, table: Table, row_sets: Sequence[Indices], n_threads: int | None
) -> Iterator[Refit | ValueError]:
    """Each set's fit, or its error."""
    options = model._options()
    options = options._replace(n_threads=n_threads or options.n_threads)
    table = replace(table, values=np.ascontiguousarray(table.values))  # rows are gathered faster so
    n, p = table.values.shape
    for sets in in_stacks(row_sets, p, 1 + _ROWS_AT_ONCE // n):
        with table.limit_blas():
            read = list(table.resampled(sets))
        sound = {i: one for i, one in enumerate(read) if isinstance(one, Estimate)}
        if sound:
            fitted = Estimate.stack(list(sound.values()))
            fits = iter(model._fit_stack(table, fitted, [sets[i] for i in sound], options))
        yield from (next(fits) if isinstance(one, Estimate) else one for one in read)


def fit_stack_at(
    fitted: Estimate, penalty: PenaltyPattern, alphas: Floats, options: Options
) -> list[Refit | ValueError]:
    fits: list[Refit | ValueError] = []
    penalty = penalty.with_floor(fitted.floor())
    for found in walk(PlainModel(), fitted.S, penalty, alphas[:, None], options, precisions=True):
        assert found.precisions is not None
        for precision, gap in zip(found.precisions[:, 0], found.gaps[:, 0], strict=True):
            fit = as_refit(precision, alphas[len(fits)], gap, options)
            fits.append(found.outcomes[len(fits), 0] if math.isnan(gap) else fit)
    return fits
