"""An estimator and its data, which together give the networks of any draw. A class for each kind.

A draw lists *units* by number. They are rows, except for a `GraphicalVAR`: its units are pairs of
consecutive rows, or else people.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from ..._data.diagnostics.checks import undiagnosed
from ..._data.reading import Reading
from ..._data.serial import memory_judged_by_caller
from ..._data.table import Table
from ..._engine.edges import partial_correlation
from ..._runtime.collecting import collect_warnings
from ..._runtime.errors import require
from ..._types import Floats, Indices
from ..._validation.samples import read_samples
from ..._validation.subsets import take
from .._fitted import read_precision
from .._stacks import places_of

Network = tuple[Indices, Floats]  # the ascending places of its edges, and their weights


class Fit(NamedTuple):
    """A fit's edges. Entry i, j of its k-th network is at the place ``k p² + i p + j``.

    The first network is the estimator's own. A joint fit's groups, or the arrows, follow it.
    """

    places: Indices
    weights: Floats
    alpha: float
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Refitter:
    """What all kinds share. `intake.read_for_refits` picks the kind."""

    estimator: Any
    data: Any  # read once, and without the rows that count for nothing
    labels: tuple[Any, ...]
    source_rows: Indices  # for each unit, a row of the caller's table that belongs to it
    n_source_rows: int  # all of that table's
    serial: bool | None = None  # what the estimator was told of the rows' memory

    unit_name: ClassVar[str] = "rows"

    @property
    def n_units(self) -> int:
        return len(self.source_rows)

    @property
    def strata(self) -> list[Indices]:
        """The sets of units within which a bootstrap draws."""
        return [np.arange(self.n_units)]

    @property
    def group_names(self) -> tuple[Any, ...]:
        """The groups whose networks follow the first."""
        return ()

    @property
    def has_arrows(self) -> bool:
        """Whether a directed network follows the first."""
        return False

    @property
    def fits_stacks(self) -> bool:
        """Whether many draws are fitted faster together."""
        return False

    @property
    def n_networks(self) -> int:
        return 1 + len(self.group_names) + int(self.has_arrows)

    def own_block_size(self, n_units: int) -> int | None:
        """The default for a series of that length; None if it depends on the rows' memory."""
        return None

    def numbers(self) -> Table | None:
        """The rows, for judging their memory; None if they cannot be read as numbers."""
        return self.data

    def fit_all(self, draws: Sequence[Indices], n_threads: int | None) -> Iterator[Fit | Exception]:
        """Each draw's fit, or what kept it from having one."""
        return map(self.fit_one, draws)

    def fit_one(self, units: Indices) -> Fit | Exception:
        model = require("sklearn.base", "sklearn").clone(self.estimator, safe=False)
        # A draw may leave a column constant. The fit then says so in words, and NumPy need not.
        with collect_warnings() as messages, memory_judged_by_caller(), np.errstate(all="ignore"):
            try:
                networks = self._fit_networks(model, units)
            except MemoryError:
                raise
            except Exception as error:  # other libraries fail in ways of their own
                return error
        alpha = getattr(model, "alpha_", getattr(model, "alpha", None))
        return self._as_fit(networks, alpha if isinstance(alpha, float) else np.nan, messages)

    def _fit_networks(self, model: Any, units: Indices) -> list[Network]:
        raise NotImplementedError

    def _as_fit(
        self, networks: list[Network], alpha: float, messages: Sequence[str]
    ) -> Fit | Exception:
        n_places = len(self.labels) ** 2
        places = np.concatenate([own + k * n_places for k, (own, _) in enumerate(networks)])
        weights = np.concatenate([own for _, own in networks])
        if not np.isfinite(weights).all():
            return ValueError("The fit's partial correlations are not all finite.")
        return Fit(places, weights, alpha, tuple(messages))


@dataclass(frozen=True, eq=False)
class ForeignRefitter(Refitter):
    """Calls the `fit` of another library's estimator on rows of the caller's own table."""

    weights: Floats | None = None

    def numbers(self) -> Table | None:
        try:
            values = read_samples(self.data, by_order=True)[0]
        except (TypeError, ValueError):  # such an estimator may take anything
            return None
        return Table(values, Reading(), weights=self.weights)

    def _fit_networks(self, model: Any, units: Indices) -> list[Network]:
        rows = take(self.data, units)
        extra = {} if self.weights is None else {"sample_weight": self.weights[units]}
        if np.array_equal(units, np.arange(self.n_units)):
            model.fit(rows, **extra)
        else:
            with undiagnosed():  # it may wrap one of gista's, which would warn of repeated rows
                model.fit(rows, **extra)
        precision = read_precision(model)[0]
        if precision.shape[0] != len(self.labels):
            raise ValueError("precision_ must have a row for each column of X")
        return [_edges_of_sparse(precision)]


