"""A temporal and a contemporaneous network, fitted together to a series."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._data.diagnostics.dependence import describe_dependence
from .._data.information import Estimate
from .._data.intake import read_table
from .._data.reading import Reading
from .._engine.edges import Edge, to_networkx
from .._engine.result import describe_proof
from .._models.temporal.model import TemporalModel
from .._models.temporal.pairs import Pairs, column_names, consecutive_rows, without_columns
from .._problem.patterns import PenaltyPattern, make_grid
from .._runtime.errors import warn_caller
from .._runtime.memory import ensure_memory
from .._selection.ebic import EBIC
from .._selection.rows import search_rows
from .._selection.search import Problem
from .._types import Floats
from .._validation.samples import refuse_columns
from .base import estimator, warn_all
from .likelihood import marginal_terms
from .two_penalties import TwoPenaltyEstimator

_FEWEST_PAIRS = 3
_IDLE_GRID = 4  # times the largest beta that matters; a grid from higher up is mostly wasted
_WORK_MATRICES = 24  # of p x p, beside the coefficients of each alpha


@estimator
class GraphicalVAR(TwoPenaltyEstimator):
    """A network of effects from each time on the next, and a network of what happens together.

    With Y the rows, X the rows before them and S the covariance of ``Y - X B``, it minimises
    ``-logdet Θ + <S, Θ> + alpha |Θ| + 2 beta |B|``, in which Θ's diagonal is free. As in R's
    graphicalVAR, the penalties and the fitted matrices refer to standardised columns, and penalties
    that are not given are chosen by EBIC. `predict` and `score` work in the data's units.

    The problem is convex in Θ and in B, but not in both. The gaps prove that changing either alone
    cannot lower the objective by more. They do not rule out a better pair elsewhere.

    Parameters
    ----------
    alpha, beta : float, optional
        The penalties on the contemporaneous edges and on the temporal ones.
    alphas, betas : int or array-like
        The penalties to try, or how many, log-spaced. A grid left at its default grows past its
        smallest value for as long as that wins; a choice at the end of any other gives a warning.
    tol : float
        The gap to reach in each of Θ and B, given the other.
    max_iter : int, optional
        Stop after this many turns of Θ and B; 1,000 by default.
    n_threads : int, optional
        The most threads to use; by default all.

    Attributes
    ----------
    coefficients_ : ndarray of shape (p, p)
        Entry (i, j) is the effect of variable j on variable i one step later, in standard
        deviations.
    intercept_, scale_ : ndarray of shape (p,)
        The constant of the prediction, in the data's units, and the columns' standard deviations.
    partial_directed_correlation_ : ndarray of shape (p, p)
        The same effects without units, between -1 and 1.
    alpha_, beta_ : float
        The penalties of the fit.
    alphas_, betas_ : ndarray
        The grids, descending.
    criterion_ : ndarray of shape (len(alphas_), len(betas_))
        EBIC, of which the least wins. Values far above that come from rough fits. NaN where it had
        risen too far for the search to go on, where the pairs were too few for so dense a fit, or
        if nothing was chosen.
    precision_gap_, coefficient_gap_ : float
        The gap of Θ given B, and of B given Θ. `gap_` is the larger.
    n_pairs_ : int
        The number of pairs of consecutive rows.

    References
    ----------
    Epskamp, Waldorp, Mõttus and Borsboom (2018). The Gaussian graphical model in cross-sectional
    and time-series data. Multivariate Behavioral Research 53.

    Rothman, Levina and Zhu (2010). Sparse multivariate regression with covariance estimation.
    Journal of Computational and Graphical Statistics 19.

    Examples
    --------
    >>> import gista
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(500, 3))
    >>> X[1:, 2] += 0.8 * X[:-1, 0]  # variable 0 acts on variable 2, one step later
    >>> fit = gista.GraphicalVAR(0.2, 0.2).fit(X)
    >>> [(edge.source, edge.target) for edge in fit.directed_edges()]
    [(0, 2)]
    """

    missing, n_jobs = "pairwise", None  # not options here, but the base classes read them
    criterion = "ebic"

    def __init__(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        *,
        alphas: int | ArrayLike = 50,
        betas: int | ArrayLike = 50,
        min_ratio: float = 0.05,
        gamma: float = 0.5,
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_threads: int | None = None,
        max_time: float | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.alphas = alphas
        self.betas = betas
        self.min_ratio = min_ratio
        self.gamma = gamma
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads
        self.max_time = max_time
        self.progress = progress

    def fit(
        self, X: ArrayLike, times: Any = None, runs: Any = None, *, covariates: Any = None
    ) -> Self:
        """Fit to `X`, times by variables. A row with NaN loses only the pairs that it is in.

        Parameters
        ----------
        times : array-like of shape (n,), or the name of a column of X, optional
            Rows are paired only at consecutive times, whatever their order in X. Whole numbers are
            consecutive if they differ by 1. Dates and other numbers must be evenly spaced, apart
            from gaps. By default each row follows the one above it in its run.
        runs : array-like of shape (n,), or the names of one or more columns of X, optional
            Each row's day, scan or subject. No pair spans two runs.
        covariates : table or column with n rows, optional
            What to remove from every variable by linear regression, such as a trend or each
            subject's mean. Text and categoricals get a mean for each level, and numbers a slope.
        """
        self._fit_pairs(self._pairs(X, times, runs, covariates))
        self._timing = column_names(X, times) + column_names(X, runs)
        return self._name_features(without_columns(X, self._timing))

    def _reading(self) -> Reading:
        return Reading(missing="pairwise")

    def _pairs(self, X: Any, times: Any = None, runs: Any = None, covariates: Any = None) -> Pairs:
        """The table of ``[row before | row]``, in the order of time."""
        series = without_columns(X, column_names(X, times) + column_names(X, runs))
        rows = self._checked(read_table, series, 2, covariates=covariates)
        before, after = consecutive_rows(X, rows.values, times, runs)
        if len(before) and (dependence := describe_dependence(rows, rows.checked_estimate().S)):
            warn_caller(dependence)
        return Pairs.of(rows, before, after)

    def _fit_pairs(self, table: Pairs) -> Self:
        n, p, options = len(table.values), len(table.scale), self._options()
        for name in ("alpha", "beta"):
            value = getattr(self, name)
            if not (value is None or (isinstance(value, Real) and 0 <= float(value) < np.inf)):
                raise ValueError(
                    f"{name} must be None or a finite number, at least 0, got {value!r}."
                )
        if n < _FEWEST_PAIRS:
            raise ValueError(
                f"X has {n} pairs of complete, consecutive rows within a run; it needs at least "
                f"{_FEWEST_PAIRS}. Check times and runs, and drop columns that are mostly missing."
            )
        constant = np.isin(np.arange(p, 2 * p), table.adjusted().constant_columns())
        refuse_columns(
            constant, table.series.labels, "is constant in the rows that follow another: drop it"
        )
        ensure_memory(8 * _WORK_MATRICES * p * p, f"a series of {p} variables", "Use fewer.")
        with table.limit_blas():
            fitted = table.estimate()
            model = TemporalModel.of(fitted, table.series.labels)
            self.alphas_, self.betas_ = self._grids(table, fitted.S)
        pattern = PenaltyPattern(None, False)
        self.alpha_, self.beta_ = float(self.alphas_[0]), float(self.betas_[0])
        self.criterion_ = np.full((1, 1), np.nan)
        if self.alpha is None or self.beta is None:
            self._choose(Problem(model, pattern, EBIC(self.gamma)), fitted)
        fit = model.solve(fitted.S, pattern, self.alpha_, self.beta_, options, None)
        self._store_both(table, fit)
        return self

    def _grids(self, table: Pairs, S: Floats) -> tuple[Floats, Floats]:
        """graphicalVAR's, which it takes from the pairs before they are centred."""
        p, means = len(table.scale), table.moments()[0]
        products = S + np.outer(means, means)
        later, across = products[p:, p:], products[p:, :p]
        alphas = self.alphas if self.alpha is None else [float(self.alpha)]
        betas = self.betas if self.beta is None else [float(self.beta)]
        unit, top = np.sqrt(later.diagonal()), 1.0
        first_effect = abs(S[:p, p:] / S.diagonal()[p:]).max()
        if self.beta is None:
            top = abs(np.linalg.lstsq(later, across, rcond=None)[0]).max()
            # Few rows or near copies inflate that, far beyond where the first effect enters.
            top = min(top, _IDLE_GRID * first_effect) or 1.0
        grids = (
            PenaltyPattern(None, False).grid(later / np.outer(unit, unit), alphas, self.min_ratio),
            make_grid("betas", betas, top, self.min_ratio),
        )
        # Those tops can fall just short of the empty networks, which noise must be able to choose.
        emptying = abs(np.triu(S[p:, p:], 1)).max(), first_effect
        for grid, given, least in zip(grids, (alphas, betas), emptying, strict=True):
            if grid[0] == np.inf:
                raise ValueError(f"alphas and betas must be finite, got {given!r}.")
            if isinstance(given, Integral):
                grid[0] = max(grid[0], least * (1 + 1e-9))
        return grids

    def _choose(self, problem: Problem, fitted: Estimate) -> None:
        with self._search(problem, fitted, self.alphas_.size * self.betas_.size) as search:
            *choices, self.criterion_ = search_rows(
                search, self.alphas_, self.betas_, self._default_grids()
            )
        self.alpha_, self.beta_ = (choice.value for choice in choices)
        self.alphas_, self.betas_ = (choice.grid for choice in choices)
        for choice in choices:
            warn_all(choice.warnings())

    def _store_both(self, table: Pairs, fit: Any) -> None:
        B, theta, scale = fit.coefficients, fit.precision, table.scale
        self._store(table.series, fit, precision=sparse.csr_array(theta))
        self.sparse_precision_ = sparse.csr_array(theta)  # which stays standardised
        self._data_summary, self.n_pairs_ = table.describe(), len(table.values)
        self.precision_gap_, self.coefficient_gap_ = fit.gaps.tolist()
        self.coefficients_, self.scale_ = B, scale
        before, after = self.location_ + scale * table.moments()[0].reshape(2, -1)
        self.intercept_ = after - self._carry(before)
        noise = np.outer(np.linalg.inv(theta).diagonal(), theta.diagonal())
        self.partial_directed_correlation_ = B / np.sqrt(noise + B**2)
        self._timing = []

    def _carry(self, rows: Floats) -> Floats:
        """What the rows add to the next ones, in the data's units."""
        return (rows / self.scale_) @ self.coefficients_.T * self.scale_

    def predict(self, X: ArrayLike, *, covariates: Any = None) -> Floats:
        """For each row of `X`, the expected row one step later; NaN if that needs a missing value.

        A fit with `covariates` needs those of these rows, and supposes that they stay as they are.
        """
        check_is_fitted(self)
        table = self._read_new(without_columns(X, self._timing), None, covariates)
        effects: Floats = np.zeros(table.values.shape)
        if table.covariates is not None:
            effects = -replace(table, values=effects).variables(self._regression)
        holes = np.isnan(rows := table.values - effects)
        expected = self.intercept_ + effects + self._carry(np.where(holes, 0, rows))
        return np.where(holes @ (self.coefficients_.T != 0), np.nan, expected)

    def score(
        self, X_test: ArrayLike, times: Any = None, runs: Any = None, *, covariates: Any = None
    ) -> float:
        """The mean Gaussian log-likelihood of each row of `X_test`, given the row before it."""
        surprises = self._surprises(X_test, times, runs, covariates)
        if not (paired := ~np.isnan(surprises[:, 0])).any():
            raise ValueError("X_test has no pair of complete, consecutive rows within a run.")
        standardised = marginal_terms(surprises[paired], self.precision_)[1].mean()
        return float(standardised - np.log(self.scale_).sum())

    def mahalanobis(
        self, X: ArrayLike, times: Any = None, runs: Any = None, *, covariates: Any = None
    ) -> Floats:
        """Each row's squared Mahalanobis distance from its prediction, or NaN if it has none."""
        surprises = self._surprises(X, times, runs, covariates)
        return ((surprises @ self.precision_) * surprises).sum(axis=1)

    def _surprises(self, X: Any, times: Any, runs: Any, covariates: Any) -> Floats:
        """Each row less its prediction, standardised; NaN unless it is the later row of a pair."""
        check_is_fitted(self)
        names = self._timing + column_names(X, times) + column_names(X, runs)
        rows = self._centre(without_columns(X, names), None, covariates)[0] + self.location_
        before, after = consecutive_rows(X, rows, times, runs)
        found = np.full(rows.shape, np.nan)
        found[after] = (rows[after] - self.intercept_ - self._carry(rows[before])) / self.scale_
        return found

    def directed_edges(self) -> list[Edge]:
        """List the temporal effects, strongest first, with those of a variable on itself.

        Returns
        -------
        list of Edge
            `source` acts on `target` one step later, and `weight` is their partial directed
            correlation.
        """
        check_is_fitted(self)
        weights, names = (
            self.partial_directed_correlation_.T,
            self._labels or range(self.n_features_in_),
        )
        found = [
            Edge(names[j], names[i], float(weights[j, i])) for j, i in np.argwhere(weights).tolist()
        ]
        return sorted(found, key=lambda edge: -abs(edge.weight))

    def to_networkx(self, temporal: bool = False) -> Any:
        """A NetworkX graph of `edges`, or if `temporal` a directed one of `directed_edges`."""
        if not temporal:
            return super().to_networkx()
        edges = self.directed_edges()
        table = {name: [getattr(edge, name) for edge in edges] for name in Edge._fields}
        return to_networkx(table, self._labels or range(self.n_features_in_), directed=True)

    def _describe_penalty(self) -> str:
        count, own = (
            np.count_nonzero(B) for B in (self.coefficients_, self.coefficients_.diagonal())
        )
        return (
            f"{super()._describe_penalty()} They leave {count} temporal effects, {own} of them of "
            "a variable on itself."
        )

    def _describe_proof(self) -> str:
        return (
            f"with either network held fixed, {describe_proof(self.gap_, self.tol)} A better pair "
            "of networks is not ruled out."
        )
