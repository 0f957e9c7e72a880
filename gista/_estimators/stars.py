"""The smallest penalty whose network is stable under subsampling (StARS)."""

from __future__ import annotations

import math
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_random_state, check_scalar

from .._engine.pool import start_pool
from .._inputs.correlations import Method, Recipe, Table
from .._inputs.options import Options, check_options
from .._inputs.penalties import PenaltyPattern
from .._models.plain.walk import walk_paths
from .._runtime.errors import UnsolvedError
from .._runtime.progress import progress_bar
from .._types import Floats, Indices
from .chunks import in_stacks
from .doubts import Choice
from .standardized import StandardizedEstimator, solve_at, summarize, warn_all
from .statistics import blas_for, estimate_matrix

Subsample = tuple[Indices, Floats | None]  # rows, and their weights

_MOST_REPEATED_ROWS = 10**7  # drawing from more would need too long a permutation
# Edges of like strength enter within this ratio of penalties; noise takes a far wider one.
_HUMP_RATIO = 0.5
_CLEAR_FALL = 0.5  # of the threshold: a curve that merely wavers about it has not fallen
_SPARSE = 0.5  # of the pairs: denser networks grow stable just by filling up


class GraphicalLassoStARS(StandardizedEstimator):
    """The graphical lasso with its penalty chosen by stability, with huge's defaults.

    Each pair is linked in a fraction f of the subsamples. Instability is the mean of
    ``4 f (1 - f)`` over the pairs, and the choice is the last penalty before it first reaches
    `threshold`. A brief rise, which strong edges cause as they enter together, is passed over.

    `standardize`, `method`, `missing`, `ordinal`, `pseudocount`, `n_threads`, `progress`: as in
    `GraphicalLassoEBIC`.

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
    early_stop : bool, default False
        Leave out the penalties too small to change the choice, which are the costly ones.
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
        at each. With `early_stop`, they end where the choice was settled.
    edge_frequencies_ : ndarray of shape (p, p)
        The fraction of subsamples that link each pair at `alpha_`.
    ordinal_ : ndarray of bool, shape (p,)
        The columns that were treated as ordinal.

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
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        early_stop: bool = False,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        n_threads: int | None = None,
        random_state: Any = None,
        progress: bool | str = "auto",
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
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.early_stop = early_stop
        self.tol = tol
        self.n_jobs = n_jobs
        self.n_threads = n_threads
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Choose the penalty on `X`, samples by variables, then fit to all of it.

        `sample_weight` says how many times each row counts. With whole weights, subsamples are
        drawn from the rows so repeated; otherwise the rows drawn keep their weights.
        """
        if not (isinstance(self.threshold, Real) and 0 < self.threshold < 1):
            raise ValueError(
                f"threshold must lie strictly between 0 and 1, got {self.threshold!r}."
            )
        options = check_options(tol=self.tol, n_threads=self.n_threads)
        table = self._read_table(X, sample_weight)
        problem = summarize(table, self.standardize)
        warn_all(problem.dependence)
        penalty = self._penalty(len(problem.S), problem.labels)
        choice, instability, counts = self._search(table, problem.S, penalty, options)
        solution = solve_at(problem.S, penalty, choice.alpha, options)
        self._store_solution(X, problem, choice.alpha, solution)
        self.alphas_, self.instability_ = choice.grid[: len(instability)], instability
        self.edge_frequencies_ = counts / self.n_subsamples
        warn_all(choice.doubts(bool(problem.dependence)))
        return self

    def _subsamples(self, table: Table) -> list[Subsample]:
        check_scalar(self.n_subsamples, "n_subsamples", Integral, min_val=2)
        rows, weights = np.arange(len(table.values)), table.weights
        if weights is not None:
            if (weights == weights.round()).all() and weights.sum() <= _MOST_REPEATED_ROWS:
                rows, weights = rows.repeat(weights.astype(np.intp)), None
            else:
                rows = rows[weights > 0]
        n, size = len(rows), self.subsample_size
        if size is None:
            size = math.isqrt(100 * n) if n > 144 else 4 * n // 5
        check_scalar(size, f"subsample_size (of {n} samples)", Integral, min_val=2, max_val=n - 1)
        random = self.random_state
        if not isinstance(random, np.random.Generator):
            random = check_random_state(random)
        draws = (np.sort(random.choice(rows, size, False)) for _ in range(self.n_subsamples))
        return [(drawn, None if weights is None else weights[drawn]) for drawn in draws]

    def _search(
        self, table: Table, S: Floats, penalty: PenaltyPattern, options: Options
    ) -> tuple[Choice, Floats, NDArray[Any]]:
        """The choice, the instabilities, and how many subsamples link each pair at the choice."""
        grid, p = penalty.grid(S, self.alphas, self.min_ratio), len(S)
        subsamples = self._subsamples(table)
        allowed = np.ones((p, p), bool) if penalty.weights is None else np.isfinite(penalty.weights)
        pairs = max(np.count_nonzero(allowed) - np.count_nonzero(allowed.diagonal()), 1)
        counts = np.zeros((len(grid), p, p), np.min_scalar_type(self.n_subsamples))
        variances = None if self.standardize else S.diagonal().copy()
        task = partial(_count_edges, recipe=table.recipe, variances=variances, options=options)
        choose = partial(_choose, self.threshold, penalty.largest_useful(S))
        curve: list[tuple[float, float]] = []
        solved, error, unconverged = len(grid), None, 0
        chosen, needed = choose(grid, curve)
        with (
            start_pool((table.values, penalty), self.n_jobs, self.n_threads) as pool,
            progress_bar(self.progress, len(subsamples) * len(grid), "solves") as bar,
        ):
            stacks = list(in_stacks(subsamples, p, len(subsamples) / pool.size))
            while (first := len(curve)) < needed:
                alphas = grid[first : needed if self.early_stop else None]
                parts = pool.map(partial(task, alphas=alphas), stacks)
                for stack, (found, short, failure) in zip(stacks, parts, strict=True):
                    counts[first : first + len(found)] += found
                    unconverged += short
                    if failure is not None and first + len(found) < solved:
                        solved, error = first + len(found), failure
                    bar.update(len(stack) * len(alphas))
                for count in counts[first : min(first + len(alphas), solved)]:
                    np.fill_diagonal(count, 0)
                    f = count[count > 0] / self.n_subsamples
                    curve.append(((4 * f * (1 - f)).sum() / pairs, f.sum() / pairs))
                chosen, needed = choose(grid[:solved], curve)
        if error is not None and not solved:
            raise type(error)(
                f"A subsample finds no solution even at alpha={grid[0]:.4g}. Use larger alphas, "
                "weights or subsamples."
            ) from error
        instability = np.array(curve)[:, 0]
        return Choice(grid, chosen, solved, error, unconverged), instability, counts[chosen]


