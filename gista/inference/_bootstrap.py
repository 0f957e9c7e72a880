"""How much the network changes from one sample to the next."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._models.temporal.timing import column_names, number_labels, read_columns, without_columns
from .._problem.options import SOLVER_OPTIONS
from .._runtime.docstrings import with_options
from .._types import Indices
from .._validation.frames import labels_of, library_of
from .._validation.row_index import warn_if_reordered
from ._bootstrap_result import Bootstrap
from ._reports import check_count
from ._resampling.blocks import settle_block_size, warn_if_memory_remains
from ._resampling.draws import RESAMPLING_OPTIONS, Resampler, Seed, Tally, split_networks
from ._resampling.intake import (
    ByRow,
    check_estimator,
    is_temporal,
    read_for_refits,
    warn_of_forgotten_arguments,
)
from ._resampling.refits import Refitter
from ._resampling.schemes import blocks_with_replacement, cluster_codes, clusters_with_replacement
from ._stacks import matrix_of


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
    subjects: Any = None,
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
        Each row's cluster, such as its school: draw whole clusters.
    y : sequence of length n, optional
        For a `JointGraphicalLasso`: each row's group, unless `X` is a list or dict of tables.
        Rows and blocks are drawn within each group, and so are clusters, unless one spans groups.
    times, runs : array-like of shape (n,), or names of columns of X, optional
        For a `GraphicalVAR`: each row's time, and its day or scan. Rows are first paired
        with those just before them in their runs. The pairs are then drawn in blocks, whose
        default size is the cube root of their number, or by `clusters` or `subjects`.
    subjects : array-like of shape (n,), or names of columns of X, optional
        Each row's person: draw whole people. A `GraphicalVAR` is fitted with these subjects, and
        counts a person who is drawn twice as two. Other estimators take the drawn rows as they are.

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
    given = ByRow(y, times, runs, subjects, sample_weight, covariates)
    check_estimator(estimator, given)
    _check_one_scheme(block_size=block_size, clusters=clusters, subjects=subjects)
    warn_of_forgotten_arguments(estimator, given)

    if subjects is not None and not is_temporal(estimator):
        X, clusters = _subjects_as_clusters(X, subjects)
    refitter = read_for_refits(estimator, X, given)
    if clusters is None and subjects is None:
        size = settle_block_size(block_size, refitter, refitter.strata)
        draw: Any = partial(blocks_with_replacement, refitter.strata, size)
    else:
        size = 1
        name = "clusters" if subjects is None else "subjects"
        cluster = _cluster_of_each_unit(refitter, X, clusters, name)
        draw = clusters_with_replacement(cluster, refitter.strata, name)

    warn_if_memory_remains(refitter, refitter.strata)
    resampler = Resampler(refitter)
    tally = resampler.run(
        draw, n_resamples, random_state=random_state, n_jobs=n_jobs, progress=progress
    )
    return _result(refitter, resampler, tally, size, library_of(X))


def _check_one_scheme(**schemes: Any) -> None:
    given = [name for name, value in schemes.items() if value is not None]
    if len(given) > 1:
        raise ValueError(f"Give {given[0]} or {given[1]}, not both.")


def _subjects_as_clusters(X: Any, subjects: Any) -> tuple[Any, Any]:
    """X without the columns that name the subjects, and each row's subject."""
    if not labels_of(X):  # an array, or the several tables of a joint fit
        return X, subjects
    codes, _ = number_labels(read_columns(X, subjects, "subjects"))
    return without_columns(X, column_names(X, subjects)), codes


def _cluster_of_each_unit(
    refitter: Refitter, X: Any, clusters: Iterable[Hashable] | None, name: str
) -> Indices:
    if clusters is None:  # the units are whole people already
        return np.arange(refitter.n_units)
    warn_if_reordered(X, clusters, name)
    return cluster_codes(clusters, refitter.n_source_rows, refitter.source_rows, name)


def _result(
    refitter: Refitter, resampler: Resampler, tally: Tally, block_size: int, library: str
) -> Bootstrap:
    p = len(refitter.labels)
    observed = split_networks(resampler.observed, p)
    resampled = split_networks(tally.take_stack(), p)

    def of_network(k: int, directed: bool = False) -> Bootstrap:
        own = matrix_of(observed[k].indices, observed[k].data, p, directed=directed, diagonal=1)
        network = Bootstrap(
            labels=refitter.labels,
            **tally.report(),
            partial_correlation=own,
            alphas=np.array(tally.alphas),
            _networks=resampled[k],
            block_size=block_size,
            directed=directed,
        )
        network._library = library
        return network

    result = of_network(0)
    if refitter.group_names:
        result.groups = {name: of_network(k) for k, name in enumerate(refitter.group_names, 1)}
    if refitter.has_arrows:
        result.temporal = of_network(1, directed=True)
    return result
