"""The penalty with the lowest extended Bayesian information criterion."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._engine.pool import start_pool
from .._inputs.correlations import Method, check_method
from .._inputs.matrices import check_covariance
from .._inputs.options import Options, check_options
from .._inputs.penalties import PenaltyPattern
from .._inputs.samples import refuse_columns
from .._models.plain.certify import certify
from .._models.plain.result import Solution
from .._runtime.progress import progress_bar
from .._selection.supports import fit_support, stepwise_search
from .._types import Floats, Labels
from .base import RefitRows, is_precomputed
from .criterion import Criterion, Scan
from .doubts import dependence, refuse_runaway_search
from .resampled import Refitter
from .standardized import Standardized, StandardizedEstimator, solve_at, summarize, warn_all


class GraphicalLassoEBIC(StandardizedEstimator):
    """The graphical lasso with its penalty chosen by EBIC, with qgraph's defaults.

    With E edges the criterion is ``n (<S, Θ> - logdet Θ) + E log n + 4 γ E log p``.

    Parameters
    ----------
    gamma : float, default 0.5
        Higher values prefer fewer edges; 0 gives the ordinary BIC.
    alphas : int or array-like, default 100
    min_ratio : float, default 0.01
    weights : array-like of shape (p, p), optional
    penalize_diagonal : bool, default False
        These four as in `solve_path`.
    standardize : bool, default True
        Solve on correlations. Penalties are then on that scale; `covariance_` and `precision_`
        are in the data's units either way.
    method : str or callable, default "pearson"
    missing : str, default "raise"
    ordinal : list, optional
    pseudocount : float, default 1.0
        These four as in `correlation`. With missing values, n is the mean number of rows that
        two columns share.
    threshold : bool, default False
        Zero the precision's entries under ``log(p (p - 1) / 2) / √n``, on the correlation scale,
        before scoring each penalty. `gap_` then bounds how far that took `precision_` from the
        optimum at `alpha_`, and exceeds `tol`.
    refit : bool, default False
        Score each penalty's edges by their fit without a penalty, and keep the best such fit.
        `gap_` then certifies the greatest likelihood on those edges.
    stepwise : bool, default False
        Refit, then add and drop edges until no single change lowers the criterion. `gap_` is as
        for `refit`; `alpha_` and `ebic_` describe where the search began.
    covariance : "precomputed", optional
        If given, `fit` takes a correlation or covariance matrix in place of samples.
    n_samples : float, optional
        The sample size behind a precomputed matrix.
    tol : float, default 1e-8
        The duality gap to reach at each penalty.
        It is tight because the criterion counts edges, however weak.
    n_jobs : int, optional
        Shares of the grid to run at once, through joblib.
    n_threads : int, optional
        Threads for each solve; by default one while jobs run in parallel.
    progress : bool, default False
        Show a progress bar.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty. A choice at either end of the grid gives a warning.
    alphas_, ebic_ : ndarray
        The penalties that have a solution, descending, and the criterion at each. With over 64
        variables and under 2 p rows, values far above the least are good to a few percent.
    ordinal_ : ndarray of bool, shape (p,)
        The columns that were treated as ordinal.

    The other attributes are those of `GraphicalLasso`, less `costs_`.
    """

    def __init__(
        self,
        *,
        gamma: float = 0.5,
        alphas: int | ArrayLike = 100,
        min_ratio: float = 0.01,
        weights: ArrayLike | None = None,
        penalize_diagonal: bool = False,
        standardize: bool = True,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        threshold: bool = False,
        refit: bool = False,
        stepwise: bool = False,
        covariance: str | None = None,
        n_samples: float | None = None,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        n_threads: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.gamma = gamma
        self.alphas = alphas
        self.min_ratio = min_ratio
        self.weights = weights
        self.penalize_diagonal = penalize_diagonal
        self.standardize = standardize
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.threshold = threshold
        self.refit = refit
        self.stepwise = stepwise
        self.covariance = covariance
        self.n_samples = n_samples
        self.tol = tol
        self.n_jobs = n_jobs
        self.n_threads = n_threads
        self.progress = progress

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to `X`, samples by variables, or to a precomputed matrix. `y` is ignored.

        `sample_weight` says how many times each row counts, so n is its sum.
        """
        criterion, options = self._settings()
        if is_precomputed(self.covariance, sample_weight):
            problem = self._read_covariance(X)
        else:
            problem = summarize(self._read_table(X, sample_weight), self.standardize)
        warn_all(problem.dependence)
        S, penalty = problem.S, self._penalty(len(problem.S), problem.labels)
        if self.stepwise:
            refuse_runaway_search(S)
        scan = self._scan(problem, penalty, criterion, options)
        choice = scan.choice()
        solution = solve_at(S, penalty, choice.alpha, options)
        kept = criterion.kept(solution.precision, S, problem.n_samples)
        if criterion.refit:
            solution = self._fit_edges(kept != 0, problem, penalty, criterion, options)
        self._store_solution(X, problem, choice.alpha, solution)
        if criterion.threshold and not criterion.refit:
            self._store_thresholded(X, problem, penalty, kept, solution)
        self.alphas_, self.ebic_ = scan.grid[: choice.solved], scan.ebic
        warn_all(choice.doubts(bool(problem.dependence)))
        return self

    def _refitter(self, X: ArrayLike) -> tuple[Floats, Labels, RefitRows] | None:
        criterion, options = self._settings()
        # EM and functions warn for themselves, and "mixed" looks for ordinal columns in each fit.
        own_ways = self.missing == "em" or callable(self.method)
        own_ways |= self.method == "mixed" and self.ordinal is None
        overridden = type(self).fit is not GraphicalLassoEBIC.fit
        if own_ways or overridden or criterion.refit or self.covariance is not None:
            return None
        table = self._read_table(X, None)
        p = table.values.shape[1]
        refitter = Refitter(
            replace(table, values=np.empty((0, p))),
            self.standardize,
            self.alphas,
            self.min_ratio,
            criterion,
            self._penalty(p, table.labels),
            options,
        )
        return table.values, table.labels, refitter

    def _settings(self) -> tuple[Criterion, Options]:
        for name in ("threshold", "refit", "stepwise"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {value!r}.")
        if self.covariance is None and self.n_samples is not None:
            raise ValueError("n_samples goes with covariance='precomputed' only.")
        criterion = Criterion(self.gamma, self.threshold, self.refit or self.stepwise)
        return criterion, check_options(tol=self.tol, n_threads=self.n_threads)

    def _read_covariance(self, X: ArrayLike) -> Standardized:
        n = self.n_samples
        if not (isinstance(n, Real) and 1 < n < math.inf):
            raise ValueError(
                "A precomputed matrix needs its sample size: n_samples must be a number above 1, "
                f"got {n!r}."
            )
        check_method(**self._table_options())
        if (self.method, self.missing) != ("pearson", "raise"):
            raise ValueError(
                "method and missing apply to samples, not to a precomputed matrix: pass them to "
                "gista.correlation."
            )
        S, labels = check_covariance(X)
        refuse_columns(S.diagonal() <= 0, labels, "has a zero or negative variance")
        scale = np.sqrt(S.diagonal()) if self.standardize else np.ones(len(S))
        S = S / np.outer(scale, scale)
        return Standardized(S, scale, np.zeros(len(S)), n, labels, dependence(S, n, labels))

    def _scan(
        self, problem: Standardized, penalty: PenaltyPattern, criterion: Criterion, options: Options
    ) -> Scan:
        grid = penalty.grid(problem.S, self.alphas, self.min_ratio)
        task = partial(criterion.scan_one, n_samples=problem.n_samples, options=options)
        ebic, scans = np.full(len(grid), np.nan), []
        with (
            start_pool((problem.S, penalty), self.n_jobs, self.n_threads) as pool,
            progress_bar(self.progress, len(grid), "penalties") as bar,
        ):
            jobs = min(pool.size, len(grid))
            if jobs == 1:
                return task((problem.S, penalty), grid, self.n_threads, advance=bar.update)
            # Small penalties cost the most, so the grid is dealt out in turn, not cut into runs.
            for job, scan in enumerate(pool.map(task, [grid[job::jobs] for job in range(jobs)])):
                ebic[job::jobs][: len(scan.ebic)] = scan.ebic
                scans.append(scan)
                bar.update(len(scan.grid))
        ebic = ebic[np.logical_and.accumulate(~np.isnan(ebic))]
        unconverged = sum(scan.unconverged for scan in scans)
        return Scan(grid, ebic, unconverged, scans[len(ebic) % jobs].error)

    def _fit_edges(
        self,
        support: np.ndarray,
        problem: Standardized,
        penalty: PenaltyPattern,
        criterion: Criterion,
        options: Options,
    ) -> Solution:
        S, n = problem.S, problem.n_samples
        if self.stepwise:
            weights = np.ones_like(S) if penalty.weights is None else penalty.weights
            cost = criterion.edge_cost(n, len(S))
            support = stepwise_search(S, support, n, cost, options, weights < np.inf, weights == 0)
        return fit_support(S, support, options)

    def _store_thresholded(
        self,
        X: ArrayLike,
        problem: Standardized,
        penalty: PenaltyPattern,
        kept: Floats,
        solution: Solution,
    ) -> None:
        gap = certify(
            problem.S,
            penalty.at(self.alpha_),
            kept,
            penalize_diagonal=self.penalize_diagonal,
            dual=solution.dual,
        )
        precision = sparse.csr_array(kept)
        self._store(
            X, problem.labels, problem.location, precision, gap, self.n_iter_, scale=problem.scale
        )
