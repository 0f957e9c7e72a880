"""The options for reading a table: their description, their checks and their effect."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._runtime.memory import ensure_memory
from .._types import Floats
from .._validation.matrices import as_square
from .correlations.incomplete import expectation_maximization
from .correlations.mixed import mixed
from .correlations.pearson import column_moments, pearson
from .correlations.ranks import kendall, nonparanormal, spearman

Method: TypeAlias = str | Callable[[Floats], Any]

#: For `with_options`.
READING_OPTIONS = """\
method : str or callable
    How to estimate the correlations.

    - ``"pearson"``: the ordinary correlation.
    - ``"spearman"``, ``"kendall"``, ``"nonparanormal"``: ``2 sin(π r / 6)``, ``sin(π τ / 2)``
      with tau-b, and the correlation of the scores ``Φ⁻¹(rank / (n + 1))``. No increasing
      transformation of a column changes them. Ties share their mean rank.
    - ``"polychoric"``: every column is ordinal, and holds whole numbers, booleans or ordered
      categories.
    - ``"mixed"``: polychoric, polyserial or Pearson, as each pair's columns are ordinal or not.
    - ``"clr"``: the correlation of the centred log-ratios of counts. Given a list or dict of
      tables from the same samples, it takes each table's log-ratios apart, and joins them.
    - A function from an array of samples in rows to their correlation matrix.
missing : {"raise", "pairwise", "em"}
    Refuse NaN; use for each pair of columns the rows where both are present; or, with
    ``"pearson"``, maximise the Gaussian likelihood of all that was observed.
ordinal : list of labels, positions or flags, optional
    The columns that ``"mixed"`` treats as ordinal. By default, ordered categoricals and whole
    numbers with at most seven levels.
pseudocount : float
    What ``"clr"`` adds to each count before taking its logarithm.
standardize : bool or None
    Solve on correlations, to which the penalties then refer. The fitted matrices are in the
    data's units either way. None standardises with every `method` but ``"pearson"``.
sample_weight : array of shape (n,), optional
    How many times each row counts. A function as `method` takes only whole weights.
"""

_ESTIMATES = {
    "pearson": pearson,
    "spearman": spearman,
    "kendall": kendall,
    "nonparanormal": nonparanormal,
    "clr": pearson,
}
ORDINAL_METHODS = ("polychoric", "mixed")
METHODS = (*_ESTIMATES, *ORDINAL_METHODS)
_FUNCTION_ROUNDING = 1e-5  # a user's function may work in float32
# The p x p arrays alive at once: holes need sums and counts for each pair beside the products.
_WORK_MATRICES = {"raise": 3, "pairwise": 9, "em": 9}


@dataclass(frozen=True)
class Reading:
    """In a `Table`, `ordinal` has become a flag for each column, and `standardize` a bool."""

    method: Method = "pearson"
    missing: str = "raise"
    ordinal: Any = None
    pseudocount: float = 1.0
    standardize: Any = True
    assume_centered: bool = False
    widths: tuple[int, ...] = ()  # of several tables of counts, whose log-ratios are taken apart
    serial: bool | None = None  # whether the rows are a series; None if the caller has not said
    #: The options that the caller's entry point takes: the only ones that a message may advise.
    offered: frozenset[str] = frozenset()

    def check(self) -> None:
        method, missing, ordinal, pseudocount = (
            self.method,
            self.missing,
            self.ordinal,
            self.pseudocount,
        )
        if not (callable(method) or (isinstance(method, str) and method in METHODS)):
            names = ", ".join(map(repr, METHODS))
            raise ValueError(f"method must be one of {names} or a function, got {method!r}.")
        if missing not in ("raise", "pairwise", "em"):
            raise ValueError(f"missing must be 'raise', 'pairwise' or 'em', got {missing!r}.")
        if not (isinstance(pseudocount, Real) and 0 <= pseudocount < math.inf):
            raise ValueError(f"pseudocount must be a non-negative number, got {pseudocount!r}.")
        if method == "clr" and missing != "raise":
            raise ValueError(
                f"missing={missing!r} has no meaning with method='clr': a row's log-ratios need "
                "all of its counts. Fill or drop the incomplete rows."
            )
        for given, option, owner in (
            (missing == "em", "missing='em'", "pearson"),
            (ordinal is not None, "ordinal", "mixed"),
            (pseudocount != 1, "pseudocount", "clr"),
        ):
            if given and method != owner:
                raise ValueError(
                    f"{option} goes with method={owner!r}, not with method={method!r}."
                )
        if self.widths and method != "clr":
            raise ValueError(
                "X holds several tables, which only method='clr' reads, as counts from the same "
                "samples. Otherwise join them into one, or fit groups with JointGraphicalLasso."
            )
        if self.assume_centered and (method, missing) != ("pearson", "raise"):
            raise ValueError("assume_centered goes with method='pearson' and missing='raise' only.")

    @property
    def is_linear(self) -> bool:
        """Whether the correlations are Pearson's, of what `transform` gives."""
        return self.method in ("pearson", "clr")

    def check_covariates(self) -> None:
        if self.assume_centered:
            raise ValueError("covariates remove the means too: leave out assume_centered=True.")
        if callable(self.method) or self.method in ("spearman", "kendall"):
            name = "A function as method" if callable(self.method) else f"method={self.method!r}"
            raise ValueError(
                f"{name} cannot remove covariates, since it gives no Gaussian scores to regress "
                "on them. For ranks, use method='nonparanormal'."
            )

    def transform(self, values: Floats) -> Floats:
        """The variables that the correlations describe."""
        if self.method != "clr":
            return values
        logs = np.log(np.add(values, self.pseudocount, dtype=float))
        for part in np.split(logs, np.cumsum(self.widths[:-1], dtype=int), axis=1):
            part -= part.mean(axis=1, keepdims=True)
        return logs

    def correlate(self, values: Floats, weights: Floats | None = None) -> Floats:
        """The correlations of any rows of a checked table, with NaN for pairs that have none."""
        p = values.shape[1]
        ensure_memory(
            _WORK_MATRICES[self.missing] * 8 * p * p,
            f"a correlation matrix of {p} variables",
            "gista.solve_data works from the samples, without one.",
        )
        values, weights = self.counted(values, weights)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            if len(values) < 2:
                matrix = np.full((p, p), np.nan)
            elif callable(self.method):
                matrix = _apply(self.method, values, weights)
            elif self.missing == "em":
                matrix = expectation_maximization(values, weights)[2]
            elif self.method in ORDINAL_METHODS:
                matrix = mixed(values, weights, np.array(self.ordinal))
            else:
                matrix = _ESTIMATES[self.method](values, weights)
        matrix = matrix + matrix.T
        matrix *= 0.5
        np.fill_diagonal(matrix, 1)
        return matrix.clip(-1, 1, out=matrix)

    def moments(self, values: Floats, weights: Floats | None = None) -> tuple[Floats, ...]:
        """The means and standard deviations of the variables that the correlations describe."""
        estimate = expectation_maximization if self.missing == "em" else column_moments
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            return estimate(*self.counted(values, weights))[:2]

    def counted(self, values: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        if weights is not None:
            values, weights = values[weights > 0], weights[weights > 0]
            # Ranks and empty cells are corrected by a fraction of one row, so shares of a
            # whole must become counts. Whole weights stay as they are.
            weights = weights / min(1.0, weights.mean()) if len(weights) else None
        return self.transform(np.asarray(values, dtype=float)), weights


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
    return matrix
