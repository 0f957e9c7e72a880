"""Tables that hold text or lack columns, and the option of the file's reader that would mend it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NoReturn

from .._runtime.errors import name_of, warn_caller
from .._types import Labels

_HEAD_ROWS = 30  # in which to look for a header or a separator
_SHOWN_CHARACTERS = 40
_MOST_CHOICES = 30  # that a question offers; larger numbers in a list are likelier decimals

# Each separator of fields, as it is passed to a reader.
_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
_PLAIN_NUMBER = re.compile(
    r"\s*[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)\s*", re.ASCII | re.IGNORECASE
)
_UNNAMED = re.compile(r"Unnamed: \d+|_duplicated_\d+|")  # by pandas, polars and pyarrow
_CHOICE_LIST = re.compile(r"[1-9]\d?(?P<mark>[,;| ]) ?[1-9]\d?((?P=mark) ?[1-9]\d?)*")
_BEYOND_LIMIT = re.compile(r"[<>≤≥]=?\s*([\d.,]+|lod|loq)|n\.?d\.?|bdl|bql|blq", re.IGNORECASE)
_OTHER_NEGATIVE = re.compile(r"[\u2212\u2013][\d.,]+|\([\d.,]+\)|[\d.,]+-")
_WITH_UNIT = re.compile(r"[$€£¥]\s*-?[\d.,]+|-?[\d.,]+\s*[%$€£¥]")

_DECIMAL_COMMA = "decimal=',' (in polars, decimal_comma=True)"
_EITHER_COMMA = f"{_DECIMAL_COMMA}, or thousands=',' if the comma groups digits"
# Other ways to write a number, and the reader's options for each. The first match counts.
_NOTATIONS = {
    r"[1-9]\d{0,2},\d{3}": _EITHER_COMMA,
    r"\d*,\d+([eE][-+]?\d+)?": _DECIMAL_COMMA,
    r"\d{1,3}(,\d{3})+(\.\d+)?": "thousands=','",
    r"\d{1,3}(?P<mark>[.\s'\u2019])\d{3}((?P=mark)\d{3})*(,\d+)?": (
        "thousands={mark!r}, and decimal=',' if that is its decimal mark"
    ),
}
_SKIP_ROWS = "skiprows= (in polars, skip_rows=)"
_SKIP_TITLE = f"If the file begins with a title, read it with header= or {_SKIP_ROWS}."


def refuse_fields_in_index(labels: Sequence[Any], index: Any) -> None:
    """Notice a misread file that has left nothing but numbers.

    pandas moves the fields that the first line has no names for into the `index`.
    """
    if len(labels) > 1 or index is None:
        return
    header = "".join(str(name) for name in (*index.names, *labels) if name is not None)
    fields = "".join(_index_fields(index))
    for separator in ";\t|":
        if separator in header and separator in fields:
            raise _joined_columns(header, separator, has_commas=bool(labels))
    meant_as_index = any(index.names) or index.nlevels == 1 or index.is_monotonic_increasing
    if labels and not meant_as_index:
        raise ValueError(
            f"the table has one column, {labels[0]!r}, and {index.nlevels} more in its index. "
            f"{_SKIP_TITLE} If its fields are not separated by commas, set sep=."
        )


def _index_fields(index: Any) -> list[str]:
    if index.nlevels == 1:
        return [str(field) for field in index[:_HEAD_ROWS]]
    return [str(field) for row in index[:_HEAD_ROWS] for field in row]


def warn_if_titled(labels: Labels) -> None:
    """Under a title, names that are numbers pass for a sample."""
    if labels and len(labels) > 2 and all(_UNNAMED.fullmatch(str(name)) for name in labels[1:]):
        warn_caller(f"No column after {labels[0]!r} has a name. {_SKIP_TITLE}")


def refuse_text(columns: list[list[Any]], labels: Labels, index: Any) -> NoReturn:
    """Name the cell that is no number, and its likeliest cause."""
    head = [column[:_HEAD_ROWS] for column in columns]
    _refuse_joined_columns(head, labels)
    _refuse_header_among_rows(head)
    i, j = _most_telling_cell(columns)
    row = f"{i} (counting from 0)" if index is None else repr(index[i : i + 1].tolist()[0])
    raise ValueError(
        f"{name_of(j, labels)} is not numeric: it holds text, such as {columns[j][i]!r} in row "
        f"{row}. {_remedy(columns, i, j)}"
    )


def _refuse_joined_columns(head: list[list[Any]], labels: Labels) -> None:
    alone = len(head) == 1
    for j, column in enumerate(head):
        label = "" if labels is None else str(labels[j])
        found = _find_separator(column, label, alone)
        if found is None:
            continue
        separator, cell = found
        if not alone and _choice_mark(column):
            continue
        example = label if alone and separator in label else cell
        has_commas = separator != "," and ("," in cell or not alone)
        raise _joined_columns(example, separator, has_commas)


def _joined_columns(example: str, separator: str, has_commas: bool) -> ValueError:
    options = f"sep={_SEPARATORS[separator]} (in polars, separator=)"
    if has_commas:
        options += f" and, if its numbers have commas, {_DECIMAL_COMMA}"
    return ValueError(
        f"the table is not numeric: {example[:_SHOWN_CHARACTERS]!r} is several columns read as "
        f"one. Read the file with {options}."
    )


def _find_separator(cells: list[Any], label: str, alone: bool) -> tuple[str, str] | None:
    """The mark between the numbers in most of a column's cells, and one such cell."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    for separator in _SEPARATORS:
        if separator in ", " and not alone:  # numbers and words hold these too
            continue
        in_label = separator in label.strip()
        joined = [text for text in texts if _is_joined(text, separator, in_label)]
        # An answer may list several choices, but hardly in every row.
        needed = len(texts) / 2 if alone or in_label else len(texts)
        if joined and len(joined) >= needed:
            return separator, joined[0]
    return None


