"""A score among the items from which it was computed, once rounding has hidden the exact total."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..._types import Floats, Indices
from ..regression import ROUNDING_VARIANCE
from .profile import Profile
from .wording import name_variables

_JUDGED_ROWS = 512
_ROWS_A_COLUMN = 3  # with fewer, every column is well predicted by the others
_FEWEST_ROWS = 40
_MOST_COLUMNS = 256  # half from either end of a wider table, where scores are put
_MOST_CANDIDATES = 12
_LEAST_EXPLAINED = 0.5  # of a score's variance: its items explain 0.64 even of a median split
_MOST_LEFT = 0.15  # in squared steps of the score; rounding leaves a twelfth
_EXCEPTIONS = 0.01  # share of the rows, in which a score may have been edited
_FEWER_EXCEPTIONS = 10  # times, than its items have


def describe_scores(profile: Profile) -> str | None:
    if profile.n_columns < 3 or profile.ties.max() < 2:
        return None
    columns = np.flatnonzero(profile.low < profile.high)
    most = min(_MOST_COLUMNS, profile.n_rows // _ROWS_A_COLUMN)
    if len(columns) > most:
        columns = np.r_[columns[: most // 2], columns[-(most // 2) :]]
    block = _complete_rows(profile, columns)
    if len(columns) < 3 or len(block) < max(_FEWEST_ROWS, 2 * len(columns)):
        return None

    centred = block - block.mean(axis=0)
    covariance = centred.T @ centred / len(block)
    precision = _inverse(covariance)
    if precision is None:
        return None
    left = 1 / precision.diagonal()  # each column's variance, given all others
    explained = 1 - left / covariance.diagonal()
    if explained.max() > 1 - 100 * ROUNDING_VARIANCE:  # an exact total has its own warning
        return None
    candidates = (explained > _LEAST_EXPLAINED) & (profile.ties[columns] >= 2)
    candidates &= left < _MOST_LEFT * profile.gap[columns] ** 2
    found: dict[int, Indices] = {}
    for j in sorted(np.flatnonzero(candidates).tolist(), key=lambda j: -explained[j])[
        :_MOST_CANDIDATES
    ]:
        items = _items_of(block, j, -precision[j] * left[j])
        if items is not None and not found.keys() & set(columns[items]):
            found[columns[j]] = columns[items]
    if not found:
        return None

    score, items = next(iter(found.items()))
    message = (
        f"In X, {name_variables([score], profile.labels)} seems to be a rounded mean or total of "
        f"{name_variables(np.sort(items), profile.labels)}"
    )
    if len(found) > 1:
        others = name_variables(sorted(found.keys() - {score}), profile.labels)
        message += f", and the like holds for {others}"
    return (
        f"{message}. A score takes its items' edges, and makes false negative ones between them. "
        "Keep either the scores or their items."
    )


def _complete_rows(profile: Profile, columns: Indices) -> Floats:
    block = profile.block(columns, max(_JUDGED_ROWS, 2 * _ROWS_A_COLUMN * len(columns)))
    if not np.isnan(block).any():
        return block
    block = profile.block(columns, 8 * len(block))
    return block[~np.isnan(block).any(axis=1)][: 2 * _JUDGED_ROWS]


def _inverse(covariance: Floats) -> Floats | None:
    is_definite = lapack.dpotrf(covariance)[1] == 0
    # LAPACK's inverse from a factor wakes BLAS's threads, however small the matrix.
    return np.linalg.inv(covariance) if is_definite else None


def _items_of(block: Floats, score: int, coefficients: Floats) -> Indices | None:
    """The columns whose total decides this one, if there are such. Reversed items count too."""
    values = block[:, score]
    steps = np.diff(np.unique(values))
    residuals = block @ coefficients  # the score's own coefficient is -1
    if residuals.var() > _MOST_LEFT * np.median(steps) ** 2:
        return None
    others = np.delete(np.arange(block.shape[1]), score)
    weights = abs(coefficients) * block.std(axis=0)
    others = others[np.argsort(-weights[others], kind="stable")]
    signed = block[:, others] * np.sign(coefficients[others])
    totals = signed.cumsum(axis=1)  # of the first item, of the first two, and so on
    centred = totals - totals.mean(axis=0)
    closest = 1 + int(np.nanargmax(values @ centred / np.linalg.norm(centred, axis=0)))
    # A coarse score correlates about as well with a total of one item more or less.
    sizes = range(max(closest - 1, 1), min(closest + 1, len(others)) + 1)
    n_items = min(sizes, key=lambda size: _out_of_order(values, totals[:, size - 1]))
    if n_items < 2 or not _out_of_order(values, totals[:, 0]):  # a recoding of one column
        return None
    total = totals[:, n_items - 1]
    n_exceptions = _out_of_order(values, total)
    if n_exceptions > _EXCEPTIONS * len(block):
        return None
    # Near copies and rare answers follow any total fairly well, and so would the items.
    of_items = min(_out_of_order(item, total - item + values) for item in signed.T[:n_items])
    if of_items < _FEWER_EXCEPTIONS * max(n_exceptions, 1):
        return None
    return others[:n_items]


def _out_of_order(values: Floats, total: Floats) -> int:
    """In how many rows the values fail to be a rising function of the total."""
    in_order = values[np.lexsort((-values, total.round(9)))]
    return int(np.count_nonzero(in_order != np.sort(values))) // 2
