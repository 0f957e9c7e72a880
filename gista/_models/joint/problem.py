"""The caller's groups: their matrices, names and weights, and the penalties on them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._problem.penalties import check_diagonal, check_penalty
from ..._types import Floats, Labels, Penalty
from ..._validation.groups import naming, one_for_each
from ..._validation.labels import mismatch, row_order
from ..._validation.matrices import as_real_array, check_covariance
from .couplings import Coupling, check_coupling

_WEIGHT_RANGE = (1e-50, 1e50)  # the proximal maps take their third power


@dataclass(frozen=True, eq=False)
class JointProblem:
    S: list[Floats]
    weights: Floats
    alpha: Penalty
    beta: Penalty
    coupling: Coupling
    penalize_diagonal: bool
    fuse_diagonal: bool
    labels: Labels
    groups: tuple[Any, ...]

    @property
    def size(self) -> int:
        return len(self.S[0])

    def penalties(self, i: Any, j: Any) -> tuple[Floats, Floats]:
        """Alpha and beta, as they count at these entries."""
        alpha, beta = (
            np.where(
                bool(counts) | (i != j), level if isinstance(level, float) else level[i, j], 0.0
            )
            for level, counts in (
                (self.alpha, self.penalize_diagonal),
                (self.beta, self.fuse_diagonal),
            )
        )
        return alpha, beta


def _check_matrices(S: Any, n_threads: int | None) -> tuple[list[Floats], tuple[Any, ...], Labels]:
    if not isinstance(S, Iterable) or isinstance(S, str):
        raise TypeError(f"S must be a list, dict or array of matrices, not {type(S).__name__}")
    if len(getattr(S, "shape", ())) == 2:
        raise ValueError(
            f"S must hold one matrix for each group, but has shape {S.shape}. "  # type: ignore[attr-defined]
            "For one matrix use gista.solve, and for samples gista.JointGraphicalLasso."
        )
    named = dict(S.items() if isinstance(S, Mapping) else enumerate(S))
    if not named:
        raise ValueError("S is empty: it must hold one matrix for each group")
    matrices: list[Floats] = []
    labels = None
    for group, given in named.items():
        with naming(group):
            matrix, own = check_covariance(given, n_threads)
            if labels and own and own != labels:
                if (order := row_order(own, labels)) is None:
                    raise ValueError(
                        f"S has other labels than the groups before it: it {mismatch(own, labels)}"
                    )
                matrix = matrix[np.ix_(order, order)]
            if matrices and matrix.shape != matrices[0].shape:
                raise ValueError(
                    f"S has shape {matrix.shape}, but the first group's has {matrices[0].shape}"
                )
        matrices.append(matrix)
        labels = labels or own
    return matrices, tuple(named), labels


def check_weights(weights: Any, groups: tuple[Any, ...]) -> Floats:
    if weights is None:
        return np.ones(len(groups))
    listed = one_for_each(weights, groups, "group_weights")
    array = as_real_array(listed, "group_weights").astype(float)
    low, high = _WEIGHT_RANGE
    if array.ndim != 1 or not ((low <= array) & (array <= high)).all():
        raise ValueError(
            f"group_weights must be positive, finite numbers from {low} to {high}, "
            f"not {array.tolist()}"
        )
    return array


def _check_variances(problem: JointProblem) -> None:
    """Every variance must be positive, given the most that the penalties can add to it."""
    n_groups, everyone = len(problem.S), np.arange(problem.size)
    beta = problem.penalties(everyone, everyone)[1]
    if problem.coupling.shrinks and beta.max() == math.inf:
        raise ValueError("the penalty beta must be finite on the diagonal for the group coupling")
    options = problem.penalize_diagonal, problem.labels
    for group, S, weight in zip(problem.groups, problem.S, problem.weights.tolist(), strict=True):
        own = S.diagonal()
        # Fusing need only make a variance positive. Any size that shrinking adds must be in range.
        enough = 1e300 if problem.coupling.shrinks else 1 - 2 * np.minimum(own, 0)
        with naming(group), np.errstate(over="ignore"):
            most = own + np.minimum(n_groups * (beta / weight), enough)
            check_diagonal(most, problem.alpha / weight, *options)
    if problem.fuse_diagonal and not problem.coupling.shrinks:  # fusing only moves variance about
        pooled = problem.weights / problem.weights.sum() @ [S.diagonal() for S in problem.S]
        with np.errstate(over="ignore"):
            check_diagonal(pooled, problem.alpha / float(problem.weights.mean()), *options)


def check_joint(
    S: Any,
    alpha: Any,
    beta: Any,
    *,
    coupling: Any,
    group_weights: Any,
    penalize_diagonal: bool,
    fuse_diagonal: bool,
    n_threads: int | None,
    labels: Labels = None,
) -> JointProblem:
    coupling = check_coupling(coupling)
    matrices, groups, own = _check_matrices(S, n_threads)
    labels = labels or own
    alpha = check_penalty(alpha, len(matrices[0]), labels)
    beta = check_penalty(beta, len(matrices[0]), labels, "the penalty beta")
    weights = check_weights(group_weights, groups)
    problem = JointProblem(
        matrices, weights, alpha, beta, coupling, penalize_diagonal, fuse_diagonal, labels, groups
    )
    _check_variances(problem)
    return problem
