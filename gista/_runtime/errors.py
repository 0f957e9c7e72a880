"""gista's errors and warnings, and wording they share."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

_LIBRARIES = ("gista", "sklearn", "contextlib")  # the others call gista's code on its behalf


class ConvergenceWarning(UserWarning):
    """The solver stopped before its gap reached ``tol``. The gap it reports still holds."""

    __module__ = "gista"


class UnsolvedError(ValueError):
    """There is no answer: float64 cannot tell if one exists, unless this is a `NoSolutionError`."""

    __module__ = "gista"


class NoSolutionError(UnsolvedError):
    """The objective has no minimum: no positive definite matrix lies within ``alpha`` of ``S``."""

    __module__ = "gista"


def warn_caller(message: str | Warning) -> None:
    """Warn at the line that called gista, however deep the check lies."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def name_of(index: int, labels: Sequence[Any] | None) -> str:
    return f"variable {index}" if labels is None else f"variable {labels[index]!r}"


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this part of gista needs {module.partition('.')[0]}: "
            f"install the '{extra}' extra, gista[{extra}]",
            name=error.name,
        ) from error
