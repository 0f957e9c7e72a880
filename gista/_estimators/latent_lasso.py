"""A sparse network beside hidden variables, fitted to samples."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._inputs.correlations import Method
from .._inputs.options import Options
from .._models.latent.solve import LatentSolution, solve_latent_quietly
from .._types import Floats
from .standardized import Standardized, summarize, warn_all
from .two_penalties import TwoPenaltyEstimator

# Sampling noise has eigenvalues up to 2 √(p / n). Under this share of that, L only fits noise.
_NOISE_SHARE = 0.125


class LatentGraphicalLasso(TwoPenaltyEstimator):
    """The model of `solve_latent`, with the penalties that are not given chosen from the data.

    With E edges and rank r, EBIC is
    ``n (<S, Θ> - logdet Θ) + (E + p r - r (r - 1) / 2) log n + 4 γ E log p``.

    Parameters
    ----------
    alpha, beta : float, optional
        The penalties on the edges and on the hidden variables.
    alphas : int or array-like, default 12
    betas : int or array-like, default 8
        The values to try, or how many. A choice at either end gives a warning.
    min_ratio : float, default 0.01
        The smallest of a counted grid of alphas, over the largest.
    criterion : {"ebic", "cv"}, default "ebic"
    gamma : float, default 0.5
        For EBIC. Higher values prefer fewer edges.
    cv : int, splitter or iterable of splits, default 5
        For ``criterion="cv"``, which maximises the held-out likelihood.
    weights : array-like of shape (p, p), optional
    penalize_diagonal : bool, default False
        These two as in `solve_path`.
    standardize : bool, optional
        Solve on correlations, to which the penalties then refer. By default, if both penalties
        are to be chosen or `method` is not ``"pearson"``. The results are in the data's units.
    method, missing, ordinal, pseudocount
        As in `correlation`.
    tol, max_iter, n_threads
        As in `solve`.

    Attributes
    ----------
    alpha_, beta_ : float
    alphas_, betas_ : ndarray
        The grids, descending.
    criterion_ : ndarray of shape (len(alphas_), len(betas_))
        EBIC or the held-out deviance, of which the least wins. NaN where there is no solution,
        where a descent in alpha had ended after worsening three times, or if nothing was chosen.
    sparse_part_, low_rank_part_, loadings_, rank_
        As in `LatentSolution`. `edges`, `sparse_precision_` and `partial_correlation_` describe
        the sparse part.
    precision_, covariance_ : ndarray of shape (p, p)
        Of the observed variables: ``sparse_part_ - low_rank_part_``, and its inverse.
    location_, gap_, n_iter_
        As in `GraphicalLasso`.
    """

    __module__ = "gista"

    def __init__(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        *,
        alphas: int | ArrayLike = 12,
        betas: int | ArrayLike = 8,
        min_ratio: float = 0.01,
        criterion: str = "ebic",
        gamma: float = 0.5,
        cv: Any = 5,
        weights: ArrayLike | None = None,
        penalize_diagonal: bool = False,
        standardize: bool | None = None,
        method: Method = "pearson",
        missing: str = "raise",
        ordinal: Any = None,
        pseudocount: float = 1.0,
        tol: float = 1e-6,
        max_iter: int | None = None,
        n_threads: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.alphas = alphas
        self.betas = betas
        self.min_ratio = min_ratio
        self.criterion = criterion
        self.gamma = gamma
        self.cv = cv
        self.weights = weights
        self.penalize_diagonal = penalize_diagonal
        self.standardize = standardize
        self.method = method
        self.missing = missing
        self.ordinal = ordinal
        self.pseudocount = pseudocount
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to `X`, samples by variables, each counting `sample_weight` times. `y` is ignored."""
        table = self._read_table(X, sample_weight)
        problem = summarize(table, self._standardizes())
        warn_all(problem.dependence)
        fit = self._fit_penalties(table, [problem], np.zeros(len(table.values), np.intp))
        found = fit.sparse_precision, fit.gap, fit.n_iter, fit.covariance
        self._store(X, table.labels, problem.location, *found, problem.scale)
        self._store_columns(problem)
        self.sparse_part_ = self.sparse_precision_.toarray()
        self.low_rank_part_ = fit.low_rank_part / np.outer(problem.scale, problem.scale)
        self.precision_ = self.sparse_part_ - self.low_rank_part_
        self.loadings_, self.rank_ = fit.loadings / problem.scale[:, None], fit.rank
        return self

    def _solve(
        self, S: list[Floats], alpha: float | Floats, beta: float, options: Options, init: Any
    ) -> LatentSolution:
        return solve_latent_quietly(S[0], alpha, beta, self.penalize_diagonal, options, init)

    def _precisions(self, solution: LatentSolution) -> Floats:
        return solution.precision[None]

    def _ranges(self, problems: list[Standardized]) -> tuple[Floats, float, float]:
        S, n = problems[0].S, problems[0].n_samples
        most = linalg.eigvalsh(S - np.diag(S.diagonal()))[-1]  # the empty network then needs no L
        noise = 2 * math.sqrt(len(S) / n) * float(np.median(S.diagonal()))
        return S, most, _NOISE_SHARE * min(noise, most)

    def _count(self, solution: LatentSolution) -> tuple[int, int]:
        p, rank = solution.loadings.shape
        return (np.count_nonzero(solution.sparse_part) - p) // 2, p * rank - math.comb(rank, 2)
