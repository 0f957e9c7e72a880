"""The penalty with the lowest extended Bayesian information criterion."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import clone

from .._data.information import Estimate
from .._data.reading import Method
from .._data.table import Table
from .._engine.result import describe_proof
from .._models.plain.certify import certify
from .._models.plain.model import PlainModel
from .._problem.deadline import Deadline
from .._problem.options import Options
from .._problem.patterns import PenaltyPattern
from .._selection.choice import Choice
from .._selection.ebic import EBIC
from .._selection.scoring import Problem, Scores
from .._selection.search import Search
from .._selection.supports import fit_support, refuse_runaway_search, stepwise_search
from .._types import Floats
from .selector import Selector
from .shared.base import NetworkEstimator, estimator
from .shared.resampled import SampleFit, Stack, StackingEstimator

_WORK_MATRICES = 5  # of p x p, held at once even where no penalty leaves an edge


class _Found(NamedTuple):
    """What the search leaves for the fitted attributes."""

    search: Search
    scores: Scores
    choice: Choice
    pattern: PenaltyPattern
    deadline: Deadline


@estimator
class GraphicalLassoEBIC(Selector, StackingEstimator):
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
            value = getattr(self, name)
            if not isinstance(value, bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {value!r}.")
        if self.signs is not None and (self.refit or self.stepwise):
            raise ValueError(
                "signs cannot be combined with refit or stepwise, whose fits without a penalty may "
                "change an edge's sign. Use threshold=True, which keeps the signs."
            )
        return EBIC(self.gamma, self.threshold, self.refit or self.stepwise)

    def _fit(self, table: Table) -> None:
        self._ensure_room(table, _WORK_MATRICES)
        super()._fit(table)

    def _fits_stacks(self, table: Table) -> bool:
        # Each resample has a time limit of its own, and a refit gains nothing from a stack.
        return super()._fits_stacks(table) and not self._scorer().refit and self.max_time is None

    def _fit_stack(self, stack: Stack, options: Options) -> list[SampleFit]:
        scorer = self._scorer()
        deadline = self._deadline()
        pattern = self._penalty(stack.table)
        is_dependent = stack.check_dependence()
        if self.stepwise:
            refuse_runaway_search(stack.fitted.S[0])
        floored = pattern.with_floor(stack.fitted.floor())
        grids = floored.grid(stack.fitted.S, self.alphas, self.min_ratio)
        problem = Problem(PlainModel(), pattern, scorer)
        with self._start_search(stack, problem, grids, options, deadline) as search:
            scores = scorer.scan(search, grids)

        choices: dict[int, Choice] = {}
        alphas = np.full(len(stack), math.inf)  # the cheapest, for a sample that has no choice
        for sample, grid in enumerate(grids):
            fitted = stack.fitted[sample]
            rows = stack.rows(sample)
            try:
                choices[sample] = scorer.choose(scores, sample, grid, fitted, stack.table, rows)
            except ValueError as error:
                stack.refuse(sample, error)
            else:
                alphas[sample] = choices[sample].value

        fits = stack.solve_at(floored, alphas, options)
        for sample, choice in choices.items():
            for warning in choice.warnings(is_dependent[sample]):
                stack.warn(sample, warning)
            if sample in stack.errors:
                continue
            fit = fits[sample]
            fitted = stack.fitted[sample]
            if scorer.threshold or scorer.refit:
                precision = fit.solution.precision if stack.is_whole else fit.precision
                fit = fit._replace(precision=scorer.kept(precision, fitted.S, fitted.n_samples))
            fits[sample] = fit._replace(details=_Found(search, scores, choice, floored, deadline))
        return fits

    def _start_search(
        self, stack: Stack, problem: Problem, grids: Floats, options: Options, deadline: Deadline
    ) -> AbstractContextManager[Search]:
        """Workers and a progress bar serve a single fit. Resamples bring their own."""
        if stack.is_whole:
            return self._search(problem, stack.fitted[0], grids.size, deadline)
        return nullcontext(Search.alone(problem, stack.fitted, options))

    def _keep(self, stack: Stack, fit: SampleFit) -> None:
        scorer, found = self._scorer(), fit.details
        table, fitted = stack.table, stack.fitted[0]
        pattern = found.pattern.select(0)
        if scorer.refit:
            support = fit.precision != 0
            if self.stepwise and not found.choice.timed_out:  # one cause, one warning
                support = self._improve(support, fitted, pattern, found.deadline)
            self._store(table, fit_support(fitted.S, support, self._options()), pattern.floor)
        elif scorer.threshold:
            kept = sparse.csr_array(fit.precision)
            self._store(table, fit.solution, pattern.floor, precision=kept)
            self.gap_ = certify(
                fitted.S,
                pattern.at(fit.alpha),
                fit.precision,
                signs=pattern.signs,
                penalize_diagonal=self.penalize_diagonal,
                dual=fit.solution.dual,
            )
        else:
            self._store(table, fit.solution, pattern.floor)
        self.alpha_ = fit.alpha
        self._report_ebic(scorer, found.search, found.choice, found.scores)

    def _improve(
        self, support: Any, fitted: Estimate, pattern: PenaltyPattern, deadline: Deadline
    ) -> Any:
        """Add and drop edges, as far as the weights and the floors allow."""
        S, n = fitted.S, fitted.n_samples
        weights = np.ones_like(S) if pattern.weights is None else pattern.weights
        allowed = weights < np.inf
        if pattern.floor is not None:
            allowed &= abs(S) > pattern.floor
        cost = self._scorer().edge_cost(n, len(S))
        options = self._options_until(deadline)
        return stepwise_search(S, support, n, cost, options, allowed, weights == 0)

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator with the chosen penalty and the same way of reading.

        It makes no search, but keeps `threshold`, `refit` and `stepwise`. Use it on other data, or
        in a resample.
        """
        fixed = super().with_fixed_penalties()
        if self.threshold or self.refit or self.stepwise:
            return clone(self).set_params(
                alphas=[self.alpha_], max_time=None, **self._fixed_options()
            )
        return fixed

    def _describe_proof(self) -> str:
        if self.refit or self.stepwise:
            return f"for the fit of these edges without a penalty, {super()._describe_proof()}"
        if self.threshold:
            return f"after weak edges were set to zero, {describe_proof(self.gap_)}"
        return super()._describe_proof()
