"""Ratings whose numbers do not follow their meaning: a "don't know", or a scrambled order."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import Floats, Indices
from ..table import Table
from .harm import adds_false_edges
from .profile import Profile, some_of
from .wording import after_making_holes, name_variables

_FEWEST_ROWS = 50
_JUDGED_ROWS = 1024
_JUDGED_COLUMNS = 40
_MOST_LEVELS = 12  # from 0 to 10, and a code
_ERRORS = 5  # standard errors that a finding must reach: a table offers chance many tries

_COMMONEST_EVASION = 0.35  # share of the answers: a commoner end is a floor or a ceiling
_FLAT = 0.2  # of an evasion's excess, which no other level may show

_RARE_LEVEL = 10  # rows: fewer say nothing of where a level belongs
_MOST_KEPT = 0.6  # of a pair's squared correlation, by an order that counts as scrambled
_UNLIKELY = 1e-6


class _Ratings:
    """Some columns of few whole numbers, as levels from 0. A hole has the level after the last."""

    def __init__(self, profile: Profile, columns: Indices) -> None:
        block = profile.block(columns, _JUDGED_ROWS) - profile.low[columns]
        is_whole = ~(block % 1 > 0).any(axis=0)
        self.columns = columns[is_whole]
        self.top = (profile.high - profile.low)[self.columns].astype(np.intp)
        self.hole = int(self.top.max(initial=0)) + 1
        self.levels = np.fmin(block[:, is_whole], self.hole).astype(np.intp)
        # A number for each level of each column.
        width = self.hole + 1
        self.cells = self.levels + width * np.arange(len(self.columns))
        counts = np.bincount(self.cells.ravel(), minlength=len(self.columns) * width)
        self.counts = counts.reshape(-1, width)[:, :-1].astype(float)  # by column and level


def describe_ratings(profile: Profile, table: Table, skipped: Collection[int] = ()) -> str | None:
    """`skipped` are the columns that have been warned of by their categories' words."""
    span = profile.high - profile.low
    is_rating = (span >= 2) & (span < _MOST_LEVELS) & (profile.gap % 1 == 0)
    is_rating[list(skipped)] = False
    if profile.n_rows < _FEWEST_ROWS or np.count_nonzero(is_rating) < 2:
        return None
    ratings = _Ratings(profile, some_of(np.flatnonzero(is_rating), _JUDGED_COLUMNS))
    if len(ratings.columns) < 2:
        return None
    return _describe_evasion(ratings, profile, table) or _describe_order(ratings, profile, table)


def _name_level(profile: Profile, table: Table, column: int, level: int) -> str:
    value = profile.low[column] + level
    for category, number in table.categories.get(column, {}).items():
        if number == value:
            return repr(category)
    return f"{value:g}"


def _describe_evasion(ratings: _Ratings, profile: Profile, table: Table) -> str | None:
    """An end of the scale that some rows choose again and again, whatever their other answers."""
    lows = profile.low[ratings.columns]
    for low, top in sorted(set(zip(lows, ratings.top, strict=True))):
        on_scale = (lows == low) & (ratings.top == top)
        if top < 3 or np.count_nonzero(on_scale) < 3:
            continue
        for end in (top, 0):
            if not _is_evasion(ratings, on_scale, end, profile):
                continue
            columns = ratings.columns[on_scale]
            side = "highest" if end else "lowest"
            return (
                f"The {side} answer, {_name_level(profile, table, columns[0], end)}, of "
                f"{name_variables(columns, profile.labels)} is given again and again in some "
                'rows, but does not go with the answers next to it. A code for "don\'t know" or '
                '"does not apply" does this, and links all the items. If it is one, make it a '
                f"missing value, NaN{after_making_holes(table.reading)}."
            )
    return None


def _is_evasion(ratings: _Ratings, on_scale: NDArray[np.bool_], end: int, profile: Profile) -> bool:
    """Whether the `end` level predicts itself in the other columns, and no other level does.

    On a true scale, the level next to an end predicts that end as well, only less.
    """
    counts = ratings.counts[on_scale].sum(axis=0)
    if counts[end] > _COMMONEST_EVASION * counts.sum():
        return False
    levels = ratings.levels[:, on_scale]
    n_items = levels.shape[1]
    n_ends = np.count_nonzero(levels == end, axis=1)
    n_answers = np.count_nonzero(levels != ratings.hole, axis=1)

    def sum_by_level(by_row: Indices) -> Floats:
        return np.bincount(levels.ravel(), by_row.repeat(n_items), ratings.hole + 1)[:-1].astype(
            float
        )

    # For each level: among the other answers in the rows that give it, the share at the end.
    ends_beside = sum_by_level(n_ends)
    ends_beside[end] -= counts[end]
    answers_beside = sum_by_level(n_answers - 1)
    others = np.flatnonzero(counts >= _RARE_LEVEL)
    others = others[others != end]
    if len(others) < 3:
        return False
    shares = ends_beside / answers_beside
    usual = ends_beside[others].sum() / answers_beside[others].sum()
    excess = shares[end] - usual  # which is the correlation of two items' ends
    if not excess * math.sqrt(len(levels) * n_items / 2) > 2 * _ERRORS:
        return False
    errors = np.sqrt(usual * max(excess, 1 / n_items) / counts[others])
    allowed = np.minimum(usual / 2 + 3 * errors, _FLAT * excess)
    if (abs(shares[others] - usual) > allowed).any():
        return False
    # The end holds about half of an item's variance.
    shift = excess / 2 * math.sqrt(profile.n_rows)
    share = (n_items / len(ratings.columns)) ** 2
    return adds_false_edges(profile.n_columns, shift=shift, share=share)