def _choose(
    threshold: float, empty_from: float, grid: Floats, curve: list[tuple[float, float]]
) -> tuple[int, int]:
    """The choice so far, and how many penalties it needs: no more than `curve` has, if settled.

    `curve` holds the instability and the mean frequency at the grid's first penalties. From the
    penalty `empty_from` up, the network has no edge, so any stable sparse one is a better answer.
    """
    chosen, has_edges, rise = 0, False, None
    for k, alpha in enumerate(grid):
        late = rise is not None and alpha < _HUMP_RATIO * rise
        if late and has_edges:
            return chosen, k
        if k == len(curve):
            return chosen, max(k + 1, int((grid >= _HUMP_RATIO * (rise or alpha)).sum()))
        instability, density = curve[k]
        if late and density > _SPARSE:
            return chosen, k
        if instability < threshold * (_CLEAR_FALL if rise is not None and has_edges else 1):
            chosen, has_edges, rise = k, alpha < empty_from, None
        elif rise is None:
            rise = alpha
    return chosen, len(grid)


def _count_edges(
    shared: tuple[Floats, PenaltyPattern],
    subsamples: list[Subsample],
    n_threads: int | None,
    *,
    recipe: Recipe,
    variances: Floats | None,
    alphas: Floats,
    options: Options,
) -> tuple[NDArray[Any], int, UnsolvedError | None]:
    """How many subsamples link each pair, at the penalties where all have a solution.

    With it come the number of unconverged solves, and why the next penalty has no solution.
    """
    samples, penalty = shared
    p = samples.shape[1]
    S = np.empty((len(subsamples), p, p))
    with blas_for(samples[subsamples[0][0]]):
        for matrix, (rows, weights) in zip(S, subsamples, strict=True):
            # A column that happens to be constant here is evidence for no edge.
            estimate = estimate_matrix(samples[rows], weights, recipe, variances is None)
            matrix[:] = np.nan_to_num(estimate)
            if variances is not None:
                np.fill_diagonal(matrix, np.where(matrix.diagonal(), matrix.diagonal(), variances))
    counts = np.zeros((len(alphas), p, p), np.min_scalar_type(len(S)))
    solved, error, unconverged = len(alphas), None, 0
    grids, options = np.tile(alphas, (len(S), 1)), options._replace(n_threads=n_threads)
    for stretch in walk_paths(S, grids, penalty, options, precisions=True):
        counts[stretch.points] += stretch.precisions != 0
        unconverged += int((stretch.gaps > options.tol).sum())
        if stretch.error is not None and stretch.points.stop < solved:
            solved, error = stretch.points.stop, stretch.error
    return counts[:solved], unconverged, error
