"""A network from one lasso for each variable on the others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from .._data.information import Estimate
from .._data.reading import Method
from .._data.table import Table
from .._engine.matrices import Entries, Matrix
from .._engine.result import describe_proof
from .._engine.walk import Segment
from .._kernels.rows import to_scipy
from .._models.neighborhood.gap import as_gram
from .._models.neighborhood.model import NeighborhoodModel
from .._problem.deadline import Deadline
from .._problem.patterns import PenaltyPattern, make_grid
from .._selection.choice import Choice
from .._selection.scoring import Problem
from .._selection.stars import EdgeCounts
from .._types import Floats, Indices
from .shared.base import NetworkEstimator, warn_all, with_shared_options
from .stars import StabilitySelector

_DENSE_MATRICES = 4.0  # the correlations, their making, and the copy that the lassos read
_MORE_TO_SEARCH = 1  # a subsample's
_MORE_FOR_EIGENVECTORS = 4
_NO_GAUSSIAN = (
    "NeighborhoodSelection has no {}: its separate regressions make no one Gaussian model. "
    "Use GraphicalLasso or GraphicalLassoStARS for that."
)


@with_shared_options
class NeighborhoodSelection(StabilitySelector):
    """Link variables that predict each other, by one lasso for each on all the others.

    With the n rows standardised, column y gets the coefficients b on the other columns X that
    minimise ``|y - X b|² / (2 n) + alpha |b|₁``, which is scikit-learn's ``Lasso(alpha)`` and
    huge's ``method="mb"``. Correlations estimated pair by pair, such as Kendall's, first lose
    any negative eigenvalues, and are scaled back to a unit diagonal.

    An edge's weight is the mean of the two regressions' estimates of its partial correlation.
    Together they need not make a Gaussian model, so there is no covariance or likelihood.

    Parameters
    ----------
    alpha : float, optional
        The positive penalty. By default it is the smallest whose network is stable under
        subsampling (StARS).
    rule : {"or", "and"}
        Whether an edge needs either variable to be in the other's regression, or both.
    threshold : float, default 0.1
        The instability to stay under: the mean of ``4 f (1 - f)``, where f is the fraction of
        subsamples that link a pair.
    n_subsamples : int, default 20
        How many to draw.
    subsample_size : int, optional
        Rows in each: by default ``⌊10 √n⌋``, or ``⌊0.8 n⌋`` up to n = 144.
    early_stop : bool, default True
        Leave out the penalties too small to change the choice, which are the costly ones.
    tol : float
        The duality gap that each lasso must reach: an absolute bound on its objective's error.

    Attributes
    ----------
    coef_ : ndarray of shape (p, p)
        Row j holds the coefficients of standardised column j on the others, whatever the rule.
    gaps_ : ndarray of shape (p,)
        A bound on how far each lasso's objective is above its optimum. `gap_` is the largest.
    partial_correlation_ : ndarray of shape (p, p)
        The edges' weights, with a unit diagonal.
    precision_, sparse_precision_ : ndarray and scipy.sparse.csr_array of shape (p, p)
        The same network as a precision matrix in the data's units. A small penalty can leave it
        indefinite, and the centrality ``predictability`` then has no meaning.
    location_, scale_ : ndarray of shape (p,)
        The columns' means and standard deviations.
    alpha_ : float
        The penalty of the fit.
    alphas_, instability_ : ndarray
        After a search: the penalties that it reached, descending, and the instability at each.
    edge_frequencies_ : ndarray of shape (p, p)
        After a search: the fraction of subsamples that link each pair at `alpha_`.
    penalty_floor_ : ndarray of shape (p, p) or None
        The least penalty on the pairs that carry little information, such as rare answers:
        what chance alone would give them.

    References
    ----------
    Meinshausen and Bühlmann (2006). High-dimensional graphs and variable selection with the
    lasso. Annals of Statistics 34, 1436-1462.

    Liu, Roeder and Wasserman (2010). Stability approach to regularization selection (StARS) for
    high dimensional graphical models. Advances in Neural Information Processing Systems 23.

    Examples
    --------
    >>> import gista, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(500, 4)).cumsum(axis=1)  # a chain
    >>> model = gista.NeighborhoodSelection(0.2, rule="and").fit(X)
    >>> sorted((edge.source, edge.target) for edge in model.edges())
    [(0, 1), (1, 2), (2, 3)]
    >>> bool(model.gaps_.max() <= model.tol)
    True
    """

    __module__ = "gista"

    def __init__(
        self,
        alpha: float | None = None,
        rule: str = "or",
        *,
        threshold: float = 0.1,
        n_subsamples: int = 20,
        subsample_size: int | None = None,
        alphas: int | ArrayLike = 10,
        min_ratio: float = 0.1,
        early_stop: bool = True,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        tol: float = 1e-6,
        n_jobs: int | None = None,
        n_threads: int | None = None,
        random_state: Any = None,
        progress: bool | str = "auto",
        max_time: float | None = None,
    ) -> None:
        self.alpha = alpha
        self.rule = rule
        self.threshold = threshold
        self.n_subsamples = n_subsamples
        self.subsample_size = subsample_size
        self.alphas = alphas
        self.min_ratio = min_ratio
        self.early_stop = early_stop
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.tol = tol
        self.n_jobs = n_jobs
        self.n_threads = n_threads
        self.random_state = random_state
        self.progress = progress
        self.max_time = max_time

    def _fit(self, table: Table) -> None:
        deadline = self._deadline()
        alpha = self.alpha
        if not (alpha is None or (isinstance(alpha, Real) and 0 < float(alpha) < math.inf)):
            raise ValueError(f"alpha must be a positive number or None, got {alpha!r}.")
        if not (isinstance(self.rule, str) and self.rule in ("or", "and")):
            raise ValueError(f"rule must be 'or' or 'and', got {self.rule!r}.")
        n_matrices = _DENSE_MATRICES
        if alpha is None:
            n_matrices += _MORE_TO_SEARCH + self._count_matrices()
        if not table.gives_columns:
            n_matrices += _MORE_FOR_EIGENVECTORS
        self._ensure_room(table, n_matrices)
        fitted, pattern, dependent = self._begin(table)
        S = fitted.S if table.gives_columns else as_gram(fitted.S)
        penalty = pattern.with_floor(fitted.floor())
        self._forget("alphas_", "instability_", "edge_frequencies_", "coef_")
        choice = None
        options = self._options_until(deadline)
        if alpha is None:
            choice = self._choose(table, S, penalty, deadline)
            alpha = choice.value
            options = options.unhurried()
        model = NeighborhoodModel(self.rule, len(table.values))
        result = model.solve(S, penalty, float(alpha), 0, options, None)
        precision = model.sparse_precision(result)
        self.scale_ = self._store(table, result, penalty.floor, precision=precision)
        self.alpha_ = float(alpha)
        self.gaps_ = result.gaps
        self._coefficients = to_scipy(result.coefficients)
        if choice is not None:
            warn_all(choice.warnings(dependent))

    def _choose(
        self, table: Table, S: Floats, penalty: PenaltyPattern, deadline: Deadline
    ) -> Choice:
        if not make_grid("alphas", self.alphas, 1.0, self.min_ratio)[-1] > 0:
            raise ValueError("alphas must be positive.")
        drawn_from, subsamples = self._subsamples(table)
        model = NeighborhoodModel(self.rule, len(subsamples[0]))
        scorer = _LinkCounts(len(subsamples), np.ones(len(S)), model, table.gives_columns)
        problem = Problem(model, penalty.with_floor(None), scorer, drawn_from)
        return self._most_stable(problem, subsamples, S, penalty, deadline)

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator with this fit's `alpha_` and way of reading, and no search."""
        check_is_fitted(self)
        return clone(self).set_params(alpha=self.alpha_, max_time=None, **self._fixed_options())

    def score(
        self,
        X_test: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: Any = None,
    ) -> float:
        """Minus the mean squared error of each standardised value, predicted from its row.

        `y` is ignored. A missing value predicts as its column's mean, and is not itself scored.
        """
        centred, weights = self._centre(X_test, sample_weight, covariates)
        rows = np.nan_to_num(centred / self.scale_)
        present = ~np.isnan(centred)
        errors = np.square(rows - (self._coefficients @ rows.T).T)
        shares = present if weights is None else present * weights[:, None]
        return -float(np.average(errors, weights=shares))

    def mahalanobis(self, X: ArrayLike, *, covariates: Any = None) -> NoReturn:
        """Not available, since the regressions make no Gaussian model."""
        raise TypeError(_NO_GAUSSIAN.format("Mahalanobis distance"))

    def __getattr__(self, name: str) -> Any:
        if name == "covariance_":
            raise AttributeError(_NO_GAUSSIAN.format(name))
        if name != "coef_":
            return super().__getattr__(name)
        check_is_fitted(self)
        return self.__dict__.setdefault(name, self._coefficients.toarray())

    def _matrices(self) -> dict[str, Matrix]:
        matrices = super()._matrices() | {"coef": Entries(self._coefficients)}
        del matrices["covariance"]  # the regressions make no Gaussian model
        return matrices

    def _describe_penalty(self) -> str:
        searched = hasattr(self, "alphas_")
        penalty = super()._describe_penalty() if searched else f"alpha={self.alpha_:.4g}, as given."
        return f"{penalty} Edges follow the {self.rule!r} rule."

    def _describe_proof(self) -> str:
        return f"in each of the {len(self.gaps_)} lassos, {describe_proof(self.gap_, self.tol)}"


@dataclass(frozen=True, eq=False)
class _LinkCounts(EdgeCounts):
    """Counts from the sparse results, since a dense matrix would cost as much as its solve."""

    model: NeighborhoodModel
    is_gram: bool  # whether the correlations are the products of complete columns

    @property
    def needs_precisions(self) -> bool:
        return False

    def read(self, table: Table, draws: Sequence[Indices]) -> tuple[Estimate, None]:
        fitted, _ = super().read(table, draws)
        if not self.is_gram:
            for S in fitted.S:
                S[...] = as_gram(S)
        return fitted, None

    def enter(self, values: NDArray[Any], segment: Segment, *_: Any, **__: Any) -> None:
        for (_matrix, k), result in segment.outcomes.items():
            values[0, k][self.model.links(result)] += 1
