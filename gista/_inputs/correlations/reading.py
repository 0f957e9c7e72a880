"""From the caller's table and options to checked values and their recipe."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.errors import name_of
from ..._types import Floats, Labels
from ..frames import Categories, labelled_like
from ..samples import check_columns, read_samples, refuse_columns, warn_if_covariance
from .ordinal import column_mask, find_ordinal
from .recipe import METHODS, ORDINAL_METHODS, Method, Recipe


@dataclass(frozen=True, eq=False)
class Table:
    """Checked samples. `values` may be the caller's memory, and keeps the rows of zero weight."""

    values: Floats
    labels: Labels
    weights: Floats | None
    recipe: Recipe
    categories: Categories  # plain data: `like` for a later table

    @property
    def effective_rows(self) -> float:
        """The mean weight of the rows that two columns share."""
        p = self.values.shape[1]
        present = p - np.count_nonzero(np.isnan(self.values), axis=1)
        shares = present * (present - 1.0) / (p * (p - 1)) if p > 1 else present
        return float(shares.sum() if self.weights is None else shares @ self.weights)


def correlation(
    X: ArrayLike,
    method: Method = "pearson",
    missing: str = "raise",
    *,
    ordinal: Any = None,
    pseudocount: float = 1.0,
    sample_weight: ArrayLike | None = None,
) -> Any:
    """Estimate the correlation matrix of the Gaussian variables behind the columns of `X`.

    Parameters
    ----------
    X : array or table of shape (n, p)
        Samples by variables.
    method : str or callable, default "pearson"
        - ``"pearson"``: the ordinary correlation.
        - ``"spearman"``, ``"kendall"``, ``"nonparanormal"``: ``2 sin(π r / 6)``, ``sin(π τ / 2)``
          with tau-b, and the correlation of the scores ``Φ⁻¹(rank / (n + 1))``. No increasing
          transformation of a column changes them. Ties share their mean rank.
        - ``"polychoric"``: every column is ordinal, and holds whole numbers, booleans or ordered
          categories.
        - ``"mixed"``: polychoric, polyserial or Pearson, as each pair's columns are ordinal or not.
        - ``"clr"``: the correlation of the centred log-ratios of counts.
        - A function from an array of samples in rows to their correlation matrix.
    missing : {"raise", "pairwise", "em"}, default "raise"
        Refuse NaN; use for each pair of columns the rows where both are present; or, with
        ``"pearson"``, maximise the Gaussian likelihood of all that was observed.
    ordinal : list of labels, positions or flags, optional
        The columns that ``"mixed"`` treats as ordinal. By default, ordered categoricals and
        whole numbers with at most seven levels.
    pseudocount : float, default 1.0
        What ``"clr"`` adds to each count before taking its logarithm.
    sample_weight : array of shape (n,), optional
        How many times each row counts. A function as `method` takes only whole weights.

    Returns
    -------
    array or table of shape (p, p)
        Symmetric with a unit diagonal. A table gives a labelled table of its own library.
        Matrices estimated pair by pair can be indefinite: `solve` takes them if alpha is
        large enough.
    """
    table = read_table(
        X, method, missing, ordinal=ordinal, pseudocount=pseudocount, sample_weight=sample_weight
    )
    matrix = table.recipe.correlate(table.values, table.weights)
    refuse_undefined(matrix, table.labels)
    return labelled_like(X, matrix)


