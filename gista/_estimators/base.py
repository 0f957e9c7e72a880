"""What every estimator shares: its input checks and its fitted attributes."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn import exceptions
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._inputs.tables import check_samples
from .._pipeline.edges import Edge, edge_list, partial_correlation
from .._runtime import errors
from .._runtime.memory import ensure_memory
from .._solvers.inversion import invert_by_component
from .._types import Floats, Labels


def _zeros_like(matrix: sparse.csr_array) -> Floats:
    p = matrix.shape[0]
    ensure_memory(8 * p * p, f"a dense {p} x {p} matrix", "Use sparse_precision_ or edges().")
    return np.zeros((p, p))


_DENSE_ATTRIBUTES = {
    "precision_": lambda theta: theta.toarray(out=_zeros_like(theta)),
    "covariance_": lambda theta: invert_by_component(theta, _zeros_like(theta), None),
    "partial_correlation_": lambda theta: partial_correlation(theta).toarray(
        out=_zeros_like(theta)
    ),
}


class ConvergenceWarning(errors.ConvergenceWarning, exceptions.ConvergenceWarning):
    """Caught by a filter on gista's `ConvergenceWarning` or on scikit-learn's."""


def warn_unconverged(message: str, stacklevel: int) -> None:
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)


def is_precomputed(covariance: str | None) -> bool:
    if covariance is not None and not (isinstance(covariance, str) and covariance == "precomputed"):
        raise ValueError(
            "covariance must be None or 'precomputed'; a precomputed matrix itself goes to fit."
        )
    return covariance is not None


class NetworkEstimator(EmpiricalCovariance):
    """A fitted sparse precision matrix, with scikit-learn's methods for covariance estimators.

    The fitted state is arrays, numbers and tuples, never a gista object, so that a pickle
    outlives changes to the solvers.
    """

    store_precision = True  # read by the inherited get_precision

    def edges(self) -> list[Edge]:
        """List the linked pairs with their partial correlations, strongest first.

        Returns
        -------
        list of Edge
            Named by the columns of the DataFrame that was fitted, or else by index.
        """
        check_is_fitted(self, "sparse_precision_")
        return edge_list(self.sparse_precision_, self._labels)

    def __sklearn_is_fitted__(self) -> bool:
        return "sparse_precision_" in vars(self)

    def __getattr__(self, name: str) -> Any:
        # Not properties: scikit-learn's dir() and notebook display evaluate every property.
        if name not in _DENSE_ATTRIBUTES:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        check_is_fitted(self)
        value = self.__dict__[name] = _DENSE_ATTRIBUTES[name](self.sparse_precision_)
        return value

    def _check_samples(self, X: ArrayLike, **allowed: bool) -> tuple[NDArray[Any], Labels]:
        # gista's check goes first where it can name a column or see a mask; otherwise
        # scikit-learn's does, whose wording its users and its estimator checks expect.
        labels = None
        if hasattr(X, "columns") or np.ma.isMaskedArray(X):
            X, labels = check_samples(X, **allowed)
        samples = check_array(
            X,
            dtype=[np.float64, np.float32],
            ensure_all_finite=False,
            ensure_min_samples=2,
            ensure_min_features=2,
            estimator=self,
        )
        return (samples, labels) if labels else check_samples(samples, **allowed)

    def _store(
        self,
        X: ArrayLike,
        labels: Labels,
        location: Floats,
        precision: sparse.csr_array,
        gap: float,
        n_iter: int,
        covariance: Floats | None = None,
    ) -> None:
        """Set the fitted attributes. Without `covariance`, the dense ones wait for first use."""
        validate_data(self, X, skip_check_array=True)
        for name in _DENSE_ATTRIBUTES:
            self.__dict__.pop(name, None)
        self._labels = labels
        self.location_ = location
        self.sparse_precision_ = precision
        self.gap_ = float(gap)
        self.n_iter_ = int(n_iter)
        if covariance is not None:
            self.covariance_ = np.require(covariance, requirements="W")
            self.precision_ = precision.toarray()