def _describe_order(ratings: _Ratings, profile: Profile, table: Table) -> str | None:
    """Levels that the other columns would put in another order."""
    # The close look costs as much as a plain fit, so plain numbers must first give a reason.
    if table.reading.is_linear and not table.categories and not _has_a_dip(ratings):
        return None
    links = _links_of_levels(ratings)
    orders = {}
    for j in range(len(ratings.columns)):
        order = _better_order(ratings, links, j)
        if order is not None:
            orders[int(ratings.columns[j])] = order
    if not orders:
        return None
    column, order = next(iter(orders.items()))
    names = [_name_level(profile, table, column, level) for level in order]
    return (
        f"The levels of {name_variables(orders, profile.labels)} seem to be out of order, which "
        f"weakens or hides edges. The other columns suggest {' < '.join(names)} for "
        f"{name_variables([column], profile.labels)}, or the reverse. Sorting words by the "
        "alphabet does this: declare the true order. Make a level that is off the scale a missing "
        "value, and give levels without any order a column each, or pass them as covariates."
    )


def _has_a_dip(ratings: _Ratings) -> bool:
    """Whether some level is clearly rarer than one on either side of it."""
    counts = ratings.counts
    before = np.maximum.accumulate(counts, axis=1)
    after = np.maximum.accumulate(counts[:, ::-1], axis=1)[:, ::-1]
    peaks = np.minimum(before, after)
    return bool((peaks - counts > 3 * np.sqrt(peaks + counts)).any())


def _links_of_levels(ratings: _Ratings) -> Floats:
    """For each two columns, their table of counts less chance, as in correspondence analysis.

    The axes are a column, another, and the levels of each. A table's largest singular value is
    the highest correlation that any scoring of the levels gives.
    """
    n_rows, n_columns = ratings.levels.shape
    width = ratings.hole + 1
    flags = np.zeros((n_rows, n_columns * width), np.float32)
    flags[np.arange(n_rows)[:, None], ratings.cells] = 1
    joint = (flags.T @ flags).reshape(n_columns, width, n_columns, width)
    joint = joint.transpose(0, 2, 1, 3)[:, :, :-1, :-1].astype(float)
    is_common = ratings.counts >= _RARE_LEVEL
    joint *= is_common[:, None, :, None] & is_common[None, :, None, :]
    n_shared = joint.sum(axis=(2, 3), keepdims=True)
    expected = joint.sum(axis=3, keepdims=True) * joint.sum(axis=2, keepdims=True) / n_shared
    links = np.where(expected > 0, (joint - expected) / np.sqrt(expected), 0)
    links[np.arange(n_columns), np.arange(n_columns)] = 0
    return links


def _better_order(ratings: _Ratings, links: Floats, j: int) -> Indices | None:
    """The levels of column j as its closest partner orders them, if their own order loses much."""
    common = np.flatnonzero(ratings.counts[j] >= _RARE_LEVEL)
    if len(common) < 3:
        return None
    chi_squares = np.einsum("kab,kab->k", links[j], links[j])
    partner = int(chi_squares.argmax())
    link = links[j, partner, common]
    freedom = (len(common) - 1) * (np.count_nonzero(link.any(axis=0)) - 1)
    if freedom < 1 or special.chdtrc(freedom, chi_squares[partner]) > _UNLIKELY:
        return None

    # The part of the chi-square that is explained by the best scoring, and by the present one.
    roots = np.sqrt(ratings.counts[j, common])
    directions, sizes, _ = np.linalg.svd(link, full_matrices=False)
    best = directions[:, 0] / roots
    rising = _best_monotone(best, roots**2) * roots
    kept = np.sum((rising @ link) ** 2) / max(rising @ rising, 1e-12)
    lost = sizes[0] ** 2 - kept
    if kept > _MOST_KEPT * sizes[0] ** 2 or lost < _ERRORS**2 + freedom:
        return None
    order = common[np.argsort(best)]
    return order if order[0] < order[-1] else order[::-1]


def _best_monotone(scores: Floats, counts: Floats) -> Floats:
    """The rising or falling scores that are nearest to these, by pooling adjacent violators."""
    fits = [_pooled(sign * scores, counts) for sign in (1, -1)]
    return max(fits, key=lambda fit: counts @ fit**2)


def _pooled(scores: Floats, counts: Floats) -> Floats:
    """Isotonic regression by its closed form: the max over starts of the min over ends."""
    sums = np.r_[0, np.cumsum(scores * counts)]
    sizes = np.r_[0, np.cumsum(counts)]
    means = (sums[1:] - sums[:-1, None]) / (sizes[1:] - sizes[:-1, None])  # [start, end]
    return np.array([means[: k + 1, k:].min(axis=1).max() for k in range(len(scores))])
