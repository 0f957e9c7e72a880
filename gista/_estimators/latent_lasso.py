"""A sparse network beside hidden variables, fitted to samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._data.reading import Method
from .._data.table import Table
from .._models.latent.model import LatentModel
from .._models.latent.solve import WORK_MATRICES
from .._types import Floats
from .shared.base import estimator
from .shared.likelihood import fill_holes
from .two_penalties import TwoPenaltyEstimator, reads_values, with_two_penalties

_DENSE_MATRICES = WORK_MATRICES + 2  # a solve's, and the correlations


@estimator
@with_two_penalties
class LatentGraphicalLasso(ClassNamePrefixFeaturesOutMixin, TransformerMixin, TwoPenaltyEstimator):
    """A sparse network beside hidden variables, with the penalties that are not given chosen.

    The precision of what is observed is a sparse part less a part of low rank. With E edges and
    rank r, EBIC is ``n (<S, Θ> - logdet Θ) + (E + p r - r (r - 1) / 2) log n + 4 γ E log p``.

    Parameters
    ----------
    alpha, beta : float, optional
        The penalties on the edges and on the hidden variables.

    Attributes
    ----------
    alpha_, beta_ : float
        The penalties of the fit.
    alphas_, betas_ : ndarray
        The grids, descending.
    criterion_ : ndarray of shape (len(alphas_), len(betas_))
        EBIC or the held-out deviance, of which the least wins. NaN where there is no solution,
        where a descent in alpha had ended after worsening three times, or if nothing was chosen.
    sparse_part_, low_rank_part_ : ndarray of shape (p, p)
        The network given the hidden variables, and their effect. `edges`, `sparse_precision_` and
        `partial_correlation_` describe the first, and `precision_` is their difference.
    loadings_ : ndarray of shape (p, rank_)
        Each hidden variable's links to the observed ones.
    rank_ : int
        The number of hidden variables.

    References
    ----------
    Chandrasekaran, Parrilo and Willsky (2012). Latent variable graphical model selection via
    convex optimization. The Annals of Statistics 40.

    Examples
    --------
    >>> import gista
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 10)) + rng.normal(size=(500, 1))  # one common cause
    >>> model = gista.LatentGraphicalLasso(0.2, 0.5).fit(X)
    >>> model.rank_
    1
    >>> model.transform(X).shape  # each row's score on it
    (500, 1)
    """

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
        n_jobs: int | None = None,
        max_time: float | None = None,
        progress: bool | str = "auto",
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
        self.n_jobs = n_jobs
        self.max_time = max_time
        self.progress = progress

    def _fit(self, table: Table) -> None:
        self._ensure_room(table, _DENSE_MATRICES)
        solved = table
        if self.criterion == "cv" and table.reading.standardize and reads_values(table):
            solved = self._in_units(table, table.moments()[1])
        fit, floor = self._fit_penalties(solved, LatentModel(table.labels))
        scale = self._store(table, fit, floor)
        self.sparse_part_ = self.sparse_precision_.toarray()
        self.low_rank_part_ = fit.low_rank_part / np.outer(scale, scale)
        self.precision_ = self.sparse_part_ - self.low_rank_part_
        self.loadings_ = fit.loadings / scale[:, None]
        self.rank_ = fit.rank

    def transform(self, X: ArrayLike, *, covariates: Any = None) -> Floats:
        """Score the hidden variables: their conditional means, given each row of `X`.

        These are ``(X - location_) @ loadings_``, in units of the uncertainty that a complete row
        leaves. The model fixes them only up to a rotation. If the estimator takes missing values,
        a row is scored by those it has. A fit with `covariates` needs those of these rows.

        Returns
        -------
        ndarray of shape (n, rank_)
        """
        return fill_holes(self._centre(X, None, covariates)[0], self.precision_) @ self.loadings_

    def fit_transform(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: Any = None,
    ) -> Floats:
        """Fit to `X`, and score the hidden variables in its rows. `y` is ignored."""
        self.fit(X, y, sample_weight, covariates=covariates)
        return self.transform(X, covariates=covariates)

    @property
    def _n_features_out(self) -> int:
        return self.rank_

    def _describe_penalty(self) -> str:
        hidden = "1 hidden variable" if self.rank_ == 1 else f"{self.rank_} hidden variables"
        return f"{super()._describe_penalty()} They leave {hidden}."
