"""Reweighted penalties: weak edges pay more, strong edges less."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from .._data.information import Estimate
from .._data.reading import Method
from .._data.table import Table
from .._models.plain.model import PlainModel
from .._models.plain.result import Solution
from .._problem.deadline import Deadline
from .._problem.patterns import PenaltyPattern
from .._runtime.errors import ConvergenceWarning
from .._selection.choice import Choice
from .._selection.ebic import EBIC
from .._selection.scoring import Problem, Scores
from .._selection.search import Search
from .._types import Floats
from .fixed import describe_signs
from .selector import Selector
from .shared.base import estimator, warn_all

_GAMMA = 0.5
_GRID_SIZE = 50
_MIN_RATIO = 0.01
_DENSE_MATRICES = 8  # the correlations, the weights given and adapted, a solve's and the results


class _Step(NamedTuple):
    """One of the fits."""

    solution: Solution
    penalty: PenaltyPattern
    choice: Choice
    searched: tuple[Search, Scores] | None = None  # unless alpha was given

    @property
    def timed_out(self) -> bool:
        return self.choice.timed_out or self.solution._stopped == "max_time"


@estimator
class AdaptiveGraphicalLasso(Selector):
    """The graphical lasso, refitted with penalties that shrink strong edges less.

    After each fit, the penalty of a pair with partial correlation ρ is weighted by
    ``2 m / (|ρ| + m)``, where m is the median ``|ρ|`` of the first fit's edges. An absent edge
    pays twice `alpha`, a typical one `alpha`, and a strong one less.

    Parameters
    ----------
    alpha : float, optional
        The penalty of every fit. By default each fit chooses its own by EBIC with γ = 0.5.
    n_reweights : int, default 2
        The number of fits after the first.

    Attributes
    ----------
    alpha_ : float
        The last fit's penalty.
    weights_ : ndarray of shape (p, p)
        `weights` times the adaptive ones. `gap_` certifies the problem with ``alpha_ * weights_``.
    alphas_, ebic_ : ndarray
        The last fit's grid and criterion, unless `alpha` was given.

    References
    ----------
    Fan, Feng and Wu (2009). Network exploration via the adaptive LASSO and SCAD penalties. The
    Annals of Applied Statistics 3.

    Examples
    --------
    >>> import gista
    >>> X = gista.datasets.make_sparse_gaussian(8, 500, density=0.3, random_state=0).samples
    >>> model = gista.AdaptiveGraphicalLasso().fit(X)
    >>> source, target, weight = model.edges()[0]
    >>> bool(model.weights_[source, target] < 1)
    True
    """

    _criterion = "EBIC"

    def __init__(
        self,
        alpha: float | None = None,
        *,
        n_reweights: int = 2,
        weights: ArrayLike | None = None,
        signs: ArrayLike | None = None,
        penalize_diagonal: bool = False,
        standardize: bool = True,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        tol: float = 1e-8,
        n_threads: int | None = None,
        progress: bool | str = "auto",
        n_jobs: int | None = None,
        max_time: float | None = None,
    ) -> None:
        self.alpha = alpha
        self.n_reweights = n_reweights
        self.weights = weights
        self.signs = signs
        self.penalize_diagonal = penalize_diagonal
        self.standardize = standardize
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.tol = tol
        self.n_threads = n_threads
        self.progress = progress
        self.n_jobs = n_jobs
        self.max_time = max_time

    def _fit(self, table: Table) -> None:
        deadline = self._deadline()
        check_scalar(self.n_reweights, "n_reweights", Integral, min_val=0)
        if not (self.alpha is None or (isinstance(self.alpha, Real) and float(self.alpha) >= 0)):
            raise ValueError(f"alpha must be None or a number, at least 0, got {self.alpha!r}.")
        self._ensure_room(table, _DENSE_MATRICES)
        fitted, pattern, dependent = self._begin(table)
        self._forget("alphas_", "ebic_", "_deferred")
        given = np.ones_like(fitted.S) if pattern.weights is None else pattern.weights
        step = self._fit_once(table, fitted, pattern, deadline, None)
        assert step is not None
        typical = _typical_strength(step.solution)
        n_reweights = 0
        while n_reweights < self.n_reweights and not deadline.has_passed():
            pattern = replace(pattern, weights=given * _weights(step.solution, typical))
            following = self._fit_once(table, fitted, pattern, deadline, step.solution)
            if following is None:
                break
            step = following
            n_reweights += 1

        self._store(table, step.solution, step.penalty.floor)
        self.alpha_ = step.choice.value
        self.weights_ = np.array(given if step.penalty.weights is None else step.penalty.weights)
        if step.searched is not None:
            search, scores = step.searched
            self._report_ebic(EBIC(_GAMMA), search, step.choice, scores)
        advice = "A smaller one may be better: lower alpha."
        warn_all(step.choice._replace(at_bottom=advice).warnings(dependent))
        if n_reweights < self.n_reweights and not step.timed_out:
            message = (
                f"The fit reached max_time after {n_reweights} of its {self.n_reweights} "
                "reweightings, and kept the last complete one. Raise max_time."
            )
            warn_all([ConvergenceWarning(message)])

    def _fit_once(
        self,
        table: Table,
        fitted: Estimate,
        pattern: PenaltyPattern,
        deadline: Deadline,
        before: Solution | None,
    ) -> _Step | None:
        """None if time ran out, and the fit `before` is the better answer."""
        penalty = pattern.with_floor(fitted.floor())
        if self.alpha is not None:
            choice = Choice(np.array([float(self.alpha)]), 0, 1)
            options = self._options_until(deadline)
            model = PlainModel([table.labels])
            solution = model.solve(fitted.S, penalty, choice.value, 0, options, before)
            step = _Step(solution, penalty, choice)
            return None if step.timed_out and before is not None else step
        scorer = EBIC(_GAMMA)
        grid = penalty.grid(fitted.S, _GRID_SIZE, _MIN_RATIO)
        problem = Problem(PlainModel(), pattern, scorer)
        with self._search(problem, fitted, len(grid), deadline) as search:
            scores = scorer.scan(search, grid[None])
        choice = scorer.choose(scores, 0, grid, fitted, table)
        if choice.timed_out and before is not None:
            return None
        solution = self._solve(table, fitted.S, penalty, choice.value, before)
        return _Step(solution, penalty, choice, (search, scores))

    def _final_weights(self) -> Floats:
        return self.weights_

    def _describe_penalty(self) -> str:
        if hasattr(self, "alphas_"):
            penalty = super()._describe_penalty()
        else:  # the earliest pickles keep no grid
            how = "chosen by EBIC" if self.alpha is None else "as given"
            penalty = f"alpha={self.alpha_:.4g}, {how}.{describe_signs(self.signs)}"
        return f"{penalty} Each pair's is weighted by its strength in an earlier fit."


def _typical_strength(solution: Solution) -> float:
    entries = solution.sparse_partial_correlation.tocoo()
    strengths = np.abs(entries.data[(entries.row < entries.col) & (entries.data != 0)])
    return float(np.median(strengths)) if len(strengths) else 1.0


def _weights(solution: Solution, typical: float) -> Floats:
    weights = 2 * typical / (np.abs(solution.partial_correlation) + typical)
    np.fill_diagonal(weights, 1)
    return weights
