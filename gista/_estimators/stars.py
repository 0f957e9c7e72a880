"""The smallest penalty whose network is stable under subsampling (StARS)."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.utils import check_random_state, check_scalar

from .._inputs.correlations import correlate
from .._inputs.penalties import PenaltyPattern
from .._pipeline.solve import solve_quietly
from .._runtime.errors import NoSolutionError
from .._runtime.progress import progress_bar
from .._types import Floats
from .._workloads.path import walk_path
from .._workloads.pool import start_pool
from .standardized import StandardizedEstimator, warn_about_grid
from .statistics import blas_for


class GraphicalLassoStARS(StandardizedEstimator):
    """The graphical lasso with its penalty chosen by stability, with huge's defaults.

    Each pair is linked in a fraction f of the subsamples. Instability is the mean of
    ``4 f (1 - f)`` over the pairs, and the choice is the last penalty before it first reaches
    `threshold`.

    `standardize`, `method`, `missing`, `n_threads`, `progress`: as in `GraphicalLassoEBIC`.

    Parameters
    ----------
    threshold : float, default 0.1
        The instability to stay under.
    n_subsamples : int, default 20
    subsample_size : int, optional
        Rows in each: by default ``⌊10 √n⌋``, or ``⌊0.8 n⌋`` up to n = 144.
    alphas : int or array-like, default 10
    min_ratio : float, default 0.1
    weights : array-like of shape (p, p), optional
    penalize_diagonal : bool, default True
        These four as in `solve_path`. Pairs forced to zero do not count towards the mean.
    tol : float, default 1e-6
        The duality gap to reach in each solve.
    n_jobs : int, optional
        Subsamples to run at once, through joblib.
    random_state : int, RandomState or Generator, optional
        Seeds the subsamples, which do not depend on `n_jobs`.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty. A choice at either end of the grid gives a warning.
    alphas_, instability_ : ndarray
        The penalties that have a solution on every subsample, descending, and the instability
        at each.
    edge_frequencies_ : ndarray of shape (p, p)
        The fraction of subsamples that link each pair at `alpha_`.

    The other attributes are those of `GraphicalLasso`, less `costs_`.
    """

    def __init__(
        self,
        *,
        threshold: float = 0.1,
        n_subsamples: int = 20,
        subsample_size: int | None = None,
        alphas: int | ArrayLike = 10,
        min_ratio: float = 0.1,
        weights: ArrayLike | None = None,
        penalize_diagonal: bool = True,
        standardize: bool = True,
        method: str = "pearson",
        missing: str = "raise",
        tol: float = 1e-6,
        n_jobs: int | None = None,
        n_threads: int | None = None,
        random_state: Any = None,
        progress: bool = False,
    ) -> None:
        self.threshold = threshold
        self.n_subsamples = n_subsamples
        self.subsample_size = subsample_size
        self.alphas = alphas
        self.min_ratio = min_ratio
        self.weights = weights
        self.penalize_diagonal = penalize_diagonal
        self.standardize = standardize
        self.method = method
        self.missing = missing
        self.tol = tol
        self.n_jobs = n_jobs
        self.n_threads = n_threads
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Choose the penalty on `X`, samples by variables, then fit to all of it."""
        if not (isinstance(self.threshold, Real) and 0 < self.threshold < 1):
            raise ValueError(
                f"threshold must lie strictly between 0 and 1, got {self.threshold!r}."
            )
        problem, samples = self._read_samples(X)
        penalty = self._penalty(problem)
        grid = penalty.grid(problem.S, self.alphas, self.min_ratio)
        counts, unconverged = self._count_edges(samples, problem.S, penalty, grid)
        if not counts:
            raise NoSolutionError(
                f"A subsample has no solution even at alpha={grid[0]:.4g}. Use larger alphas, "
                "weights or subsamples."
            )

        p = len(problem.S)
        allowed = np.ones((p, p), bool) if penalty.weights is None else np.isfinite(penalty.weights)
        pairs = max(np.count_nonzero(np.triu(allowed, 1)), 1)
        frequencies = [count.data / self.n_subsamples for count in counts]
        instability = np.array([(4 * f * (1 - f)).sum() / pairs for f in frequencies])
        stable = np.logical_and.accumulate(instability < self.threshold)
        chosen = max(int(stable.sum()) - 1, 0)

        solution = solve_quietly(
            problem.S,
            penalty.at(grid[chosen]),
            penalize_diagonal=self.penalize_diagonal,
            tol=self.tol,
            n_threads=self.n_threads,
        )
        self._store_solution(X, problem, grid[chosen], solution)
        self.alphas_, self.instability_ = grid[: len(counts)], instability
        self.edge_frequencies_ = (counts[chosen] + counts[chosen].T).toarray() / self.n_subsamples
        warn_about_grid(grid, len(counts), chosen, unconverged)
        return self

    def _subsamples(self, n: int) -> list[NDArray[np.intp]]:
        check_scalar(self.n_subsamples, "n_subsamples", Integral, min_val=2)
        size = self.subsample_size
        if size is None:
            size = math.isqrt(100 * n) if n > 144 else 4 * n // 5
        check_scalar(size, f"subsample_size (of {n} samples)", Integral, min_val=2, max_val=n - 1)
        random = self.random_state
        if not isinstance(random, np.random.Generator):
            random = check_random_state(random)
        return [np.sort(random.choice(n, size, replace=False)) for _ in range(self.n_subsamples)]

    def _count_edges(
        self, samples: NDArray[Any], S: Floats, penalty: PenaltyPattern, grid: Floats
    ) -> tuple[list[sparse.csr_array], int]:
        """For each penalty, how many subsamples hold each edge; and the unconverged solves."""
        subsamples = self._subsamples(len(samples))
        variances = None if self.standardize else S.diagonal().copy()
        task = partial(
            _subsample_graphs, method=self.method, variances=variances, alphas=grid, tol=self.tol
        )
        counts = [sparse.csr_array(S.shape, dtype=np.int32)] * len(grid)
        unconverged = 0
        with (
            start_pool(samples, penalty, self.n_jobs, self.n_threads) as pool,
            progress_bar(self.progress, len(subsamples), "subsamples") as bar,
        ):
            for graphs, short in pool.map(task, subsamples):
                # A path that ended early shortens the grid for all.
                counts = [count + graph for count, graph in zip(counts, graphs, strict=False)]
                unconverged += short
                bar.update(1)
        return counts, unconverged


def _subsample_graphs(
    samples: NDArray[Any],
    penalty: PenaltyPattern,
    rows: NDArray[np.intp],
    n_threads: int | None,
    *,
    method: str,
    variances: Floats | None,
    alphas: Floats,
    tol: float,
) -> tuple[list[sparse.csr_array], int]:
    """The edges above the diagonal at each penalty that has a solution; the unconverged solves."""
    subsample = np.asarray(samples[rows], dtype=float)
    with blas_for(subsample):
        # A column that happens to be constant here is evidence for no edge.
        S = np.nan_to_num(correlate(subsample, method))
    if variances is not None:
        own = np.ma.masked_invalid(subsample).var(axis=0).filled(0)
        deviations = np.sqrt(np.where(own > 0, own, variances))
        S *= np.outer(deviations, deviations)
    graphs, unconverged = [], 0
    path = walk_path(S, alphas, penalty, tol=tol, n_threads=n_threads)
    with suppress(NoSolutionError):
        for _, solution in path:
            graphs.append(sparse.csr_array(sparse.triu(solution.sparse_precision, 1) != 0))
            unconverged += not solution.converged
    return graphs, unconverged
