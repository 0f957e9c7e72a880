"""scikit-learn's `GraphicalLasso` and `graphical_lasso`: one given penalty."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.information import Estimate
from .._data.reading import Method
from .._data.table import Table
from .._large.from_samples import solve_samples
from .._models.plain.refine import LARGEST_POLISHED
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._problem.penalties import check_penalty, check_signs
from .._types import Indices
from .base import estimator, with_shared_options
from .drop_in import EPS, DropInEstimator
from .resampled import Refit, fit_stack_at

_WIDE = 2000  # variables, from which the p x p covariance is worth avoiding
_AS_IF_POLISHED = 1e-8


@estimator
class GraphicalLasso(DropInEstimator):
    """The graphical lasso at a given penalty, with scikit-learn's interface.

    Wide data (2000 variables or more, fewer samples than variables, one positive alpha, no signs)
    goes through `solve_data`: no p x p matrix is formed until a dense attribute is read.

    Parameters
    ----------
    alpha : float or array-like of shape (p, p), default 0.01
        The penalty. An infinite entry off the diagonal forces a zero.
    tol : float, default 1e-4
        The duality gap to reach. Up to 100 variables the answer is then polished further.
    verbose : bool, default False
        Print a line for each iteration.

    Attributes
    ----------
    costs_ : list of (float, float)
        Cost and gap of each checked iterate that lowered the cost, ending with `precision_`.
        The cost is scikit-learn's: the objective plus ``2 p log 2π``.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008). Sparse inverse covariance estimation with the
    graphical lasso. Biostatistics 9.

    Examples
    --------
    >>> import gista
    >>> X = gista.datasets.make_sparse_gaussian(8, 500, density=0.3, random_state=0).samples
    >>> model = gista.GraphicalLasso(0.1).fit(X)
    >>> model.precision_.shape, model.gap_ < 1e-4
    ((8, 8), True)
    """

    def __init__(
        self,
        alpha: float | ArrayLike = 0.01,
        *,
        mode: str = "cd",
        covariance: str | None = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int | None = None,
        verbose: bool | int = False,
        eps: float = EPS,
        assume_centered: bool = False,
        signs: ArrayLike | None = None,
        penalize_diagonal: bool = False,
        n_threads: int | None = None,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        standardize: bool | None = None,
    ) -> None:
        self.alpha = alpha
        self.mode = mode
        self.covariance = covariance
        self.tol = tol
        self.enet_tol = enet_tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.eps = eps
        self.assume_centered = assume_centered
        self.signs = signs
        self.penalize_diagonal = penalize_diagonal
        self.n_threads = n_threads
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.standardize = standardize

    def _allows_constant(self) -> bool:
        in_units = self.method == "pearson" and self.missing == "raise" and not self.standardize
        return in_units and (self.penalize_diagonal or self.assume_centered)

    def _penalty(self, table: Table) -> tuple[PenaltyPattern, float]:
        alpha = check_penalty(self.alpha, table.values.shape[1], table.labels)
        weights, level = (None, alpha) if isinstance(alpha, float) else (alpha, 1.0)
        signs = check_signs(self.signs, table.values.shape[1], table.labels)
        return PenaltyPattern(weights, self.penalize_diagonal, signs=signs), level

    def _fit(self, table: Table) -> None:
        (n, p), (penalty, alpha) = table.values.shape, self._penalty(table)
        uniform = penalty.weights is None and penalty.signs is None
        if p >= _WIDE and p > n > 0 and uniform and alpha > 0 and table.is_plain:
            self._fit_wide(table, alpha)
        else:
            fitted = table.checked_estimate()
            self._fit_matrix(table, fitted.S, penalty.with_floor(fitted.floor()), alpha)

    def _fit_wide(self, table: Table, alpha: float) -> None:
        weighted = table.weights is not None
        solution = solve_samples(
            table.centred_rows() if weighted else table.values,
            table.labels,
            alpha,
            self._talking(),
            assume_centered=weighted or self.assume_centered,
            penalize_diagonal=self.penalize_diagonal,
            standardize=table.reading.standardize,
        )
        self._store(table, solution, dense=False)
        self._store_costs(solution, solution.objective)

    def _fits_stacks(self, table: Table) -> bool:
        return (
            super()._fits_stacks(table)
            and table.values.shape[1] <= LARGEST_POLISHED
            and not self.verbose
        )

    def _fit_stack(
        self, table: Table, fitted: Estimate, row_sets: Sequence[Indices], options: Options
    ) -> list[Refit | ValueError]:
        penalty, alpha = self._penalty(table)
        options = options._replace(tol=min(options.tol, _AS_IF_POLISHED))
        fits = fit_stack_at(fitted, penalty, np.full(len(row_sets), alpha), options)
        if penalty.weights is None:
            return fits
        return [fit._replace(alpha=math.nan) if isinstance(fit, Refit) else fit for fit in fits]

    def _describe_penalty(self) -> str:
        alpha: Any = self.alpha
        given = "a given matrix." if np.ndim(alpha) else f"alpha={alpha:.4g}, as given."
        return given + describe_signs(self.signs)


def describe_signs(signs: Any) -> str:
    """A sentence to follow that on the penalty, if there is anything to say."""
    if np.ndim(signs):
        return " Edges may have only the given signs."
    return f" Edges may only be {'positive' if signs > 0 else 'negative'}." if signs else ""


@with_shared_options
def graphical_lasso(
    emp_cov: ArrayLike,
    alpha: float | ArrayLike,
    *,
    mode: str = "cd",
    tol: float = 1e-4,
    enet_tol: float = 1e-4,
    max_iter: int | None = None,
    verbose: bool | int = False,
    return_costs: bool = False,
    eps: float = EPS,
    return_n_iter: bool = False,
    penalize_diagonal: bool = False,
) -> tuple[Any, ...]:
    """Solve the graphical lasso, with scikit-learn's interface. New code should prefer `solve`.

    Parameters
    ----------
    emp_cov : array-like of shape (p, p)
        The empirical covariance.
    alpha : float or array-like of shape (p, p)
        The penalty. An infinite entry off the diagonal forces a zero.
    verbose : bool, default False
        Print a line for each iteration.
    return_costs, return_n_iter : bool, default False
        Return these as well.

    Returns
    -------
    covariance, precision : ndarray of shape (p, p)
    costs : list of (float, float)
        On request, `GraphicalLasso`'s `costs_`. The last pair ends with the gap of `precision`.
    n_iter : int
        On request.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008). Sparse inverse covariance estimation with the
    graphical lasso. Biostatistics 9.

    Examples
    --------
    >>> import gista
    >>> covariance, precision = gista.graphical_lasso([[1, 0.5], [0.5, 1]], 0.2)
    >>> print(covariance.round(2))
    [[1.  0.3]
     [0.3 1. ]]
    """
    model = GraphicalLasso(
        alpha,
        mode=mode,
        covariance="precomputed",
        tol=tol,
        max_iter=max_iter,
        verbose=verbose,
        penalize_diagonal=penalize_diagonal,
    ).fit(emp_cov)
    costs = [model.costs_] if return_costs else []
    n_iter = [model.n_iter_] if return_n_iter else []
    return (model.covariance_, model.precision_, *costs, *n_iter)


graphical_lasso.__module__ = "gista"
