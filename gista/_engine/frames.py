"""A matrix with its variables' labels, as a table of pandas or polars."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from types import ModuleType
from typing import Any

from .._types import Floats


def has_frames(library: str) -> bool:
    """Whether `labelled_frame` can serve a table that came from this library."""
    return find_spec(_frame_library(library)) is not None


def labelled_frame(matrix: Floats, labels: Sequence[Any], library: str) -> Any:
    """A polars frame for a table that came from polars, and otherwise a pandas one."""
    module = _import_frames(library)
    if library == "polars":
        return module.DataFrame(dict(zip(map(str, labels), matrix.T, strict=True)))
    return module.DataFrame(matrix, index=list(labels), columns=list(labels))


def stacked_frame(
    stacked: Floats, groups: Sequence[Any], labels: Sequence[Any], library: str
) -> Any:
    """The groups' matrices, one below the other. polars names them in a column, having no index."""
    module = _import_frames(library)
    rows = list(product(groups, labels))
    if library != "polars":
        index = module.MultiIndex.from_tuples(rows, names=["group", None])
        return module.DataFrame(stacked, index=index, columns=list(labels))
    name = "group"
    while name in labels:
        name += "_"
    columns = dict(zip(map(str, labels), stacked.T, strict=True))
    return module.DataFrame({name: [group for group, _ in rows]} | columns, strict=False)


def _frame_library(library: str) -> str:
    return "polars" if library == "polars" else "pandas"


def _import_frames(library: str) -> ModuleType:
    name = _frame_library(library)
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        message = f"A labelled frame needs {name}: install it, or use edge_table()."
        raise ModuleNotFoundError(message, name=error.name) from error
