"""How much the network changes from one sample to the next."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sized
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._models.temporal.pairs import consecutive_rows
from .._problem.options import SOLVER_OPTIONS
from .._runtime.docstrings import with_options
from .._types import Floats
from .._validation.labels import warn_if_reordered
from ._centrality import Measures
from ._draws import RESAMPLING_OPTIONS, Draw, Resampler, Seed, check_count
from ._fitted import Groups
from ._geodesics import ENTRIES_AT_ONCE
from ._refits import Refitter, check_estimator
from ._reports import Resampled, central_range, mirrored, pairs_where, tails
from ._schemes import (
    blocks_with_replacement,
    cluster_codes,
    clusters_with_replacement,
    settle_block_size,
)


@with_options(SOLVER_OPTIONS, RESAMPLING_OPTIONS)
def bootstrap(
    estimator: Any,
    X: Any,
    n_resamples: int = 1000,
    *,
    block_size: int | None = None,
    clusters: Iterable[Hashable] | None = None,
    y: Any = None,
    times: Any = None,
    runs: Any = None,
    sample_weight: ArrayLike | None = None,
    covariates: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Bootstrap:
    """Refit to rows drawn with replacement, choosing the penalty anew each time.

    Parameters
    ----------
    n_resamples : int, default 1000
        How many to draw. Those that fail are counted, and one warning sums up all trouble.
    block_size : int, optional
        For a time series: draw runs of this many rows, which wrap round at the end. By default
        rows are drawn singly, with a warning that suggests a size if neighbours resemble each
        other; 1 says that they are independent. An estimator with ``serial=True`` gets the
        suggested size.
    clusters : sequence of length n, optional
        Each row's cluster, such as its school or subject: draw whole clusters.
    y : sequence of length n, optional
        For a `JointGraphicalLasso`: each row's group, unless `X` is a list or dict of tables.
        Rows and blocks are drawn within each group, and so are clusters, unless one spans groups.
    times, runs : array-like of shape (n,), or names of columns of X, optional
        For a `GraphicalVAR`: each row's time, and its day, scan or subject. Rows are first paired
        with those just before them in their runs. The pairs are then drawn in blocks, whose
        default size is the cube root of their number, or by `clusters`.

    Returns
    -------
    Bootstrap

    References
    ----------
    Epskamp, Borsboom and Fried (2018). Estimating psychological networks and their accuracy: a
    tutorial paper. Behavior Research Methods 50.

    Examples
    --------
    >>> import gista
    >>> X = gista.datasets.make_sparse_gaussian(6, 300, density=0.5, random_state=0).samples
    >>> result = gista.inference.bootstrap(gista.GraphicalLassoEBIC(), X, 50, random_state=0)
    >>> low, high = result.interval(0.9)
    >>> bool((low <= high).all())
    True
    """
    check_count("n_resamples", n_resamples)
    check_estimator(estimator, "bootstrap")
    if not (block_size is None or clusters is None):
        raise ValueError("Give block_size or clusters, not both.")
    refit = Refitter.of(estimator, X, sample_weight, covariates, y, times, runs)
    size = 1 if clusters is not None else settle_block_size(block_size, refit, refit.groups)
    draw: Draw = partial(blocks_with_replacement, refit.groups, size)
    if clusters is not None:
        warn_if_reordered(X, clusters, "clusters")
        if refit.model == "temporal":
            series = refit.table.series.values  # a pair goes with its later row
            codes = cluster_codes(clusters, len(series))[
                consecutive_rows(X, series, times, runs)[1]
            ]
        else:
            codes = cluster_codes(clusters, refit.n)
        draw = clusters_with_replacement(codes, refit.groups)
    resampler = Resampler(refit)
    outcome, fields = resampler.run(draw, n_resamples, None, random_state, n_jobs, progress)
    stack, p = sparse.csr_array(sparse.vstack(outcome.summaries)), len(refit.labels)

    def network(k: int, directed: bool = False) -> Bootstrap:
        own = slice(k * p * p, (k + 1) * p * p)
        return Bootstrap(
            **fields,
            partial_correlation=_square(resampler.observed[:, own].toarray(), 1, directed),
            alphas=np.array(outcome.alphas),
            _networks=stack[:, own],
            block_size=size,
            directed=directed,
        )

    result = network(0)
    if refit.model == "joint":
        result.groups = {name: network(k) for k, name in enumerate(refit.table.group_names, 1)}
    elif refit.model == "temporal":
        result.temporal = network(1, directed=True)
    return result


def _square(flat: Floats, diagonal: float, directed: bool) -> Floats:
    return flat.reshape(round(flat.size**0.5), -1) if directed else mirrored(flat, diagonal)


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
class Bootstrap(Resampled):
    """How a network varies over resampled rows: what `bootstrap` returns.

    Resamples that failed take no part in any figure.

    Attributes
    ----------
    partial_correlation : ndarray of shape (p, p)
        The fit to the data itself: of a joint fit its average network, and of a temporal fit its
        contemporaneous one.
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

    partial_correlation: Floats
    alphas: Floats
    _networks: sparse.csr_array
    # Kept, since callers test one pair after another. The first row is the data's own.
    _centralities: dict[tuple[str, bytes], Floats] = field(default_factory=dict)
    groups: dict[Any, Bootstrap] | None = field(default=None, kw_only=True)
    temporal: Bootstrap | None = field(default=None, kw_only=True)
    directed: bool = field(default=False, kw_only=True)

    @property
    def inclusion(self) -> Floats:
        """The p x p share of resamples that have each edge; 0 on an undirected diagonal."""
        return self._mean(None)

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The p x p ends (low, high) of the central `level` of each edge's resampled weights.

        They describe the spread of a shrunken estimate, and are no test against zero.
        """
        count, size = self._networks.shape
        by_pair = self._networks.tocsc()
        # A rarer edge has only zeros around both quantiles.
        common = np.flatnonzero(np.diff(by_pair.indptr) > max(tails(level)[0] * count - 1, 0))
        ends = np.zeros((2, size))
        width = 1 + ENTRIES_AT_ONCE // count
        for start in range(0, len(common), width):
            pairs = common[start : start + width]
            ends[:, pairs] = central_range(by_pair[:, pairs].toarray(), level)
        return _square(ends[0], 1, self.directed), _square(ends[1], 1, self.directed)

    def edges(self, level: float = 0.95) -> dict[str, Any]:
        """A table of the pairs that are joined in the fit or in any resample, strongest first.

        Its columns are ``source``, ``target``, ``weight`` in the fit, ``mean`` in the resamples,
        ``low`` and ``high`` from `interval`, and ``inclusion``.
        """
        weight, inclusion = self.partial_correlation, self.inclusion
        low, high = self.interval(level)
        joined = (weight != 0) | (inclusion > 0)
        pairs = pairs_where(joined, -abs(weight), -inclusion, directed=self.directed)
        mean = self._mean(self._networks.data)
        table = self._table(
            pairs, weight=weight, mean=mean, low=low, high=high, inclusion=inclusion
        )
        if self.directed:
            table["source"], table["target"] = table["target"], table["source"]
        return table

    def edge_difference(
        self, first: tuple[Any, Any], second: tuple[Any, Any], level: float = 0.95
    ) -> Difference:
        """Test one edge's weight less another's. Each is a pair of labels, the source first.

        Nothing corrects for making many such tests.
        """
        pairs = [self._pair(edge) for edge in (first, second)]
        resampled = self._networks[:, pairs].toarray()
        return _difference(self.partial_correlation.ravel()[pairs], resampled, level)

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

        Nothing corrects for making many such tests.
        """
        if self.directed:
            raise ValueError("Centralities are defined for undirected networks, not for temporal.")
        variables = [self._index(first), self._index(second)]
        measures = Measures.checked([measure], communities, self.labels)
        key = measure, measures.community.tobytes()
        if key not in self._centralities:
            observed = sparse.csr_array(np.triu(self.partial_correlation, 1).reshape(1, -1))
            self._centralities[key] = measures(sparse.vstack([observed, self._networks]))[measure]
        values = self._centralities[key][:, variables]
        return _difference(values[0], values[1:], level)

    def _mean(self, values: Floats | None) -> Floats:
        count, size = self._networks.shape
        return _square(np.bincount(self._networks.indices, values, size) / count, 0, self.directed)

    def _index(self, label: Any) -> int:
        if label not in self.labels:
            raise ValueError(f"There is no variable {label!r}; the first is {self.labels[0]!r}.")
        return self.labels.index(label)

    def _pair(self, edge: tuple[Any, Any]) -> int:
        if isinstance(edge, str) or not isinstance(edge, Sized) or len(edge) != 2:
            raise ValueError(f"An edge must be a pair of variables, got {edge!r}.")
        source, target = map(self._index, edge)
        i, j = (target, source) if self.directed else sorted((source, target))
        if i == j and not self.directed:
            raise ValueError(f"An edge must join two different variables, got {edge!r}.")
        return i * len(self.labels) + j

    def _shares(self) -> Floats:
        """The inclusion of each edge of the data's own fit."""
        weights = self.partial_correlation
        return self.inclusion[(weights if self.directed else np.triu(weights, 1)) != 0]

    def _headline(self) -> str:
        return f"{len(self._shares())} {'directed ' * self.directed}edges"

    def _details(self) -> list[str]:
        shares = self._shares()
        lines = [
            f"Edges: {(shares >= 0.95).sum()} of the {len(shares)} are in at least 95% of the "
            f"resamples, and {(shares < 0.5).sum()} in fewer than half."
        ]
        if len(alphas := self.alphas[~np.isnan(self.alphas)]):
            low, high = alphas.min(), alphas.max()
            spread = f"{low:.3g}" if low == high else f"from {low:.3g} to {high:.3g}"
            lines.append(f"Penalty: {spread} in the resamples.")
        if self.groups:
            lines.append("This is the groups' average network. Each group's own is in `groups`.")
        if self.temporal:
            lines.append("This is the contemporaneous network. The directed one is in `temporal`.")
        return lines + super()._details()


def _difference(observed: Floats, resampled: Floats, level: float) -> Difference:
    low, high = central_range(resampled[:, 0] - resampled[:, 1], level).tolist()
    return Difference(float(observed[0] - observed[1]), low, high, not low <= 0 <= high)
