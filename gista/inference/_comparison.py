"""Whether two groups have the same network."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._inputs.cases import as_table, join_rows
from .._inputs.frames import labels_of
from .._inputs.matching import warn_if_reordered
from .._inputs.options import SOLVER_OPTIONS
from .._inputs.samples import read_samples, warn_if_covariance
from .._inputs.table import check_weights
from .._runtime.docstrings import with_options
from .._types import Floats, Indices
from ._draws import RESAMPLING_OPTIONS, Resampler, Seed, check_count
from ._reports import Resampled, corrected, mirrored, pairs_where

_CORRECTIONS = ("max", "holm", "bonferroni", "fdr", "none")
_TIE = 1e-9  # rounding must not make an equal statistic count as smaller


@with_options(SOLVER_OPTIONS, RESAMPLING_OPTIONS)
def compare(
    estimator: Any,
    X: Any,
    Y: Any,
    n_permutations: int = 1000,
    *,
    sample_weight: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Comparison:
    """The network comparison test: deal the rows out to two groups at random, and refit both.

    Parameters
    ----------
    X, Y : tables of shapes (n, p) and (m, p)
        Two independent groups. Named columns are matched by name.
    n_permutations : int, default 1000
        No p-value can be under ``1 / (n_permutations + 1)``.
    sample_weight : pair of arrays, optional
        The weights of the rows of X, and of those of Y. Each goes wherever its row is dealt.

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
    X, Y = as_table(X), as_table(Y, "Y")
    n, total = X.shape[0], X.shape[0] + Y.shape[0]
    for table in X, Y:
        if table.shape[0] == table.shape[1]:
            with suppress(TypeError, ValueError):  # the fit names what is not a number
                warn_if_covariance(table, read_samples(table)[0])
    weights = None if sample_weight is None else _join_weights(sample_weight, X, Y)
    resampler = Resampler(estimator, join_rows(X, Y), weights, np.split(np.arange(total), [n]))
    resampler.labels = labels_of(X) or labels_of(Y) or resampler.labels
    observed = resampler.observed
    gaps = abs(observed[[0]] - observed[[1]]).toarray()[0]
    outcome, fields = resampler.run(
        partial(_draw_groups, n, total),
        n_permutations,
        partial(_statistics, sparse.csr_array(gaps[None])),
        random_state,
        n_jobs,
        progress,
    )
    structures, strengths, reached = zip(*outcome.summaries, strict=True)
    counts = np.ravel(sparse.vstack(reached).sum(axis=0))
    counts[gaps <= _TIE] = len(outcome.kept)
    return Comparison(
        **fields,
        partial_correlations=(mirrored(observed[[0]], 1), mirrored(observed[[1]], 1)),
        permuted_structure=np.concatenate(structures),
        permuted_strength=np.concatenate(strengths),
        _edge_p=mirrored((counts + 1) / (len(outcome.kept) + 1), 1),
    )


def _join_weights(pair: Any, *tables: Any) -> Floats:
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise ValueError("sample_weight must be a pair: the weights of X, and those of Y.")
    for table, own in zip(tables, pair, strict=True):
        warn_if_reordered(table, own, "sample_weight")
    parts = zip(tables, pair, strict=True)
    return np.concatenate([check_weights(1 if w is None else w, X.shape[0]) for X, w in parts])


def _draw_groups(n: int, total: int, rng: np.random.Generator, _: int) -> list[Indices]:
    in_first = np.zeros(total, dtype=bool)
    in_first[rng.choice(total, n, replace=False, shuffle=False)] = True
    return [np.flatnonzero(in_first), np.flatnonzero(~in_first)]


def _statistics(
    observed: sparse.csr_array, stack: sparse.csr_array
) -> tuple[Floats, Floats, sparse.csr_array]:
    """Each permutation's two statistics, and how often each edge's gap reached the observed."""
    gaps, totals = abs(stack[::2] - stack[1::2]), abs(stack).sum(axis=1)
    reached = gaps.indices[gaps.data >= observed.toarray()[0, gaps.indices] - _TIE]
    return (
        gaps.max(axis=1).toarray().ravel(),
        abs(totals[::2] - totals[1::2]),
        sparse.csr_array(np.bincount(reached, minlength=stack.shape[1])[None]),
    )


def _p_value(permuted: Floats, observed: Any) -> Any:
    smaller = np.searchsorted(np.sort(permuted), observed - _TIE)
    return (len(permuted) - smaller + 1) / (len(permuted) + 1)


