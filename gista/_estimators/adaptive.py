"""Reweighted penalties: weak edges pay more, strong edges less."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from .._data.reading import Method
from .._data.table import Table
from .._models.plain.model import PlainModel
from .._models.plain.result import Solution
from .._selection.choice import Choice
from .._selection.ebic import EBIC
from .._selection.scoring import Problem
from .._types import Floats
from .base import estimator, warn_all
from .fixed import describe_signs
from .selector import Selector

_GAMMA = 0.5
_GRID_SIZE = 50
_MIN_RATIO = 0.01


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
        check_scalar(self.n_reweights, "n_reweights", Integral, min_val=0)
        if not (self.alpha is None or (isinstance(self.alpha, Real) and float(self.alpha) >= 0)):
            raise ValueError(f"alpha must be None or a number, at least 0, got {self.alpha!r}.")
        deadline = self._deadline()
        fitted, pattern, dependent = self._begin(table)
        S, floor, scorer = fitted.S, fitted.floor(), EBIC(_GAMMA)
        given = np.ones_like(S) if pattern.weights is None else pattern.weights
        solution, typical, alpha = None, math.nan, float(self.alpha or 0)
        choice = Choice(np.array([alpha]), 0, 1)
        for name in ("alphas_", "ebic_", "_unfinished"):
            self.__dict__.pop(name, None)
        for _ in range(self.n_reweights + 1):
            if solution is not None:
                typical = _typical_strength(solution) if math.isnan(typical) else typical
                pattern = replace(pattern, weights=given * _weights(solution, typical))
            penalty = pattern.with_floor(floor)
            if self.alpha is None:
                grid = penalty.grid(S, _GRID_SIZE, _MIN_RATIO)
                problem = Problem(PlainModel(), pattern, scorer)
                with self._search(problem, fitted, len(grid), deadline) as search:
                    scores = scorer.scan(search, grid[None])
                latest = scorer.choose(scores, 0, grid, fitted, table)
                if latest.timed_out and solution is not None:
                    choice = choice._replace(timed_out=True)
                    break
                choice, alpha = latest, latest.value
                searched = search, choice, scores
            solution, used = self._solve(table, S, penalty, alpha, solution), penalty

        self._store(table, solution, used.floor)
        self.alpha_ = alpha
        self.weights_ = np.array(given if used.weights is None else used.weights)
        if self.alpha is None:
            self._report_ebic(scorer, *searched)
            advice = "A smaller one may be better: lower alpha."
            warn_all(choice._replace(at_bottom=advice).warnings(dependent))

    def _describe_penalty(self) -> str:
        given = (
            f"alpha={self.alpha_:.4g}, {'chosen by EBIC' if self.alpha is None else 'as given'}."
        )
        given += describe_signs(self.signs)
        chosen = super()._describe_penalty() if hasattr(self, "alphas_") else given
        return f"{chosen} Each pair's is weighted by its strength in an earlier fit."


def _typical_strength(solution: Solution) -> float:
    entries = solution.sparse_partial_correlation.tocoo()
    strengths = np.abs(entries.data[(entries.row < entries.col) & (entries.data != 0)])
    return float(np.median(strengths)) if len(strengths) else 1.0


def _weights(solution: Solution, typical: float) -> Floats:
    weights = 2 * typical / (np.abs(solution.partial_correlation) + typical)
    np.fill_diagonal(weights, 1)
    return weights