class TableRefitter(Refitter):
    """Fits one of gista's estimators of one network to rows of a `Table`."""

    @property
    def fits_stacks(self) -> bool:
        return self.estimator._fits_stacks(self.data)

    def fit_all(self, draws: Sequence[Indices], n_threads: int | None) -> Iterator[Fit | Exception]:
        if not self.fits_stacks:
            return super().fit_all(draws, n_threads)
        # Imported late, so that `centrality` needs no scikit-learn.
        from ..._estimators.shared.resampled import refit_stacks

        fits: list[Fit | Exception] = []
        with np.errstate(all="ignore"):  # as in `fit_one`
            for refit in refit_stacks(self.estimator, self.data, draws, n_threads):
                if isinstance(refit, Exception):
                    fits.append(refit)
                else:
                    networks = [_edges_of_dense(refit.precision)]
                    fits.append(self._as_fit(networks, refit.alpha, refit.warnings))
        return iter(fits)

    def _fit_networks(self, model: Any, units: Indices) -> list[Network]:
        model._fit(self.data.take(units))
        return [_edges_of_sparse(model.sparse_precision_)]


class FewRowsRefitter(TableRefitter):
    """Fits a `CovarianceSelection` to a table with few rows for its columns.

    Repeated rows inflate every test. Among so many pairs, the false edges then lower the cut for
    further ones, until the graph is as dense as the rows allow. So a draw counts only for the
    number of independent rows that it is worth, which is about half of them.
    """

    @property
    def fits_stacks(self) -> bool:
        return False

    def _fit_networks(self, model: Any, units: Indices) -> list[Network]:
        distinct, copies = np.unique(units, return_counts=True)
        if len(distinct) == len(units):
            return super()._fit_networks(model, units)
        table = self.data.take(distinct)
        worth = copies.sum() / np.square(copies).sum()  # of each drawn row, by Kish's formula
        model._fit(replace(table, weights=table.row_weights() * copies * worth))
        return [_edges_of_sparse(model.sparse_precision_)]


class JointRefitter(Refitter):
    """Gives the groups' average network, and then each group's."""

    @property
    def strata(self) -> list[Indices]:
        return [np.flatnonzero(self.data.groups == k) for k in range(len(self.group_names))]

    @property
    def group_names(self) -> tuple[Any, ...]:
        return self.data.group_names

    def _fit_networks(self, model: Any, units: Indices) -> list[Network]:
        model._fit(self.data.take(units))
        return [_edges_of_sparse(model.sparse_precision_), *map(_edges_of_dense, model.precisions_)]


class SeriesRefitter(Refitter):
    """Fits a `GraphicalVAR` to pairs of consecutive rows. Its arrows follow its edges."""

    unit_name = "pairs of consecutive rows"

    @property
    def has_arrows(self) -> bool:
        return True

    def own_block_size(self, n_units: int) -> int:
        # The model takes up the memory, and short blocks what is left.
        return max(round(n_units ** (1 / 3)), 1)

    def _fit_networks(self, model: Any, units: Indices) -> list[Network]:
        model._fit_pairs(self.data.take_units(units), only_group=True)
        arrows = _entries(model.partial_directed_correlation_)
        return [_edges_of_sparse(model.sparse_precision_), arrows]


class PeopleRefitter(SeriesRefitter):
    """Fits a `GraphicalVAR` to whole people. One who is drawn twice counts as two."""

    unit_name = "subjects"

    def own_block_size(self, n_units: int) -> int:
        return 1


def _entries(matrix: Floats) -> Network:
    places = np.flatnonzero(matrix != 0)
    return places, matrix.ravel()[places]


def _edges_of_dense(precision: Floats) -> Network:
    return _entries(np.triu(partial_correlation(precision), 1))


def _edges_of_sparse(precision: sparse.csr_array) -> Network:
    """Straight from the arrays: for a small network, SciPy's conversions cost more than a fit."""
    if not precision.has_canonical_format:
        precision = precision.copy()
        precision.sum_duplicates()
    p = precision.shape[0]
    rows = np.repeat(np.arange(p), np.diff(precision.indptr))
    is_edge = (rows < precision.indices) & (precision.data != 0)
    rows = rows[is_edge]
    columns = precision.indices[is_edge]
    scale = 1 / np.sqrt(precision.diagonal())
    weights = -precision.data[is_edge] * (scale[rows] * scale[columns])
    return places_of(rows, columns, p), weights
