"""What every estimator shares: its input checks and its fitted attributes."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn import exceptions
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._engine.edges import Edge, edge_list, edge_table, partial_correlation
from .._inputs.correlations import Table, read_table
from .._inputs.frames import Categories, labels_of
from .._inputs.matching import check_labels
from .._models.plain.solvers.inversion import invert_by_component
from .._runtime import errors
from .._runtime.memory import ensure_memory
from .._types import Floats, Indices, Labels
from .statistics import marginal_terms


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


def is_precomputed(covariance: str | None, sample_weight: ArrayLike | None) -> bool:
    if covariance is None:
        return False
    if not (isinstance(covariance, str) and covariance == "precomputed"):
        raise ValueError(
            "covariance must be None or 'precomputed'; a precomputed matrix itself goes to fit."
        )
    if sample_weight is not None:
        raise ValueError("sample_weight applies to samples, not to a precomputed matrix.")
    return True


class Refit(NamedTuple):
    """What a fit to one resample found."""

    precision: Floats  # dense, with the variables on any scale
    alpha: float
    warnings: tuple[str, ...]


#: Takes samples, sets of their rows and a thread count. Yields each set's fit or its error.
RefitRows = Callable[[Floats, Iterable[Indices], int | None], Iterator[Refit | ValueError]]


class NetworkEstimator(EmpiricalCovariance):
    """A fitted sparse precision matrix, with scikit-learn's methods for covariance estimators.

    The fitted state is arrays, numbers and tuples, never a gista object, so that a pickle
    outlives changes to the solvers.
    """

    store_precision = True  # read by the inherited get_precision
    _categories: Categories | None = None  # how the fit numbered worded answers

    def edges(self) -> list[Edge]:
        """List the linked pairs with their partial correlations, strongest first.

        Returns
        -------
        list of Edge
            Named by the columns of the DataFrame that was fitted, or else by index.
        """
        check_is_fitted(self, "sparse_precision_")
        return edge_list(self.sparse_precision_, self._labels)

    def edge_table(self) -> dict[str, Any]:
        """`edges` as the columns ``source``, ``target`` and ``weight``, even if there are none.

        pandas' and polars' ``DataFrame`` take the dict.
        """
        check_is_fitted(self)
        return edge_table(self.sparse_precision_, self._labels)

    def score(
        self, X_test: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """The mean Gaussian log-likelihood of the rows of `X_test`. `y` is ignored.

        If the estimator takes missing values, a row counts with the density of those it has.
        """
        centred, weights = self._centre(X_test, sample_weight)
        return float(np.average(marginal_terms(centred, self.precision_)[1], weights=weights))

    def mahalanobis(self, X: ArrayLike) -> Floats:
        """Each row's squared Mahalanobis distance from `location_`, over the values it has."""
        return marginal_terms(self._centre(X, None)[0], self.precision_)[0]

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters that are newer than the pickle take their defaults.
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {one.name: one.default for one in parameters if one.default is not one.empty}
        super().__setstate__(defaults | state)

    def __sklearn_is_fitted__(self) -> bool:
        return "sparse_precision_" in vars(self)

    def __getattr__(self, name: str) -> Any:
        # Not properties: scikit-learn's dir() and notebook display evaluate every property.
        if name not in _DENSE_ATTRIBUTES:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        check_is_fitted(self)
        value = self.__dict__[name] = _DENSE_ATTRIBUTES[name](self.sparse_precision_)
        return value

    def _refitter(self, X: ArrayLike) -> tuple[Floats, Labels, RefitRows] | None:
        """X's values and labels, and a faster way than `fit` to fit their rows, if there is one."""
        return None

    def _table_options(self) -> dict[str, Any]:
        """The estimator's arguments for `read_table`."""
        return {}

    def _read_table(self, X: ArrayLike, sample_weight: ArrayLike | None, **options: Any) -> Table:
        """Check samples to fit or, with `like`, to score. `options` go to `read_table`."""
        fewest = 1 if "like" in options else 2

        def checked(array: ArrayLike) -> Floats:
            return check_array(
                array,
                dtype=[np.float64, np.float32],
                ensure_all_finite=False,
                ensure_min_samples=fewest,
                ensure_min_features=fewest,
                estimator=self,
            )

        # gista's check goes first where it can name a column or see a mask; otherwise
        # scikit-learn's does, whose wording its users and its estimator checks expect.
        if labels_of(X) is None and not np.ma.isMaskedArray(X):
            X = checked(X)
        table = read_table(X, sample_weight=sample_weight, **self._table_options(), **options)
        checked(table.values)
        return table

    def _centre(
        self, X: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[Floats, Floats | None]:
        """New rows as the fitted variables, less their location; and the rows' weights."""
        check_is_fitted(self)
        if (labels := labels_of(X)) is not None:  # before the fit's categories are applied
            validate_data(self, X, reset=False, skip_check_array=True)
            check_labels(labels, self._labels, "X")
        table = self._read_table(X, sample_weight, like=self._categories or {})
        if labels is None:
            validate_data(self, table.values, reset=False, skip_check_array=True)
        return table.recipe.transform(table.values) - self.location_, table.weights

    def _store(
        self,
        X: ArrayLike,
        labels: Labels,
        location: Floats,
        precision: sparse.csr_array,
        gap: float,
        n_iter: int,
        covariance: Floats | None = None,
        scale: Floats | None = None,
    ) -> None:
        """Set the fitted attributes. Without `covariance`, the dense ones wait for first use.

        `scale` takes a fit to correlations back to the data's units.
        """
        if scale is not None:
            # Rescaling the variables and the penalty alike leaves the gap as it is.
            entries = precision.tocoo()
            values = entries.data / (scale[entries.row] * scale[entries.col])
            precision = sparse.csr_array((values, (entries.row, entries.col)), shape=entries.shape)
            covariance = None if covariance is None else covariance * np.outer(scale, scale)
        validate_data(self, X, skip_check_array=True)
        self.n_features_in_ = len(location)  # a precomputed table may hold its labels in a column
        if len(getattr(self, "feature_names_in_", ())) > len(location):
            self.feature_names_in_ = np.array(labels, dtype=object)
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
