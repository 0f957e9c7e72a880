"""Reweighted penalties: weak edges pay more, strong edges less."""

from __future__ import annotations

import math
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_scalar

from .._inputs.correlations import Method
from .._inputs.options import check_options
from .._inputs.penalties import PenaltyPattern
from .._models.plain.result import Solution
from .._runtime.progress import progress_bar
from .._types import Floats
from .criterion import Criterion
from .standardized import StandardizedEstimator, solve_at, summarize, warn_all

_GAMMA = 0.5
_GRID_SIZE = 50
_MIN_RATIO = 0.01


class AdaptiveGraphicalLasso(StandardizedEstimator):
    """The graphical lasso, refitted with penalties that shrink strong edges less.

    After each fit, the penalty of a pair with partial correlation ρ is weighted by
    ``2 m / (|ρ| + m)``, where m is the median ``|ρ|`` of the first fit's edges. An absent edge
    pays twice `alpha`, a typical one `alpha`, and a strong one less.

    `penalize_diagonal`, `standardize`, `method`, `missing`, `ordinal`, `pseudocount`, `tol`,
    `n_threads`, `progress`: as in `GraphicalLassoEBIC`.

    Parameters
    ----------
    alpha : float, optional
        The penalty of every fit. By default each fit chooses its own by EBIC with γ = 0.5.
    n_reweights : int, default 2
        The number of fits after the first.
    weights : array-like of shape (p, p), optional
        As in `solve_path`. The adaptive weights multiply these.

    Attributes
    ----------
    alpha_ : float
    weights_ : ndarray of shape (p, p)
        The last fit's penalty was ``alpha_ * weights_``; `gap_` certifies that problem.
    ordinal_ : ndarray of bool, shape (p,)
        The columns that were treated as ordinal.

    The other attributes are those of `GraphicalLasso`, less `costs_`.
    """

    def __init__(
        self,
        alpha: float | None = None,
        *,
        n_reweights: int = 2,
        weights: ArrayLike | None = None,
        penalize_diagonal: bool = False,
        standardize: bool = True,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        tol: float = 1e-8,
        n_threads: int | None = None,
        progress: bool | str = "auto",
    ) -> None:
        self.alpha = alpha
        self.n_reweights = n_reweights
        self.weights = weights
        self.penalize_diagonal = penalize_diagonal
        self.standardize = standardize
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.tol = tol
        self.n_threads = n_threads
        self.progress = progress

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to `X`, samples by variables, each counting `sample_weight` times. `y` is ignored."""
        check_scalar(self.n_reweights, "n_reweights", Integral, min_val=0)
        if not (self.alpha is None or (isinstance(self.alpha, Real) and self.alpha >= 0)):
            raise ValueError(f"alpha must be None or a number, at least 0, got {self.alpha!r}.")
        options = check_options(tol=self.tol, n_threads=self.n_threads)
        problem = summarize(self._read_table(X, sample_weight), self.standardize)
        warn_all(problem.dependence)
        S, penalty = problem.S, self._penalty(len(problem.S), problem.labels)
        given = np.ones_like(S) if penalty.weights is None else penalty.weights
        scan = partial(Criterion(_GAMMA).scan_one, n_samples=problem.n_samples, options=options)
        solution, typical = None, math.nan

        with progress_bar(self.progress, self.n_reweights + 1, "fits") as bar:
            for _ in range(self.n_reweights + 1):
                if solution is not None:
                    typical = _typical_strength(solution) if math.isnan(typical) else typical
                    penalty = PenaltyPattern(
                        given * _weights(solution, typical), self.penalize_diagonal
                    )
                if self.alpha is None:
                    grid = penalty.grid(S, _GRID_SIZE, _MIN_RATIO)
                    choice = scan((S, penalty), grid, self.n_threads).choice()
                alpha = choice.alpha if self.alpha is None else self.alpha
                solution = solve_at(S, penalty, alpha, options, init=solution)
                bar.update(1)

        assert solution is not None
        self._store_solution(X, problem, alpha, solution)
        self.weights_ = np.array(given if penalty.weights is None else penalty.weights)
        if self.alpha is None:
            warn_all(choice.doubts(bool(problem.dependence), "alpha"))
        return self


def _typical_strength(solution: Solution) -> float:
    entries = solution.sparse_partial_correlation.tocoo()
    strengths = np.abs(entries.data[(entries.row < entries.col) & (entries.data != 0)])
    return float(np.median(strengths)) if len(strengths) else 1.0


def _weights(solution: Solution, typical: float) -> Floats:
    weights = 2 * typical / (np.abs(solution.partial_correlation) + typical)
    np.fill_diagonal(weights, 1)
    return weights
