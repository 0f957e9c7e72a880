"""The options for reading a table: their description, their checks and their effect."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._runtime.memory import ensure_memory
from .._types import Floats
from .correlations.incomplete import expectation_maximization
from .correlations.pearson import column_moments, tidy_correlations
from .methods import METHODS, MIXED_BY_RANKS, Correlation, from_function

Method: TypeAlias = str | Callable[[Floats], Any]

#: For `with_options`.
READING_OPTIONS = """\
method : str or callable
    How to estimate the correlations.

    - ``"auto"``: ordinal columns get polychoric or polyserial correlations, and the others enter
      by the normal scores of their ranks.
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
missing : {"raise", "pairwise", "em", "auto"}
    Refuse NaN; use for each pair of columns the rows where both are present; or, with
    ``"pearson"``, maximise the Gaussian likelihood of all that was observed. ``"auto"`` is
    ``"pairwise"`` wherever the method allows it.
ordinal : list of labels, positions or flags, optional
    The columns that ``"mixed"`` and ``"auto"`` treat as ordinal. By default, ordered categoricals
    and whole numbers with at most seven levels.
pseudocount : float
    What ``"clr"`` adds to each count before taking its logarithm.
standardize : bool or None
    Solve on correlations, to which the penalties then refer. The fitted matrices are in the
    data's units either way. None standardises with every `method` but ``"pearson"``.
sample_weight : array of shape (n,), optional
    How many times each row counts. A function as `method` takes only whole weights.
