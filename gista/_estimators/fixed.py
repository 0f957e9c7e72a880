"""scikit-learn's `GraphicalLasso` and `graphical_lasso`: one given penalty."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.reading import Method
from .._data.table import Table
from .._large.from_samples import solve_columns
from .._models.plain.proofs.tiled import tiled_logdet
from .._models.plain.refine import LARGEST_POLISHED
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._problem.penalties import check_penalty, check_signs
from .shared.base import estimator, with_shared_options
from .shared.drop_in import EPS, DropInEstimator
from .shared.resampled import SampleFit, Stack, StackingEstimator

_AS_IF_POLISHED = 1e-8  # the gap for resamples, which a stack reaches sooner than a polish


@estimator
class GraphicalLasso(DropInEstimator, StackingEstimator):
    """The graphical lasso at a given penalty, with scikit-learn's interface.

    Wide data (2000 variables or more, and fewer samples than variables) is solved from its samples,
    as by `solve_data`: no p x p matrix is formed until a dense attribute is read. That needs one
    positive alpha, no signs, no holes, and ``"pearson"``, ``"nonparanormal"`` or ``"clr"`` as the
    method. Weights and covariates are allowed.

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
        The cost is scikit-learn's: the objective plus ``2 p log 2π``. For wide data it is
        computed when first read.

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
        """A matrix of penalties becomes the pattern's weights, at an alpha of one."""
        p = table.values.shape[1]
        alpha = check_penalty(self.alpha, p, table.labels)
        signs = check_signs(self.signs, p, table.labels)
        if isinstance(alpha, float):
            return PenaltyPattern(None, self.penalize_diagonal, signs=signs), alpha
        return PenaltyPattern(alpha, self.penalize_diagonal, signs=signs), 1.0

    def _fit(self, table: Table) -> None:
        if table.is_wide:
            pattern, alpha = self._penalty(table)
            if pattern.weights is None and pattern.signs is None and alpha > 0:
                self._fit_wide(table, alpha)
                return
        super()._fit(table)

    def _fit_wide(self, table: Table, alpha: float) -> None:
        solution = solve_columns(
            table.columns(), table.labels, alpha, self.penalize_diagonal, self._talking()
        )
        scale = self._store(table, solution, dense=False)
        # The cost needs a factor of the precision, which can take longer than the fit.
        self.__dict__.pop("costs_", None)
        linear = math.fsum(answer.linear for answer in solution._answers)
        self._cost_without_logdet = linear - 2 * float(np.log(scale).sum())

    def __getattr__(self, name: str) -> Any:
        if name != "costs_" or not self.__sklearn_is_fitted__():
            return super().__getattr__(name)
        objective = self._cost_without_logdet - tiled_logdet(self.sparse_precision_)
        self._store_costs((), objective)
        return self.costs_

    def _fits_stacks(self, table: Table) -> bool:
        is_small = table.values.shape[1] <= LARGEST_POLISHED
        return super()._fits_stacks(table) and is_small and not self.verbose

    def _fit_stack(self, stack: Stack, options: Options) -> list[SampleFit]:
        pattern, alpha = self._penalty(stack.table)
        pattern = pattern.with_floor(stack.fitted.floor())
        if stack.is_whole:
            options = self._talking()
        else:
            options = options._replace(tol=min(options.tol, _AS_IF_POLISHED))
        fits = stack.solve_at(pattern, np.full(len(stack), alpha), options)
        reported = alpha if pattern.weights is None else math.nan
        return [fit._replace(alpha=reported, details=(pattern, alpha)) for fit in fits]

    def _keep(self, stack: Stack, fit: SampleFit) -> None:
        pattern, alpha = fit.details
        self._store_polished(stack.table, stack.fitted.S[0], pattern.select(0), alpha, fit.solution)

    def _fixed_options(self) -> dict[str, Any]:
        alpha = check_penalty(self.alpha, self.n_features_in_, self._labels)
        return super()._fixed_options() | {"alpha": self._labelled(alpha)}

    def _describe_penalty(self) -> str:
        alpha: Any = self.alpha
        given = "a given matrix." if np.ndim(alpha) else f"alpha={alpha:.4g}, as given."
        return given + describe_signs(self.signs)


def describe_signs(signs: Any) -> str:
    """A sentence to follow that on the penalty, if there is anything to say."""
    if np.ndim(signs):
        return " Edges may have only the given signs."
    if not signs:
        return ""
    return f" Edges may only be {'positive' if signs > 0 else 'negative'}."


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
