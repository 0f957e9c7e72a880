"""Estimators whose answers are known without gista, and data for them."""

import numpy as np


def chain_precision(p, weight=0.4):
    return np.eye(p) - weight * (np.eye(p, k=1) + np.eye(p, k=-1))


def chain(n, p, seed=0, weight=0.4):
    factor = np.linalg.cholesky(np.linalg.inv(chain_precision(p, weight)))
    return np.random.default_rng(seed).standard_normal((n, p)) @ factor.T


def partial(precision):
    scale = np.sqrt(precision.diagonal())
    return 2 * np.eye(len(scale)) - precision / np.outer(scale, scale)


class Unpenalised:
    """The inverse of the sample covariance, without the partial correlations under `cut`."""

    def __init__(self, cut=0):
        self.cut = cut

    def fit(self, X):
        inverse = np.linalg.inv(np.cov(X, rowvar=False))
        self.precision_ = inverse * (abs(partial(inverse)) >= self.cut)
        return self


def recorder(model=None):
    """An estimator, and a list of the tables that its copies are fitted to."""
    seen = []

    class Recorder:
        def fit(self, X):
            seen.append(X)
            self.precision_ = model.fit(X).precision_ if model else np.eye(X.shape[1])

    return Recorder(), seen
