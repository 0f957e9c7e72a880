"""The penalty with the lowest extended Bayesian information criterion."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.penalties import PenaltyPattern
from .._pipeline.solution import Solution
from .._runtime.errors import NoSolutionError
from .._runtime.progress import progress_bar
from .._types import Floats
from .._workloads.path import count_edges, walk_path
from .._workloads.pool import start_pool
from .base import is_precomputed
from .standardized import Standardized, StandardizedEstimator, warn_about_grid
from .statistics import misfit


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
    method : str, default "pearson"
    missing : str, default "raise"
        These two as in `correlation`. With missing values, n is the mean number of rows that
        two columns share.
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
        The penalties that have a solution, descending, and the criterion at each.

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
        method: str = "pearson",
        missing: str = "raise",
        covariance: str | None = None,
        n_samples: float | None = None,
        tol: float = 1e-8,
        n_jobs: int | None = None,
        n_threads: int | None = None,
        progress: bool = False,
    ) -> None:
        self.gamma = gamma
        self.alphas = alphas
        self.min_ratio = min_ratio
        self.weights = weights
        self.penalize_diagonal = penalize_diagonal
        self.standardize = standardize
        self.method = method
        self.missing = missing
        self.covariance = covariance
        self.n_samples = n_samples
        self.tol = tol
        self.n_jobs = n_jobs
        self.n_threads = n_threads
        self.progress = progress

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Fit to `X`, samples by variables, or to a precomputed matrix. `y` is ignored."""
        problem = self._read(X)
        criterion = Criterion(problem.n_samples, self.gamma)
        penalty = self._penalty(problem)
        grid = penalty.grid(problem.S, self.alphas, self.min_ratio)
        with progress_bar(self.progress, len(grid), "penalties") as bar:
            scan = self._scan(problem.S, penalty, grid, criterion, bar.update)
        chosen = scan.choice()
        self._store_solution(X, problem, grid[chosen], scan.best)
        self.alphas_, self.ebic_ = grid[: len(scan.ebic)], scan.ebic
        warn_about_grid(grid, len(scan.ebic), chosen, scan.unconverged)
        return self

    def _read(self, X: ArrayLike) -> Standardized:
        if not is_precomputed(self.covariance):
            if self.n_samples is not None:
                raise ValueError("n_samples goes with covariance='precomputed' only.")
            return self._read_samples(X)[0]
        if not (isinstance(self.n_samples, Real) and 1 < self.n_samples < math.inf):
            raise ValueError(
                "A precomputed matrix needs its sample size: n_samples must be a number above 1, "
                f"got {self.n_samples!r}."
            )
        return self._read_covariance(X, self.n_samples)

    def _scan(
        self,
        S: Floats,
        penalty: PenaltyPattern,
        grid: Floats,
        criterion: Criterion,
        advance: Callable[[int], object],
    ) -> Scan:
        task = partial(scan_grid, criterion=criterion, tol=self.tol)
        ebic, scans = np.full(len(grid), np.nan), []
        with start_pool(S, penalty, self.n_jobs, self.n_threads) as pool:
            jobs = min(pool.size, len(grid))
            if jobs == 1:
                return task(S, penalty, grid, self.n_threads, advance=advance)
            # Small penalties cost the most, so the grid is dealt out in turn, not cut into runs.
            shares = [grid[job::jobs] for job in range(jobs)]
            for job, scan in enumerate(pool.map(task, shares)):
                ebic[job::jobs][: len(scan.ebic)] = scan.ebic
                scans.append(scan)
                advance(len(shares[job]))
        ebic = ebic[np.logical_and.accumulate(~np.isnan(ebic))]
        winner = scans[int(ebic.argmin()) % jobs if len(ebic) else 0]
        return Scan(ebic, winner.outcome, sum(scan.unconverged for scan in scans))


@dataclass(frozen=True)
class Criterion:
    n_samples: float
    gamma: float

    def __post_init__(self) -> None:
        if not (isinstance(self.gamma, Real) and 0 <= self.gamma < math.inf):
            raise ValueError(f"gamma must be a finite number, at least 0, got {self.gamma!r}.")

    def __call__(self, solution: Solution, alpha: float, penalty: PenaltyPattern) -> float:
        precision = solution.sparse_precision
        per_edge = math.log(self.n_samples) + 4 * self.gamma * math.log(precision.shape[0])
        return self.n_samples * misfit(solution, alpha, penalty) + per_edge * count_edges(precision)


@dataclass(frozen=True, eq=False)
class Scan:
    """The criterion down a grid, as far as solutions exist."""

    ebic: Floats
    outcome: Solution | NoSolutionError  # the best solution, or why there is none at all
    unconverged: int

    @property
    def best(self) -> Solution:
        if isinstance(self.outcome, NoSolutionError):
            raise self.outcome
        return self.outcome

    def choice(self) -> int:
        return int(self.ebic.argmin()) if len(self.ebic) else 0


def scan_grid(
    S: Floats,
    penalty: PenaltyPattern,
    alphas: Floats,
    n_threads: int | None,
    *,
    criterion: Criterion,
    tol: float,
    advance: Callable[[int], object] | None = None,
) -> Scan:
    values: list[float] = []
    unconverged = 0
    try:
        for alpha, solution in walk_path(S, alphas, penalty, tol=tol, n_threads=n_threads):
            value = criterion(solution, alpha, penalty)
            if not values or value < min(values):
                best = solution
            values.append(value)
            unconverged += not solution.converged
            if advance is not None:
                advance(1)
    except NoSolutionError as error:
        if not values:
            return Scan(np.empty(0), error, 0)
    return Scan(np.array(values), best, unconverged)
