"""Every check of a table that has been read, in the order in which they speak."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..._runtime.errors import warn_caller
from ..._runtime.threads import blas_limit
from ..._types import Indices
from ..table import Table
from .codes import describe_codes
from .counts import describe_depth, describe_pseudocount
from .fillers import describe_empty_rows, describe_shared_fillers
from .memory import describe_memory
from .overlap import describe_overlap
from .profile import FEWEST_ROWS, Profile
from .ratings import describe_ratings
from .repeats import describe_repeats
from .rounding import describe_rounding
from .row_numbers import describe_row_numbers
from .scores import describe_scores
from .wild_rows import describe_wild_rows

_THREADED_COLUMNS = 32  # BLAS keeps the products of fewer on one thread by itself

_is_off: ContextVar[bool] = ContextVar("diagnostics_are_off", default=False)


@contextmanager
def undiagnosed() -> Iterator[None]:
    """Inside, no table is checked. For resamples of a table that has been."""
    token = _is_off.set(True)
    try:
        yield
    finally:
        _is_off.reset(token)


def diagnose(table: Table, X: Any) -> None:
    """Warn of what would mislead. `X` is the caller's table, which gives the rows their labels."""
    if _is_off.get():
        return
    # The checks' products are small, and BLAS threads that they woke would spin through the fit.
    limit = blas_limit(1) if table.values.shape[1] >= _THREADED_COLUMNS else nullcontext()
    with np.errstate(all="ignore"), limit:
        messages = _findings(table, X)
    for message in messages:
        warn_caller(message)


def _findings(table: Table, X: Any) -> list[str]:
    """At most one message of each kind, from the first group that shows it."""
    found = {"row numbers": describe_row_numbers(table.values, table.labels)}
    for rows in _rows_by_group(table):
        for kind, message in _findings_in(rows, table, X):
            found[kind] = found.get(kind) or message
    # Copies and runs of zeros make neighbouring rows alike too.
    if not (found.get("repeats") or found.get("false values")):
        found["memory"] = describe_memory(table)
    return [message for message in found.values() if message]


def _rows_by_group(table: Table) -> list[Indices]:
    """The rows that count. Each group is judged alone, as its matrix is estimated alone."""
    rows = np.arange(len(table.values)) if table.weights is None else np.flatnonzero(table.weights)
    if table.groups is None:
        return [rows]
    return [rows[table.groups[rows] == group] for group in np.unique(table.groups[rows])]


def _findings_in(rows: Indices, table: Table, X: Any) -> Iterator[tuple[str, str | None]]:
    """One cause can fool several checks, so a finding silences those that it would explain."""
    if table.has_holes:
        yield "overlap", describe_overlap(table.values[rows], table.labels)
    if len(rows) < FEWEST_ROWS:
        return
    profile = Profile.of(table.values, rows, table.labels)
    yield "rounding", describe_rounding(profile)
    yield "scores", describe_scores(profile)
    false_values = _describe_false_values(profile, table, X)
    if false_values:
        yield "false values", false_values
        return
    # Deep rows lie far out, but neither dropping them nor ranks would remove the depth.
    yield "rows", describe_depth(profile, table) or describe_wild_rows(profile, table, X)
    repeats = describe_repeats(profile, table)
    yield "repeats", repeats
    if not repeats:  # copies would make any accident among ratings seem certain
        yield "ratings", describe_ratings(profile, table)


def _describe_false_values(profile: Profile, table: Table, X: Any) -> str | None:
    """Numbers that stand for no measurement."""
    reading = table.reading
    return (
        describe_pseudocount(profile, reading)
        or describe_codes(profile, reading)
        or describe_empty_rows(profile, table, X)
        or describe_shared_fillers(profile, table)
    )
