"""What every estimator shares: its fitted attributes, and the methods that read them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn import exceptions
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ..._data.reading import READING_OPTIONS
from ..._data.table import Table
from ..._engine.display import as_html
from ..._engine.edges import (
    Edge,
    edge_list,
    indexed_edges,
    partial_correlation,
    with_labels,
)
from ..._engine.frames import has_frames, labelled_frame
from ..._engine.matrices import Entries, Matrix
from ..._engine.network import Readable, matrices_of
from ..._engine.result import describe_proof, shortfall
from ..._models.plain.solvers.inversion import invert_by_component
from ..._problem.options import SOLVER_OPTIONS, Options, check_options
from ..._problem.patterns import PenaltyPattern
from ..._runtime import errors
from ..._runtime.docstrings import with_options
from ..._runtime.memory import ensure_memory
from ..._types import Floats
from ..._validation.count_tables import join_tables
from .likelihood import marginal_terms
from .reader import TableReader

_OPTIONS = """\
alphas : int or array-like
    The penalties to try, or how many, log-spaced down from the smallest that leaves no edge.
min_ratio : float
    The smallest of a counted grid of penalties, over the largest.
gamma : float
    The weight of EBIC's extra cost for an edge. Higher values prefer fewer edges; 0 gives the BIC.
covariance : "precomputed", optional
    If given, `fit` takes a covariance or correlation matrix in place of samples.
n_samples : float, optional
    The sample size behind a precomputed matrix.
max_time : float, optional
    Seconds for the search, which then keeps its best so far and warns. The fit at the chosen
    penalty is always completed. With every penalty given, it limits that fit itself.
assume_centered : bool
    Do not subtract the columns' means.
mode, enet_tol, eps
    Accepted for scikit-learn's sake; they have no effect.
"""
_ATTRIBUTES = """\
precision_, covariance_, partial_correlation_ : ndarray of shape (p, p)
    In the data's units, unless stated above.
sparse_precision_ : scipy.sparse.csr_array
    The network's precision matrix.
location_ : ndarray of shape (p,)
    The columns' means.
gap_ : float
    A bound on how far the objective of the fit is above the optimum.
n_iter_ : int
    The iterations that the final solve took.
ordinal_ : ndarray of bool, shape (p,)
    The columns that were treated as ordinal.
penalty_floor_ : ndarray of shape (p, p) or None
    The least penalty on the pairs that carry little information, such as rare answers or columns
    that share few rows: what chance alone would give them. None if there is no such pair.
"""
with_shared_options = with_options(SOLVER_OPTIONS, READING_OPTIONS, _OPTIONS)


def estimator(cls: Any) -> Any:
    """Complete a public estimator's docstring. Its pickles name it where no move can break them."""
    cls.__module__ = "gista"
    if with_shared_options(cls).__doc__:
        cls.__doc__ = cls.__doc__.replace("\nReferences\n", f"{_ATTRIBUTES}\nReferences\n")
    return cls


def _zeros_like(matrix: sparse.csr_array) -> Floats:
    p = matrix.shape[0]
    ensure_memory(
        8 * p * p, f"a dense {p} x {p} matrix", "Use sparse_precision_, edges() or subnetwork()."
    )
    return np.zeros((p, p))


_DENSE_ATTRIBUTES = {
    "precision_": lambda theta: theta.toarray(out=_zeros_like(theta)),
    "covariance_": lambda theta: invert_by_component(theta, _zeros_like(theta), None),
    "partial_correlation_": lambda theta: partial_correlation(theta).toarray(
        out=_zeros_like(theta)
    ),
}

#: The p x p attributes that `to_frame` offers, wherever a fit holds them.
_MATRIX_ATTRIBUTES = (
    "precision_",
    "covariance_",
    "sparse_part_",
    "low_rank_part_",
    "edge_frequencies_",
    "penalties_",
    "penalty_floor_",
    "weights_",
    "z_scores_",
    "q_values_",
)


class ConvergenceWarning(errors.ConvergenceWarning, exceptions.ConvergenceWarning):
    """Caught by a filter on gista's `ConvergenceWarning` or on scikit-learn's."""