def _is_joined(text: str, separator: str, in_label: bool) -> bool:
    """Whether the text is several fields. Less proof will do if the label has the separator."""
    if separator not in text or (_is_number(text) and not in_label):
        return False
    fields = text.replace('"', "").split(separator)
    fewest_numbers = 1 if in_label and separator != " " else 2
    return sum(map(_is_number, fields)) >= fewest_numbers


def _refuse_header_among_rows(head: list[list[Any]]) -> None:
    row = _find_header(head)
    if row is None:
        return
    names = [repr(column[row]) for column in head if _is_text(column[row])]
    raise ValueError(
        f"the table is not numeric: row {row} (counting from 0) holds the text "
        f"{', '.join(names[:3])} above the numbers. If those are the columns' names, read the file "
        f"with header={row + 1}; leave out titles and units with {_SKIP_ROWS}."
    )


def _find_header(head: list[list[Any]]) -> int | None:
    """The first row with words in most columns of numbers, unless a row of samples is above it."""
    numeric = [
        column for column in head if any(map(_is_number, column)) and not _choice_mark(column)
    ]
    for i, row in enumerate(zip(*numeric, strict=True)):
        if 2 * sum(map(_is_number, row)) >= len(row):
            break
        n_words = sum(_is_text(cell) and not _is_number(cell) for cell in row)
        if 2 * n_words > len(row):
            return i
    return None


def _most_telling_cell(columns: list[list[Any]]) -> tuple[int, int]:
    """The row and column of the first text that is no number, or else of the first text."""
    first_texts = []
    for j, column in enumerate(columns):
        text_rows = [i for i, cell in enumerate(column) if _is_text(cell)]
        odd_rows = [i for i in text_rows if not _is_plain_number(column[i])]
        if odd_rows:
            # A cell such as "1,5" tells which mark the comma is, where "1,500" does not.
            clear_rows = (i for i in odd_rows if _notation(column[i]) != _EITHER_COMMA)
            return next(clear_rows, odd_rows[0]), j
        if text_rows:
            first_texts.append((text_rows[0], j))
    return first_texts[0]


