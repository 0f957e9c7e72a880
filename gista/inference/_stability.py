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
from ._draws import RESAMPLING_OPTIONS, Resampler, Seed, check_count
from ._fitted import Groups
from ._refits import Refitter, check_estimator
from ._reports import Resampled, central_range, check_share, tails
from ._schemes import settle_block_size, subsample

_DROPS = np.linspace(0.05, 0.75, 10)  # bootnet's
_CERTAINTY = 0.95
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
        Each variable's community, in order or by label. Adds ``bridge_strength``.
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
    shares = np.unique(np.asarray(_DROPS if drops is None else drops, dtype=float))
    if not (len(shares) and 0 < shares[0] <= shares[-1] < 1):
        raise ValueError(f"drops must be shares strictly between 0 and 1, got {drops!r}.")
    if n_resamples < len(shares):
        raise ValueError(
            f"n_resamples must be at least the {len(shares)} drops, got {n_resamples}."
        )
    check_estimator(estimator, "stability")
    refit = Refitter.of(estimator, X, sample_weight, covariates)
    chosen = Measures.checked(measures, communities, refit.labels)
    size = settle_block_size(block_size, refit, refit.groups)
    resampler = Resampler(refit)
    full = chosen(resampler.observed)
    outcome, fields = resampler.run(
        partial(subsample, refit.n, size, shares),
        n_resamples,
        partial(_agreement, chosen, full, resampler.observed),
        random_state,
        n_jobs,
        progress,
    )
    correlations = {name: np.full(n_resamples, np.nan) for name in (*full, "edge")}
    for name, values in correlations.items():
        values[outcome.kept] = np.concatenate([summary[name] for summary in outcome.summaries])
    dropped = np.resize(shares, n_resamples)
    return Stability(
        **fields, dropped=dropped, correlations=correlations, threshold=threshold, block_size=size
    )


def _agreement(
    measures: Measures, full: dict[str, Floats], observed: sparse.csr_array, stack: sparse.csr_array
) -> dict[str, Floats]:
    p = measures.p
    found = {name: _correlate(rows, full[name][0], p) for name, rows in measures(stack).items()}
    return found | {"edge": _correlate(stack, observed.toarray()[0], p * (p - 1) // 2)}


def _correlate(rows: Any, reference: Floats, count: int) -> Floats:
    """Each row's correlation with `reference` over `count` entries, the others being zero."""
    sums, squares = rows.sum(axis=1), (rows * rows).sum(axis=1)
    total, square = reference.sum(), reference @ reference
    spreads, spread = squares - sums**2 / count, square - total**2 / count
    varies = (spreads > _CONSTANT * squares) & (spread > _CONSTANT * square)
    scale = np.sqrt(np.where(varies, spreads * spread, np.nan))
    return np.clip((rows @ reference - sums * total / count) / scale, -1, 1)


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
        stable = table["drop"] * (table["passed"] >= _CERTAINTY)
        largest = stable.reshape(len(self.correlations), -1).max(axis=1)
        return dict(zip(self.correlations, largest.tolist(), strict=True))

    def curves(self, level: float = 0.95) -> dict[str, Any]:
        """A table with a row for each ``measure`` and ``drop``.

        ``mean``, ``low`` and ``high`` describe the correlations that exist, the last two their
        central `level`. ``passed`` is the share of all subsamples above the threshold.
        """
        tails(level)
        names, rows = [], []
        for name, correlations in self.correlations.items():
            for drop in np.unique(self.dropped):
                values = correlations[self.dropped == drop]
                known = values[~np.isnan(values)]
                spread = (
                    [known.mean(), *central_range(known, level)] if len(known) else [np.nan] * 3
                )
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
