"""scikit-learn's `GraphicalLassoCV`: the penalty with the best held-out likelihood."""

from __future__ import annotations

import math
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._engine.pool import start_pool
from .._inputs.correlations import Method, Table
from .._inputs.options import check_options
from .._inputs.penalties import PenaltyPattern
from .._inputs.samples import refuse_columns
from .._runtime.progress import progress_bar
from .._types import Floats
from .chunks import in_stacks
from .doubts import Choice
from .drop_in import DropInEstimator
from .fixed import EPS
from .folds import Fold, FoldStack, Scores, score_folds
from .standardized import StandardizedEstimator, summarize, warn_all
from .statistics import sample_covariance

_MIN_RATIO = 0.01
# A score's error goes as the root of the gap, and the last grid's scores differ by 1e-5 or so.
_DECISIVE_GAP_PER_ENTRY = 1e-13


class GraphicalLassoCV(DropInEstimator, StandardizedEstimator):
    """The graphical lasso with a cross-validated penalty, with scikit-learn's interface.

    `tol`, `enet_tol`, `max_iter`, `mode`, `eps`, `assume_centered`, `penalize_diagonal`: as in
    `GraphicalLasso`. Penalties that may win are solved more tightly than `tol`.

    Parameters
    ----------
    alphas : int or array-like, default 4
        The number of penalties in each refinement of the grid, or the penalties themselves.
    n_refinements : int, default 4
        How many grids to try, each around the best penalty so far. One if `alphas` is a list.
    cv : int, splitter or iterable, optional
        As in scikit-learn; five folds by default.
    n_jobs : int, optional
        Folds to run at once, through joblib.
    verbose : bool, default False
        Print a line for each refinement, and for each iteration of the final fit.
    weights : array-like of shape (p, p), optional
        As in `solve_path`.
    method : str or callable, default "pearson"
    missing : str, default "raise"
    ordinal : list, optional
    pseudocount : float, default 1.0
        These four as in `correlation`, for each side of each fold. With any method but
        ``"pearson"``, penalties and scores are on the scale of correlations.
    n_threads : int, optional
        Threads for each solve; by default one while folds run in parallel.
    progress : bool, default False
        Show a progress bar.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty. A choice at either end of the grid gives a warning.
    alphas_ : ndarray
        The penalties tried, descending.
    cv_results_ : dict of ndarray
        ``alphas``, ``split{k}_test_score``, ``mean_test_score`` and ``std_test_score``. As in
        scikit-learn, each ends with an entry for alpha 0, which is never chosen.
    ordinal_ : ndarray of bool, shape (p,)
        The columns that were treated as ordinal.

    The other attributes are those of `GraphicalLasso`.
    """

    def __init__(
        self,
        *,
        alphas: int | ArrayLike = 4,
        n_refinements: int = 4,
        cv: Any = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int | None = None,
        mode: str = "cd",
        n_jobs: int | None = None,
        verbose: bool | int = False,
        eps: float = EPS,
        assume_centered: bool = False,
        weights: ArrayLike | None = None,
        penalize_diagonal: bool = False,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        n_threads: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alphas = alphas
        self.n_refinements = n_refinements
        self.cv = cv
        self.tol = tol
        self.enet_tol = enet_tol
        self.max_iter = max_iter
        self.mode = mode
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.eps = eps
        self.assume_centered = assume_centered
        self.weights = weights
        self.penalize_diagonal = penalize_diagonal
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.n_threads = n_threads
        self.progress = progress

    def fit(
        self, X: ArrayLike, y: Any = None, sample_weight: ArrayLike | None = None, **params: Any
    ) -> Self:
        """Choose the penalty on `X`, samples by variables, then fit to all of it.

        `sample_weight` says how many times each row counts, in whichever fold it falls.
        `y` goes to the splitter; so do `params`, such as ``groups``, under metadata routing.
        """
        rounds = self._check_rounds()
        ordinary = (self.method, self.missing) == ("pearson", "raise")
        if self.assume_centered and not ordinary:
            raise ValueError("assume_centered goes with method='pearson' and missing='raise' only.")
        table = self._read_table(
            X, sample_weight, allow_constant=self.penalize_diagonal and ordinary
        )
        penalty = self._penalty(table.values.shape[1], table.labels)
        folds = self._folds(table, y, params)
        problem = summarize(table, self.method != "pearson")
        warn_all(problem.dependence)
        S, location = problem.S, problem.location
        if self.assume_centered:
            S, location = sample_covariance(table.values, table.weights, True), np.zeros(len(S))
        grid = penalty.grid(S, self.alphas, _MIN_RATIO)

        alphas, (scores, error) = self._search(table, folds, penalty, grid, rounds)
        means = scores.mean(axis=1)
        solved = int(np.isfinite(means[:-1]).sum())
        if error is not None and not solved:
            raise type(error)(
                "At every alpha, some fold finds no solution. Use larger alphas or weights."
            ) from error
        choice = Choice(alphas[:-1].copy(), _best(means[:-1]), solved, error, 0)
        alpha = penalty.at(choice.alpha)
        self._fit_covariance(X, table.labels, location, S, alpha, scale=problem.scale)
        self._store_columns(problem)
        self.alpha_, self.alphas_ = choice.alpha, choice.grid
        with np.errstate(invalid="ignore"):  # a fold with no solution scores -inf
            self.cv_results_ = {
                "alphas": alphas,
                **{f"split{k}_test_score": column for k, column in enumerate(scores.T)},
                "mean_test_score": means,
                "std_test_score": scores.std(axis=1),
            }
        warn_all(choice.doubts(bool(problem.dependence), "alphas"))
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Describe how `fit` passes metadata to the splitter."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(
            splitter=check_cv(self.cv),
            method_mapping=MethodMapping().add(callee="split", caller="fit"),
        )

    def _check_rounds(self) -> int:
        check_scalar(self.n_refinements, "n_refinements", Integral, min_val=1)
        if isinstance(self.alphas, Integral):
            check_scalar(self.alphas, "alphas", Integral, min_val=2)
            return self.n_refinements
        for alpha in np.ravel(np.asarray(self.alphas, dtype=object)):
            check_scalar(alpha, "alpha", Real, min_val=0, include_boundaries="neither")
        return 1

    def _folds(self, table: Table, y: Any, params: dict[str, Any]) -> list[Fold]:
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).splitter.split
        elif params:
            raise ValueError(
                f"Passing {sorted(params)} to fit needs "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        splits = list(check_cv(self.cv, y, classifier=False).split(table.values, y, **params))
        if not splits:
            raise ValueError("cv gave no folds. A generator of splits can be used only once.")
        rows, variables = np.arange(len(table.values)), table.recipe.transform(table.values)
        counted = np.ones(len(rows), bool) if table.weights is None else table.weights > 0
        folds = []
        for k, split in enumerate(splits):
            train, test = (rows[side][counted[side]] for side in map(np.asarray, split))
            if not len(train):
                raise ValueError(f"Fold {k} has no training rows with a positive sample_weight.")
            if not self.penalize_diagonal:
                refuse_columns(
                    ~(np.fmin.reduce(variables[train]) < np.fmax.reduce(variables[train])),
                    table.labels,
                    f"is constant in the training rows of fold {k}. Drop it, shuffle the folds, "
                    "or set penalize_diagonal=True",
                )
            if len(test):  # else it has nothing to say, as if its rows had never been
                folds.append((train, test))
        if not folds:
            raise ValueError("No fold has test rows with a positive sample_weight.")
        return folds

    def _search(
        self, table: Table, folds: list[Fold], penalty: PenaltyPattern, grid: Floats, rounds: int
    ) -> tuple[Floats, Scores]:
        """All penalties tried, descending to 0, and their scores."""
        options, p = check_options(**self._solver_options()), table.values.shape[1]
        decisive = min(options.tol, _DECISIVE_GAP_PER_ENTRY * p**2)
        errors = []
        with (
            start_pool((table.values, penalty), self.n_jobs, self.n_threads) as pool,
            progress_bar(self.progress, (rounds + 1) * len(folds), "folds") as bar,
        ):
            runs = list(in_stacks(folds, p, len(folds) / pool.size))
            reading = table.weights, table.recipe, self.method != "pearson"
            stacks = [FoldStack(run, *reading, keep=len(runs) == 1) for run in runs]

            def score(alphas: Floats, tol: float) -> Floats:
                task = partial(score_folds, alphas=alphas, options=options._replace(tol=tol))
                parts = []
                for values, error in pool.map(task, stacks):
                    parts.append(values)
                    errors.append(error)
                    bar.update(values.shape[1])
                return np.hstack(parts)

            # Most of the first grid is far behind, its costly dense end above all.
            alphas = np.append(grid, 0.0)
            scores = score(alphas, options.tol)
            means = scores[:-1].mean(axis=1)
            near = np.flatnonzero(means >= means.max() - p * math.sqrt(options.tol))
            scores[near] = score(grid[near], decisive)
            for done in range(1, rounds + 1):
                if done > 1:
                    finer = _refined(alphas[:-1], scores[:-1].mean(axis=1), len(grid))
                    alphas = np.append(alphas, finer)
                    order = np.argsort(-alphas, kind="stable")
                    alphas, scores = (
                        alphas[order],
                        np.vstack([scores, score(finer, decisive)])[order],
                    )
                if self.verbose:
                    print(f"[GraphicalLassoCV] refinement {done} of {rounds} done")
        return alphas, Scores(scores, next(filter(None, errors), None))


def _best(means: Floats) -> int:
    """The highest score; of equals, the smallest penalty."""
    return len(means) - 1 - int(np.argmax(means[::-1]))


def _refined(alphas: Floats, means: Floats, size: int) -> Floats:
    """New penalties strictly between the neighbours of the best, as scikit-learn places them."""
    best = _best(means)
    if best == len(alphas) - 1:
        upper, lower = alphas[best], _MIN_RATIO * alphas[best]
    elif best == 0 or not np.isfinite(means[best + 1 :]).any():
        upper, lower = alphas[best], alphas[best + 1]
    else:
        upper, lower = alphas[best - 1], alphas[best + 1]
    return np.geomspace(upper, lower, size + 2)[1:-1]
