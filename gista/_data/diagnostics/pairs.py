"""Pairs of columns whose correlation is unknown, or contradicts others."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..._runtime.errors import name_of
from ..._types import Floats
from ..information import Estimate
from ..table import Table
from .profile import FEWEST_ROWS, Profile
from .scores import describe_scores

_STRAINED = 10  # a variable's precision; the others then explain nine tenths of it
_CIRCLE = 5  # a variable and its strongest neighbours
_NEGATIVE = -1e-6  # an eigenvalue that rounding cannot explain


def describe_unknown_pairs(table: Table, fitted: Estimate) -> str | None:
    if fitted.information is None or fitted.information.all():
        return None
    pairs = np.argwhere(np.triu(fitted.information == 0, 1))
    if not len(pairs):
        return None
    first, second = (name_of(int(k), table.labels) for k in pairs[0])
    text = f"There is no correlation of {first} and {second}"
    if len(pairs) > 1:
        text += f", one of {len(pairs)} such pairs"
    return (
        f"{text}: they share fewer than two rows, or one is constant on the rows they share. Read "
        "the lack of an edge there as unknown, or drop one of the two."
    )


def describe_contradiction(table: Table, S: Floats, precision: Any) -> str | None:
    """What to say if the strongest edges strain to match correlations that no variables can have.

    An indefinite S alone is no sign of that: with many columns it is usual, and harmless.
    """
    diagonal = precision.diagonal()
    centre = int(diagonal.argmax())
    if diagonal[centre] < _STRAINED:
        return None
    row = precision[[centre]].toarray()[0] if sparse.issparse(precision) else precision[centre]
    links = abs(row) / np.sqrt(diagonal)
    nearest = np.argsort(-links)[: min(_CIRCLE, np.count_nonzero(links))]
    for size in range(3, len(nearest) + 1):
        circle = sorted(nearest[:size].tolist())
        if np.linalg.eigvalsh(S[np.ix_(circle, circle)])[0] >= _NEGATIVE:
            continue
        if _holds_a_score(table):  # which is the cause, and has been named
            return None
        labels = table.labels or range(len(S))
        names = ", ".join(repr(labels[k]) for k in circle)
        remedy = "Drop one of these columns"
        if any(table.reading.ordinal[k] for k in circle):
            remedy = "Set method='nonparanormal'"
        return (
            f"The correlations of the variables {names} contradict each other, as those taken "
            "pair by pair can with rare answers or holes. The edges among them are probably "
            f"far too strong, and some may be false. {remedy}."
        )
    return None


@np.errstate(all="ignore")
def _holds_a_score(table: Table) -> bool:
    rows = np.flatnonzero(table.row_weights())
    if len(rows) < FEWEST_ROWS:
        return False
    return describe_scores(Profile.of(table.values, rows, table.labels)) is not None
