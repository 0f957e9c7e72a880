"""A table's correlation matrix, for callers who go on with `solve`."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .._runtime.docstrings import with_options
from .._validation.count_tables import unjoined
from .._validation.covariates import COVARIATES_OPTION
from .._validation.frames import labelled_like
from .intake import read_table
from .reading import READING_OPTIONS, Method, Reading

_OFFERED = frozenset({"method", "missing", "ordinal", "pseudocount"})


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
        Samples by variables. With ``"clr"``, also a list or dict of tables of counts, such as
        bacteria and fungi. If their columns' names clash, each becomes ``"table:name"``.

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

    Two measures that differ between sites, and have nothing else in common:

    >>> X, site = [[0, 0], [1, 0], [0, 1], [1, 1], [5, 5], [6, 6], [5, 6], [6, 5]], list("aaaabbbb")
    >>> print(f"{gista.correlation(X)[0, 1]:.2f}")
    0.96
    >>> print(f"{abs(gista.correlation(X, covariates=site)[0, 1]):.2f}")
    0.00

    Two tables of counts from the same three samples:

    >>> bacteria, fungi = [[9, 1, 4], [2, 8, 5], [3, 3, 7]], [[60, 20], [10, 90], [40, 40]]
    >>> gista.correlation([bacteria, fungi], "clr").shape
    (5, 5)
    """
    X, widths = unjoined(X)
    reading = Reading(method, missing, ordinal, pseudocount, widths=widths, offered=_OFFERED)
    table = read_table(X, reading, sample_weight, covariates=covariates)
    return labelled_like(X, table.checked_estimate().S)
