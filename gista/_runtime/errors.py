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
    """The solver stopped before its gap reached ``tol``. The gap it reports still holds.

    Examples
    --------
    >>> import gista, warnings
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", gista.ConvergenceWarning)
    ...     gista.solve(S, 0.1, solver="ista", max_iter=1).converged
    False
    """

    __module__ = "gista"


class UnsolvedError(ValueError):
    """There is no answer: float64 cannot tell if one exists, unless this is a `NoSolutionError`.

    Catch this class to catch both.

    Examples
    --------
    >>> import gista
    >>> try:
    ...     gista.solve([[1.0, 2.0], [2.0, 1.0]], 0.1)
    ... except gista.UnsolvedError:
    ...     print("no answer")
    no answer
    """

    __module__ = "gista"


class NoSolutionError(UnsolvedError):
    """The objective has no minimum: no positive definite matrix lies within ``alpha`` of ``S``.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 2.0], [2.0, 1.0]]  # indefinite
    >>> try:
    ...     result = gista.solve(S, 0.1)
    ... except gista.NoSolutionError:
    ...     result = gista.solve(S, 1.5)
    >>> result.converged
    True
    """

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