def _remedy(columns: list[list[Any]], i: int, j: int) -> str:
    """What to do about the text in row i of column j."""
    cell = columns[j][i]
    if _is_plain_number(cell):
        return (
            "That is a number kept as text: strip any spaces and convert the column, or check the "
            "reader's decimal= and dtype=."
        )
    mark = _choice_mark(columns[j])
    if mark:
        return _remedy_for_choices(columns, j, mark)
    options = _notation(cell)
    if options == _DECIMAL_COMMA and _has_decimal_points(columns):
        return (
            "Other columns have decimal points, so convert this one by itself: replace its decimal "
            "comma with a point."
        )
    if options == _EITHER_COMMA and _has_decimal_points(columns):
        options = "thousands=','"
    if options:
        return f"Read the file with {options}."
    if _BEYOND_LIMIT.fullmatch(str(cell).strip()):
        return (
            "A value beyond a limit of detection is known to be extreme, so it is no hole. Put the "
            "limit in its place, and use a method of ranks, such as method='nonparanormal'."
        )
    if _WITH_UNIT.fullmatch(str(cell).strip()):
        return "Strip the unit from the column's cells, and convert them to numbers."
    if _OTHER_NEGATIVE.fullmatch(str(cell).strip()):
        return "Write the column's negative numbers with a plain '-' in front, and convert it."
    if any(map(_is_number, columns[j])):
        return "Mend it, or read it as a hole with na_values= (in polars, null_values=)."
    return "Drop the column, or make worded answers an ordered categorical."


def _choice_mark(column: list[Any]) -> str | None:
    """The mark between ticked choices, as in "1,3", if every text in the column could be such."""
    marks = set()
    for text in {cell.strip() for cell in column if isinstance(cell, str)}:
        if not text or text.isdecimal():
            continue
        match = _CHOICE_LIST.fullmatch(text)
        if match is None:
            return None
        choices = [int(choice) for choice in re.findall(r"\d+", text)]
        if len(set(choices)) < len(choices) or max(choices) > _MOST_CHOICES:
            return None
        marks.add(match["mark"])
    return marks.pop() if len(marks) == 1 else None


def _remedy_for_choices(columns: list[list[Any]], j: int, mark: str) -> str:
    texts = [cell for cell in columns[j] if isinstance(cell, str) and mark in cell]
    separator = ", " if ", " in texts[0] else mark
    remedy = (
        "If it lists several ticked choices, give each a column of its own with "
        f".str.get_dummies({separator!r}), or drop it."
    )
    could_be_decimals = separator == "," and all(text.count(",") == 1 for text in texts)
    if could_be_decimals and not _has_decimal_points(columns):
        remedy += f" Only if the comma marks decimals, read the file with {_DECIMAL_COMMA}."
    return remedy


def _has_decimal_points(columns: list[list[Any]]) -> bool:
    """Whether the reader has understood decimal points, which decimal=',' would turn to text."""
    cells = (cell for column in columns for cell in column[:_HEAD_ROWS])
    fractions = [abs(cell) for cell in cells if isinstance(cell, float) and cell % 1 > 0]
    # The point in 1.234 may group digits, but not that in 0.234, 1234.5 or 1.2345.
    return any(not 1 < size < 1000 or round(size, 3) != size for size in fractions)


def _is_text(cell: Any) -> bool:
    return isinstance(cell, str | bytes)


def _is_plain_number(cell: str | bytes) -> bool:
    text = cell if isinstance(cell, str) else cell.decode("latin-1")
    return bool(_PLAIN_NUMBER.fullmatch(text))


def _notation(cell: Any) -> str | None:
    """The reader's options for a number that is written in another way."""
    unsigned = str(cell).strip().lstrip("+-")
    for pattern, options in _NOTATIONS.items():
        match = re.fullmatch(pattern, unsigned)
        if match:
            return options.format(**match.groupdict())
    return None


def _is_number(cell: Any) -> bool:
    """Whether the cell is a number other than NaN, or spells one in any notation."""
    if _is_text(cell):
        return _is_plain_number(cell) or _notation(cell) is not None
    return isinstance(cell, Real) and cell == cell
