"""Whether the order of the centralities survives the loss of cases."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._problem.options import SOLVER_OPTIONS
from .._runtime.docstrings import with_options
from .._types import Floats
from ._centrality import Measures
from ._fitted import Groups
from ._reports import Resampled, central_range, check_count, check_share
from ._resampling.blocks import settle_block_size, warn_if_memory_remains
from ._resampling.draws import RESAMPLING_OPTIONS, Resampler, Seed
from ._resampling.intake import (
    ByRow,
    check_estimator,
    is_joint,
    is_temporal,
    read_for_refits,
    refuse_several_networks,
    warn_of_forgotten_arguments,
)
from ._resampling.schemes import subsample
from ._stacks import at_places, row_sums

_DROPS = np.linspace(0.05, 0.75, 10)  # bootnet's
_CERTAINTY = 0.95  # the share of the subsamples that must pass
_CONSTANT = 1e-12  # a variance under this share of the mean square is rounding


@with_options(SOLVER_OPTIONS, RESAMPLING_OPTIONS)
def stability(
    estimator: Any,
    X: Any,
    n_resamples: int = 1000,
    *,
    drops: ArrayLike | None = None,
    threshold: float = 0.7,
    communities: Groups | None = None,
    measures: Iterable[str] | None = None,
    block_size: int | None = None,
    sample_weight: ArrayLike | None = None,
    covariates: Any = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Stability:
    """Drop rows, refit, and correlate the centralities and edges with those from all rows.

    Parameters
    ----------
    n_resamples : int, default 1000
        Subsamples in all, shared evenly among the drops.
    drops : array-like, optional
        The shares of the rows to drop; by default, ten from 0.05 to 0.75.
    threshold : float, default 0.7
        The correlation that a subsample must exceed.
    communities : sequence, mapping or pandas Series, optional
        Each variable's community, in order or by label. Adds the two bridge measures.
    measures : sequence of str, optional
        The centralities to follow; by default, all. The edges' weights are always followed too,
        under the name ``"edge"``.
    block_size : int, optional
        For a time series: drop runs of this many consecutive rows. By default rows are dropped
        singly, with a warning that suggests a size if neighbours resemble each other; 1 says that
        they are independent. An estimator with ``serial=True`` gets the suggested size.

    Returns
    -------
    Stability

    References
    ----------
    Epskamp, Borsboom and Fried (2018). Estimating psychological networks and their accuracy: a
    tutorial paper. Behavior Research Methods 50.

    Examples
    --------
    >>> import gista
    >>> X = gista.datasets.make_sparse_gaussian(6, 300, density=0.5, random_state=0).samples
    >>> result = gista.inference.stability(gista.GraphicalLassoEBIC(), X, 50, random_state=0)
    >>> 0 <= result.coefficient["strength"] <= 0.75
    True
    """
    check_count("n_resamples", n_resamples)
    check_share("threshold", threshold)
    shares = _checked_drops(drops, n_resamples)
    given = ByRow(sample_weight=sample_weight, covariates=covariates)
    check_estimator(estimator, given)
    if is_joint(estimator) or is_temporal(estimator):
        refuse_several_networks(estimator, "stability")
    warn_of_forgotten_arguments(estimator, given)

    refitter = read_for_refits(estimator, X, given)
    chosen = Measures.checked(measures, communities, refitter.labels)
    size = settle_block_size(block_size, refitter, refitter.strata)
    warn_if_memory_remains(refitter, refitter.strata)
    resampler = Resampler(refitter)
    tally = resampler.run(
        partial(subsample, refitter.n_units, size, shares),
        n_resamples,
        summarise=_Agreement(chosen, resampler.observed),
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
    )

    correlations = {name: np.full(n_resamples, np.nan) for name in (*chosen.names, "edge")}
    for name, values in correlations.items():
        values[tally.kept] = np.concatenate([summary[name] for summary in tally.summaries])
    return Stability(
        labels=refitter.labels,
        **tally.report(),
        dropped=np.resize(shares, n_resamples),
        correlations=correlations,
        threshold=threshold,
        block_size=size,
    )


def _checked_drops(drops: ArrayLike | None, n_resamples: int) -> Floats:
    shares = np.unique(np.asarray(_DROPS if drops is None else drops, dtype=float))
    if not (len(shares) and 0 < shares[0] <= shares[-1] < 1):
        raise ValueError(f"drops must be shares strictly between 0 and 1, got {drops!r}.")
    if n_resamples < len(shares):
        raise ValueError(
            f"n_resamples must be at least the {len(shares)} drops, got {n_resamples}."
        )
    return shares


class _Agreement:
    """Correlates each network of a stack with the fit to all rows, by each measure and by edge."""

    def __init__(self, measures: Measures, observed: sparse.csr_array) -> None:
        self._measures = measures
        self._observed = observed
        self._centralities = {name: rows[0] for name, rows in measures.of_edges(observed).items()}

    def __call__(self, stack: sparse.csr_array) -> dict[str, Floats]:
        p = self._measures.p
        found = {}
        for name, rows in self._measures.of_edges(stack).items():
            reference = self._centralities[name]
            squares = np.square(rows).sum(axis=1)
            found[name] = _correlate(rows.sum(axis=1), squares, rows @ reference, reference, p)
        weights = self._observed.data
        products = at_places(stack, self._observed.indices) @ weights
        sums = row_sums(stack, stack.data)
        squares = row_sums(stack, stack.data**2)
        found["edge"] = _correlate(sums, squares, products, weights, p * (p - 1) // 2)
        return found


def _correlate(
    sums: Floats, squares: Floats, products: Floats, reference: Floats, count: int
) -> Floats:
    """The correlations of vectors of `count` entries with one; NaN where either is constant.

    They are known by their sums, their sums of squares and their products with that one, whose
    entries are `reference` and otherwise zero.
    """
    spreads = squares - sums**2 / count
    reference_square = reference @ reference
    reference_spread = reference_square - reference.sum() ** 2 / count
    varies = (spreads > _CONSTANT * squares) & (reference_spread > _CONSTANT * reference_square)
    scale = np.sqrt(np.where(varies, spreads * reference_spread, np.nan))
    return np.clip((products - sums * reference.sum() / count) / scale, -1, 1)


@dataclass(eq=False, repr=False)
class Stability(Resampled):
    """How well centralities and edges survive the loss of rows: what `stability` returns.

    Attributes
    ----------
    dropped : ndarray of shape (n_resamples,)
        The share of the rows that each subsample left out.
    correlations : dict of ndarray
        For each measure, each subsample's correlation with the full result. It is NaN where the
        fit failed or the measure is constant, which counts as under the threshold.
    threshold : float
        The correlation to exceed.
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
    >>> result = gista.inference.stability(model, X, 40, drops=[0.1, 0.5], random_state=0)
    >>> result.coefficient["edge"]
    0.5
    """

    __module__ = "gista.inference"

    dropped: Floats
    correlations: dict[str, Floats]
    threshold: float

    @property
    def coefficient(self) -> dict[str, float]:
        """For each measure, the largest drop at which 95% of subsamples pass, or else 0."""
        table = self.curves()
        stable = np.where(table["passed"] >= _CERTAINTY, table["drop"], 0)
        largest = stable.reshape(len(self.correlations), -1).max(axis=1)
        return dict(zip(self.correlations, largest.tolist(), strict=True))

    def curves(self, level: float = 0.95) -> dict[str, Any]:
        """A table with a row for each ``measure`` and ``drop``.

        ``mean``, ``low`` and ``high`` describe the correlations that exist, the last two their
        central `level`. ``passed`` is the share of all subsamples above the threshold.
        """
        check_share("level", level)
        names = []
        rows = []
        for name, correlations in self.correlations.items():
            for drop in np.unique(self.dropped):
                values = correlations[self.dropped == drop]
                known = values[~np.isnan(values)]
                spread = [np.nan] * 3
                if len(known):
                    spread = [known.mean(), *central_range(known, level)]
                names.append(name)
                rows.append([drop, *spread, np.mean(values > self.threshold)])
        columns = zip(("drop", "mean", "low", "high", "passed"), np.transpose(rows), strict=True)
        return {"measure": names} | dict(columns)

    def _headline(self) -> str:
        return ", ".join(f"{name} {value:.2f}" for name, value in self.coefficient.items())

    def _details(self) -> list[str]:
        return [
            "Each figure is the largest share of the rows that can be dropped while 95% of the "
            f"subsamples correlate above {self.threshold:g} with the full result.",
            f"Drops: {self.dropped.min():.2g} to {self.dropped.max():.2g} were tried. By "
            "convention, a figure should be at least 0.25, and preferably 0.5.",
            *super()._details(),
        ]
