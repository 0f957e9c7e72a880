"""The result of a bootstrap."""

from __future__ import annotations

from collections.abc import Iterator, Sequence, Sized
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._engine.edges import with_labels
from .._engine.matrices import Entries, Matrix
from .._engine.result import cached_property
from .._types import Floats, Indices
from ._centrality import community_codes, measure_stack
from ._fitted import Groups
from ._reports import (
    FormedWhenRead,
    NetworkReport,
    Resampled,
    central_range,
    densified,
    ensure_dense_fits,
    tails,
)
from ._stacks import (
    ENTRIES_AT_ONCE,
    at_places,
    dense_at,
    in_parts,
    matrix_of,
    stack_of,
    used_places,
)

_USUAL_LEVEL = 0.95


class Difference(NamedTuple):
    """A difference in the data's own fit, its bootstrap interval, and whether that excludes 0.

    Attributes
    ----------
    estimate : float
        The first quantity less the second.
    low, high : float
        The ends of the central interval of the resampled differences.
    significant : bool
        Whether zero lies outside that interval.

    References
    ----------
    Epskamp, Borsboom and Fried (2018). Estimating psychological networks and their accuracy: a
    tutorial paper. Behavior Research Methods 50, 195-212.

    Examples
    --------
    >>> import gista, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 4)).cumsum(axis=1)  # a chain
    >>> model = gista.GraphicalLasso(0.1)
    >>> result = gista.inference.bootstrap(model, X, 50, random_state=0)
    >>> result.edge_difference((0, 1), (0, 3)).significant
    True
    """

    estimate: float
    low: float
    high: float
    significant: bool


Difference.__module__ = "gista.inference"


