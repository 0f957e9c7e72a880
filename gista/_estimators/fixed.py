"""scikit-learn's `GraphicalLasso` and `graphical_lasso`: one given penalty."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.correlations import Table
from .._inputs.matrices import check_covariance
from .._inputs.options import check_options
from .._inputs.penalties import check_penalty
from .._large.from_samples import solve_samples
from .base import is_precomputed
from .drop_in import DropInEstimator, print_record
from .statistics import sample_covariance, weighted_rows

EPS = float(np.finfo(np.float64).eps)
_WIDE = 2000  # variables, from which the p x p covariance is worth avoiding


class GraphicalLasso(DropInEstimator):
    """The graphical lasso at a given penalty, with scikit-learn's interface.

    Wide data (2000 variables or more, fewer samples than variables, one positive alpha) goes
    through `solve_data`: no p x p matrix is formed until a dense attribute is read.

    `mode`, `enet_tol`, `eps`: accepted for scikit-learn's sake; they have no effect.

    Parameters
    ----------
    alpha : float or array-like of shape (p, p), default 0.01
        The penalty. An infinite entry off the diagonal forces a zero.
    covariance : "precomputed", optional
        If given, `fit` takes a covariance matrix in place of samples.
    tol : float, default 1e-4
        The duality gap to reach. Up to 100 variables the answer is then polished further.
    max_iter : int, optional
        A limit on the solver's iterations, which are not scikit-learn's.
    verbose : bool, default False
        Print a line for each iteration.
    assume_centered : bool, default False
        Do not subtract the columns' means.
    penalize_diagonal : bool, default False
        Penalise the precision's diagonal too.
    n_threads : int, optional
        As in `solve`.

    Attributes
    ----------
    precision_, covariance_, partial_correlation_ : ndarray of shape (p, p)
    sparse_precision_ : scipy.sparse.csr_array
    location_ : ndarray of shape (p,)
    gap_ : float
        A bound on how far the objective of `precision_` is above the optimum.
    n_iter_ : int
        The iterations taken to reach `tol`.
    costs_ : list of (float, float)
        Cost and gap of each checked iterate that lowered the cost, ending with `precision_`.
        As in scikit-learn, the cost is the objective plus ``2 p log 2π``.
    n_features_in_, feature_names_in_
        As in scikit-learn.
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
        penalize_diagonal: bool = False,
        n_threads: int | None = None,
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
        self.penalize_diagonal = penalize_diagonal
        self.n_threads = n_threads

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to `X`, samples by variables, or to a precomputed covariance. `y` is ignored.

        `sample_weight` says how many times each row counts.
        """
        if is_precomputed(self.covariance, sample_weight):
            S, labels = check_covariance(X)
            alpha = check_penalty(self.alpha, len(S), labels)
            self._fit_covariance(X, labels, np.zeros(len(S)), S, alpha, precomputed=True)
            return self

        table = self._read_table(
            X, sample_weight, allow_constant=self.penalize_diagonal or self.assume_centered
        )
        n, p = table.values.shape
        alpha = check_penalty(self.alpha, p, table.labels)
        if p >= _WIDE and p > n and not isinstance(alpha, np.ndarray) and alpha > 0:
            self._fit_wide(X, table, alpha)
        else:
            S = sample_covariance(table.values, table.weights, self.assume_centered)
            self._fit_covariance(X, table.labels, self._location(table), S, alpha)
        return self

    def _fit_wide(self, X: ArrayLike, table: Table, alpha: float) -> None:
        samples, labels, centred = table.values, table.labels, self.assume_centered
        if table.weights is not None:
            samples, centred = weighted_rows(samples, table.weights, centred), True
        callback = print_record if self.verbose else None
        solution = solve_samples(
            samples,
            labels,
            alpha,
            check_options(callback=callback, **self._solver_options()),
            assume_centered=centred,
            penalize_diagonal=self.penalize_diagonal,
        )
        location = self._location(table)
        self._store(X, labels, location, solution.sparse_precision, solution.gap, solution.n_iter)
        self._report(solution, solution.objective, stacklevel=4)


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

    `alpha`, `mode`, `tol`, `enet_tol`, `max_iter`, `verbose`, `eps`, `penalize_diagonal`: as in
    `GraphicalLasso`.

    Parameters
    ----------
    emp_cov : array-like of shape (p, p)
        The empirical covariance.
    return_costs, return_n_iter : bool, default False
        Return these as well.

    Returns
    -------
    covariance, precision : ndarray of shape (p, p)
    costs : list of (float, float)
        On request, `GraphicalLasso`'s `costs_`. The last pair ends with the gap of `precision`.
    n_iter : int
        On request.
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
