"""scikit-learn's `GraphicalLassoCV`: the penalty with the best held-out likelihood."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn import get_config
from sklearn.covariance import EmpiricalCovariance
from sklearn.model_selection import check_cv
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._inputs.penalties import PenaltyPattern
from .._runtime.errors import NoSolutionError, name_of
from .._runtime.progress import progress_bar
from .._types import Floats, Labels
from .._workloads.path import walk_path
from .._workloads.pool import start_pool
from .drop_in import DropInEstimator
from .fixed import EPS
from .statistics import blas_for, inner_product, misfit, sample_covariance

Fold = tuple[NDArray[np.intp], NDArray[np.intp]]

_MIN_RATIO = 0.01


class GraphicalLassoCV(DropInEstimator):
    """The graphical lasso with a cross-validated penalty, with scikit-learn's interface.

    `tol`, `enet_tol`, `max_iter`, `mode`, `eps`, `assume_centered`, `penalize_diagonal`: as in
    `GraphicalLasso`.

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
    n_threads : int, optional
        Threads for each solve; by default one while folds run in parallel.
    progress : bool, default False
        Show a progress bar.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty.
    alphas_ : ndarray
        The penalties tried, descending.
    cv_results_ : dict of ndarray
        ``alphas``, ``split{k}_test_score``, ``mean_test_score`` and ``std_test_score``. As in
        scikit-learn, each ends with an entry for alpha 0, which is never chosen.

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
        n_threads: int | None = None,
        progress: bool = False,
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
        self.n_threads = n_threads
        self.progress = progress

    def fit(self, X: ArrayLike, y: Any = None, **params: Any) -> Self:
        """Choose the penalty on `X`, samples by variables, then fit to all of it.

        `y` goes to the splitter; so do `params`, such as ``groups``, under metadata routing.
        """
        rounds = self._check_rounds()
        samples, labels = self._check_samples(X, allow_constant=self.penalize_diagonal)
        penalty = PenaltyPattern.checked(
            self.weights, self.penalize_diagonal, samples.shape[1], labels
        )
        folds = self._folds(samples, labels, y, params)
        S = sample_covariance(samples, self.assume_centered)
        grid = penalty.grid(S, self.alphas, _MIN_RATIO)

        alphas, scores = self._search(samples, folds, penalty, grid, rounds)
        means = scores.mean(axis=1)
        if not np.isfinite(means[:-1]).any():
            raise NoSolutionError(
                "At every alpha, some fold has no solution. Use larger alphas or weights."
            )
        alpha = float(alphas[_best(means[:-1])])
        self._fit_covariance(X, labels, self._location(samples), S, penalty.at(alpha))
        self.alpha_ = alpha
        self.alphas_ = alphas[:-1].copy()
        with np.errstate(invalid="ignore"):  # a fold with no solution scores -inf
            self.cv_results_ = {
                "alphas": alphas,
                **{f"split{k}_test_score": column for k, column in enumerate(scores.T)},
                "mean_test_score": means,
                "std_test_score": scores.std(axis=1),
            }
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Describe how `fit` passes metadata to the splitter."""
        return MetadataRouter(owner=type(self).__name__).add(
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

    def _folds(
        self, samples: NDArray[Any], labels: Labels, y: Any, params: dict[str, Any]
    ) -> list[Fold]:
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).splitter.split
        elif params:
            raise ValueError(
                f"Passing {sorted(params)} to fit needs "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        folds = list(check_cv(self.cv, y, classifier=False).split(samples, y, **params))
        if not folds:
            raise ValueError("cv gave no folds. A generator of splits can be used only once.")
        for k, (train, _) in enumerate(folds):
            constant = np.ptp(samples[train], axis=0) == 0
            if constant.any() and not self.penalize_diagonal:
                raise ValueError(
                    f"{name_of(int(constant.argmax()), labels)} is constant in the training rows "
                    f"of fold {k}. Drop it, shuffle the folds, or set penalize_diagonal=True."
                )
        return folds

    def _search(
        self,
        samples: NDArray[Any],
        folds: list[Fold],
        penalty: PenaltyPattern,
        grid: Floats,
        rounds: int,
    ) -> tuple[Floats, Floats]:
        """All penalties tried, descending to 0, and their scores by fold."""
        options = self._solver_options()
        n_threads = options.pop("n_threads")
        alphas, scores = np.empty(0), np.empty((0, len(folds)))
        size, grid = len(grid), np.append(grid, 0.0)
        with (
            start_pool(samples, penalty, self.n_jobs, n_threads) as pool,
            progress_bar(self.progress, rounds * len(folds), "folds") as bar,
        ):
            for done in range(1, rounds + 1):
                columns = []
                for column in pool.map(partial(_score_fold, alphas=grid, **options), folds):
                    columns.append(column)
                    bar.update(1)
                alphas = np.append(alphas, grid)
                order = np.argsort(-alphas, kind="stable")
                alphas, scores = alphas[order], np.vstack([scores, np.transpose(columns)])[order]
                if self.verbose:
                    print(f"[GraphicalLassoCV] refinement {done} of {rounds} done")
                if done < rounds:
                    grid = _refined(alphas[:-1], scores[:-1].mean(axis=1), size)
        return alphas, scores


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


def _score_fold(
    samples: NDArray[Any],
    penalty: PenaltyPattern,
    fold: Fold,
    n_threads: int | None,
    *,
    alphas: Floats,
    **options: Any,
) -> Floats:
    """The mean held-out log-likelihood at each penalty, -inf where there is no solution."""
    train, test = (np.asarray(samples[rows], dtype=float) for rows in fold)
    # As in scikit-learn, each side of a fold is centred on its own mean.
    S = sample_covariance(train)
    surprise = sample_covariance(test) - S
    scores = np.full(len(alphas), -np.inf)
    path = walk_path(S, alphas[alphas > 0], penalty, n_threads=n_threads, **options)
    with suppress(NoSolutionError):
        for k, (alpha, solution) in enumerate(path):
            loss = misfit(solution, alpha, penalty)
            loss += inner_product(surprise, solution.sparse_precision)
            scores[k] = -(loss + len(S) * math.log(2 * math.pi)) / 2
    if alphas[-1] == 0:
        with blas_for(train):
            scores[-1] = EmpiricalCovariance().fit(train).score(test)
    return scores