@dataclass(eq=False, repr=False)
class Bootstrap(Resampled, NetworkReport):
    """How a network varies over resampled rows: what `bootstrap` returns.

    Resamples that failed take no part in any figure. Only the edges are stored: the p x p matrices
    are formed when they are read, and the tables, tests and summary need none.

    Attributes
    ----------
    partial_correlation : ndarray of shape (p, p)
        The fit to the data itself: of a joint fit its average network, and of a temporal fit its
        contemporaneous one.
    sparse_partial_correlation : scipy.sparse.csr_array
        The same, without forming a dense matrix.
    groups : dict of Bootstrap, or None
        Of a joint fit: each group's network, by name.
    temporal : Bootstrap or None
        Of a temporal fit: the network of partial directed correlations.
    directed : bool
        True in `temporal`. Entry i, j of each matrix is then the effect of j on i, and the
        diagonal holds each variable's effect on itself. In tables, ``source`` acts on ``target``.
    alphas : ndarray
        The penalty in each fitted resample, or NaN if the estimator has none.
    labels : tuple
        The variables' names, or else their indices.
    block_size : int
        How many consecutive rows were kept together.
    n_resamples, n_failed : int
        How many were drawn, and how many of those could not be fitted.
    failures, warnings : dict
        Each message from the refits, and how often it came.

    References
    ----------
    Epskamp, Borsboom and Fried (2018). Estimating psychological networks and their accuracy: a
    tutorial paper. Behavior Research Methods 50, 195-212.

    Examples
    --------
    >>> import gista, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 4)).cumsum(axis=1)  # a chain
    >>> model = gista.GraphicalLasso(0.1)
    >>> result = gista.inference.bootstrap(model, X, 50, random_state=0)
    >>> float(result.inclusion[0, 1])
    1.0
    >>> list(result.edge_table())
    ['source', 'target', 'weight', 'mean', 'low', 'high', 'inclusion']
    """

    __module__ = "gista.inference"
    _FORMAT = 2  # which holds `partial_correlation` sparsely

    partial_correlation: FormedWhenRead = FormedWhenRead()  # noqa: RUF009
    alphas: Floats  # type: ignore[misc]
    _networks: sparse.csr_array  # type: ignore[misc]
    # Kept, since callers test one pair after another. The first row is the data's own.
    _centralities: dict[tuple[str, bytes], Floats] = field(default_factory=dict)
    groups: dict[Any, Bootstrap] | None = field(default=None, kw_only=True)
    temporal: Bootstrap | None = field(default=None, kw_only=True)
    directed: bool = field(default=False, kw_only=True)
    sparse_partial_correlation: sparse.csr_array = field(init=False)  # set with the dense

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "partial_correlation" in state:  # dense, in format 1
            self.partial_correlation = self.__dict__.pop("partial_correlation")

    def __getstate__(self) -> dict[str, Any]:
        # They can be computed again, and may outweigh the networks.
        return super().__getstate__() | {"_centralities": {}}

    @property
    def inclusion(self) -> Floats:
        """The p x p share of resamples that have each edge; 0 on an undirected diagonal."""
        return densified(self._square(self._figures.inclusion, diagonal=0))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The p x p ends (low, high) of the central `level` of each edge's resampled weights.

        They describe the spread of a shrunken estimate, and are no test against zero.
        """
        ensure_dense_fits(len(self.labels), count=2)
        low, high = self._interval_by_place(level)
        return densified(self._square(low, diagonal=1)), densified(self._square(high, diagonal=1))

    def edges(self, level: float = 0.95) -> dict[str, Any]:
        """A table of the pairs that are joined in the fit or in any resample, strongest first.

        Its columns are ``source``, ``target``, ``weight`` in the fit, ``mean`` in the resamples,
        ``low`` and ``high`` from `interval`, and ``inclusion``.
        """
        return with_labels(self._indexed_edges(level), self.labels)

    def edge_difference(
        self, first: tuple[Any, Any], second: tuple[Any, Any], level: float = 0.95
    ) -> Difference:
        """Test one edge's weight less another's. Each is a pair of labels, the source first.

        Nothing corrects for making many such tests.
        """
        weights = self._weights_of([first, second])
        return _difference(weights[:, 0] - weights[:, 1], level)

    def centrality_difference(
        self,
        first: Any,
        second: Any,
        measure: str = "strength",
        level: float = 0.95,
        *,
        communities: Groups | None = None,
    ) -> Difference:
        """Test one variable's `measure`, a column of `centrality`, less another's.

        A directed network has ``"in_strength"`` and ``"out_strength"``. Nothing corrects for making
        many such tests.
        """
        i = self._index(first)
        j = self._index(second)
        key = (measure, community_codes(communities, self.labels).tobytes())
        if key not in self._centralities:
            parts = [
                measure_stack(stack, measure, communities, self.labels, self.directed)
                for stack in (self._observed, self._networks)
            ]
            self._centralities[key] = np.vstack(parts)
        values = self._centralities[key]
        return _difference(values[:, i] - values[:, j], level)

    def _indexed_edges(self, level: float = 0.95) -> dict[str, Any]:
        """`edges`, with the variables as indices."""
        weight, mean, inclusion = self._figures
        low, high = self._interval_by_place(level)
        columns = {"weight": weight, "mean": mean, "low": low, "high": high, "inclusion": inclusion}
        order = np.lexsort((-inclusion, -abs(weight)))
        ends = self._ends(self._places[order])
        return ends | {name: values[order] for name, values in columns.items()}

    def _is_directed(self) -> bool:
        return self.directed

    def _matrices(self) -> dict[str, Matrix]:
        low, high = self._usual_interval
        return {
            "partial_correlation": Entries(self.sparse_partial_correlation),
            "mean": Entries(self._square(self._figures.mean, diagonal=1)),
            "low": Entries(self._square(low, diagonal=1)),
            "high": Entries(self._square(high, diagonal=1)),
            "inclusion": Entries(self._square(self._figures.inclusion, diagonal=0)),
        }

    @cached_property
    def _observed(self) -> sparse.csr_array:
        """The data's own fit, as a stack of one."""
        return stack_of(self.sparse_partial_correlation, self.directed)

    @cached_property
    def _places(self) -> Indices:
        """Of the pairs that are joined in the fit or in any resample."""
        return used_places(self._observed, self._networks)

    @cached_property
    def _figures(self) -> _Figures:
        n_places = len(self._places)
        sums = np.zeros(n_places)
        counts = np.zeros(n_places)
        for part in in_parts(self._networks):
            columns = np.searchsorted(self._places, part.indices)
            sums += np.bincount(columns, part.data, n_places)
            counts += np.bincount(columns, minlength=n_places)
        n_fitted = self._networks.shape[0]
        weight = dense_at(self._observed, self._places)[0]
        return _Figures(weight, mean=sums / n_fitted, inclusion=counts / n_fitted)

    def _interval_by_place(self, level: float) -> Floats:
        """The low ends and the high ends, at `_places`."""
        return self._usual_interval if level == _USUAL_LEVEL else self._find_interval(level)

    @cached_property
    def _usual_interval(self) -> Floats:
        """Kept, since every frame, subnetwork and display needs it."""
        return self._find_interval(_USUAL_LEVEL)

    def _find_interval(self, level: float) -> Floats:
        n_fitted = self._networks.shape[0]
        # A rarer edge has only zeros around both quantiles.
        least_inclusion = max(tails(level)[0] - 1 / n_fitted, 0)
        common = np.flatnonzero(self._figures.inclusion > least_inclusion)
        by_place = at_places(self._networks, self._places[common]).tocsc()
        ends = np.zeros((2, len(self._places)))
        width = 1 + ENTRIES_AT_ONCE // n_fitted
        for start in range(0, len(common), width):
            some = slice(start, start + width)
            ends[:, common[some]] = central_range(by_place[:, some].toarray(), level)
        return ends

    def _square(self, values: Floats, diagonal: float) -> sparse.csr_array:
        p = len(self.labels)
        return matrix_of(self._places, values, p, directed=self.directed, diagonal=diagonal)

    def _weights_of(self, edges: Sequence[tuple[Any, Any]]) -> Floats:
        """A column for each edge: its weight in the data's own fit, then in each resample."""
        places = np.array([self._place(edge) for edge in edges], dtype=np.int64)
        return np.vstack([dense_at(self._observed, places), dense_at(self._networks, places)])

    def _resampled_edges(self) -> Iterator[sparse.coo_array]:
        """Each resample's p x p matrix, which holds each edge once."""
        p = len(self.labels)
        for k in range(self._networks.shape[0]):
            network = self._networks[k : k + 1]
            yield sparse.coo_array((network.data, np.divmod(network.indices, p)), shape=(p, p))

    def _index(self, label: Any) -> int:
        if label not in self.labels:
            raise ValueError(f"There is no variable {label!r}; the first is {self.labels[0]!r}.")
        return self.labels.index(label)

    def _place(self, edge: tuple[Any, Any]) -> int:
        if isinstance(edge, str) or not isinstance(edge, Sized) or len(edge) != 2:
            raise ValueError(f"An edge must be a pair of variables, got {edge!r}.")
        source, target = map(self._index, edge)
        p = len(self.labels)
        if self.directed:
            return target * p + source
        if source == target:
            raise ValueError(f"An edge must join two different variables, got {edge!r}.")
        return min(source, target) * p + max(source, target)

    def _headline(self) -> str:
        kind = "directed edges" if self.directed else "edges"
        return f"{self._observed.nnz} {kind}"

    def _details(self) -> list[str]:
        shares = self._figures.inclusion[self._figures.weight != 0]
        lines = [
            f"Edges: {(shares >= 0.95).sum()} of the {len(shares)} are in at least 95% of the "
            f"resamples, and {(shares < 0.5).sum()} in fewer than half."
        ]
        alphas = self.alphas[~np.isnan(self.alphas)]
        if len(alphas):
            spread = f"{alphas.min():.3g}"
            if alphas.min() < alphas.max():
                spread = f"from {spread} to {alphas.max():.3g}"
            lines.append(f"Penalty: {spread} in the resamples.")
        if self.groups:
            lines.append("This is the groups' average network. Each group's own is in `groups`.")
        if self.temporal:
            lines.append("This is the contemporaneous network. The directed one is in `temporal`.")
        return lines + super()._details()


class _Figures(NamedTuple):
    """Of each pair that is ever joined."""

    weight: Floats  # in the data's own fit
    mean: Floats
    inclusion: Floats


def _difference(differences: Floats, level: float) -> Difference:
    """From the difference in the data's own fit, followed by those in the resamples."""
    low, high = central_range(differences[1:], level).tolist()
    return Difference(float(differences[0]), low, high, not low <= 0 <= high)
