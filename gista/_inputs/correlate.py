"""A table's correlation matrix, for callers who go on with `solve`."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .._runtime.docstrings import with_options
from .covariates import COVARIATES_OPTION
from .frames import labelled_like
from .reading import READING_OPTIONS, Method, Reading
from .table import read_table


@with_options(READING_OPTIONS, COVARIATES_OPTION)
def correlation(
    X: ArrayLike,
    method: Method = "pearson",
    missing: str = "raise",
    *,
    ordinal: Any = None,
    pseudocount: float = 1.0,
    sample_weight: ArrayLike | None = None,
    covariates: Any = None,
) -> Any:
    """Estimate the correlation matrix of the Gaussian variables behind the columns of `X`.

    Parameters
    ----------
    X : array or table of shape (n, p)
        Samples by variables.

    Returns
    -------
    array or table of shape (p, p)
        Symmetric with a unit diagonal. A table gives a labelled table of its own library.
        Matrices estimated pair by pair can be indefinite: `solve` takes them if alpha is
        large enough.

    References
    ----------
    Olsson (1979). Maximum likelihood estimation of the polychoric correlation coefficient.
    Psychometrika 44.

    Liu, Han, Yuan, Lafferty and Wasserman (2012). High-dimensional semiparametric Gaussian copula
    graphical models. The Annals of Statistics 40.

    Examples
    --------
    >>> import gista
    >>> X = [[1, 1], [2, 10], [3, 100], [4, 1000]]
    >>> print(gista.correlation(X, "spearman").round(2))
    [[1. 1.]
     [1. 1.]]
    """
    reading = Reading(method, missing, ordinal, pseudocount)
    table = read_table(X, reading, sample_weight, covariates=covariates)
    return labelled_like(X, table.checked_estimate().S)
