"""One value, usually zero, that fills the same rows of many columns where nothing was measured."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import Floats, Indices
from ..methods import normal_scores
from ..table import Table
from .harm import adds_false_edges, correlations, each_pair, less_covariates
from .profile import FEWEST_ROWS, Profile, some_of
from .wording import after_making_holes, name_rows, name_variables

_FEWEST_COLUMNS = 3
_GLANCE_ROWS = 512
_JUDGED_ROWS = 2048
_NEARLY_ALL = 0.9
_HALFWAY_SHARE = 0.2  # as many rows halfway to empty, for each empty one, make a gradual floor
_STANDS_OUT = 5  # times as frequent as any other value of its column
_ALIKE = 0.8  # of the rows that either of two columns has filled, both have
_NEAR_COPY = 0.65  # the least correlation above a limit, of columns so alike below it


def describe_empty_rows(profile: Profile, table: Table, X: Any) -> str | None:
    """Rows at the lowest value of nearly every column, when no other rows come close to that."""
    floored = np.flatnonzero((profile.low == profile.second) & (profile.low < profile.high))
    if len(floored) < _FEWEST_COLUMNS:
        return None
    columns = some_of(floored)
    # A look at some rows spares a long table the full one.
    glance = profile.block(columns, max(_GLANCE_ROWS, profile.n_rows // 16))
    if not len(_empty_rows(glance, profile.low[columns])):
        return None
    block = profile.block(columns)
    empty = _empty_rows(block, profile.low[columns])
    if len(empty) < 2 or profile.n_rows - len(empty) < FEWEST_ROWS:
        return None

    if table.reading.correlation.takes_log_ratios:
        ratios = table.reading.transform(table.values[profile.rows])[:, columns]
        scores = less_covariates(ratios, table, profile.rows)
    else:
        scores = _scores(block, table, profile.rows)
    before = each_pair(correlations(scores))
    after = each_pair(correlations(np.delete(scores, empty, axis=0)))
    change = np.nan_to_num(before - after)
    share = _share_of_pairs(len(floored), profile.n_columns)
    shift = change * math.sqrt(profile.n_rows)
    if not adds_false_edges(profile.n_columns, shift=shift, share=share):
        return None
    what = "zeros" if not profile.low[columns].any() else "the lowest values"
    where = ""
    if len(floored) < profile.n_columns:
        where = f" in {name_variables(floored, profile.labels)}"
    return (
        f"{name_rows(profile.rows[empty], X, len(table.values))} of X hold hardly anything but "
        f"{what}{where}, as failed or empty samples do. That links the columns, even by ranks: "
        f"it moves their correlations by {abs(change).mean():.2f} on average. Drop these rows."
    )


def _empty_rows(block: Floats, lowest: Floats) -> Indices:
    at_floor = block == lowest
    n_present = block.shape[1] - np.isnan(block).sum(axis=1)
    shares = at_floor.sum(axis=1) / n_present
    is_empty = (shares >= _NEARLY_ALL) & (n_present >= _FEWEST_COLUMNS)
    n_empty = np.count_nonzero(is_empty)
    if not 0 < n_empty <= len(block) / 2:  # more are the rule, as among rare answers
        return np.empty(0, np.intp)
    others = shares[~is_empty & (n_present > 0)]
    usual = others.sum() / len(others)
    n_halfway = np.count_nonzero(others >= (1 + usual) / 2 - 1 / block.shape[1])
    if n_halfway > _HALFWAY_SHARE * n_empty:
        return np.empty(0, np.intp)
    return np.flatnonzero(is_empty)


def _scores(block: Floats, table: Table, rows: Indices) -> Floats:
    """Ranks as the method takes them, less any covariates, which may mark the same rows."""
    scores = normal_scores(block, None)
    if not table.reading.correlation.takes_covariates:  # Spearman's and Kendall's are plain ranks
        scores = special.ndtr(scores) - 0.5
    return np.nan_to_num(less_covariates(scores, table, rows))


def _share_of_pairs(n_affected: float, n_columns: int) -> float:
    return n_affected * (n_affected - 1) / (n_columns * (n_columns - 1))


def describe_shared_fillers(profile: Profile, table: Table) -> str | None:
    """Measured columns that each hold one value again and again, and in the same rows."""
    tied = np.flatnonzero((profile.ties >= 2) & _may_be_measured(profile))
    if len(tied) < 2 or table.reading.correlation.takes_log_ratios:
        return None
    examined = some_of(tied)
    block = profile.block(examined, _JUDGED_ROWS)
    fillers = _find_fillers(block)
    has_filler = ~np.isnan(fillers)
    if np.count_nonzero(has_filler) < 2:
        return None
    columns = examined[has_filler]
    block = block[:, has_filler]
    fillers = fillers[has_filler]

    is_filled = block == fillers
    scores = _scores(block, table, some_of(profile.rows, _JUDGED_ROWS))
    is_inside = (fillers > profile.low[columns]) & (fillers < profile.high[columns])
    inflation = _inflation(is_filled, np.isnan(block), is_inside)
    shift = _shift(scores, is_filled) * math.sqrt(profile.n_rows)
    share = _share_of_pairs(len(columns) * len(tied) / len(examined), profile.n_columns)
    if not adds_false_edges(
        profile.n_columns, inflation=each_pair(inflation), shift=each_pair(shift), share=share
    ):
        return None

    affected = (inflation > 1) | (shift != 0)
    np.fill_diagonal(affected, False)
    named = affected.any(axis=0)
    values = np.unique(fillers[named])
    what = f"{values[0]:.10g}" if len(values) == 1 else "one constant for each column"
    variables = name_variables(columns[named], profile.labels, len(tied) > len(examined))
    return (
        f"X holds {what} in much the same rows of {variables}, as when gaps were filled with zero "
        "or a mean. These rows pass for evidence, and link the columns. If nothing was measured "
        f"there, replace it with NaN{after_making_holes(table.reading)}."
    )


def _may_be_measured(profile: Profile) -> NDArray[np.bool_]:
    """Ratings and small counts have no value that could stand out by being repeated."""
    span = profile.high - profile.low
    return (profile.gap < span) & ((profile.gap % 1 != 0) | (span > 2 * FEWEST_ROWS))


def _find_fillers(block: Floats) -> Floats:
    """Each column's commonest value, if it stands out among many others. Otherwise NaN."""
    ordered = np.sort(block.T, axis=1)
    places = np.arange(len(block))
    is_new = np.ones(ordered.shape, bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    # How many equal values there are up to each place.
    run_lengths = places + 1 - np.maximum.accumulate(np.where(is_new, places, 0), axis=1)
    commonest = ordered[np.arange(len(ordered)), run_lengths.argmax(axis=1)]
    second_count = np.where(ordered == commonest[:, None], 0, run_lengths).max(axis=1)
    stands_out = run_lengths.max(axis=1) >= _STANDS_OUT * second_count
    n_levels = (is_new & ~np.isnan(ordered)).sum(axis=1)
    return np.where(stands_out & (n_levels > FEWEST_ROWS), commonest, np.nan)


def _inflation(
    is_filled: NDArray[np.bool_], is_hole: NDArray[np.bool_], is_inside: NDArray[np.bool_]
) -> Floats:
    """Columns that vary only in the same few rows are credited with all the rows.

    The variance of their correlation grows as the rows in which both vary exceed chance. Zeros at
    the end of a scale are low values, which related columns share by nature.
    """
    varies = (~is_filled & ~is_hole).astype(float)
    present = (~is_hole).astype(float)
    both = varies.T @ varies
    own = varies.T @ present
    expected = own * own.T / (present.T @ present)
    is_clear = (both > expected + 2 * np.sqrt(expected)) & (both >= FEWEST_ROWS)
    return np.where(is_clear & np.outer(is_inside, is_inside), both / expected, 1.0)


def _shift(scores: Floats, is_filled: NDArray[np.bool_]) -> Floats:
    """The part of each correlation that is due to rows which both columns have filled."""
    filled = is_filled.astype(float)
    both = filled.T @ filled
    either = both.diagonal() + both.diagonal()[:, None] - both
    # Rare values have their zeros in common by chance, so the other rows must agree as well.
    neither = len(scores) - either
    is_alike = (both >= _ALIKE * either) & (neither >= _ALIKE * (len(scores) - both))
    np.fill_diagonal(is_alike, False)
    if not is_alike.any():
        return np.zeros(both.shape)
    means = np.where(is_filled, 0, scores).sum(axis=0) / (~is_filled).sum(axis=0)
    measured = np.nan_to_num(correlations(np.where(is_filled, 0, scores - means)))
    whole = np.nan_to_num(correlations(scores))
    # Near copies fall below a detection limit together too, but stay related above it.
    may_be_copies = abs(measured) + 2 / np.sqrt(neither) > _NEAR_COPY
    is_due = is_alike & ~may_be_copies
    # Only two such columns may be a question and its follow-up, whose edge is real.
    in_a_block = is_due.sum(axis=0) >= _FEWEST_COLUMNS - 1
    is_due &= np.outer(in_a_block, in_a_block)
    return np.where(is_due, whole - measured, 0.0)
