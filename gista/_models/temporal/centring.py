"""What differs between people, apart from what varies within each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._data.regression import ROUNDING_VARIANCE, Basis, Regression, remove
from ..._data.table import Table
from ..._types import Floats, Indices
from ..._validation.samples import refuse_columns

# Times the typical person's variance, which few rows seldom reach by chance. A person who varies
# more, as one whose series runs away does, is scaled down to it. That leaves their effects alone.
_LOUDEST = 10


def own_means(values: Floats, subjects: Indices, n_subjects: int) -> Floats:
    """Each person's means of the values that they have, and NaN where they have none."""
    n = len(values)
    belongs = sparse.csr_array((np.ones(n), (subjects, np.arange(n))), shape=(n_subjects, n))
    present = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return (belongs @ np.where(present, values, 0)) / (belongs @ present)


def less_own_means(values: Floats, subjects: Indices, n_subjects: int) -> Floats:
    """Of complete rows. What is constant within a person becomes exactly zero."""
    some_row = np.zeros(n_subjects, dtype=np.intp)
    some_row[subjects] = np.arange(len(values))
    shifted = values - values[some_row[subjects]]
    return shifted - own_means(shifted, subjects, n_subjects)[subjects]


class Centred(NamedTuple):
    """A table's rows, less the covariates' effects and each person's means."""

    values: Floats
    means: Floats  # a row for each person
    scale: Floats  # the standard deviations within a person
    regression: Regression | None  # the covariates' means, and slopes within a person

    @classmethod
    def of(cls, series: Table, subjects: Indices, n_subjects: int) -> Centred:
        values = np.asarray(series.values, dtype=float)
        overall = np.nanvar(values, axis=0)
        regression = None
        if series.covariates is not None:
            complete = ~np.isnan(values).any(axis=1)
            design = less_own_means(series.covariates[complete], subjects[complete], n_subjects)
            outcomes = less_own_means(values[complete], subjects[complete], n_subjects)
            basis = Basis.of(design, slice(0, 0), np.ones(len(design)))
            regression = (series.covariates[complete].mean(axis=0), basis.regress(outcomes)[1])
            values = remove(values, series.covariates, regression)

        means = own_means(values, subjects, n_subjects)
        values = values - means[subjects]
        own_variances = np.nan_to_num(own_means(values**2, subjects, n_subjects))
        refuse_columns(
            own_variances.max(axis=0) <= ROUNDING_VARIANCE * overall,
            series.labels,
            "does not vary within any person: drop it from X, or pass it in covariates",
        )
        values *= _damping(own_variances)[subjects, None]
        freedom = np.sum(~np.isnan(values), axis=0) - np.sum(~np.isnan(means), axis=0)
        scale = np.sqrt(np.nansum(values**2, axis=0) / freedom)
        return cls(values, means, scale, regression)


def _damping(own_variances: Floats) -> Floats:
    """The typical variance is an upper quartile, since many people may never feel some mood."""
    varying = np.where(own_variances > 0, own_variances, np.nan)
    typical = np.nanquantile(varying, 0.75, axis=0, method="lower")
    loudness = (own_variances / typical).max(axis=1)
    return np.sqrt(_LOUDEST / np.maximum(loudness, _LOUDEST))
