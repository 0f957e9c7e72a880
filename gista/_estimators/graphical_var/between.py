"""The network of the people's means."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._data.regression import ROUNDING_VARIANCE
from ..._models.temporal.centring import less_own_means, own_means
from ..._models.temporal.pairs import PeoplePairs
from ..._runtime.collecting import collect_warnings
from ..._runtime.errors import name_of, warn_caller
from ..._types import Floats
from ..._validation.frames import as_frame, axes_of, labels_of
from ..covariance_selection import CovarianceSelection

_FEWEST_PEOPLE = 10  # with fewer, only a correlation above about 0.85 could pass a test


def fit_between(pairs: PeoplePairs, like: Any, **options: Any) -> tuple[Any, str]:
    """The fitted network, or else None and the reason. `like` is the table of the variables."""
    means = pairs.centred.means
    is_seen = ~np.isnan(means).all(axis=1)
    n_people = int(is_seen.sum())
    p = pairs.n_variables
    if n_people < _FEWEST_PEOPLE:
        return _without(
            "the people are too few for a network of their means, which needs "
            f"{_FEWEST_PEOPLE} but has {n_people}."
        )
    is_alike = np.nanvar(means, axis=0) <= ROUNDING_VARIANCE * pairs.centred.scale**2
    if is_alike.any():  # the caller has centred it, and so expects nothing here
        name = name_of(int(is_alike.argmax()), pairs.labels)
        return None, f"all people have the same mean of {name}."

    traits = _traits(pairs)
    estimator = CovarianceSelection(method="pearson", missing="pairwise", serial=False, **options)
    try:
        with collect_warnings() as messages:
            estimator.fit(
                _labelled(means[is_seen], like),
                covariates=None if traits is None else traits[is_seen],
            )
    except ValueError as error:
        return _without(f"the table of the people's means was refused. {error}")
    if n_people <= p + 1:
        messages.append(f"{n_people} people are too few to show more than its strongest edges.")
    for message in messages:
        warn_caller(f"In between_, which has a row of {p} means for each person: {message}")
    return estimator, ""


def _without(reason: str) -> tuple[None, str]:
    warn_caller(f"There is no between_: {reason} The networks within a person are not affected.")
    return None, reason


def _traits(pairs: PeoplePairs) -> Floats | None:
    """The covariates that never change within a person, such as age. The rest are already gone."""
    design = pairs.series.covariates
    if design is None:
        return None
    is_known = ~np.isnan(design).any(axis=1)
    subjects = pairs.row_subjects[is_known]
    design = design[is_known]
    is_trait = ~less_own_means(design, subjects, pairs.n_subjects).any(axis=0)
    if not is_trait.any():
        return None
    return own_means(design[:, is_trait], subjects, pairs.n_subjects)


def _labelled(means: Floats, like: Any) -> Any:
    labels = labels_of(like)
    if labels is None:
        return means
    frame = as_frame(like)
    if frame is None or frame.implementation.is_pandas():  # xarray and AnnData rest on pandas
        import pandas as pd

        return pd.DataFrame(means, columns=axes_of(like)[1])
    import narwhals.stable.v2 as nw

    return nw.from_numpy(means, list(labels), backend=frame.implementation).to_native()
