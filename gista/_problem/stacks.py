"""Many matrices of one size, and their penalties."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._kernels.backend import kernels
from .._runtime.errors import warn_caller
from .._runtime.memory import ensure_memory
from .._types import Floats, Labels
from .._validation.frames import as_frame, axes_of, index_of
from .._validation.labels import by_label, keys_and_values, row_order
from .._validation.matrices import as_real_array, check_covariance
from .penalties import check_penalty

T = TypeVar("T")

_CHUNK_CELLS = 2**20  # at a time, which bounds the temporaries
_PLAINLY_ROUNDING = 1e-13  # asymmetry that needs no closer look


def problem_names(S: Any) -> Sequence[Any] | None:
    """The keys of a mapping or a Series of matrices."""
    names = S if isinstance(S, Mapping) else index_of(S)
    return None if names is None else list(names)


def _checked(name: Any, check: Callable[..., T], *arguments: Any) -> T:
    try:
        return check(*arguments)
    except (TypeError, ValueError) as error:
        raise type(error)(f"In problem {name!r}, {error}") from None


def check_stack(S: Any) -> tuple[Floats, list[Labels] | None]:
    """Finite (m, p, p) floats, symmetric to rounding, and each matrix's labels if any has some."""
    if type(S) is np.ndarray or isinstance(S, np.memmap):
        if S.dtype != object:
            return _check_array(S), None
    elif not isinstance(S, Iterable) or isinstance(S, str) or len(getattr(S, "shape", "")) == 2:
        raise _not_a_stack(getattr(S, "shape", type(S).__name__))
    given = list(S.values() if isinstance(S, Mapping) else S)
    if not given:
        raise ValueError("S is empty: it holds no matrix")
    if isinstance(given[0], list | tuple) and np.ndim(given[0][:1]) == 1:
        raise _not_a_stack((len(given), len(given[0])))
    stack, labels, problems = np.empty((0, 0, 0)), [], problem_names(S) or range(len(given))
    for index, one in enumerate(given):
        matrix, names = _checked(problems[index], check_covariance, one)
        if not index:
            ensure_memory(matrix.nbytes * len(given), "S as one array", "Pass fewer at a time.")
            stack = np.empty((len(given), *matrix.shape))
        if matrix.shape != stack.shape[1:]:
            raise ValueError(
                f"The matrices must have one size, but matrix {problems[0]!r} has {stack.shape[1]} "
                f"variables and matrix {problems[index]!r} has {len(matrix)}"
            )
        stack[index] = matrix
        labels.append(names)
    return stack, labels if any(labels) else None


def _not_a_stack(shape: object) -> ValueError:
    return ValueError(
        f"S must be an (m, p, p) array or a list of square matrices, not {shape}. "
        "For one matrix use gista.solve. Split a frame of stacked matrices into a list."
    )


def _check_array(S: np.ndarray) -> Floats:
    if S.ndim != 3 or S.shape[1] != S.shape[2]:
        raise _not_a_stack(S.shape)
    if not S.size:
        raise ValueError(f"S is empty: it has shape {S.shape}")
    as_real_array(S, "S")
    if S.dtype != float or not (S.flags.c_contiguous and S.flags.aligned):
        ensure_memory(8 * S.size, "a float64 copy of S", "Pass fewer at a time.")
    stack = np.require(S, float, ["C", "A", "E"])
    count = max(_CHUNK_CELLS // S[0].size, 1)
    for top in range(0, len(S), count):
        asymmetry = kernels.stack_asymmetry(stack[top : top + count])
        for index in (top + np.flatnonzero(~(asymmetry <= _PLAINLY_ROUNDING))).tolist():
            matrix, _ = _checked(index, check_covariance, S[index])
            if np.may_share_memory(stack, S):
                stack = stack.copy()
            stack[index] = matrix
    return stack


def check_penalties(
    alpha: Any, m: int, p: int, labels: list[Labels] | None, names: Sequence[Any] | None = None
) -> tuple[Floats, Floats | None]:
    """A number for each problem, times no matrix, a shared one or one for each."""
    problems = names or range(m)
    if each := _is_labelled_column(alpha, p):
        by_name = names or isinstance(alpha, Mapping)
        alpha = by_label(alpha, problems, "alpha", kind="problems") if by_name else _in_turn(alpha)
    if isinstance(alpha, list | tuple) and alpha:
        ranks = {np.ndim(one) for one in alpha}
        rank = 1 if ranks == {0} else 2 if ranks == {1} and not each else 3
    else:
        rank = len(getattr(alpha, "shape", ()))
    if rank == 0:
        return np.full(m, check_penalty(alpha, p)), None
    if rank == 2:
        holders = dict(zip(reversed(labels or [None]), problems[::-1], strict=False))
        shared = [
            _checked(problem, check_penalty, alpha, p, own)
            if len(holders) > 1
            else check_penalty(alpha, p, own)
            for own, problem in holders.items()
        ]
        if all(np.array_equal(one, shared[0]) for one in shared):
            return np.ones(m), np.asarray(shared[0])
        alpha = [alpha] * m  # its labels put it in another order for some problems
    if len(alpha) != m:
        raise ValueError(
            f"alpha must be shared or given for each of {m} problems, not {len(alpha)}"
        )
    if rank == 1:
        try:
            alphas = as_real_array(alpha, "alpha").astype(float)
        except (TypeError, ValueError):
            for name, one in zip(problems, alpha, strict=True):
                if not isinstance(one, Real):
                    _checked(name, check_penalty, one, p)
            raise
        for index in np.flatnonzero(~(alphas >= 0)).tolist():
            _checked(problems[index], check_penalty, alphas[index], p)
        return alphas, None
    ensure_memory(8 * m * p * p, "alpha as one array", "Pass fewer problems at a time.")
    weights = np.empty((m, p, p))
    for index, one in enumerate(alpha):
        weights[index] = _checked(problems[index], check_penalty, one, p, labels and labels[index])
    return np.ones(m), weights


def _is_labelled_column(alpha: Any, p: int) -> bool:
    """Whether it is a mapping, or a Series in any form, and no penalty matrix."""
    if (frame := as_frame(alpha)) is None:
        return index_of(alpha) is not None or (
            isinstance(alpha, Mapping) and not sparse.issparse(alpha)
        )
    if frame.shape[1] == 2 and len(frame) > 1:  # the labels may be the first column
        return axes_of(alpha)[1][0] in ("", "Unnamed: 0") or not frame[:, 0].dtype.is_numeric()
    return frame.shape[1] == 1 and not len(frame) == p == 1


def _in_turn(alpha: Any) -> list[Any]:
    """The entries of a Series, for problems that have no names."""
    keys, values = keys_and_values(alpha)
    if (order := row_order(keys, range(len(values)))) and order != sorted(order):
        warn_caller(
            "alpha is applied by position, but its index numbers the problems in another order. "
            "Pass alpha.sort_index() to go by the index, or alpha.to_numpy() by position."
        )
    return values
