"""An estimator and its table, which together give the networks of any set of rows."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data.intake import check_weights
from .._data.table import Table
from .._engine.edges import partial_correlation
from .._runtime.errors import require, warn_caller
from .._types import Floats, Indices
from .._validation.frames import count_variables, labels_of
from .._validation.labels import warn_if_reordered
from .._validation.subsets import as_table, take
from ._fitted import read_precision


class Fit(NamedTuple):
    """A fit's edges. Entry i, j of its k-th network is at ``k p² + i p + j``.

    The first is the estimator's own. A joint fit's groups, or a temporal network, follow it.
    """

    places: Indices
    weights: Floats
    alpha: float
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, networks: Sequence[Floats], alpha: float, warnings: tuple[str, ...]) -> Fit:
        weights = np.concatenate(networks, axis=None)
        places = np.flatnonzero(weights != 0)
        return cls(places, weights[places], alpha, warnings)


def _upper(precision: Floats) -> Floats:
    return np.triu(partial_correlation(precision), 1)


def model_of(estimator: Any) -> str:
    """Whether the estimator fits one network, a "joint" one for each group, or a "temporal" one."""
    from .._estimators.joint_lasso import JointGraphicalLasso  # `centrality` needs no scikit-learn

    if isinstance(estimator, JointGraphicalLasso):
        return "joint"
    return "temporal" if hasattr(estimator, "_fit_pairs") else "single"


def check_estimator(estimator: Any, call: str) -> None:
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        raise TypeError(
            f"estimator must be an instance such as GraphicalLassoEBIC(), got {estimator!r}"
        )
    if getattr(estimator, "covariance", None) == "precomputed":
        raise ValueError("resampling needs the samples: leave out covariance='precomputed'.")
    if call != "bootstrap" and model_of(estimator) != "single":
        raise TypeError(
            f"{call} needs an estimator of one network, but {type(estimator).__name__} fits "
            "several. Pass it to bootstrap, or use one such as AutoGraphicalLasso here."
        )


def _warn_if_forgotten(estimator: Any, sign: str, name: str, given: Any) -> None:
    if given is None and getattr(estimator, sign, False):
        warn_caller(
            f"The estimator was fitted with {name}, but is being refitted without, so the result "
            f"describes another network. Pass {name} here too."
        )


@dataclass(frozen=True, eq=False)
class Refitter:
    """Fits an estimator to sets of rows: of a `Table` if it is gista's, or else of the caller's."""

    estimator: Any
    table: Any
    labels: tuple[Any, ...]
    model: str
    serial: bool | None  # what the estimator was told of the rows' memory
    weights: Floats | None = None  # for the caller's table

    @classmethod
    def of(
        cls,
        estimator: Any,
        X: Any,
        sample_weight: Any,
        covariates: Any,
        y: Any = None,
        times: Any = None,
        runs: Any = None,
    ) -> Refitter:
        model, serial = model_of(estimator), getattr(estimator, "serial", None)
        # A subclass with a `fit` of its own must have that called.
        own = hasattr(estimator, "_read") and estimator.fit.__module__.startswith("gista.")
        for name, value, allowed, needed in (
            ("y", y, model == "joint", "a JointGraphicalLasso, whose groups it names"),
            ("times", times, model == "temporal", "a GraphicalVAR; for others, see block_size"),
            ("runs", runs, model == "temporal", "a GraphicalVAR; for others, see clusters"),
            ("sample_weight", sample_weight, model != "temporal", "an estimator that takes it"),
            ("covariates", covariates, own, "one of gista's own estimators"),
        ):
            if value is not None and not allowed:
                raise ValueError(
                    f"{name} cannot go with {type(estimator).__name__}: it needs {needed}."
                )
        _warn_if_forgotten(estimator, "_weighted", "sample_weight", sample_weight)
        _warn_if_forgotten(estimator, "_coding", "covariates", covariates)
        if not own:
            if model != "single":
                raise TypeError(
                    "A joint or temporal estimator with its own fit cannot be resampled."
                )
            X, weights = as_table(X), None
            if sample_weight is not None:
                warn_if_reordered(X, sample_weight, "sample_weight")
                weights = check_weights(sample_weight, X.shape[0])
            labels = labels_of(X) or tuple(range(count_variables(X)))
            return cls(estimator, X, labels, model, serial, weights)
        if model == "temporal":
            table = estimator._pairs(X, times, runs, covariates)
        else:
            X = X if model == "joint" else as_table(X)
            table = estimator._read(X, y, sample_weight, covariates)
        read = table.series if model == "temporal" else table
        labels = read.labels or tuple(range(read.values.shape[1]))
        if serial is None and hasattr(
            estimator, "serial"
        ):  # the call warns once, and no refit does
            estimator = copy.copy(estimator).set_params(serial=False)
        return cls(estimator, table, labels, model, serial)

    @property
    def n(self) -> int:
        if self.model == "temporal":
            return len(self.table)
        return len(self.table.values) if isinstance(self.table, Table) else self.table.shape[0]

    @property
    def groups(self) -> list[Indices]:
        """The rows of each group of a joint fit, or else all rows as one."""
        if self.model != "joint":
            return [np.arange(self.n)]
        return [np.flatnonzero(self.table.groups == k) for k in range(len(self.table.group_names))]

    @property
    def n_networks(self) -> int:
        return 1 + len(self.groups) * (self.model != "single")

    @property
    def stacks(self) -> bool:
        own = self.model == "single" and isinstance(self.table, Table)
        return own and self.estimator._fits_stacks(self.table)

    def __call__(
        self, row_sets: Sequence[Indices], n_threads: int | None
    ) -> Iterator[Fit | Exception]:
        if not self.stacks:
            return map(self._fit, row_sets)
        from .._estimators.resampled import refit_stacks

        return (
            fit if isinstance(fit, Exception) else Fit.of([_upper(fit.precision)], *fit[1:])
            for fit in refit_stacks(self.estimator, self.table, row_sets, n_threads)
        )

    def _fit(self, rows: Indices) -> Fit | Exception:
        model = require("sklearn.base", "sklearn").clone(self.estimator, safe=False)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                networks = self._networks(model, rows)
            except MemoryError:
                raise
            except Exception as error:  # other libraries fail in ways of their own
                return error
        alpha = getattr(model, "alpha_", getattr(model, "alpha", None))
        messages = tuple(str(warning.message) for warning in caught)
        return Fit.of(networks, alpha if isinstance(alpha, float) else np.nan, messages)

    def _networks(self, model: Any, rows: Indices) -> list[Floats]:
        if self.model == "temporal":
            model._fit_pairs(self.table.take(rows))
            return [_upper(model.precision_), model.partial_directed_correlation_]
        if isinstance(self.table, Table):
            model._fit(self.table.take(rows))
        else:
            extra = {} if self.weights is None else {"sample_weight": self.weights[rows]}
            model.fit(take(self.table, rows), **extra)
        precision = read_precision(model)[0]
        if precision.shape[0] != len(self.labels):
            raise ValueError("precision_ must have a row for each column of X")
        groups = model.precisions_ if self.model == "joint" else ()
        return [_upper(one) for one in (precision.toarray(), *groups)]
