"""The penalty with the lowest extended Bayesian information criterion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import clone

from .._data.diagnostics.dependence import describe_dependence
from .._data.information import Estimate
from .._data.reading import Method
from .._data.table import Table
from .._engine.result import describe_proof
from .._models.plain.certify import certify
from .._models.plain.model import PlainModel
from .._problem.options import Options
from .._selection.ebic import EBIC
from .._selection.search import Problem, Search
from .._selection.supports import fit_support, refuse_runaway_search, stepwise_search
from .._types import Indices
from .base import NetworkEstimator, estimator, warn_all
from .resampled import Refit, fit_stack_at
from .selector import Selector


@estimator
class GraphicalLassoEBIC(Selector):
    """The graphical lasso with its penalty chosen by EBIC, with qgraph's defaults.

    With E edges the criterion is ``n (<S, Θ> - logdet Θ) + E log n + 4 γ E log p``. n is the sum
    of the rows' weights; with missing values, it is the mean number that two columns share.

    Parameters
    ----------
    threshold : bool, default False
        Zero the precision's entries under ``log(p (p - 1) / 2) / √n``, on the correlation scale,
        before scoring each penalty. `gap_` then bounds how far that took `precision_` from the
        optimum at `alpha_`, and exceeds `tol`.
    refit : bool, default False
        Score each penalty's edges by their fit without a penalty, and keep the best such fit.
        `gap_` then certifies the greatest likelihood on those edges.
    stepwise : bool, default False
        Refit, then add and drop edges until no single change lowers the criterion. `gap_`
        certifies the greatest likelihood on the final edges; `alpha_` and `ebic_` describe where
        the search began.
    tol : float, default 1e-8
        The duality gap to reach. It is tight because the criterion counts edges, however weak.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty. A choice at either end of the grid gives a warning.
    alphas_, ebic_ : ndarray
        The penalties that have a solution, descending, and the criterion at each. With over 64
        variables and under 2 p rows, values far above the least may be out by several percent.
        With over 200, those that cannot win are found only when `ebic_` is read or pickled.

    References
    ----------
    Foygel and Drton (2010). Extended Bayesian information criteria for Gaussian graphical models.
    Advances in Neural Information Processing Systems 23.

    Examples
    --------
    >>> import gista
    >>> X = gista.datasets.make_sparse_gaussian(8, 500, density=0.3, random_state=0).samples
    >>> model = gista.GraphicalLassoEBIC().fit(X)
    >>> bool(model.alpha_ == model.alphas_[model.ebic_.argmin()])
    True
    """

    _criterion = "EBIC"

    def __init__(
        self,
        *,
        gamma: float = 0.5,
        alphas: int | ArrayLike = 100,
        min_ratio: float = 0.01,
        weights: ArrayLike | None = None,
        signs: ArrayLike | None = None,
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
        max_time: float | None = None,
    ) -> None:
        self.gamma = gamma
        self.alphas = alphas
        self.min_ratio = min_ratio
        self.weights = weights
        self.signs = signs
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
        self.max_time = max_time

    def _scorer(self) -> EBIC:
        for name in ("threshold", "refit", "stepwise"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {value!r}.")
        if self.signs is not None and (self.refit or self.stepwise):
            raise ValueError(
                "signs cannot be combined with refit or stepwise, whose fits without a penalty may "
                "change an edge's sign. Use threshold=True, which keeps the signs."
            )
        return EBIC(self.gamma, self.threshold, self.refit or self.stepwise)

    def _fit(self, table: Table) -> None:
        scorer, (fitted, pattern, dependent) = self._scorer(), self._begin(table)
        S, n, penalty = fitted.S, fitted.n_samples, pattern.with_floor(fitted.floor())
        if self.stepwise:
            refuse_runaway_search(S)
        grid = penalty.grid(S, self.alphas, self.min_ratio)
        with self._search(Problem(PlainModel(), pattern, scorer), fitted, len(grid)) as search:
            scores = scorer.scan(search, grid[None])
        choice = scorer.choose(scores, 0, grid, fitted, table)
        solution = self._solve(table, S, penalty, choice.value)
        kept = scorer.kept(solution.precision, S, n)
        if scorer.refit:
            support, options = kept != 0, self._options()
            if self.stepwise:
                weights = np.ones_like(S) if penalty.weights is None else penalty.weights
                allowed = (weights < np.inf) & (penalty.floor is None or abs(S) > penalty.floor)
                cost = scorer.edge_cost(n, len(S))
                support = stepwise_search(S, support, n, cost, options, allowed, weights == 0)
            self._store(table, fit_support(S, support, options), penalty.floor)
        elif scorer.threshold:
            self._store(table, solution, penalty.floor, precision=sparse.csr_array(kept))
            problem = S, penalty.at(choice.value), kept
            self.gap_ = certify(
                *problem,
                signs=penalty.signs,
                penalize_diagonal=self.penalize_diagonal,
                dual=solution.dual,
            )
        else:
            self._store(table, solution, penalty.floor)
        self.alpha_ = choice.value
        self._report_ebic(scorer, search, choice, scores)
        warn_all(choice.warnings(dependent))

    def _fits_stacks(self, table: Table) -> bool:
        return super()._fits_stacks(table) and not self._scorer().refit and self.max_time is None

    def _fit_stack(
        self, table: Table, fitted: Estimate, row_sets: Sequence[Indices], options: Options
    ) -> list[Refit | ValueError]:
        scorer, pattern = self._scorer(), self._penalty(table)
        grids = pattern.with_floor(fitted.floor()).grid(fitted.S, self.alphas, self.min_ratio)
        search = Search.alone(Problem(PlainModel(), pattern, scorer), fitted, options)
        scores, choices = scorer.scan(search, grids), []
        for i, rows in enumerate(row_sets):
            try:
                choices.append(scorer.choose(scores, i, grids[i], fitted[i], table, rows))
            except ValueError as error:
                choices.append(error)  # type: ignore[arg-type]
        alphas = np.array([getattr(choice, "value", math.inf) for choice in choices])
        fits = fit_stack_at(fitted, pattern, alphas, options)
        for i, (choice, fit) in enumerate(zip(choices, fits, strict=True)):
            if isinstance(choice, ValueError):
                fits[i] = choice
            elif isinstance(fit, Refit):
                dependence = describe_dependence(table, fitted.S[i], row_sets[i])
                notes = [dependence, *choice.warnings(bool(dependence)), *fit.warnings]
                kept = scorer.kept(fit.precision, fitted.S[i], fitted.n_samples[i])
                fits[i] = Refit(kept, fit.alpha, tuple(str(note) for note in notes if note))
        return fits

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator with the chosen penalty and the same way of reading.

        It makes no search, but keeps `threshold`, `refit` and `stepwise`. Use it on other data, or
        in a resample.
        """
        fixed = super().with_fixed_penalties()
        if self.threshold or self.refit or self.stepwise:
            return clone(self).set_params(alphas=[self.alpha_], **self._fixed_reading())
        return fixed

    def _describe_proof(self) -> str:
        if self.refit or self.stepwise:
            return f"for the fit of these edges without a penalty, {super()._describe_proof()}"
        if self.threshold:
            return f"after weak edges were set to zero, {describe_proof(self.gap_)}"
        return super()._describe_proof()
