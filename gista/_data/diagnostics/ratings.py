"""Ratings whose numbers do not follow their meaning: a "don't know", or a scrambled order."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._types import Floats, Indices
from ..._validation.categories import suspect_columns
from ..table import Table
from .harm import adds_false_edges
from .profile import Profile, some_of
from .wording import after_making_holes, name_variables

_FEWEST_ROWS = 50
_GLANCE_ROWS = 512
_JUDGED_ROWS = 2048
_JUDGED_COLUMNS = 40
_MOST_LEVELS = 12  # from 0 to 10, and a code
_RARE_LEVEL = 10  # rows: fewer say nothing of where a level belongs
_ERRORS = 4.5  # standard errors that a finding must reach: a table offers chance many tries

_COMMONEST_EVASION = 0.35  # share of the answers: a commoner end is a floor or a ceiling
_FLAT = 0.2  # of an evasion's excess, which no other level may show

_UNEXPLAINED = 2.5  # times what a straight line explains of a pair's link, to be worth a look
_MOST_SUSPECTS = 8
_PARTNERS = 3  # with many weak ones, a taste for extreme answers would outweigh the content
_MOST_KEPT = 0.6  # of the squared correlations, by an order that counts as scrambled


class _Ratings:
    """Columns of a few whole numbers, as levels from 0. A hole has the level `hole`."""

    def __init__(self, profile: Profile, columns: Indices, most_rows: int) -> None:
        self.columns = columns
        self.top = (profile.high - profile.low)[columns].astype(np.intp)
        self.hole = int(self.top.max()) + 1
        numbers = np.fmin(profile.block(columns, most_rows) - profile.low[columns], self.hole)
        self.levels = numbers.astype(np.intp)
        self.is_whole = (self.levels == numbers).all(axis=0)

    def tables(self, first: Indices, second: Indices) -> Floats:
        """For each of these pairs of columns, how many rows give each two levels."""
        width = self.hole + 1
        cells = self.levels[:, first] * width + self.levels[:, second]
        cells += np.arange(len(first)) * width**2
        counts = np.bincount(cells.ravel(), minlength=len(first) * width**2)
        return counts.reshape(-1, width, width)[:, :-1, :-1].astype(float)


def describe_ratings(profile: Profile, table: Table) -> str | None:
    span = profile.high - profile.low
    is_rating = (span >= 2) & (span < _MOST_LEVELS) & (profile.gap % 1 == 0)
    if profile.n_rows < _FEWEST_ROWS or np.count_nonzero(is_rating) < 2:
        return None
    is_rating[suspect_columns(table.categories)] = False  # whose words have drawn a warning
    columns = some_of(np.flatnonzero(is_rating), _JUDGED_COLUMNS)
    if len(columns) < 2:
        return None

    # A glance at one or two partners of each column spares most tables the close look.
    glance = _Ratings(profile, columns, _GLANCE_ROWS)
    first, second = _likely_pairs(glance)
    tables = glance.tables(first, second)
    for on_scale, end in _suspect_ends(glance, profile, first, second, tables):
        if _is_evasion(_Ratings(profile, columns[on_scale], _JUDGED_ROWS), end, profile):
            return _describe_evasion(columns[on_scale], end, profile, table)

    suspects = _crooked_columns(first, second, tables)
    if not len(suspects):
        return None
    ratings = _Ratings(profile, columns, _JUDGED_ROWS)
    orders = {columns[j]: _better_order(ratings, j) for j in suspects[:_MOST_SUSPECTS]}
    found = {column: order for column, order in orders.items() if order is not None}
    if not found:
        return None
    return _describe_order(found, len(suspects) > _MOST_SUSPECTS, profile, table)


def _likely_pairs(ratings: _Ratings) -> tuple[Indices, Indices]:
    """Each column with the next, as items of a scale lie, and with its closest correlate."""
    centred = ratings.levels.astype(np.float32)
    centred -= centred.mean(axis=0)
    products = centred.T @ centred
    closeness = np.nan_to_num(products**2 / products.diagonal())
    np.fill_diagonal(closeness, -1)
    own = np.arange(len(closeness))
    closest = closeness.argmax(axis=1)
    is_far = abs(closest - own) > 1
    first = np.concatenate([own[:-1], own[is_far]])
    second = np.concatenate([own[1:], closest[is_far]])
    are_whole = ratings.is_whole[first] & ratings.is_whole[second]
    return first[are_whole], second[are_whole]


def _name_level(profile: Profile, table: Table, column: int, level: int) -> str:
    value = profile.low[column] + level
    for category, number in table.categories.get(column, {}).items():
        if number == value:
            return repr(category)
    return f"{value:g}"


# An end of the scale that some rows choose again and again, whatever their other answers.


def _suspect_ends(
    ratings: _Ratings, profile: Profile, first: Indices, second: Indices, tables: Floats
) -> list[tuple[NDArray[np.bool_], int]]:
    """The columns of each scale, with an end that predicts itself far better than others do."""
    lows = profile.low[ratings.columns]
    suspects = []
    for low, top in sorted(set(zip(lows.tolist(), ratings.top.tolist(), strict=True))):
        on_scale = (lows == low) & (ratings.top == top) & ratings.is_whole
        if np.count_nonzero(on_scale) < 3:
            continue
        pooled = tables[on_scale[first] & on_scale[second]].sum(axis=0)
        pooled += pooled.T
        counts = pooled.sum(axis=1)
        for end in (top, 0):
            shares = pooled[:, end] / counts
            others = shares[(counts >= _RARE_LEVEL) & (np.arange(len(counts)) != end)]
            if len(others) >= 2 and shares[end] - others.max() > max(2 * np.ptp(others), 0.1):
                suspects.append((on_scale, end))
    return suspects


def _is_evasion(ratings: _Ratings, end: int, profile: Profile) -> bool:
    """Whether the `end` level predicts itself in the other columns, and no other level does.

    On a true scale, the level next to an end predicts that end as well, only less.
    """
    levels = ratings.levels
    n_rows, n_items = levels.shape
    width = ratings.hole + 1
    cells = levels + width * np.arange(n_rows)[:, None]
    by_row = np.bincount(cells.ravel("K"), minlength=n_rows * width).reshape(n_rows, width)
    answers = by_row[:, :-1].astype(float)  # how often each row gives each level
    together = answers.T @ answers
    counts = np.ones(n_rows) @ answers
    if counts[end] > _COMMONEST_EVASION * counts.sum():
        return False
    # For each level: among the other answers in the rows that give it, the share at the end.
    ends_beside = together[end].copy()
    ends_beside[end] -= counts[end]
    answers_beside = together.sum(axis=1) - counts
    shares = ends_beside / answers_beside
    others = np.setdiff1d(np.flatnonzero(counts >= _RARE_LEVEL), end)
    usual = ends_beside[others].sum() / answers_beside[others].sum()
    excess = shares[end] - usual  # which is the correlation of two items' ends
    # The error of a mean over all pairs of items, widened for rare and clustered answers.
    error = 2 / math.sqrt(n_rows * n_items / 2)
    if not (excess > _ERRORS * error and counts[end] >= 2 * _RARE_LEVEL):
        return False
    errors = np.sqrt(usual * max(excess, 1 / n_items) / counts[others])
    allowed = np.minimum(usual / len(others) + 3 * errors, _FLAT * excess)
    if (abs(shares[others] - usual) > allowed).any():
        return False
    # Nor may the levels lean towards the end, as they do where some rows are simply high.
    nearest, farthest = (-1, 0) if end else (0, -1)
    lean = shares[others[nearest]] - shares[others[farthest]]
    if lean > usual / 4 + 3 * math.hypot(errors[nearest], errors[farthest]):
        return False
    # The end holds about half of an item's variance.
    shift = excess / 2 * math.sqrt(profile.n_rows)
    share = (n_items / min(profile.n_columns, _JUDGED_COLUMNS)) ** 2
    return adds_false_edges(profile.n_columns, shift=shift, share=share)


def _describe_evasion(columns: Indices, end: int, profile: Profile, table: Table) -> str:
    return (
        f"The {'highest' if end else 'lowest'} answer, "
        f"{_name_level(profile, table, columns[0], end)}, of "
        f"{name_variables(columns, profile.labels)} is given again and again in some rows, but "
        'does not go with the answers next to it. A code for "don\'t know" or "does not '
        'apply" does this, and links all the items. If it is one, make it a missing value, '
        f"NaN{after_making_holes(table.reading)}. If those rows are careless, drop them."
    )


# Levels that the other columns would put in another order.


def _beyond_chance(tables: Floats) -> tuple[Floats, Floats]:
    """Pearson's residuals of each table, and by how much their squares exceed their number."""
    first = tables.sum(axis=2, keepdims=True)
    second = tables.sum(axis=1, keepdims=True)
    expected = first * second / first.sum(axis=1, keepdims=True)
    # Cells that expect less than one row are damped, since a single row would dominate them.
    residuals = np.nan_to_num(tables - expected) / np.sqrt(np.fmax(expected, 1))
    freedom = ((first > 0).sum(axis=(1, 2)) - 1) * ((second > 0).sum(axis=(1, 2)) - 1)
    return residuals, (residuals**2).sum(axis=(1, 2)) - freedom


