"""Checks of many matrices of one size, and of their penalties."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._kernels.backend import kernels
from .._runtime.errors import NoSolutionError, warn_caller
from .._runtime.memory import ensure_memory
from .._types import Floats, Labels
from .._validation.frames import as_frame, axes_of, index_of
from .._validation.labels import by_label, keys_and_values, row_order
from .._validation.matrices import as_real_array, check_covariance
from .patterns import PenaltyPattern
from .penalties import check_diagonal, check_penalty, check_signs

T = TypeVar("T")

_CHUNK_CELLS = 2**20  # at a time, which bounds the temporaries
_PLAINLY_ROUNDING = 1e-13  # asymmetry that needs no closer look
_FEWER = "Pass fewer problems at a time."
# The number of axes that alpha has in each of its forms. A matrix for each problem has three.
_ONE_NUMBER = 0
_NUMBER_EACH = 1
_ONE_MATRIX = 2
_MATRIX_EACH = 3


def problem_names(S: Any) -> Sequence[Any] | None:
    """The keys of a mapping or a Series of matrices."""
    names = S if isinstance(S, Mapping) else index_of(S)
    return None if names is None else list(names)


def _in_problem(name: Any, check: Callable[..., T], *arguments: Any) -> T:
    """Run a check, and say in its error which problem it is about."""
    try:
        return check(*arguments)
    except (TypeError, ValueError) as error:
        raise type(error)(f"In problem {name!r}, {error}") from None


def check_stack(S: Any) -> tuple[Floats, list[Labels] | None]:
    """Finite (m, p, p) floats, symmetric to rounding, and each matrix's labels if any has some."""
    if type(S) is np.ndarray or isinstance(S, np.memmap):
        if S.dtype != object:
            return _check_array(S), None
    elif not isinstance(S, Iterable) or isinstance(S, str) or len(getattr(S, "shape", ())) == 2:
        raise _not_a_stack(getattr(S, "shape", type(S).__name__))
    matrices = list(S.values() if isinstance(S, Mapping) else S)
    if not matrices:
        raise ValueError("S is empty: it holds no matrix")
    first = matrices[0]
    if isinstance(first, list | tuple) and np.ndim(first[:1]) == 1:  # a row of one matrix
        raise _not_a_stack((len(matrices), len(first)))
    return _check_each(matrices, problem_names(S) or range(len(matrices)))


def _not_a_stack(shape: object) -> ValueError:
    return ValueError(
        f"S must be an (m, p, p) array or a list of square matrices, not {shape}. "
        "For one matrix use gista.solve. Split a frame of stacked matrices into a list."
    )


def _check_each(matrices: list[Any], problems: Sequence[Any]) -> tuple[Floats, list[Labels] | None]:
    stack = np.empty((0, 0, 0))
    labels = []
    for index, given in enumerate(matrices):
        matrix, own_labels = _in_problem(problems[index], check_covariance, given)
        if index == 0:
            ensure_memory(matrix.nbytes * len(matrices), "S as one array", _FEWER)
            stack = np.empty((len(matrices), *matrix.shape))
        if matrix.shape != stack.shape[1:]:
            raise ValueError(
                f"The matrices must have one size, but matrix {problems[0]!r} has {stack.shape[1]} "
                f"variables and matrix {problems[index]!r} has {len(matrix)}"
            )
        stack[index] = matrix
        labels.append(own_labels)
    return stack, labels if any(labels) else None