@dataclass(eq=False, repr=False)
class Comparison(Resampled):
    """Whether two groups' networks differ: what `compare` returns.

    Permutations that failed take no part in any p-value.

    Attributes
    ----------
    partial_correlations : pair of ndarray of shape (p, p)
        The fits to X and to Y.
    permuted_structure, permuted_strength : ndarray
        In each fitted permutation, the largest difference in an edge, and the absolute
        difference in total strength.
    labels : tuple
        The variables' names, or else their indices.
    n_resamples, n_failed : int
        How many were drawn, and how many of those could not be fitted.
    failures, warnings : dict
        Each message from the refits, and how often it came.

    References
    ----------
    van Borkulo, van Bork, Boschloo, Kossakowski, Tio, Schoevers, Borsboom and Waldorp (2023).
    Comparing network structures on three aspects: a permutation test. Psychological Methods 28,
    1273-1285.

    Examples
    --------
    >>> import gista, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(300, 4)).cumsum(axis=1)  # a chain
    >>> model = gista.GraphicalLasso(0.1)
    >>> Y = X[150:] * [-1, 1, 1, 1]  # in which one edge has the other sign
    >>> result = gista.inference.compare(model, X[:150], Y, 99, random_state=0)
    >>> result.structure_p
    0.01
    >>> table = result.edge_table()
    >>> table["source"][0], table["target"][0]
    (0, 1)
    """

    __module__ = "gista.inference"

    partial_correlations: tuple[Floats, Floats]
    permuted_structure: Floats
    permuted_strength: Floats
    _edge_p: Floats

    @property
    def difference(self) -> Floats:
        """The p x p partial correlations of X less those of Y."""
        return np.subtract(*self.partial_correlations)

    @property
    def largest_difference(self) -> float:
        """The largest absolute difference in an edge."""
        return float(abs(self.difference).max())

    @property
    def strengths(self) -> tuple[float, float]:
        """The two networks' total strengths: ``Σ |w|`` over their edges."""
        first, second = (float(abs(np.triu(w, 1)).sum()) for w in self.partial_correlations)
        return first, second

    @property
    def structure_p(self) -> float:
        """The p-value of `largest_difference`."""
        return float(_p_value(self.permuted_structure, self.largest_difference))

    @property
    def strength_p(self) -> float:
        """The two-sided p-value of the difference in `strengths`."""
        return float(_p_value(self.permuted_strength, abs(np.subtract(*self.strengths))))

    def edge_p(self, correction: str | None = "max") -> Floats:
        """The p x p p-values of the edges' differences, corrected for testing all pairs.

        Parameters
        ----------
        correction : {"max", "holm", "bonferroni", "fdr", "none"}, default "max"
            ``"max"`` sets each difference against the permutations' largest. Like the next two
            it limits the chance of any false finding, but it needs far fewer permutations.
            ``"fdr"`` is Benjamini and Hochberg's.
        """
        if correction == "max":
            return _p_value(self.permuted_structure, abs(self.difference))
        if correction is not None and correction not in _CORRECTIONS:
            known = ", ".join(map(repr, _CORRECTIONS))
            raise ValueError(f"correction must be one of {known}, got {correction!r}.")
        return corrected(self._edge_p, correction or "none")

    def edges(self, correction: str | None = "max") -> dict[str, Any]:
        """A table of the pairs that are joined in either group, largest difference first.

        Its columns are ``source``, ``target``, ``weight_x``, ``weight_y``, ``difference``, the
        uncorrected ``p_value``, and ``adjusted_p`` from `edge_p`.
        """
        (x, y), difference = self.partial_correlations, self.difference
        return self._table(
            pairs_where((x != 0) | (y != 0), -abs(difference)),
            weight_x=x,
            weight_y=y,
            difference=difference,
            p_value=self._edge_p,
            adjusted_p=self.edge_p(correction),
        )

    def _headline(self) -> str:
        return f"structure_p {self.structure_p:.3g}, strength_p {self.strength_p:.3g}"

    def _details(self) -> list[str]:
        first, second = self.strengths
        return [
            f"Structure: the largest difference in an edge is {self.largest_difference:.3g} "
            f"(p = {self.structure_p:.3g}).",
            f"Total strength: {first:.3g} against {second:.3g} (p = {self.strength_p:.3g}).",
            f"Edges that differ at p <= 0.05, corrected for testing all pairs: "
            f"{np.triu(self.edge_p() <= 0.05, 1).sum()}.",
            *super()._details(),
        ]