"""

_MISSING = ("raise", "pairwise", "em", "auto")
# Holes need sums and counts for each pair beside the products.
_WORK_MATRICES_WITH_HOLES = 9


@dataclass(frozen=True)
class Reading:
    """In a `Table`, no "auto" is left, `ordinal` flags each column, and `standardize` is a bool."""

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
    number_words: bool = False  # whether ordered words stand for their positions in any method
    by_column: bool = False  # whether method="auto" chose `method` from the columns
    #: Whether the fit weighs each pair by its own information. A pair that has no correlation is
    #: then not refused: it gets zero, and no information.
    by_pair: bool = False
    #: Whether method="auto" may read by ranks the columns that merely have few values: rare counts,
    #: or the odd flat column of a wide table. In a `Table`, whether it has.
    ranks_counts: bool = False
    n_threads: int | None = None  # the caller's limit, for the kernels of ordinal columns

    @property
    def correlation(self) -> Correlation:
        if callable(self.method):
            return from_function(self.method)
        if self.by_column and self.method == "mixed":
            return MIXED_BY_RANKS
        return METHODS[self.method]

    @property
    def is_linear(self) -> bool:
        return self.correlation.is_linear

    def settled(self, *, precomputed: bool = False) -> Reading:
        """Checked, with every "auto" decided that does not depend on the columns."""
        self._check_values()
        method, missing = self.method, self.missing
        standardize = self.standardize
        if standardize is None:
            standardize = method != "pearson"
        if method == "auto" and (precomputed or missing == "em"):
            method = "pearson"
        if missing == "auto":
            needs_whole_rows = precomputed or self.correlation.takes_log_ratios
            missing = "raise" if needs_whole_rows else "pairwise"
        reading = replace(self, method=method, missing=missing, standardize=bool(standardize))
        reading._check_combinations()
        return reading

    def _check_values(self) -> None:
        method, pseudocount = self.method, self.pseudocount
        if not (callable(method) or (isinstance(method, str) and method in METHODS)):
            names = ", ".join(map(repr, METHODS))
            raise ValueError(f"method must be one of {names} or a function, got {method!r}.")
        if self.missing not in _MISSING:
            raise ValueError(
                f"missing must be 'raise', 'pairwise', 'em' or 'auto', got {self.missing!r}."
            )
        if not (isinstance(pseudocount, Real) and 0 <= pseudocount < math.inf):
            raise ValueError(f"pseudocount must be a non-negative number, got {pseudocount!r}.")
        if not isinstance(self.serial, bool | np.bool_ | None):
            raise ValueError(f"serial must be True, False or None, got {self.serial!r}.")

    def _check_combinations(self) -> None:
        method, missing = self.method, self.missing
        takes_log_ratios = self.correlation.takes_log_ratios
        if takes_log_ratios and missing != "raise":
            raise ValueError(
                f"missing={missing!r} has no meaning with method='clr': a row's log-ratios need "
                "all of its counts. Fill or drop the incomplete rows."
            )
        for is_given, option, methods in (
            (missing == "em", "missing='em'", ["pearson"]),
            (self.ordinal is not None, "ordinal", ["mixed", "auto"]),
            (self.pseudocount != 1, "pseudocount", ["clr"]),
        ):
            if is_given and method not in methods:
                raise ValueError(
                    f"{option} goes with method={methods[0]!r}, not with method={method!r}."
                )
        if self.widths and not takes_log_ratios:
            raise ValueError(
                "X holds several tables, which only method='clr' reads, as counts from the same "
                "samples. Otherwise join them into one, or fit groups with JointGraphicalLasso."
            )
        if self.assume_centered and (method, missing) != ("pearson", "raise"):
            raise ValueError("assume_centered goes with method='pearson' and missing='raise' only.")

    def check_covariates(self) -> None:
        if self.assume_centered:
            raise ValueError("covariates remove the means too: leave out assume_centered=True.")
        if not self.correlation.takes_covariates:
            raise ValueError(
                f"{self._name_method()} cannot remove covariates, since it gives no Gaussian "
                "scores to regress on them. For ranks, use method='nonparanormal'."
            )

    def _name_method(self) -> str:
        if callable(self.method):
            return "A function as method"
        if self.by_column:
            return f"method='auto', which reads these columns as {self.method},"
        return f"method={self.method!r}"

    def ensure_room(self, p: int, has_holes: bool) -> None:
        """Refuse a table whose p x p matrix cannot be estimated in the memory that is free."""
        count = _WORK_MATRICES_WITH_HOLES if has_holes else self.correlation.work_matrices
        wide = "GraphicalLasso and CovarianceSelection"
        if not self.correlation.gives_columns:
            advice = (
                f"{self._name_method()} needs the whole matrix. With method='pearson', "
                f"'nonparanormal' or 'clr', {wide} work from complete samples, without one."
            )
        elif has_holes:
            advice = (
                "Missing values need the whole matrix. Fill them, or drop their rows or columns: "
                f"with method='pearson', 'nonparanormal' or 'clr', {wide} then need none."
            )
        else:
            advice = f"gista.solve_data, {wide} work from the samples, without one."
        ensure_memory(count * 8 * p * p, f"a correlation matrix of {p} variables", advice)

    def transform(self, values: Floats) -> Floats:
        """The variables that the correlations describe."""
        if not self.correlation.takes_log_ratios:
            return values
        logs = np.log(np.add(values, self.pseudocount, dtype=float))
        for part in np.split(logs, np.cumsum(self.widths[:-1], dtype=int), axis=1):
            part -= part.mean(axis=1, keepdims=True)
        return logs

    def correlate(self, values: Floats, weights: Floats | None = None) -> Floats:
        """The correlations of any rows of a checked table, with NaN for pairs that have none."""
        p = values.shape[1]
        values, weights = self.counted(values, weights)
        self.ensure_room(p, self.missing != "raise" and bool(np.isnan(values).any()))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            if len(values) < 2:
                matrix = np.full((p, p), np.nan)
            elif self.missing == "em":
                matrix = expectation_maximization(values, weights)[2]
            else:
                matrix = self.correlation.estimate(
                    values, weights, np.array(self.ordinal), self.n_threads
                )
        tidy_correlations(matrix)
        return matrix

    def moments(self, values: Floats, weights: Floats | None = None) -> tuple[Floats, ...]:
        """The means and standard deviations of the variables that the correlations describe."""
        estimate = expectation_maximization if self.missing == "em" else column_moments
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            return estimate(*self.counted(values, weights))[:2]

    def counted(self, values: Floats, weights: Floats | None) -> tuple[Floats, Floats | None]:
        """The transformed rows that have a weight, in float64, and their weights as counts."""
        if weights is not None:
            values = values[weights > 0]
            weights = as_counts(weights[weights > 0]) if len(values) else None
        return self.transform(np.asarray(values, dtype=float)), weights


def weight_of_a_row(weights: Floats) -> float:
    """One, unless the weights are shares of a whole."""
    return min(1.0, float(weights[weights > 0].mean()))


def as_counts(weights: Floats) -> Floats:
    """Ranks and empty cells are corrected by a fraction of one row, which shares would distort."""
    return weights / weight_of_a_row(weights)