def _crooked_columns(first: Indices, second: Indices, tables: Floats) -> Indices:
    """Those that are clearly linked to a partner, but to none along a straight line."""
    steps = np.arange(tables.shape[1], dtype=float)
    n_rows = tables.sum(axis=(1, 2))
    down = tables.sum(axis=2)
    across = tables.sum(axis=1)
    x = steps - (down @ steps / n_rows)[:, None]
    y = steps - (across @ steps / n_rows)[:, None]
    products = np.einsum("ka,kab,kb->k", x, tables, y)
    squares = (down * x**2).sum(axis=1) * (across * y**2).sum(axis=1)

    def best_by_column(by_pair: Floats) -> Floats:
        best = np.zeros(_JUDGED_COLUMNS)
        np.fmax.at(best, first, by_pair)
        np.fmax.at(best, second, by_pair)
        return best

    # Both are chi-squares: of any link, and of the correlation alone.
    linked = best_by_column(_beyond_chance(tables)[1])
    straight = best_by_column(n_rows * products**2 / squares)
    by_chance = _ERRORS**2 + 2 * len(steps)
    return np.flatnonzero(linked > np.maximum(_UNEXPLAINED * straight, by_chance))


def _better_order(ratings: _Ratings, j: int) -> Indices | None:
    """The levels of column j as its closest partners order them, if their own order loses much.

    This is correspondence analysis: the residuals' first singular vector scores the levels so
    that they correlate best with the partners.
    """
    counts = np.bincount(ratings.levels[:, j], minlength=ratings.hole + 1)[:-1]
    common = np.flatnonzero(counts >= _RARE_LEVEL)
    others = np.setdiff1d(np.flatnonzero(ratings.is_whole), j)
    if len(common) < 3 or not len(others):
        return None
    residuals, strengths = _beyond_chance(
        ratings.tables(np.full(len(others), j), others)[:, common]
    )
    partners = np.argsort(-strengths, kind="stable")[:_PARTNERS]
    partners = partners[strengths[partners] >= strengths.max() / 2]
    links = np.hstack(residuals[partners])
    counts = counts[common]

    def explained(scores: Floats) -> float:
        """The part of the chi-square that these scores of the levels explain."""
        direction = (scores - counts @ scores / counts.sum()) * np.sqrt(counts)
        return float(np.nan_to_num(np.sum((direction @ links) ** 2) / (direction @ direction)))

    best = np.linalg.svd(links, full_matrices=False)[0][:, 0] / np.sqrt(counts)
    as_read = special.ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
    in_order = max(explained(_isotonic(sign * best, counts)) for sign in (1, -1))
    by_chance = (_ERRORS**2 + np.count_nonzero(links.any(axis=0))) * _run_length(ratings, j)
    if explained(best) - in_order < by_chance or explained(as_read) > _MOST_KEPT * explained(best):
        return None
    order = common[np.argsort(best)]
    return order if order[0] < order[-1] else order[::-1]


