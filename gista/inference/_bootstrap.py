"""How much the network changes from one sample to the next."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sized
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._inputs.cases import as_table
from .._inputs.matching import warn_if_reordered
from .._inputs.options import SOLVER_OPTIONS
from .._runtime.docstrings import with_options
from .._types import Floats, Indices
from ._centrality import Measures
from ._draws import RESAMPLING_OPTIONS, Draw, Resampler, Seed, check_count
from ._fitted import Groups
from ._geodesics import ENTRIES_AT_ONCE
from ._reports import Resampled, central_range, mirrored, pairs_where, tails

_HOLES = ("nan", "<NA>", "NaT", "None")  # as the table libraries print them


@with_options(SOLVER_OPTIONS, RESAMPLING_OPTIONS)
def bootstrap(
    estimator: Any,
    X: Any,
    n_resamples: int = 1000,
    *,
    block_size: int | None = None,
    clusters: Iterable[Hashable] | None = None,
    sample_weight: ArrayLike | None = None,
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
        For a time series: draw runs of this many rows, which wrap round at the end.
    clusters : sequence of length n, optional
        Each row's cluster, such as its school or subject: draw whole clusters.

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
    table = as_table(X)
    warn_if_reordered(X, clusters, "clusters")
    draw = _scheme(table.shape[0], block_size, clusters)
    resampler = Resampler(estimator, table, sample_weight)
    outcome, fields = resampler.run(draw, n_resamples, None, random_state, n_jobs, progress)
    return Bootstrap(
        **fields,
        partial_correlation=mirrored(resampler.observed, 1),
        alphas=np.array(outcome.alphas),
        _networks=sparse.csr_array(sparse.vstack(outcome.summaries)),
    )


def _scheme(n: int, block_size: int | None, clusters: Iterable[Hashable] | None) -> Draw:
    if clusters is None:
        block_size = 1 if block_size is None else block_size
        check_count("block_size", block_size)
        if block_size >= max(n, 2):
            raise ValueError(f"block_size must be less than the {n} rows of X, got {block_size}.")
        return partial(_draw_blocks, n, block_size)
    if block_size is not None:
        raise ValueError("Give block_size or clusters, not both.")
    codes: dict[Hashable, int] = {}
    cluster = np.array([codes.setdefault(name, len(codes)) for name in clusters])
    if isinstance(clusters, str) or len(cluster) != n:
        raise ValueError(f"clusters must have one entry for each of the {n} rows of X.")
    if any(str(name) in _HOLES for name in codes if not isinstance(name, str)):
        raise ValueError("clusters has missing values: give each row a cluster.")
    if len(codes) < 2:
        raise ValueError("clusters must name at least two clusters.")
    return partial(_draw_clusters, cluster)


def _draw_blocks(n: int, size: int, rng: np.random.Generator, _: int) -> list[Indices]:
    starts = rng.integers(n, size=-(-n // size))
    return [starts if size == 1 else (starts[:, None] + np.arange(size)).ravel()[:n] % n]


def _draw_clusters(cluster: Indices, rng: np.random.Generator, _: int) -> list[Indices]:
    count = cluster.max() + 1
    copies = np.bincount(rng.integers(count, size=count), minlength=count)
    return [np.repeat(np.arange(len(cluster)), copies[cluster])]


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
        The fit to the data itself.
    alphas : ndarray
        The penalty in each fitted resample, or NaN if the estimator has none.
    labels : tuple
        The variables' names, or else their indices.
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

    @property
    def inclusion(self) -> Floats:
        """The p x p share of resamples that have each edge, with a zero diagonal."""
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
        return mirrored(ends[0], 1), mirrored(ends[1], 1)

    def edges(self, level: float = 0.95) -> dict[str, Any]:
        """A table of the pairs that are joined in the fit or in any resample, strongest first.

        Its columns are ``source``, ``target``, ``weight`` in the fit, ``mean`` in the resamples,
        ``low`` and ``high`` from `interval`, and ``inclusion``.
        """
        weight, inclusion = self.partial_correlation, self.inclusion
        low, high = self.interval(level)
        pairs = pairs_where((weight != 0) | (inclusion > 0), -abs(weight), -inclusion)
        mean = self._mean(self._networks.data)
        return self._table(pairs, weight=weight, mean=mean, low=low, high=high, inclusion=inclusion)

    def edge_difference(
        self, first: tuple[Any, Any], second: tuple[Any, Any], level: float = 0.95
    ) -> Difference:
        """Test one edge's weight less another's. Each is a pair of labels.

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
        return mirrored(np.bincount(self._networks.indices, values, size) / count, 0)

    def _index(self, label: Any) -> int:
        if label not in self.labels:
            raise ValueError(f"There is no variable {label!r}; the first is {self.labels[0]!r}.")
        return self.labels.index(label)

    def _pair(self, edge: tuple[Any, Any]) -> int:
        if isinstance(edge, str) or not isinstance(edge, Sized) or len(edge) != 2:
            raise ValueError(f"An edge must be a pair of variables, got {edge!r}.")
        i, j = sorted(map(self._index, edge))
        if i == j:
            raise ValueError(f"An edge must join two different variables, got {edge!r}.")
        return i * len(self.labels) + j

    def _headline(self) -> str:
        return f"{np.count_nonzero(np.triu(self.partial_correlation, 1))} edges"

    def _details(self) -> list[str]:
        shares = self.inclusion[np.triu(self.partial_correlation, 1) != 0]
        lines = [
            f"Edges: {(shares >= 0.95).sum()} of the {len(shares)} are in at least 95% of the "
            f"resamples, and {(shares < 0.5).sum()} in fewer than half."
        ]
        if len(alphas := self.alphas[~np.isnan(self.alphas)]):
            low, high = alphas.min(), alphas.max()
            spread = f"{low:.3g}" if low == high else f"from {low:.3g} to {high:.3g}"
            lines.append(f"Penalty: {spread} in the resamples.")
        return lines + super()._details()


def _difference(observed: Floats, resampled: Floats, level: float) -> Difference:
    low, high = central_range(resampled[:, 0] - resampled[:, 1], level).tolist()
    return Difference(float(observed[0] - observed[1]), low, high, not low <= 0 <= high)
