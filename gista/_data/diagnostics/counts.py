"""Tables of counts: a depth that links every column, and a pseudocount that swamps shares."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._types import Floats
from ..reading import Reading
from ..table import Table
from .harm import adds_false_edges, correlations, each_pair, less_covariates
from .profile import EXAMINED, Profile, some_of

_JUDGED_ROWS = 256
_LEAST_CHANGE = 0.05  # in a correlation: less leaves a network much as it was
_FEWEST_COLUMNS = 8  # fewer may all be linked for good reasons
_ABUNDANT = 32  # columns that are judged: in rare ones, the noise of counting hides the depth
_LONGEST_SCALE = 10  # of ratings
_OTHER_NUMBERS = 2  # columns beside a survey's ratings, such as age
_LONGEST_SLIDER = 100
_LARGEST_LOGARITHM = 30  # of a count
_UNEQUAL = 3  # the ratio of abundances, which the items of a test or a survey do not reach
_LEAST_SPREAD = 1.3  # the ratio of a deep row's total to a shallow one's
_EVENNESS = 0.5  # of the typical correlation, which depth gives to the weakest pairs too
_LEAST_LEFT = 0.6  # of the partial correlation r / (1 + r) that equal correlations r would leave


def describe_pseudocount(profile: Profile, reading: Reading) -> str | None:
    if not reading.correlation.takes_log_ratios:
        return None
    pseudocount = reading.pseudocount
    sample = profile.block(np.arange(profile.n_columns), _JUDGED_ROWS)
    if np.count_nonzero((sample > 0) & (sample < pseudocount)) <= np.count_nonzero(sample) / 10:
        return None
    # The smallest share stands for one count. Without zeros, nothing need be added.
    better = 0.0
    if profile.low.min() == 0:
        counted = profile.values[profile.rows]
        better = float(f"{counted[counted > 0].min():.1g}")
    columns = some_of(np.arange(profile.n_columns))
    before = correlations(reading.transform(sample)[:, columns])
    after = correlations(replace(reading, pseudocount=better).transform(sample)[:, columns])
    change = np.nan_to_num(abs(before - after)).max()
    if change < _LEAST_CHANGE or better >= pseudocount:
        return None
    return (
        f"method='clr' adds a pseudocount of {pseudocount:g} to values that are often smaller, as "
        f"proportions and percentages are. That moves correlations by {change:.2f} or more. Pass "
        f"the raw counts, or set pseudocount={better:g}."
    )


def describe_depth(profile: Profile, table: Table) -> str | None:
    """A row's depth multiplies all its counts, and so links every pair."""
    if table.reading.correlation.takes_log_ratios:
        return None
    to_counts = _way_to_counts(profile)
    if to_counts is None:
        return None
    columns = np.sort(np.argsort(-profile.total, kind="stable")[:_ABUNDANT])
    values = profile.block(columns, 2 * _JUDGED_ROWS)
    counts = to_counts(np.where(np.isnan(values), profile.median[columns], values))
    if not _are_whole(counts):
        return None
    shallow, middle, deep = np.quantile(counts.sum(axis=1), [0.1, 0.5, 0.9])
    if deep < _LEAST_SPREAD * shallow:
        return None
    # Scores on a common scale have a common factor too, but equal means and no long tail.
    rare, abundant = np.quantile(to_counts(profile.total / profile.n_rows), [0.1, 0.9])
    has_long_tail = counts.max() > _LONGEST_SLIDER and deep > 2 * shallow
    has_long_tail = has_long_tail and deep - middle > middle - shallow
    if abundant < _UNEQUAL * rare and not has_long_tail:
        return None

    logs = np.log1p(counts)
    logs = logs.clip(*np.quantile(logs, [0.03, 0.97], axis=0))  # a row of totals is no depth
    logs = less_covariates(logs, table, some_of(profile.rows, len(counts)))
    shared = _shared_correlation(logs, profile.n_columns)
    if not shared:
        return None
    if not adds_false_edges(profile.n_columns, shift=shared * math.sqrt(profile.n_rows)):
        return None
    remedy = _way_to_ratios(profile, table, are_logarithms=to_counts is not np.asarray)
    return (
        "X seems to hold counts whose rows differ in their totals, as with sequencing depth or "
        f"library size. That alone links every pair, here with a correlation of about "
        f"{shared:.2f}. Unless the totals are what you study, {remedy}."
    )


def _way_to_counts(profile: Profile) -> Callable[[Floats], Floats] | None:
    """What turns the values into counts, if they are counts or the logarithms of one more."""
    if profile.n_columns < _FEWEST_COLUMNS or not profile.low.min() >= 0:
        return None
    highest = np.sort(profile.high)[-EXAMINED:]
    for to_counts in (np.asarray, np.expm1, lambda logs: np.exp2(logs) - 1):
        if _are_whole(to_counts(highest)):
            n_long = np.count_nonzero(to_counts(highest) > _LONGEST_SCALE)
            return to_counts if n_long > _OTHER_NUMBERS else None
        if highest.max() > _LARGEST_LOGARITHM:
            break
    return None


def _are_whole(values: Floats) -> bool:
    return bool((abs(values - values.round()) < 1e-3).all())


def _shared_correlation(logs: Floats, n_columns: int) -> float | None:
    """The typical correlation, if nearly all pairs have as much. A sparse network's differ."""
    logs = logs[:, np.ptp(logs, axis=0) > 0]
    if logs.shape[1] < _FEWEST_COLUMNS:
        return None
    matrix = correlations(logs)
    found = each_pair(matrix)
    error = 1 / math.sqrt(len(logs))
    weak, typical = np.quantile(found, [0.1, 0.5])
    # The fewer the columns, the more readily a few edges or an accident reach most pairs.
    if typical < error * max(24 / min(n_columns, _ABUNDANT), 1):
        return None
    # Chance alone puts the weakest tenth of the pairs over a standard error below the rest.
    if weak + error < _EVENNESS * typical:
        return None
    # In a chain of strong edges, a column in between explains a pair. None explains the depth.
    through = matrix - np.eye(len(matrix))
    explained = each_pair((through[:, None] * through).max(axis=2))
    left = np.median((found - explained) / (1 - explained))
    return float(typical) if left + error / 2 >= _LEAST_LEFT * typical / (1 + typical) else None


def _way_to_ratios(profile: Profile, table: Table, are_logarithms: bool) -> str:
    reading = table.reading
    if "method" in reading.offered and not reading.assume_centered and not table.has_holes:
        return "pass the raw counts, with method='clr'" if are_logarithms else "use method='clr'"
    # Rows less their means are linearly dependent, but the medians of rare counts are all zero.
    centre = "median" if np.median(profile.median) > 0 else "mean"
    logarithms = "X" if are_logarithms else "numpy.log1p(X)"
    return f"centre the columns of {logarithms}, and then subtract from each row its {centre}"
