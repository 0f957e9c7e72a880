"""Options that many calls share are described once, and appear in each call's docstring."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T", bound=Callable[..., Any])

_HEADING = "Parameters\n----------\n"
_ENTRY = re.compile(r"^(\w[\w, ]*?)(?: : .*)?\n(?: {4}.*(?:\n|\Z))*", re.MULTILINE)
_SECTION = re.compile(r"\n\w[\w ]*\n-{3,}\n|\Z")


def with_options(*glossaries: str) -> Callable[[T], T]:
    """Complete a docstring's Parameters, in the signature's order, from NumPy-style entries.

    An entry of the docstring's own goes before a glossary's.
    """

    def complete(documented: T) -> T:
        if documented.__doc__ is None:  # python -OO
            return documented
        text = inspect.cleandoc(documented.__doc__) + "\n"
        before, heading, rest = text.partition(_HEADING)
        end = _SECTION.search(rest if heading else before).start()  # type: ignore[union-attr]
        own, after = (rest[:end], rest[end:]) if heading else ("", before[end:])
        entries = {
            name: entry[0]
            for source in (*glossaries, own)
            for entry in _ENTRY.finditer(source)
            for name in entry[1].split(", ")
        }
        names = inspect.signature(documented).parameters
        listed = dict.fromkeys(entries[name] for name in names if name in entries)
        lead = before if heading else before[:end] + "\n"
        documented.__doc__ = lead + _HEADING + "".join(listed) + after
        return documented

    return complete
