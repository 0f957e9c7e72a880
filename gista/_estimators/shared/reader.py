"""How every estimator reads a table, for a fit and for the new rows that it scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from inspect import signature
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.covariance import EmpiricalCovariance
from sklearn.utils.validation import check_array, check_is_fitted

from ..._data.intake import read_matrix, read_rows, read_table, with_covariates
from ..._data.reading import Method, Reading
from ..._data.regression import Regression
from ..._data.table import Table
from ..._types import Floats, Labels
from ..._validation.count_tables import unjoined
from ..._validation.covariates import Coding
from ..._validation.feature_names import check_feature_names, compare_features, record_features
from ..._validation.frames import Categories, labels_of
from ..._validation.labels import check_labels, listing
from ..._validation.sparse_samples import densified

_READING_OPTIONS = ("method", "missing", "ordinal", "pseudocount", "standardize", "assume_centered")


class TableReader(EmpiricalCovariance):
    # An estimator that does not offer one of these options reads its tables with this value.
    method: Method = "pearson"
    missing: str = "raise"
    ordinal: Any = None
    pseudocount: float = 1.0
    standardize: Any = True
    assume_centered: bool = False
    covariance: str | None = None
    n_samples: float | None = None
    n_threads: int | None = None

    # What a fit keeps of its table. The values serve the earliest pickles, which lack them.
    _labels: Labels
    _categories: Categories | None = None  # how the fit numbered worded answers
    _widths: tuple[int, ...] = ()  # of several tables of counts
    _coding: Coding = ()  # of the covariates
    _regression: Regression | None = None  # on the covariates
    _weighted = False
    _library = ""
    _data_summary = ""

    @classmethod
    @cache
    def _offered(cls) -> frozenset[str]:
        """The names of the constructor's options."""
        return frozenset(signature(cls).parameters)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        tags.input_tags.sparse = True
        return tags

    def _reading(self) -> Reading:
        return Reading(
            method=self.method,
            missing=self.missing,
            ordinal=self.ordinal,
            pseudocount=self.pseudocount,
            standardize=self.standardize,
            assume_centered=self.assume_centered,
            offered=self._offered(),
            n_threads=self.n_threads,
        )

    def _allows_constant(self) -> bool:
        return False

    def _read(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, covariates: Any = None
    ) -> Table:
        if self.covariance is not None:
            return self._read_precomputed(X, sample_weight, covariates)
        if self.n_samples is not None:
            raise ValueError("n_samples goes with covariance='precomputed' only.")
        allow_constant = self._allows_constant()
        return self._checked(
            read_table, X, 2, sample_weight, allow_constant=allow_constant, covariates=covariates
        )

    def _read_precomputed(self, X: Any, sample_weight: ArrayLike | None, covariates: Any) -> Table:
        if not (isinstance(self.covariance, str) and self.covariance == "precomputed"):
            raise ValueError(
                "covariance must be None or 'precomputed'; a precomputed matrix itself goes to fit."
            )
        if sample_weight is not None:
            raise ValueError("sample_weight applies to samples, not to a precomputed matrix.")
        if covariates is not None:
            raise ValueError(
                "covariates apply to samples, not to a precomputed matrix: pass them to "
                "gista.correlation."
            )
        check_feature_names(X)
        return read_matrix(X, self._reading(), self.n_samples)

    def _checked(
        self, read: Callable[..., Table], X: Any, fewest: int, *arguments: Any, **options: Any
    ) -> Table:
        """What `read` makes of X, which needs the `fewest` rows and columns or more."""
        X, widths = unjoined(X)
        check_feature_names(X)
        X = densified(X)
        # gista's check goes first where it can name a column or see a mask; otherwise
        # scikit-learn's does, whose wording its users and its estimator checks expect.
        is_bare = labels_of(X) is None and not np.ma.isMaskedArray(X)
        if is_bare:
            X = self._check_array(X, fewest)
        table = read(X, replace(self._reading(), widths=widths), *arguments, **options)
        if not is_bare:
            self._check_array(table.values, fewest)
        return table

    def _check_array(self, array: ArrayLike, fewest: int) -> Floats:
        return check_array(
            array,
            dtype=[np.float64, np.float32],
            ensure_all_finite=False,
            ensure_min_samples=fewest,
            ensure_min_features=fewest,
            estimator=self,
        )

    def _remember(self, table: Table) -> None:
        """Keep what later tables are read by."""
        self.ordinal_ = np.array(table.reading.ordinal)
        self.n_features_in_ = table.values.shape[1]
        self._labels = table.labels
        self._categories = table.categories
        self._widths = table.reading.widths
        self._coding = table.coding
        self._regression = table.regression() if table.coding else None
        self._weighted = table.is_weighted
        self._library = table.library
        self._data_summary = table.describe()

    def _name_features(self, X: Any) -> Self:
        p = self.n_features_in_
        record_features(self, unjoined(X)[0])
        self.n_features_in_ = p  # a precomputed matrix may hold its row labels in a column
        if len(getattr(self, "feature_names_in_", ())) > p:
            self.feature_names_in_ = np.array(self._labels, dtype=object)
        return self

    def _fixed_reading(self) -> dict[str, Any]:
        """The options that read another table as this one was read."""
        reading = self._reading()
        offered = [name for name in _READING_OPTIONS if name in self._offered()]
        options = {name: getattr(reading, name) for name in offered}
        names = self._labels or range(self.n_features_in_)
        flags = self.ordinal_.tolist() if "ordinal" in options else []
        method = reading.settled(precomputed=self.covariance is not None).method
        if flags and method == "mixed":
            options["ordinal"] = [name for name, flag in zip(names, flags, strict=True) if flag]
        elif flags and method == "auto":
            by_label = dict(zip(names, flags, strict=True))
            has_distinct_labels = self._labels is not None and len(by_label) == len(flags)
            options["ordinal"] = by_label if has_distinct_labels else flags
        return options

    def _read_new(self, X: Any, sample_weight: ArrayLike | None, covariates: Any) -> Table:
        """New rows, read as the fitted ones were."""
        check_is_fitted(self)
        X, widths = unjoined(X)
        if widths and widths != self._widths:
            fitted = f"tables of widths {self._widths}" if self._widths else "one table"
            raise ValueError(f"X holds tables of widths {widths}, but the fit had {fitted}.")
        labels = labels_of(X)
        if labels is not None:  # before the fit's categories are applied
            compare_features(self, X)
            check_labels(labels, self._labels, "X")
        table = self._checked(read_rows, X, 1, sample_weight, like=self._categories or {})
        if labels is None:
            compare_features(self, table.values)
        table = replace(table, reading=replace(table.reading, widths=self._widths))
        table = with_covariates(table, covariates, X, self._coding)
        if table.coding and not self._coding:
            raise ValueError("The fit had no covariates: leave them out, or pass them to fit too.")
        if self._coding and not table.coding:
            names = listing([name for name, _ in self._coding])
            raise ValueError(f"The fit removed the covariates {names}: pass covariates= here too.")
        return table
