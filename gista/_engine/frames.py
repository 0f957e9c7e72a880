"""A matrix with its variables' labels, as a table of pandas or polars."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from .._types import Floats


def has_frames(library: str) -> bool:
    """Whether `labelled_frame` can serve a table that came from this library."""
    return find_spec(_frame_library(library)) is not None


def labelled_frame(matrix: Floats, labels: Sequence[Any], library: str) -> Any:
    """A polars frame for a table that came from polars, and otherwise a pandas one."""
    module = import_module(_frame_library(library))
    if library == "polars":
        return module.DataFrame(dict(zip(labels, matrix.T, strict=True)))
    return module.DataFrame(matrix, index=list(labels), columns=list(labels))


def _frame_library(library: str) -> str:
    return "polars" if library == "polars" else "pandas"
