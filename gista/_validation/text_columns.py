"""Tables that hold text or lack columns, and the option of the file's reader that would mend it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NoReturn

from .._runtime.errors import name_of, warn_caller
from .._types import Labels

_HEAD = 30  # rows in which to look for a header or a separator
_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
_PLAIN = re.compile(r"\s*[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)\s*", re.A | re.I)
_UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|")  # by pandas, polars and pyarrow
_DECIMAL = "decimal=',' (in polars, decimal_comma=True)"
_NOTATIONS = {
    r"[1-9]\d{0,2},\d{3}": f"{_DECIMAL}, or thousands=',' if the comma groups digits",
    r"\d*,\d+([eE][-+]?\d+)?": _DECIMAL,
    r"\d{1,3}(,\d{3})+(\.\d+)?": "thousands=','",
    r"\d{1,3}(?P<mark>[.\s'\u2019])\d{3}((?P=mark)\d{3})*(,\d+)?": (
        "thousands={mark!r}, and decimal=',' if that is its decimal mark"
    ),
}
_SKIP = "skiprows= (in polars, skip_rows=)"
_TITLE = f"If the file begins with a title, read it with header= or {_SKIP}."


def check_reading(labels: Sequence[Any], index: Any) -> None:
    """Notice a misread file that has left nothing but numbers.

    pandas moves the fields that the first line has no names for into the `index`.
    """
    if len(labels) > 1 or index is None:
        return
    header = "".join(str(name) for name in (*index.names, *labels) if name is not None)
    fields = [str(x) for row in index[:_HEAD] for x in (row if index.nlevels > 1 else [row])]
    for separator in ";\t|":
        if separator in header and any(separator in field for field in fields):
            raise _joined(header, separator, commas=bool(labels))
    if labels and index.nlevels > 1 and not (any(index.names) or index.is_monotonic_increasing):
        raise ValueError(
            f"the table has one column, {labels[0]!r}, and {index.nlevels} more in its index. "
            f"{_TITLE} If its fields are not separated by commas, set sep=."
        )


def warn_if_titled(labels: Labels) -> None:
    """Under a title, names that are numbers pass for a sample."""
    if labels and len(labels) > 2 and all(_UNNAMED.fullmatch(str(name)) for name in labels[1:]):
        warn_caller(f"No column after {labels[0]!r} has a name. {_TITLE}")


def refuse_text(columns: list[list[Any]], labels: Labels, index: Any) -> NoReturn:
    """Name the cell that is no number, and its likeliest cause."""
    head = [column[:_HEAD] for column in columns]
    for j, column in enumerate(head):
        label = "" if labels is None else str(labels[j])
        if found := _separator(column, label, alone=len(head) == 1):
            mark, cell = found
            commas = mark != "," and ("," in cell or len(head) > 1)
            raise _joined(label if mark in label and len(head) == 1 else cell, mark, commas)
    if (row := _header_row(head)) is not None:
        names = ", ".join([repr(column[row]) for column in head if _is_text(column[row])][:3])
        raise ValueError(
            f"the table is not numeric: row {row} (counting from 0) holds the text {names} above "
            f"the numbers. If those are the columns' names, read the file with header={row + 1}; "
            f"leave out titles and units with {_SKIP}."
        )
    i, j = _worst_cell(columns)
    cell = columns[j][i]
    if _is_plain(cell):
        remedy = (
            "That is a number kept as text: strip any spaces and convert the column, or check the "
            "reader's decimal= and dtype=."
        )
    elif option := _notation(cell):
        remedy = f"Read the file with {option}."
    elif any(map(_is_number, columns[j])):
        remedy = "Mend it, or read it as a hole with na_values= (in polars, null_values=)."
    else:
        remedy = "Drop the column, or make worded answers an ordered categorical."
    where = f"{i} (counting from 0)" if index is None else repr(index[i : i + 1].tolist()[0])
    raise ValueError(
        f"{name_of(j, labels)} is not numeric: it holds text, such as {cell!r} in row {where}. "
        f"{remedy}"
    )


def _joined(example: Any, separator: str, commas: bool) -> ValueError:
    return ValueError(
        f"the table is not numeric: {str(example)[:40]!r} is several columns read as one. Read the "
        f"file with sep={_SEPARATORS[separator]} (in polars, separator=)"
        f"{f' and, if its numbers have commas, {_DECIMAL}' * commas}."
    )


def _is_text(cell: Any) -> bool:
    return isinstance(cell, str | bytes)


def _is_plain(cell: str | bytes) -> bool:
    return bool(_PLAIN.fullmatch(cell if isinstance(cell, str) else cell.decode("latin-1")))


def _notation(cell: Any) -> str | None:
    """The reader's options for a number that is written in another way."""
    for pattern, option in _NOTATIONS.items():
        if match := re.fullmatch(pattern, str(cell).strip().lstrip("+-")):
            return option.format(**match.groupdict())
    return None


def _is_number(cell: Any) -> bool:
    if _is_text(cell):
        return _is_plain(cell) or _notation(cell) is not None
    return isinstance(cell, Real) and cell == cell


def _separator(cells: list[Any], label: str, alone: bool) -> tuple[str, str] | None:
    """The mark between the numbers in most of a column's cells, and one such cell."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    for separator in _SEPARATORS:
        if separator in ", " and not alone:  # numbers and words hold these too
            continue
        named = separator in label.strip()
        fewest = 1 if named and separator != " " else 2
        joined = [
            text
            for text in texts
            if separator in text
            and (named or not _is_number(text))
            and sum(map(_is_number, text.replace('"', "").split(separator))) >= fewest
        ]
        # An answer may list several choices, but hardly in every row.
        if joined and len(joined) >= len(texts) / (2 if alone or named else 1):
            return separator, joined[0]
    return None


def _header_row(head: list[list[Any]]) -> int | None:
    """The first row with words in most columns of numbers, unless a row of samples is above it."""
    numeric = [column for column in head if any(map(_is_number, column))]
    for i, row in enumerate(zip(*numeric, strict=True)):
        if 2 * sum(map(_is_number, row)) >= len(row):
            break
        if 2 * sum(_is_text(cell) and not _is_number(cell) for cell in row) > len(row):
            return i
    return None


def _worst_cell(columns: list[list[Any]]) -> tuple[int, int]:
    """The first text that is no number, or else the first text."""
    texts = []
    for j, column in enumerate(columns):
        cells = [(i, cell) for i, cell in enumerate(column) if _is_text(cell)]
        if odd := [(i, cell) for i, cell in cells if not _is_plain(cell)]:
            # A cell such as "1,5" tells which mark the comma is, where "1,500" does not.
            vague = next(iter(_NOTATIONS.values()))
            return next((i for i, cell in odd if _notation(cell) != vague), odd[0][0]), j
        texts += [(i, j) for i, _ in cells[:1]]
    return texts[0]
