"""The number that stands for each level of an ordered categorical.

A declared order is not always a scale. Readers of Stata and SPSS files put "Don't know" above
"Always", and pandas' ``as_ordered()`` puts "Agree" below "Disagree".
"""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

from .._runtime.errors import name_of, warn_caller
from .._types import Labels
from .frames import Categories, categories_of
from .labels import listing
from .scale_words import is_code, may_be_midpoint, non_answers, ranks_by_meaning

# One true scale of three words in six is alphabetical by chance, but of four only one in 24.
_FEWEST_SUSPECT_LEVELS = 4
_DECLARE = "pandas.CategoricalDtype([lowest, ..., highest], ordered=True)"
_AS_DECLARED = (
    "pass the levels' positions as numbers, as in column.cat.codes.replace(-1, numpy.nan)"
)


@dataclass
class _Scale:
    """One column's levels."""

    declared: list[Any]
    steps: list[Any]  # the levels that are answers, in the declared order
    alphabetical: bool
    ranks: list[Any]  # of the steps by their meaning, each None if unknown; only if alphabetical

    @property
    def is_understood(self) -> bool:
        return bool(self.ranks) and None not in self.ranks

    @property
    def is_shuffled(self) -> bool:
        """Whether the steps that are understood neither rise nor fall."""
        known = [rank for rank in self.ranks if rank is not None]
        rises = all(low <= high for low, high in pairwise(known))
        falls = all(high >= low for high, low in pairwise(known))
        return not (rises or falls)

    @property
    def is_suspect(self) -> bool:
        """Whether the order seems to be the alphabet's alone, though the right one is unknown."""
        if not self.alphabetical or self.is_understood:
            return False
        if self.is_shuffled:
            return True
        if len(self.steps) < _FEWEST_SUSPECT_LEVELS or all(map(is_code, self.steps)):
            return False
        return 2 * self.ranks.count(None) >= len(self.steps)

    def steps_by_meaning(self) -> list[Any]:
        rank_of = dict(zip(self.steps, self.ranks, strict=True))
        return sorted(self.steps, key=rank_of.__getitem__)


def number_categories(
    columns: list[Any], labels: Labels, by_order: bool, skip: Container[int] = ()
) -> Categories:
    """The coding of each categorical among some narwhals columns, with NaN for non-answers.

    Levels that are numbers stand for themselves. `by_order` lets others stand for their positions.
    """
    scales = {}
    for j, column in enumerate(columns):
        if j in skip:
            continue
        levels, ordered = categories_of(column)
        if levels is not None:
            scales[j] = _read_scale(levels, ordered, name_of(j, labels), by_order)

    reordered = _reorder_by_meaning(scales)
    names = labels or range(len(columns))
    _warn_of_non_answers(scales, columns, names)
    _warn_of_alphabet(scales, reordered, names)
    return {j: _codes(scale, reordered.get(j), by_order) for j, scale in scales.items()}


def _read_scale(levels: list[Any], ordered: bool, name: str, by_order: bool) -> _Scale:
    if not ordered:
        raise ValueError(
            f"{name} is not numeric: it is an unordered categorical. Give its categories an order, "
            f"as with {_DECLARE}, or drop it."
        )
    evasions = non_answers(levels)
    steps = [level for level in levels if level not in evasions]
    if not (by_order or _are_numbers(steps)):
        raise ValueError(
            f"{name} is not numeric: its categories have only an order. gista.correlation and the "
            "estimators that choose a penalty take it with method='polychoric' or 'mixed'."
        )
    alphabetical = _is_alphabetical(levels)
    scale = _Scale(levels, steps, alphabetical, ranks_by_meaning(steps) if alphabetical else [])
    if not scale.is_shuffled:
        _keep_midpoint(scale)
    return scale


def _keep_midpoint(scale: _Scale) -> None:
    """In "No", "Not sure", "Yes", the doubt was put in the middle on purpose."""
    half, odd = divmod(len(scale.steps), 2)
    if odd or len(scale.steps) == len(scale.declared) or _are_numbers(scale.steps):
        return
    below = scale.declared.index(scale.steps[half - 1])
    above = scale.declared.index(scale.steps[half])
    between = scale.declared[below + 1 : above]
    if len(between) == 1 and may_be_midpoint(between[0]):
        scale.steps.insert(half, between[0])
        scale.ranks = []
        scale.alphabetical = False


def _are_numbers(levels: list[Any]) -> bool:
    return all(isinstance(level, Real) for level in levels)


def _is_alphabetical(levels: list[Any]) -> bool:
    if not all(isinstance(level, str) for level in levels):
        return False
    return levels in (sorted(levels), sorted(levels, key=str.casefold))


def _reorder_by_meaning(scales: dict[int, _Scale]) -> dict[int, list[Any]]:
    """The right steps of the scales that the alphabet has spoilt."""
    understood = {j: scale for j, scale in scales.items() if scale.is_understood}
    if not any(scale.is_shuffled for scale in understood.values()):
        return {}
    # In such a table, a short scale that runs downwards does so by the alphabet too.
    mended = {j: scale.steps_by_meaning() for j, scale in understood.items()}
    return {j: steps for j, steps in mended.items() if steps != scales[j].steps}


def _codes(scale: _Scale, reordered: list[Any] | None, by_order: bool) -> dict[Any, float]:
    steps = reordered or scale.steps
    codes = dict.fromkeys(scale.declared, math.nan)
    if _are_numbers(steps) and (not by_order or steps == sorted(steps)):
        return codes | {level: float(level) for level in steps}
    return codes | {level: float(position) for position, level in enumerate(steps)}


def _warn_of_non_answers(scales: dict[int, _Scale], columns: list[Any], names: Any) -> None:
    affected = []
    given: dict[Any, None] = {}
    for j, scale in scales.items():
        if len(scale.steps) == len(scale.declared):
            continue
        used = set(columns[j].drop_nulls().unique().to_list())
        evasions = [level for level in scale.declared if level in used and level not in scale.steps]
        if evasions:
            affected.append(names[j])
            given |= dict.fromkeys(evasions)
    if affected:
        warn_caller(
            f"Answers of {listing(list(given))} are no step on a scale, so they are read as "
            f"missing in the variables {listing(affected)}. To say so yourself, use "
            f"cat.remove_categories. To keep them as steps, {_AS_DECLARED}."
        )


def _warn_of_alphabet(
    scales: dict[int, _Scale], reordered: dict[int, list[Any]], names: Any
) -> None:
    sentences = []
    if reordered:
        example = " < ".join(map(repr, next(iter(reordered.values()))))
        sentences.append(
            f"The categories of the variables {listing([names[j] for j in reordered])} are in "
            f"alphabetical order, against their meaning, so they are read by that: {example}."
        )
    suspects = [j for j, scale in scales.items() if scale.is_suspect]
    if suspects:
        sentences.append(
            f"The categories of the variables {listing([names[j] for j in suspects])} are in "
            f"alphabetical order, and are read as a scale so: {listing(scales[suspects[0]].steps)}."
        )
    if sentences:
        warn_caller(
            f"{' '.join(sentences)} Declare the true order with {_DECLARE}. If the alphabet's is "
            f"right, {_AS_DECLARED}."
        )


def suspect_columns(categories: Categories) -> list[int]:
    """The columns that were read in an alphabetical order, with a warning that it may be wrong."""
    return [
        j
        for j, codes in categories.items()
        if _read_scale(list(codes), ordered=True, name="", by_order=True).is_suspect
    ]
