"""How a result looks in a notebook.

Text and background keep the page's own colours, so that any theme suits. Styles stand inline, since
notebooks strip style sheets from the output that they do not trust.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .edges import weights_of, with_labels

_MOST_ROWS = 10
_BAR_WIDTH = 5  # em, for the strongest edge
_POSITIVE = "#4393c3"  # a blue and an orange that show on white and on black
_NEGATIVE = "#e0731f"
_CELL = "padding:0.15em 0.7em;border:0;border-bottom:1px solid rgba(128,128,128,0.3)"
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # or "$" in a label would start a formula


class ShownEdges(NamedTuple):
    """A table of indexed edges, of which a notebook shows the strongest."""

    kind: str  # what a row is, in the plural
    edges: dict[str, Any]
    labels: Sequence[Any]


def as_html(summary: str, tables: Iterable[ShownEdges] = ()) -> str:
    title, *lines = map(escape, summary.split("\n"))
    parts = [f'<div style="font-weight:bold;margin-bottom:0.3em">{title}</div>']
    parts += [f'<div style="margin-bottom:0.2em">{line}</div>' for line in lines]
    parts += map(_table, tables)
    look = "max-width:60em;line-height:1.4;overflow-x:auto"
    return f'<div class="{_NO_MATHEMATICS}" style="{look}">{"".join(parts)}</div>'


def _table(shown: ShownEdges) -> str:
    weights = weights_of(shown.edges)
    count = np.count_nonzero(weights)  # a bootstrap also lists the pairs that only resamples join
    if not count:
        return ""
    rows = np.argsort(-abs(weights), kind="stable")[: min(count, _MOST_ROWS)]
    strongest = {name: [column[row] for row in rows] for name, column in shown.edges.items()}
    strongest = with_labels(strongest, shown.labels)
    largest = abs(weights).max()

    is_text = [name in ("source", "target", "group") for name in strongest]
    lines = [_row("th", map(escape, strongest), is_text, "")]
    for weight, *values in zip(weights[rows], *strongest.values(), strict=True):
        lines.append(_row("td", map(_written, values, is_text), is_text, _bar(weight / largest)))
    kind = shown.kind if "weight" in strongest else f"differences in {shown.kind}"
    caption = f"The {kind}, strongest first"
    if len(rows) < count:
        caption = f"The strongest {len(rows)} of {count:,} {kind}"
    return (
        f'<div style="margin-top:0.7em;opacity:0.75">{caption}</div>'
        '<table style="border-collapse:collapse;margin:0.2em 0;color:inherit;table-layout:auto;'
        f'font-variant-numeric:tabular-nums"><thead>{lines[0]}</thead>'
        f"<tbody>{''.join(lines[1:])}</tbody></table>"
    )


def _written(value: Any, is_text: bool) -> str:
    if is_text:
        return escape(str(value))
    if 0 < abs(value) < 0.001:  # such as a p-value, which would otherwise read as zero
        return f"{value:.1e}"
    return f"{value:.3f}"


def _row(tag: str, cells: Iterable[str], is_text: list[bool], bar: str) -> str:
    sides = ["left" if text else "right" for text in is_text]
    written = [
        f'<{tag} style="{_CELL};text-align:{side}">{cell}</{tag}>'
        for cell, side in zip([*cells, bar], [*sides, "left"], strict=True)
    ]
    return f"<tr>{''.join(written)}</tr>"


def _bar(share: float) -> str:
    colour = _POSITIVE if share > 0 else _NEGATIVE
    width = _BAR_WIDTH * abs(share)
    return f'<div style="height:0.6em;width:{width:.2f}em;background-color:{colour}"></div>'
