"""scikit-learn's `GraphicalLassoCV`: the penalty with the best held-out likelihood."""

from __future__ import annotations

from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from .._data.reading import Method
from .._data.table import Table
from .._models.plain.model import PlainModel
from .._selection.cross_validation import HeldOutLoss, make_folds, split_rows
from .._selection.refinement import MIN_RATIO, finish, refine
from .._selection.scoring import Problem
from .._selection.search import COSTLY_VARIABLES, Search
from .._types import Floats
from .._validation.row_index import warn_if_reordered
from .selector import Selector
from .shared.base import estimator, warn_all
from .shared.drop_in import EPS, DropInEstimator

_DENSE_MATRICES = 6  # the whole table's, those of both sides of a fold, and their solves'


@estimator
class GraphicalLassoCV(DropInEstimator, Selector):
    """The graphical lasso with a cross-validated penalty, with scikit-learn's interface.

    Parameters
    ----------
    alphas : int or array-like, default 4
        The number of penalties in each refinement of the grid, or the penalties themselves.
    n_refinements : int, default 4
        How many grids to try, each around the best penalty so far. One if `alphas` is a list.
    cv : int, splitter or iterable, optional
        The number of folds, five by default, or any of scikit-learn's ways to split the rows.
    tol : float, default 1e-4
        The duality gap to reach. Penalties that may win are solved more tightly.
    verbose : bool, default False
        Print a line for each refinement, and for each iteration of the final fit.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty. A choice at either end of the grid gives a warning.
    alphas_ : ndarray
        The penalties tried, descending.
    cv_results_ : dict of ndarray
        ``alphas``, ``split{k}_test_score``, ``mean_test_score`` and ``std_test_score``. Like
        scikit-learn's, each ends with an entry for alpha 0, which is never chosen. With over 200
        variables, the fits that cannot win are completed only when this is read or pickled.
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
    >>> model = gista.GraphicalLassoCV(cv=3).fit(X)
    >>> len(model.alphas_), model.alpha_ in model.alphas_
    (16, True)
    """

    _criterion = "cross-validation"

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
        signs: ArrayLike | None = None,
        penalize_diagonal: bool = False,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        n_threads: int | None = None,
        progress: bool | str = "auto",
        standardize: bool | None = None,
        max_time: float | None = None,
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
        self.signs = signs
        self.penalize_diagonal = penalize_diagonal
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.n_threads = n_threads
        self.progress = progress
        self.standardize = standardize
        self.max_time = max_time

    def fit(
        self,
        X: ArrayLike,
        y: Any = None,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: Any = None,
        **params: Any,
    ) -> Self:
        """Choose the penalty on `X`, samples by variables, then fit to all of it.

        `sample_weight` says how many times each row counts, in whichever fold it falls.
        `covariates` are removed by regression: in each fold, with the training rows' coefficients.
        `y` goes to the splitter; so do `params`, such as ``groups``, under metadata routing.
        """
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "fit", **params).splitter.split
        elif params:
            raise ValueError(
                f"Passing {sorted(params)} to fit needs "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        for name, values in {"y": y, **params}.items():
            warn_if_reordered(X, values, name)
        self._fit(self._read(X, y, sample_weight, covariates), y, params)
        return self._name_features(X)

    def _allows_constant(self) -> bool:
        in_units = self.method == "pearson" and self.missing == "raise" and not self.standardize
        return in_units and self.penalize_diagonal

    def _fit(self, table: Table, y: Any = None, params: Any = None) -> None:
        deadline = self._deadline()
        rounds = self._check_rounds()
        self._ensure_room(table, _DENSE_MATRICES)
        fitted, pattern, dependent = self._begin(table)
        splits = split_rows(table, check_cv(self.cv, y, classifier=False), y, params or {})
        folds = make_folds(table, splits, self.penalize_diagonal)
        S = fitted.S
        penalty = pattern.with_floor(fitted.floor())
        grid = penalty.grid(S, self.alphas, MIN_RATIO)

        def report(done: int) -> None:
            if self.verbose:
                print(f"[GraphicalLassoCV] refinement {done} of {rounds} done")

        problem = Problem(PlainModel(), pattern, HeldOutLoss(), table)
        with self._search(problem, folds, (rounds + 1) * len(grid), deadline) as search:
            choice, likelihoods = refine(search, grid, rounds, report)
        self._fit_matrix(table, S, penalty, choice.value)
        self.alpha_ = choice.value
        self.alphas_ = choice.grid
        is_costly = len(S) > COSTLY_VARIABLES
        if is_costly:
            search = search.detached()
        tabulate = partial(_tabulate, search, choice.grid.copy(), likelihoods, len(folds))
        self._report("cv_results_", tabulate, later=is_costly)
        if _is_under_every_floor(choice.value, penalty.floor):
            choice = choice._replace(at_bottom=None)  # no smaller alpha would change anything
        warn_all(choice.warnings(dependent))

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


def _is_under_every_floor(alpha: float, floor: Floats | None) -> bool:
    return floor is not None and bool((floor > alpha)[~np.eye(len(floor), dtype=bool)].all())


def _tabulate(
    search: Search, alphas: Floats, likelihoods: Floats, n_folds: int
) -> dict[str, Floats]:
    scores = finish(search, alphas, likelihoods)
    results = {"alphas": np.append(alphas, 0.0)}
    for k in range(n_folds):
        had_time = k < scores.shape[1]
        results[f"split{k}_test_score"] = scores[:, k] if had_time else np.full(len(scores), np.nan)
    with np.errstate(invalid="ignore"):  # a fold with no solution scores -inf
        results["mean_test_score"] = scores.mean(axis=1)
        results["std_test_score"] = scores.std(axis=1)
    return results
