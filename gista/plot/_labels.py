"""Fit names into nodes and onto axes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from .._types import Floats

LINE_SPACING = 1.05
_WORDS = re.compile(r".+?(?:[\s_/.-]+|(?<=[a-z])(?=[A-Z])|$)")  # each with what ends it
_LETTERS = re.compile(r"[^\W\d_]+")
_FEWEST_LETTERS = 3  # of a shortened word
_MOST_WORDS = 5  # a sentence is no easier to read for shortening its words
_LONGEST_TICK = 60


def as_text(label: object) -> str:
    """Escape dollar signs, which Matplotlib would read as mathematics."""
    return str(label).replace("$", r"\$")


def tick_names(labels: Iterable[object]) -> list[str]:
    """Names on one line each. A very long one loses its middle, unless that makes two alike."""
    names, half = [" ".join(str(label).split()) for label in labels], _LONGEST_TICK // 2
    cut = {x: f"{x[:half]}…{x[-half:]}" if len(x) > _LONGEST_TICK + 1 else x for x in names}
    count = Counter(cut.values())
    return [as_text(cut[name] if count[cut[name]] == 1 else name) for name in names]


def room_for(names: Iterable[str], size: float = 8) -> float:
    """The inches that the longest of these names takes."""
    return max(map(_width, names), default=0) * size / 72


def _width(text: str) -> float:
    """In units of the font's size."""
    font = FontProperties(size=10)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] / 10


class Lettering:
    """Names on one or two lines, in circles. Spans are diameters, in units of the font's size."""

    def __init__(self) -> None:
        self._letter = cache(_width)

    def span(self, text: str) -> float:
        lines = text.split("\n")
        width = max(sum(map(self._letter, line)) for line in lines)
        return float(np.hypot(width, 0.9 * len(lines)))

    def wrapped(self, name: str, room: float = 0) -> str:
        """On one line if that fits, or else broken between the words that leave it narrowest."""
        name = " ".join(name.split())
        if self.span(name) <= room:
            return name
        ends = [word.end() for word in _WORDS.finditer(name)][:-1]
        return min([name, *(f"{name[:end].rstrip()}\n{name[end:]}" for end in ends)], key=self.span)

    def shortened(self, name: str, room: float) -> str:
        """With its longest words cut until it fits; empty if too little of them would be left."""
        words = _LETTERS.findall(name)
        if len(words) <= _MOST_WORDS:
            for most in range(min(max(map(len, words), default=0), 20), _FEWEST_LETTERS - 1, -1):
                cut = re.sub(rf"([^\W\d_]{{{most}}})[^\W\d_]{{2,}}[_.]?", r"\1.", name)
                if self.span(text := self.wrapped(cut, room)) <= room:
                    return text
        return ""

    def fit(
        self, names: Sequence[str], diameters: Floats, smallest: float
    ) -> tuple[dict[int, tuple[str, float]], list[tuple[str, str]]]:
        """Each node's text with its font size, and a key to those that are not the whole name."""
        rooms = diameters / smallest
        texts = [self.wrapped(*pair) for pair in zip(names, diameters / 9, strict=True)]
        long = [node for node, text in enumerate(texts) if self.span(text) > rooms[node]]
        for node in long:
            texts[node] = self.shortened(names[node], rooms[node])
        count = Counter(map(_flat, texts))
        numbered = [node for node in long if not texts[node] or count[_flat(texts[node])] > 1]
        if 2 * len(numbered) > len(names):  # one kind of stand-in is easier to look up than two
            numbered = long
        unused = (str(number) for number in range(1, 2 * len(names) + 1) if not count[str(number)])
        for node in numbered:
            texts[node] = next(unused)
        sizes = diameters / [self.span(text) for text in texts]
        sizes = sizes.clip(max=np.clip(1.15 * np.median(sizes), smallest, 9))
        cut = sorted((_flat(texts[node]), names[node]) for node in set(long) - set(numbered))
        key = [(texts[node], names[node]) for node in numbered] + cut
        return dict(enumerate(zip(texts, sizes, strict=True))), key


def _flat(text: str) -> str:
    return text.replace("\n", " ")


def edge_names(table: Mapping[str, Any], rows: Iterable[int], directed: bool) -> list[str]:
    """The names of these rows of an edge table."""
    ends = tick_names(table[end][row] for row in rows for end in ("source", "target"))
    return list(map((" → " if directed else " – ").join, zip(ends[::2], ends[1::2], strict=True)))