def warn_all(found: Iterable[Warning | str]) -> None:
    for one in found:
        if isinstance(one, errors.ConvergenceWarning):
            one = ConvergenceWarning(*one.args)
        errors.warn_caller(one)


class NetworkEstimator(TableReader, Readable):
    """A fitted sparse precision matrix, with scikit-learn's methods for covariance estimators.

    The fitted state is arrays, numbers and tuples, never a private object, so that a pickle
    outlives changes to the solvers.
    """

    store_precision = True  # read by the inherited get_precision
    # An estimator that does not offer one of these options is solved with this value.
    max_iter: int | None = None
    signs: ArrayLike | None = None
    weights: Any = None

    def fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: Any = None,
    ) -> Self:
        """Fit to `X`, samples by variables, each counting `sample_weight` times. `y` is ignored.

        `covariates`, a column or a table with X's rows, are removed from every variable by linear
        regression, and cost their degrees of freedom. Text and categoricals get a mean for each
        level, and numbers a slope.
        """
        X = join_tables(X)
        self._fit(self._read(X, y, sample_weight, covariates))
        return self._name_features(X)

    def _fit(self, table: Table) -> None:
        raise NotImplementedError

    def _fits_stacks(self, table: Table) -> bool:
        """Whether many resamples of the table can be fitted at once; see `StackingEstimator`."""
        return False

    def with_fixed_penalties(self) -> NetworkEstimator:
        """An unfitted estimator with this fit's penalties and way of reading, and no search.

        Use it on other data, or in a resample.
        """
        check_is_fitted(self)
        return clone(self).set_params(**self._fixed_options())

    def _fixed_options(self) -> dict[str, Any]:
        """The options that treat each variable of another table as this fit treated it."""
        options = self._fixed_reading()
        p, labels = self.n_features_in_, self._labels
        pattern = PenaltyPattern.checked(self.weights, False, p, labels, self.signs)
        if pattern.weights is not None:
            options["weights"] = self._labelled(pattern.weights)
        if pattern.signs is not None and not np.isscalar(self.signs):
            options["signs"] = self._labelled(pattern.signs)
        return options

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
        return with_labels(self._indexed_edges(), self._labels)

    def _variables(self) -> Sequence[Any]:
        check_is_fitted(self)
        return self._labels or range(self.n_features_in_)

    def _indexed_edges(self) -> dict[str, Any]:
        check_is_fitted(self)
        return indexed_edges(self.sparse_precision_)

    def _matrices(self) -> dict[str, Matrix]:
        matrices = matrices_of(self.sparse_precision_)
        for name in _MATRIX_ATTRIBUTES:
            held = self.__dict__.get(name)  # `getattr` would form the dense ones
            if held is not None:
                matrices[name.removesuffix("_")] = Entries(held)
        return matrices

    @property
    def _repr_html_(self) -> Callable[[], str]:
        """Until it is fitted, scikit-learn's diagram. That library can also switch HTML off."""
        diagram = super()._repr_html_
        return self._fitted_html if self.__sklearn_is_fitted__() else diagram

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        bundle = {"text/plain": repr(self)}
        if hasattr(self, "_repr_html_"):
            bundle["text/html"] = self._repr_html_()
        return bundle

    def _fitted_html(self) -> str:
        return as_html(self.summary(), self._shown_edges())

    def summary(self) -> str:
        """A few lines of plain text on the data, the choice of penalty and the proof."""
        check_is_fitted(self)
        p = self.n_features_in_
        n_edges = (self.sparse_precision_.count_nonzero() - p) // 2
        lines = [
            f"{type(self).__name__}: {p} variables, {n_edges} edges.",
            f"Data: {self._data_summary or 'not recorded by the version that fitted it.'}",
            f"Penalty: {self._describe_penalty()}",
            f"Proof: {self._describe_proof()}",
        ]
        floor = getattr(self, "penalty_floor_", None)  # which the earliest pickles lack
        if floor is not None:
            count = np.count_nonzero(np.triu(floor))
            lines[2] += (
                f" On pairs with little information ({count}), it is at least what chance gives."
            )
        return "\n".join(lines)

    def _describe_penalty(self) -> str:
        raise NotImplementedError

    def _describe_proof(self) -> str:
        return describe_proof(self.gap_, self.tol)

    def score(
        self,
        X_test: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        covariates: Any = None,
    ) -> float:
        """The mean Gaussian log-likelihood of the rows of `X_test`. `y` is ignored.

        If the estimator takes missing values, a row counts with the density of those it has.
        A fit with `covariates` needs those of these rows, and removes the effects that it found.
        """
        centred, weights = self._centre(X_test, sample_weight, covariates)
        return float(np.average(marginal_terms(centred, self.precision_)[1], weights=weights))

    def mahalanobis(self, X: ArrayLike, *, covariates: Any = None) -> Floats:
        """Each row's squared Mahalanobis distance from `location_`, over the values it has.

        A fit with `covariates` needs those of these rows, and removes the effects that it found.
        """
        return marginal_terms(self._centre(X, None, covariates)[0], self.precision_)[0]

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters that are newer than the pickle take their defaults.
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {one.name: one.default for one in parameters if one.default is not one.empty}
        super().__setstate__(defaults | state)

    def __sklearn_is_fitted__(self) -> bool:
        return "sparse_precision_" in self.__dict__

    def __getattr__(self, name: str) -> Any:
        # Not properties: scikit-learn's dir() and notebook display evaluate every property.
        if name not in _DENSE_ATTRIBUTES:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        check_is_fitted(self)
        dense = _DENSE_ATTRIBUTES[name](self.sparse_precision_)
        return self.__dict__.setdefault(name, dense)  # threads that read together get one array

    def _options(self) -> Options:
        """For the final fit, which has no time limit."""
        return check_options(tol=self.tol, max_iter=self.max_iter, n_threads=self.n_threads)

    def _labelled(self, penalties: Any) -> Any:
        """A matrix of penalties that follows the fit's labels to a table in another order."""
        labels = self._labels
        if labels is None or not isinstance(penalties, np.ndarray):
            return penalties
        if len(set(labels)) < len(labels) or not has_frames(self._library):
            return penalties
        return labelled_frame(penalties, labels, self._library)

    def _centre(
        self, X: ArrayLike, sample_weight: ArrayLike | None, covariates: Any = None
    ) -> tuple[Floats, Floats | None]:
        """New rows as the fitted variables, less what is expected of them; and their weights."""
        table = self._read_new(X, sample_weight, covariates)
        return table.variables(self._regression) - self.location_, table.weights

    def _store(
        self,
        table: Table,
        result: Any,
        floor: Floats | None = None,
        *,
        precision: sparse.csr_array | None = None,
        dense: bool = True,
    ) -> Floats:
        """Set the fitted attributes, in the data's units, and return the scale that led there.

        `precision` replaces the result's own. The dense attributes then wait for first use, as
        they do unless `dense`.
        """
        with table.limit_blas():
            self.location_, scale = table.moments()
        if not table.reading.standardize:
            scale = np.ones(len(scale))
        if precision is None:
            precision = result.sparse_precision
        else:
            dense = False
        # Rescaling the variables and the penalty alike leaves the gap as it is.
        entries = precision.tocoo()
        values = entries.data / (scale[entries.row] * scale[entries.col])
        self.sparse_precision_ = sparse.csr_array(
            (values, (entries.row, entries.col)), entries.shape
        )
        for name in _DENSE_ATTRIBUTES:
            self.__dict__.pop(name, None)
        if dense:
            self.covariance_ = result.covariance * np.outer(scale, scale)
            self.precision_ = self.sparse_precision_.toarray()
        self.gap_ = float(result.gap)
        self.n_iter_ = int(result.n_iter)
        self.penalty_floor_ = floor
        self._remember(table)
        if not result.converged:
            tol = getattr(result, "_tol", None) or self.tol  # a wide fit may have loosened it
            warn_all([errors.ConvergenceWarning(shortfall(result, tol))])
        return scale