def _run_length(ratings: _Ratings, j: int) -> float:
    """By how much a diary's lasting answers inflate a chi-square: about 1 for independent rows."""
    levels = ratings.levels[:, j]
    shares = np.bincount(levels) / len(levels)
    changes = np.mean(levels[1:] != levels[:-1])
    return max(2 * (1 - shares @ shares) / changes - 1, 1)


def _isotonic(scores: Floats, counts: Indices) -> Floats:
    """The nearest rising scores, by the closed form: the max over starts of the min over ends."""
    sums = np.r_[0, np.cumsum(scores * counts)]
    sizes = np.r_[0, np.cumsum(counts)]
    means = (sums[1:] - sums[:-1, None]) / (sizes[1:] - sizes[:-1, None])  # by start and end
    return np.array([means[: k + 1, k:].min(axis=1).max() for k in range(len(scores))])


def _describe_order(
    orders: dict[int, Indices], incomplete: bool, profile: Profile, table: Table
) -> str:
    column, order = next(iter(orders.items()))
    names = [_name_level(profile, table, column, level) for level in order]
    return (
        f"The levels of {name_variables(orders, profile.labels, incomplete)} seem to be out of "
        f"order, which weakens or hides edges. The other columns suggest {' < '.join(names)} for "
        f"{name_variables([column], profile.labels)}, or the reverse. Sorting words by the "
        'alphabet does this: declare the true order. Make a "don\'t know" a missing value, and '
        "pass a column without any order as a covariate, in words."
    )
