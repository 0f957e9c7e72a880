"""Read what a caller says of the variables: their names, groups and figures."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from .._types import Floats, Indices
from .._validation.labels import by_label, partners
from ..inference import Communities
from ..inference._fitted import Groups, one_each, read_groups

Names = Iterable[Any] | Mapping[Any, Any]
Grouping = Groups | Mapping[Any, Collection[Any]]

VARIABLE_OPTIONS = """\
groups : sequence, mapping or pandas Series, optional
    Each variable's group, in order or by label; or a mapping from each group's name to a list of
    its variables. Nodes take their group's colour and shape, and a matrix keeps groups together.
labels : sequence, mapping or pandas Series, optional
    Names to show in place of the variables' own. A sequence goes in order. A mapping or a Series
    is matched by label, and may hold other variables too.
"""
_UNGROUPED = "no group"


class Variables:
    """Matches a caller's values to the variables, by their shown names, labels or positions."""

    def __init__(self, own: list[Any], labels: Names | None) -> None:
        if labels is None:
            self.names = own
        elif hasattr(labels, "items"):  # a mapping or a pandas Series
            self.names = by_label(labels, own, "labels", spare=True, kind="variables")
        else:
            self.names = one_each(labels, len(own), "labels")
        self._namings = [self.names, own, list(range(len(own)))]

    def _naming(self, keys: Iterable[Any]) -> list[Any]:
        """The first of the namings that `keys` cover best."""
        known = set(keys)
        return max(self._namings, key=lambda naming: sum(name in known for name in naming))

    def groups(self, groups: Any) -> dict[str, Indices]:
        """The variables in each group."""
        if groups is None:
            return {"": np.arange(len(self.names))}
        if not hasattr(groups, "items"):
            return read_groups(groups, self.names)
        given = dict(groups.items())
        if isinstance(groups, Communities):  # each variable without edges would get its own colour
            sizes = Counter(given.values())
            given = {name: x if sizes[x] > 1 else "alone" for name, x in given.items()}
        naming = self._naming(given)
        # A tuple may also be a group's name.
        name_types = (str, tuple) if set(naming) <= set(given) else str
        if any(isinstance(x, Collection) and not isinstance(x, name_types) for x in given.values()):
            return self._listed_groups(given)
        return read_groups(given, naming)

    def _listed_groups(self, groups: dict[Any, Any]) -> dict[str, Indices]:
        listed = [
            (str(group), name)
            for group, names in groups.items()
            for name in ([names] if np.isscalar(names) else names)
        ]
        naming = self._naming(name for _, name in listed)
        place = {name: variable for variable, name in enumerate(naming)}
        group_of: dict[int, str] = {}
        for group, name in listed:
            if name not in place:
                raise ValueError(f"groups puts {name!r} in {group!r}, but it is not a variable")
            if (earlier := group_of.setdefault(place[name], group)) != group:
                raise ValueError(f"groups puts {name!r} in both {earlier!r} and {group!r}")
        found = read_groups([group_of.get(i, _UNGROUPED) for i in range(len(naming))], naming)
        return {group: found[group] for group in [*map(str, groups), _UNGROUPED] if group in found}

    def numbers(self, given: Any, name: str, *row: int) -> Floats:
        """A finite number for each variable, or a row of them."""
        shape = (len(self.names), *row)
        if hasattr(given, "loc"):  # pandas
            given = dict(zip(given.index, given.to_numpy(), strict=True))
        if isinstance(given, Mapping):
            keys = self._naming(given)
            if missing := [key for key in keys if key not in given]:
                raise ValueError(f"{name} has no entry for variable {missing[0]!r}")
            given = [given[key] for key in keys]
        try:
            numbers = np.array(given, dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be numbers of shape {shape}: {error}") from None
        if numbers.shape != shape:
            raise ValueError(f"{name} must have shape {shape}, but has {numbers.shape}")
        if (bad := np.argwhere(~np.isfinite(numbers))).size:
            raise ValueError(f"{name} is not finite for variable {self.names[bad[0, 0]]!r}")
        return numbers


def places(labels: list[Any], others: list[Any]) -> list[int | None]:
    """Where each of one network's variables is in another. Unnamed ones go by position."""
    positions: list[int | None] = list(range(len(labels)))
    if labels == others:
        return positions
    found = partners(others, labels)
    unnamed = len(labels) == len(others) and positions in (labels, others)
    return positions if unnamed and None in found else found
