"""Whether two groups have the same network."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._problem.options import SOLVER_OPTIONS
from .._runtime.docstrings import with_options
from .._runtime.errors import warn_caller
from .._validation.count_tables import JoinedTables, join_if_unlike
from .._validation.frames import library_of
from ._comparison_result import TIE, Comparison
from ._reports import check_count
from ._resampling.blocks import settle_block_size, warn_if_memory_remains
from ._resampling.draws import RESAMPLING_OPTIONS, Seed, split_networks
from ._resampling.intake import (
    ByRow,
    check_estimator,
    is_joint,
    refuse_several_networks,
    warn_of_forgotten_arguments,
)
from ._resampling.pooling import PooledGroups
from ._resampling.schemes import Draw, deal, swap
from ._resampling.two_groups import read_two_groups
from ._stacks import at_places, dense_at, in_parts, join_stacks, matrix_of, row_sums, used_places

_FEWEST_SPLITS = 20  # that allow a p-value of 0.05


@with_options(SOLVER_OPTIONS, RESAMPLING_OPTIONS)
def compare(
    estimator: Any,
    X: Any,
    Y: Any,
    n_permutations: int = 1000,
    *,
    block_size: int | None = None,
    paired: bool = False,
    times: Any = None,
    runs: Any = None,
    subjects: Any = None,
    sample_weight: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    covariates: tuple[Any, Any] | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Comparison:
    """The network comparison test: deal the rows out to two groups at random, and refit both.

    Parameters
    ----------
    X, Y : tables of shapes (n, p) and (m, p), or two lists of tables
        The two groups. Named columns are matched by name. In lists, each table is one subject,
        and whole subjects are dealt out. A group's network is fitted to its subjects' rows as
        they are: centre each table first, if differences between subjects' means should not count.
        A `GraphicalVAR` does that itself.
    n_permutations : int, default 1000
        No p-value can be under ``1 / (n_permutations + 1)``.
    block_size : int, optional
        For two time series: deal out runs of consecutive rows, this long or just enough longer to
        use all rows. By default rows are dealt singly, with a warning that suggests a size if
        neighbours resemble each other; 1 says that they are independent. An estimator with
        ``serial=True`` gets the suggested size. For a `GraphicalVAR` the blocks are of pairs of
        rows, and their default size is the cube root of the number in the shorter series.
    paired : bool, default False
        Whether each row or subject of X has a partner at the same position in Y, as before and
        after a treatment. Each row, block or subject is then swapped with its partner, or not.
        With `subjects`, partners are those who have the same id.
    times, runs : names of columns of both tables, or a pair of arrays, optional
        For a `GraphicalVAR`: each row's time, and its day or scan. Rows are paired with those just
        before them in their runs. The result's ``temporal`` then compares the arrows.
    subjects : names of columns of both tables, or a pair of arrays, optional
        Each row's person: deal out whole people. Unless `paired`, the same id in X and in Y stands
        for two people.
    sample_weight : pair of arrays, optional
        The weights of the rows of X, and of those of Y. Each goes wherever its row is dealt.
        With lists, each of the two is a list with an array for each subject.
    covariates : pair of tables or columns, optional
        What to remove from every variable by regression, such as age or site: those of X,
        and those of Y. They go wherever their rows are dealt, and are removed anew in each group.
        With lists, each of the two is a list with a table for each subject, row for row.

    Returns
    -------
    Comparison

    References
    ----------
    van Borkulo, van Bork, Boschloo, Kossakowski, Tio, Schoevers, Borsboom and Waldorp (2023).
    Comparing network structures on three aspects: a permutation test. Psychological Methods 28.

    Examples
    --------
    >>> import gista
    >>> X = gista.datasets.make_sparse_gaussian(6, 300, density=0.5, random_state=0).samples
    >>> model = gista.GraphicalLassoEBIC(alphas=20)
    >>> result = gista.inference.compare(model, X[:150], X[150:], 50, random_state=0)
    >>> result.structure_p > 0.05  # two halves of one sample
    True
    """
    check_count("n_permutations", n_permutations)
    given = ByRow(None, times, runs, subjects, sample_weight, covariates)
    check_estimator(estimator, given)
    if is_joint(estimator):
        refuse_several_networks(estimator, "compare")
    if getattr(estimator, "method", None) == "clr":
        X = join_if_unlike(X)
        Y = join_if_unlike(Y)
    first, second = read_two_groups(X, Y, given, paired)
    if first.subjects is not None and block_size is not None:
        raise ValueError("Whole subjects are permuted, so they take no block_size.")
    warn_of_forgotten_arguments(estimator, given._replace(subjects=first.subjects))

    pool = PooledGroups.of(estimator, first, second)
    size = 1 if pool.has_subjects else settle_block_size(block_size, pool.refitter, pool.groups)
    warn_if_memory_remains(pool.refitter, pool.groups)
    draw = _permutations(pool, size, paired)
    resampler = pool.resampler()
    tally = resampler.run(
        draw, n_permutations, random_state=random_state, n_jobs=n_jobs, progress=progress
    )

    labels = pool.refitter.labels
    stacks = split_networks(join_stacks([resampler.observed, *tally.summaries]), len(labels))
    fields = {"labels": labels, "block_size": size} | tally.report()
    result = _comparison(stacks[0], fields, directed=False)
    result._library = library_of(X.whole if isinstance(X, JoinedTables) else X)
    if pool.refitter.has_arrows:
        result.temporal = _comparison(stacks[1], fields, directed=True)
        result.temporal._library = result._library
    return result


def _permutations(pool: PooledGroups, block_size: int, paired: bool) -> Draw:
    first, second = pool.bundles(block_size, paired)
    if pool.has_subjects:
        kind = "subjects"
    elif block_size > 1:
        kind = "blocks"
    else:
        kind = pool.refitter.unit_name
    if paired:
        couples = np.concatenate([first, second])
        n_couples = int(couples.max()) + 1
        _warn_if_few(n_couples, n_couples, paired, kind)
        return partial(swap, couples, len(first))
    n_first = int(first.max()) + 1
    _warn_if_few(n_first, int(second.max()) + 1, paired, kind)
    return partial(deal, np.concatenate([first, n_first + second]), n_first)


def _warn_if_few(n_first: int, n_second: int, paired: bool, kind: str) -> None:
    """A test that cannot reject would pass for evidence that the groups are alike."""
    if min(n_first, n_second) >= _FEWEST_SPLITS:
        return
    splits = 2**n_first if paired else math.comb(n_first + n_second, n_first)
    if n_first == n_second:  # mirror images tie
        splits //= 2
    if splits < _FEWEST_SPLITS:
        remedy = "Use a smaller block_size." if kind == "blocks" else f"It needs more {kind}."
        warn_caller(
            f"With {n_first} and {n_second} {kind}, the permutations give only {splits} different "
            f"outcomes, so the test cannot reach p = 0.05, however the networks differ. {remedy}"
        )


def _comparison(networks: sparse.csr_array, fields: dict[str, Any], directed: bool) -> Comparison:
    """From the two groups' networks in turn: the data's own, and then each permutation's."""
    p = len(fields["labels"])
    n_splits = networks.shape[0] // 2  # the data's own counts like any other
    places = used_places(networks[:2])
    x, y = dense_at(networks[:2], places)
    observed = abs(x - y)

    largest = []
    n_reaching = np.zeros(len(places))
    for differences in in_parts(abs(networks[::2] - networks[1::2])):
        by_split = np.split(differences.data, differences.indptr[1:-1])
        largest += [values.max(initial=0) for values in by_split]
        joined = at_places(differences, places)
        reaches = joined.data >= observed[joined.indices] - TIE
        n_reaching += np.bincount(joined.indices[reaches], minlength=len(places))
    n_reaching[observed <= TIE] = n_splits  # the splits without that edge reach it too
    strengths = np.concatenate([row_sums(part, abs(part.data)) for part in in_parts(networks)])

    return Comparison(
        **fields,
        partial_correlations=(
            matrix_of(places, x, p, directed=directed, diagonal=1),
            matrix_of(places, y, p, directed=directed, diagonal=1),
        ),
        permuted_structure=np.array(largest[1:]),
        permuted_strength=abs(strengths[2::2] - strengths[3::2]),
        _edge_p=matrix_of(places, n_reaching / n_splits, p, directed=directed),
        _networks=networks,
        directed=directed,
    )