def read_table(
    X: Any,
    method: Method = "pearson",
    missing: str = "raise",
    *,
    ordinal: Any = None,
    pseudocount: float = 1.0,
    sample_weight: ArrayLike | None = None,
    allow_constant: bool = False,
    like: Categories | None = None,
) -> Table:
    """Check the arguments of `correlation`.

    `like`, the `categories` of an earlier table, reads rows to be scored by a model of that one:
    they are coded the same way, and need not be enough to estimate anything.
    """
    check_method(method, missing, ordinal, pseudocount)
    values, labels, categories = read_samples(
        X, by_order=method not in ("pearson", "clr"), like=like
    )
    n, p = values.shape
    weights = None if sample_weight is None else _check_weights(sample_weight, n, method)
    counted = values if weights is None else values[weights > 0]
    allow_nan = missing != "raise"
    if like is not None:
        filled = np.where(np.isnan(counted), 0, counted) if allow_nan else counted
        check_columns(filled, labels, allow_nan=False, allow_constant=True)
        flags = column_mask([] if ordinal is None else ordinal, labels, p)
    else:
        check_columns(counted, labels, allow_nan=allow_nan, allow_constant=allow_constant)
        warn_if_covariance(X, values)
        flags = np.full(p, method == "polychoric")
        if method in ORDINAL_METHODS:
            chosen = ordinal if method == "mixed" else flags
            flags = find_ordinal(counted, labels, categories, chosen)
        if missing == "em" and len(counted) <= p and np.isnan(counted).any():
            raise ValueError(
                f"missing='em' needs more rows than columns, but X has {len(counted)} and {p}: "
                "the likelihood has no maximum. Use missing='pairwise'."
            )
    if method == "clr":
        lowest = counted.min(axis=0)
        refuse_columns(lowest < 0, labels, "holds a negative count, which method='clr' cannot take")
        refuse_columns(
            lowest + pseudocount == 0, labels, "holds a zero: set a positive pseudocount"
        )
    recipe = Recipe(method, missing, tuple(flags.tolist()), float(pseudocount))
    return Table(values, labels, weights, recipe, categories)


def check_method(
    method: Method, missing: str, ordinal: Any = None, pseudocount: float = 1.0
) -> None:
    if not (callable(method) or (isinstance(method, str) and method in METHODS)):
        names = ", ".join(map(repr, METHODS))
        raise ValueError(f"method must be one of {names} or a function, got {method!r}.")
    if missing not in ("raise", "pairwise", "em"):
        raise ValueError(f"missing must be 'raise', 'pairwise' or 'em', got {missing!r}.")
    if not (isinstance(pseudocount, Real) and 0 <= pseudocount < math.inf):
        raise ValueError(f"pseudocount must be a non-negative number, got {pseudocount!r}.")
    if method == "clr" and missing != "raise":
        raise ValueError(
            f"missing={missing!r} has no meaning with method='clr': a row's log-ratios need all "
            "of its counts. Fill or drop the incomplete rows."
        )
    for given, option, owner in (
        (missing == "em", "missing='em'", "pearson"),
        (ordinal is not None, "ordinal", "mixed"),
        (pseudocount != 1, "pseudocount", "clr"),
    ):
        if given and method != owner:
            raise ValueError(f"{option} goes with method={owner!r}, not with method={method!r}.")


def refuse_undefined(matrix: Floats, labels: Labels) -> None:
    if np.isnan(matrix).any():
        first, second = (name_of(int(i), labels) for i in np.argwhere(np.isnan(matrix))[0])
        raise ValueError(
            f"The correlation of {first} and {second} is undefined: they share fewer than two "
            "rows, or one is constant on the rows they share. Drop one of them."
        )


def _check_weights(sample_weight: Any, n: int, method: Method) -> Floats:
    try:
        weights = np.asarray(sample_weight).astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must be numeric: {error}") from error
    if weights.ndim == 0:
        weights = np.full(n, weights)
    if weights.shape != (n,):
        raise ValueError(f"sample_weight must have shape {(n,)}, one a row, not {weights.shape}.")
    if not (valid := np.isfinite(weights) & (weights >= 0)).all():
        row = int(valid.argmin())
        raise ValueError(
            f"sample_weight must be finite and not negative, but is {weights[row]} in row {row}."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero in every row: some weights must be non-zero.")
    if callable(method) and (weights != weights.round()).any():
        raise ValueError(
            "With a function as method, sample_weight must be whole numbers: the function "
            "receives each row that many times."
        )
    return weights
