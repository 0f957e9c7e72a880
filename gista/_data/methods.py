"""The values of `method`: how each estimates correlations, and what it can do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._runtime.memory import ensure_memory
from .._types import Floats
from .._validation.matrices import as_square
from .correlations.kendall import kendall
from .correlations.mixed import mixed
from .correlations.pearson import pearson
from .correlations.ranks import Ranking, nonparanormal, spearman

#: From complete or holed samples, their weights, a flag for each ordinal column, and any limit
#: on threads.
Estimator: TypeAlias = Callable[[Floats, Floats | None, NDArray[np.bool_], int | None], Floats]

_FUNCTION_ROUNDING = 1e-5  # a user's function may work in float32
_RANKED_AT_ONCE = 1 << 15  # values, whose many passes then stay in the cache
_FEWEST_RANKED_AT_ONCE = 32  # columns, which share one table of scores


@dataclass(frozen=True, kw_only=True)
class Correlation:
    title: str  # in a summary
    estimate: Estimator
    #: It is Pearson's correlation, of the values or of their log-ratios.
    is_linear: bool = False
    takes_log_ratios: bool = False
    #: The continuous columns enter by the normal scores of their ranks.
    ranks_continuous: bool = False
    #: Ordinal columns stand for Gaussian variables that were cut at thresholds.
    has_ordinal: bool = False
    #: The p x p matrices alive at once while it is estimated.
    work_matrices: int = 3

    @property
    def reads_order(self) -> bool:
        """Whether ordered words may stand for numbers."""
        return not self.is_linear

    @property
    def gives_columns(self) -> bool:
        """Whether, without holes, it transforms the columns and then takes their products."""
        return self.is_linear or (self.ranks_continuous and not self.has_ordinal)

    @property
    def takes_covariates(self) -> bool:
        """Whether it has Gaussian variables that can be regressed on covariates."""
        return self.gives_columns or self.has_ordinal


def normal_scores(values: Floats, weights: Floats | None) -> Floats:
    n, p = values.shape
    scores = np.empty((n, p), order="F")
    step = max(_RANKED_AT_ONCE // max(n, 1), _FEWEST_RANKED_AT_ONCE)
    for start in range(0, p, step):
        columns = slice(start, start + step)
        scores[:, columns] = Ranking(values[:, columns]).normal_scores(weights)
    return scores


def _of_all_alike(estimate: Callable[[Floats, Floats | None], Floats]) -> Estimator:
    return lambda values, weights, ordinal, n_threads: estimate(values, weights)


def _mixed_by_ranks(
    values: Floats, weights: Floats | None, ordinal: NDArray[np.bool_], n_threads: int | None
) -> Floats:
    values = values.copy()
    values[:, ~ordinal] = normal_scores(values[:, ~ordinal], weights)
    return mixed(values, weights, ordinal, n_threads)


_NONPARANORMAL = Correlation(
    title="nonparanormal", estimate=_of_all_alike(nonparanormal), ranks_continuous=True
)
METHODS = {
    "auto": _NONPARANORMAL,  # until the columns have been seen
    "pearson": Correlation(title="Pearson", estimate=_of_all_alike(pearson), is_linear=True),
    "spearman": Correlation(title="Spearman", estimate=_of_all_alike(spearman)),
    "kendall": Correlation(title="Kendall", estimate=_of_all_alike(kendall), work_matrices=5),
    "nonparanormal": _NONPARANORMAL,
    "clr": Correlation(
        title="centred log-ratio",
        estimate=_of_all_alike(pearson),
        is_linear=True,
        takes_log_ratios=True,
    ),
    "polychoric": Correlation(
        title="polychoric", estimate=mixed, has_ordinal=True, work_matrices=5
    ),
    "mixed": Correlation(title="mixed", estimate=mixed, has_ordinal=True, work_matrices=5),
}
#: What "auto" comes to where only some columns are ordinal.
MIXED_BY_RANKS = Correlation(
    title="mixed",
    estimate=_mixed_by_ranks,
    has_ordinal=True,
    ranks_continuous=True,
    work_matrices=5,
)


def from_function(function: Callable[[Floats], Any]) -> Correlation:
    return Correlation(title="your function's", estimate=_of_all_alike(partial(_apply, function)))


def _apply(function: Callable[[Floats], Any], values: Floats, weights: Floats | None) -> Floats:
    n, p = values.shape
    repeats = np.ones(n, np.intp) if weights is None else weights.astype(np.intp)
    ensure_memory(8 * p * int(repeats.sum()), "repeating rows", "Use a smaller sample_weight.")
    result = function(values.repeat(repeats, axis=0))  # a copy, which the function may change
    name = "the result of the function given as method"
    if np.shape(result) != (p, p):
        raise ValueError(
            f"{name} must have shape {(p, p)}, a row and a column for each variable, but has "
            f"shape {np.shape(result)}. The function receives samples in rows."
        )
    matrix = as_square(result, name, None)[0]
    for excess, fault in (
        (abs(matrix - matrix.T), "is not symmetric"),
        (abs(matrix.diagonal() - 1), "has a diagonal other than 1"),
        (abs(matrix) - 1, "has entries beyond ±1"),
    ):
        if (excess > _FUNCTION_ROUNDING).any():
            raise ValueError(f"{name} must be a correlation matrix, but {fault}.")
    return np.array(matrix, dtype=float)  # the function may have kept its result
