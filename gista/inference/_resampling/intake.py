"""From the caller's estimator and data to the `Refitter` of their kind."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._data.intake import check_weights
from ..._data.serial import memory_judged_by_caller
from ..._models.temporal.timing import number_labels, read_columns
from ..._runtime.errors import warn_caller
from ..._types import Labels
from ..._validation.frames import count_variables, labels_of
from ..._validation.row_index import warn_if_reordered
from ..._validation.subsets import as_table, take
from .refits import (
    FewRowsRefitter,
    ForeignRefitter,
    JointRefitter,
    PeopleRefitter,
    Refitter,
    SeriesRefitter,
    TableRefitter,
)

_FEW_ROWS = 4  # for each column; with more, no variable can gain neighbours until its rows run out


class ByRow(NamedTuple):
    """What the caller says of each row, beside its values."""

    y: Any = None
    times: Any = None
    runs: Any = None
    subjects: Any = None
    sample_weight: Any = None
    covariates: Any = None


def is_joint(estimator: Any) -> bool:
    from ..._estimators.joint_lasso import JointGraphicalLasso  # `centrality` needs no scikit-learn

    return isinstance(estimator, JointGraphicalLasso)


def is_temporal(estimator: Any) -> bool:
    return hasattr(estimator, "_fit_pairs")


def _chooses_by_tests(estimator: Any) -> bool:
    from ..._estimators.covariance_selection import CovarianceSelection

    return isinstance(estimator, CovarianceSelection)


def _is_own(estimator: Any) -> bool:
    """A subclass with a `fit` of its own is not: it must have that called."""
    return hasattr(estimator, "_read") and estimator.fit.__module__.startswith("gista.")


def check_estimator(estimator: Any, given: ByRow) -> None:
    """Check that it can be refitted, and with these arguments."""
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        raise TypeError(
            f"estimator must be an instance such as GraphicalLassoEBIC(), got {estimator!r}"
        )
    if getattr(estimator, "covariance", None) == "precomputed":
        raise ValueError("resampling needs the samples: leave out covariance='precomputed'.")
    joint = is_joint(estimator)
    temporal = is_temporal(estimator)
    if (joint or temporal) and not _is_own(estimator):
        raise TypeError("A joint or temporal estimator with its own fit cannot be resampled.")
    for name, is_allowed, needed in (
        ("y", joint, "a JointGraphicalLasso, whose groups it names"),
        ("times", temporal, "a GraphicalVAR; for others, see block_size"),
        ("runs", temporal, "a GraphicalVAR; for others, see subjects"),
        ("sample_weight", not temporal, "an estimator that takes it"),
        ("covariates", _is_own(estimator), "one of gista's own estimators"),
    ):
        if getattr(given, name) is not None and not is_allowed:
            kind = type(estimator).__name__
            raise ValueError(f"{name} cannot go with {kind}: it needs {needed}.")


def refuse_several_networks(estimator: Any, call: str) -> None:
    raise TypeError(
        f"{call} needs an estimator of one network, but {type(estimator).__name__} fits "
        "several. Pass it to bootstrap, or use one such as AutoGraphicalLasso here."
    )


def warn_of_forgotten_arguments(estimator: Any, given: ByRow) -> None:
    """An estimator that has been fitted remembers what it was given then."""
    given_then = list(getattr(estimator, "_timed_by", ()))
    if getattr(estimator, "_weighted", False):
        given_then.append("sample_weight")
    if getattr(estimator, "_coding", ()):
        given_then.append("covariates")
    forgotten = [name for name in given_then if getattr(given, name) is None]
    if forgotten:
        names = " and ".join(forgotten)
        warn_caller(
            f"The estimator was fitted with {names}, but is being refitted without, so the result "
            f"describes another network. Pass {names} here too."
        )


def read_for_refits(estimator: Any, X: Any, given: ByRow) -> Refitter:
    """Read and check the data once. The rows' memory is left to `blocks.settle_block_size`."""
    if is_temporal(estimator):
        return _read_series(estimator, X, given)
    with memory_judged_by_caller():
        if is_joint(estimator):
            return _read_table(JointRefitter, estimator, X, given)
        if _is_own(estimator):
            return _read_table(TableRefitter, estimator, as_table(X), given)
        return _read_foreign(estimator, as_table(X), given)


def _read_series(estimator: Any, X: Any, given: ByRow) -> Refitter:
    pairs = estimator._pairs(X, given.times, given.runs, given.covariates, given.subjects)
    labels = _or_positions(pairs.labels, pairs.n_variables)
    n_rows = len(pairs.series.values)
    if given.subjects is None:
        return SeriesRefitter(estimator, pairs, labels, pairs.after, n_rows)
    codes, _ = number_labels(read_columns(X, given.subjects, "subjects"))
    _, first_rows = np.unique(codes, return_index=True)
    return PeopleRefitter(estimator, pairs, labels, first_rows, n_rows)


def _read_table(kind: type[Refitter], estimator: Any, X: Any, given: ByRow) -> Refitter:
    table = estimator._read(X, given.y, given.sample_weight, given.covariates)
    labels = _or_positions(table.labels, table.values.shape[1])
    counted = np.flatnonzero(table.row_weights())
    n_rows = len(table.values)
    if len(counted) < n_rows:
        table = table.take(counted)
    if _chooses_by_tests(estimator) and len(counted) < _FEW_ROWS * len(labels):
        kind = FewRowsRefitter
    return kind(estimator, table, labels, counted, n_rows, getattr(estimator, "serial", None))


def _read_foreign(estimator: Any, X: Any, given: ByRow) -> Refitter:
    labels = _or_positions(labels_of(X), count_variables(X))
    serial = getattr(estimator, "serial", None)
    n_rows = X.shape[0]
    if given.sample_weight is None:
        return ForeignRefitter(estimator, X, labels, np.arange(n_rows), n_rows, serial)
    warn_if_reordered(X, given.sample_weight, "sample_weight")
    weights = check_weights(given.sample_weight, n_rows)
    counted = np.flatnonzero(weights)
    X = take(X, counted)
    return ForeignRefitter(estimator, X, labels, counted, n_rows, serial, weights[counted])


def _or_positions(labels: Labels, p: int) -> tuple[Any, ...]:
    return labels or tuple(range(p))
