"""What the tests need to know of a table, beyond its correlations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._data.effective_rows import effective_rows
from ..._data.information import Estimate
from ..._data.table import Table
from ..._runtime.memory import ensure_memory
from ..._types import Floats, Indices
from .columns import UnitColumns, discounts_with_holes
from .imperfect import column_noise
from .selection import Refinements

# Held at once, as measured, with the fit that follows.
_DENSE_MATRICES = 14
_MORE_BY_PAIR = 9  # where pairs differ in their information
_COPIES_OF_SAMPLES = 5
# The fit holds two float32 matrices of the variables on the graph's cycles, which are most of them.
_FIT_BYTES_FOR_PAIR = 5


def dense_bytes(table: Table) -> int:
    """The memory that testing and fitting need, given the p x p matrix."""
    count = _DENSE_MATRICES
    if not table.gives_columns:
        count += _MORE_BY_PAIR
    return count * 8 * table.values.shape[1] ** 2


def ensure_room(table: Table, *, from_columns: bool) -> None:
    n, p = table.values.shape
    if from_columns:
        needed = _COPIES_OF_SAMPLES * 8 * n * p + _FIT_BYTES_FOR_PAIR * p * p
        advice = (
            "Keep fewer columns, such as those that vary most, or choose one penalty and call "
            "gista.solve_data(X, alpha, standardize=True)."
        )
    else:
        needed = dense_bytes(table)
        advice = (
            "Keep fewer columns. A table without holes needs far less with method='nonparanormal', "
            "unless it has serial=True, weights or a matrix of signs."
        )
    ensure_memory(needed, f"a network of {p} variables", advice)


def unit_columns(table: Table, information: float) -> UnitColumns:
    """Of a table that `gives_columns`."""
    scored = table.scored()
    return UnitColumns.of(scored.values, scored.row_weights(), information)


def read_for_tests(
    table: Table, fitted: Estimate, row_sets: Sequence[Indices]
) -> tuple[Floats, Refinements]:
    """Each pair's information and the refinements, for a stack of estimates from these rows."""
    if table.gives_columns:
        return _read_columns(table, fitted, row_sets)
    information = effective_rows(table, fitted, row_sets)
    if not len(table.values):  # a precomputed matrix
        return information, Refinements()
    noise = None
    if fitted.information is not None:
        weights = table.row_weights()
        n_rows = np.array([weights[rows].sum() for rows in row_sets]) - table.n_covariates
        noise = column_noise(fitted.information, np.maximum(n_rows, fitted.n_samples))
    discounts = _discount_continuous_pairs(table, fitted, row_sets, information)
    return information, Refinements(noise, discounts)


def _read_columns(
    table: Table, fitted: Estimate, row_sets: Sequence[Indices]
) -> tuple[Floats, Refinements]:
    information = np.empty((len(row_sets), 1, 1))
    evened = fitted.S.copy()
    discounts = np.empty_like(evened)
    for sample, rows in enumerate(row_sets):
        plain = unit_columns(table.take(rows), fitted.n_samples[sample])
        columns = plain.evened()
        if columns is not plain:
            evened[sample] = columns.correlations()
        information[sample] = columns.information
        discounts[sample] = columns.all_discounts(evened[sample])
    if table.discount is not None:
        information = information / table.discount
    return information, Refinements(discounts=discounts, evened=evened)


def _discount_continuous_pairs(
    table: Table, fitted: Estimate, row_sets: Sequence[Indices], information: Floats
) -> Floats | None:
    """As far as `information` has not allowed for their ties already."""
    continuous = np.flatnonzero(~np.array(table.reading.ordinal))
    if len(continuous) < 2 or callable(table.reading.method):
        return None
    among = np.ix_(continuous, continuous)
    if table.discount is not None:
        information = information * table.discount
    kept = information / np.maximum(fitted.pair_information(), np.finfo(float).tiny)
    discounts = np.ones(fitted.S.shape)
    for sample, rows in enumerate(row_sets):
        scored = table.take(rows).scored(continuous)
        found = discounts_with_holes(scored.values, scored.row_weights(), fitted.S[sample][among])
        discounts[sample][among] = np.maximum(found * kept[sample][among], 1)
    return discounts