def _check_array(S: np.ndarray) -> Floats:
    """Screen the whole stack in a kernel, and look closely only at the matrices that it doubts."""
    if S.ndim != 3 or S.shape[1] != S.shape[2]:
        raise _not_a_stack(S.shape)
    if not S.size:
        raise ValueError(f"S is empty: it has shape {S.shape}")
    as_real_array(S, "S")
    if S.dtype != float or not (S.flags.c_contiguous and S.flags.aligned):
        ensure_memory(8 * S.size, "a float64 copy of S", _FEWER)
    stack = np.require(S, float, ["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])
    step = max(_CHUNK_CELLS // S[0].size, 1)
    for start in range(0, len(S), step):
        asymmetry = kernels.stack_asymmetry(stack[start : start + step])
        doubtful = start + np.flatnonzero(~(asymmetry <= _PLAINLY_ROUNDING))  # NaN too
        for index in doubtful.tolist():
            matrix, _ = _in_problem(index, check_covariance, S[index])
            if np.may_share_memory(stack, S):
                stack = stack.copy()
            stack[index] = matrix
    return stack


def check_penalties(
    alpha: Any, m: int, p: int, labels: list[Labels] | None, names: Sequence[Any] | None = None
) -> tuple[Floats, Floats | None]:
    """A number for each problem, times no matrix, a shared one or one for each."""
    problems = names or range(m)
    is_column = _is_labelled_column(alpha, p)
    if is_column and (names or isinstance(alpha, Mapping)):
        alpha = by_label(alpha, problems, "alpha", kind="problems")
    elif is_column:
        alpha = _in_turn(alpha)

    form = _form_of(alpha, is_column)
    if form == _ONE_NUMBER:
        return np.full(m, check_penalty(alpha, p)), None
    if form == _ONE_MATRIX:
        shared = _shared_matrix(alpha, p, labels, problems)
        if shared is not None:
            return np.ones(m), shared
        alpha = [alpha] * m
    if len(alpha) != m:
        raise ValueError(
            f"alpha must be shared or given for each of {m} problems, not {len(alpha)}"
        )
    if form == _NUMBER_EACH:
        return _check_numbers(alpha, p, problems), None

    ensure_memory(8 * m * p * p, "alpha as one array", _FEWER)
    weights = np.empty((m, p, p))
    for index, given in enumerate(alpha):
        own_labels = labels[index] if labels else None
        weights[index] = _in_problem(problems[index], check_penalty, given, p, own_labels)
    return np.ones(m), weights


def _form_of(alpha: Any, is_column: bool) -> int:
    if not (isinstance(alpha, list | tuple) and alpha):
        return len(getattr(alpha, "shape", ()))
    entry_axes = {np.ndim(entry) for entry in alpha}
    if entry_axes == {0}:
        return _NUMBER_EACH
    if entry_axes == {1} and not is_column:
        return _ONE_MATRIX
    return _MATRIX_EACH


def _shared_matrix(
    alpha: Any, p: int, labels: list[Labels] | None, problems: Sequence[Any]
) -> Floats | None:
    """The matrix of all problems; None if its labels put it in another order for some."""
    first_problem_with: dict[Labels, Any] = {}
    for own_labels, problem in zip(labels or [None], problems, strict=False):
        first_problem_with.setdefault(own_labels, problem)
    if len(first_problem_with) == 1:
        return np.asarray(check_penalty(alpha, p, labels[0] if labels else None))
    first, *others = (
        _in_problem(problem, check_penalty, alpha, p, own_labels)
        for own_labels, problem in first_problem_with.items()
    )
    if all(np.array_equal(first, other) for other in others):
        return np.asarray(first)
    return None


def _check_numbers(alpha: Any, p: int, problems: Sequence[Any]) -> Floats:
    """Convert them at once, and check one by itself only to say what is wrong with it."""
    try:
        alphas = as_real_array(alpha, "alpha").astype(float)
    except (TypeError, ValueError):
        for problem, given in zip(problems, alpha, strict=True):
            if not isinstance(given, Real):
                _in_problem(problem, check_penalty, given, p)
        raise
    for index in np.flatnonzero(~(alphas >= 0)).tolist():
        _in_problem(problems[index], check_penalty, alphas[index], p)
    return alphas


def _is_labelled_column(alpha: Any, p: int) -> bool:
    """Whether it is a mapping, or a Series in any form, and no penalty matrix."""
    frame = as_frame(alpha)
    if frame is None:
        is_mapping = isinstance(alpha, Mapping) and not sparse.issparse(alpha)
        return is_mapping or index_of(alpha) is not None
    n_rows, n_columns = frame.shape
    if n_columns == 2 and n_rows > 1:  # the labels may be the first column
        _, header = axes_of(alpha)
        return header[0] in ("", "Unnamed: 0") or not frame[:, 0].dtype.is_numeric()
    is_one_by_one_matrix = n_rows == p == 1
    return n_columns == 1 and not is_one_by_one_matrix


def _in_turn(alpha: Any) -> list[Any]:
    """The entries of a Series, for problems that have no names."""
    keys, values = keys_and_values(alpha)
    order = row_order(keys, range(len(values)))
    if order and order != sorted(order):
        warn_caller(
            "alpha is applied by position, but its index numbers the problems in another order. "
            "Pass alpha.sort_index() to go by the index, or alpha.to_numpy() by position."
        )
    return values


def check_shared_signs(signs: Any, p: int, labels: list[Labels] | None) -> Floats | None:
    """One matrix of signs, which must fit the order of every problem's variables."""
    if signs is None:
        return None
    first, *others = (check_signs(signs, p, own) for own in dict.fromkeys(labels or [None]))
    if first is not None and any((first != other).any() for other in others):
        raise ValueError(
            "signs is one matrix for all problems, but their variables come in different orders. "
            "Put them in one order."
        )
    return first


def check_diagonals(
    S: Floats,
    alphas: Floats,
    penalty: PenaltyPattern,
    labels: list[Labels] | None,
    problems: Sequence[Any],
) -> None:
    """Refuse the first problem whose diagonal is invalid. One without a solution is valid."""
    for index, problem in enumerate(problems):
        alpha = penalty.select(index).at(alphas[index])
        own_labels = labels[index] if labels else None
        variances = S[index].diagonal()
        with suppress(NoSolutionError):
            _in_problem(
                problem, check_diagonal, variances, alpha, penalty.penalize_diagonal, own_labels
            )
