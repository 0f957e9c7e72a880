"""How many consecutive rows to keep together, in a series with memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._data.diagnostics.memory import describe_memory, warn_if_serial
from ..._data.serial import typical_discount
from ..._data.table import Table
from ..._runtime.errors import warn_caller
from ..._types import Indices
from .._reports import check_count
from .refits import Refitter, TableRefitter

_MEMORIES_IN_A_BLOCK = 6  # so that little of the dependence reaches across a block's ends
_FEWEST_BLOCKS = 5  # of a series


def settle_block_size(block_size: int | None, refitter: Refitter, series: Sequence[Indices]) -> int:
    """The caller's choice, or else the estimator's. If there is none, warn of rows with memory.

    `series` holds the units of each separate series, such as the groups of a comparison.
    """
    shortest = min(map(len, series))
    if block_size is not None:
        check_count("block_size", block_size)
        if block_size >= max(shortest, 2):
            where = "of the smallest group" if len(series) > 1 else "of X"
            raise ValueError(
                f"block_size must be less than the {shortest} {refitter.unit_name} {where}, got "
                f"{block_size}."
            )
        return int(block_size)
    own_size = refitter.own_block_size(shortest)
    if own_size is not None:
        return own_size
    is_independent = refitter.serial is not None and not refitter.serial
    table = None if is_independent else refitter.numbers()
    if table is None or shortest < 2 or table.values.shape[1] < 2:
        return 1

    table = _as_separate_series(table, series)
    memory = max(typical_discount(part) for part in table.by_group())
    size = min(round(_MEMORIES_IN_A_BLOCK * memory), shortest // _FEWEST_BLOCKS)
    if refitter.serial:
        return max(size, 1)
    warn_if_serial(
        table,
        f"Pass block_size={max(size, 2)} to keep neighbouring rows together, or block_size=1 to "
        "say that the rows are independent.",
    )
    return 1


def warn_if_memory_remains(refitter: Refitter, series: Sequence[Indices]) -> None:
    """Of series that drift: neither ``serial=True`` nor any block mends those."""
    if refitter.serial and isinstance(refitter, TableRefitter):
        message = describe_memory(_as_separate_series(refitter.data, series))
        if message:
            warn_caller(message)


def _as_separate_series(table: Table, series: Sequence[Indices]) -> Table:
    codes = np.empty(len(table.values), np.intp)
    for code, rows in enumerate(series):
        codes[rows] = code
    return replace(table, groups=codes, group_names=tuple(range(len(series))))
