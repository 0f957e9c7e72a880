"""scikit-learn's record of the columns that an estimator was fitted to."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .frames import as_frame, is_anndata, is_pandas_frame, labels_of, pandas_frame


def check_feature_names(X: Any) -> None:
    """Refuse, before any work, the labels that `record_features` would refuse after it."""
    if labels_of(X) is not None:
        record_features(BaseEstimator(), X)


def record_features(estimator: Any, X: Any) -> None:
    """Set `n_features_in_`, and `feature_names_in_` if X's variables are named by text."""
    validate_data(estimator, _variables(X), skip_check_array=True)


def compare_features(estimator: Any, X: Any) -> None:
    """Refuse a table whose variables are not those of the fit."""
    validate_data(estimator, _variables(X), reset=False, skip_check_array=True)


def _variables(X: Any) -> Any:
    """A table in which scikit-learn finds X's variables, and no column that holds its index."""
    if is_anndata(X):
        return pandas_frame(np.empty((1, X.shape[1])), None, X.var_names)
    if is_pandas_frame(X):
        return X
    frame = as_frame(X)
    return X if frame is None else frame.to_native()
