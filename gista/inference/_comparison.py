"""Whether two groups have the same network."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._problem.options import SOLVER_OPTIONS
from .._runtime.docstrings import with_options
from .._runtime.errors import warn_caller
from .._types import Floats, Indices
from .._validation.count_tables import join_if_unlike
from ._centrality import Measures
from ._draws import RESAMPLING_OPTIONS, Resampler, Seed, check_count
from ._fitted import Groups
from ._pooling import TwoGroups
from ._refits import Refitter, check_estimator
from ._reports import Resampled, adjusted, corrected, mirrored, pairs_where
from ._schemes import deal, settle_block_size, swap

_CORRECTIONS = ("max", "holm", "bonferroni", "fdr", "none")
_TIE = 1e-9  # rounding must not make an equal statistic count as smaller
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
    n_permutations : int, default 1000
        No p-value can be under ``1 / (n_permutations + 1)``.
    block_size : int, optional
        For two time series: deal out runs of consecutive rows, this long or just enough longer to
        use all rows. By default rows are dealt singly, with a warning that suggests a size if
        neighbours resemble each other; 1 says that they are independent. An estimator with
        ``serial=True`` gets the suggested size.
    paired : bool, default False
        Whether each row or subject of X has a partner at the same position in Y, as before and
        after a treatment. Each row, block or subject is then swapped with its partner, or not.
    sample_weight : pair of arrays, optional
        The weights of the rows of X, and of those of Y. Each goes wherever its row is dealt.
        With subjects, each of the two is a list with an array for each subject.
    covariates : pair of tables or columns, optional
        What to remove from every variable by linear regression, such as age or site: those of X,
        and those of Y. They go wherever their rows are dealt, and are removed anew in each group.
        With subjects, each of the two is a list with a table for each subject, row for row.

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
    check_estimator(estimator, "compare")
    if getattr(estimator, "method", None) == "clr":
        X, Y = join_if_unlike(X), join_if_unlike(Y)
    both = TwoGroups.read(X, Y, paired)
    refit = Refitter.of(
        estimator, both.rows(), both.weights(sample_weight), both.covariates(covariates)
    )
    refit = replace(refit, labels=both.labels or refit.labels)
    groups, size = np.split(np.arange(refit.n), [both.lengths[0].sum()]), 1
    if both.subjects:
        if block_size is not None:
            raise ValueError("Whole subjects are permuted, so lists of tables take no block_size.")
        units = both.lengths
    else:
        size = settle_block_size(block_size, refit, groups)
        units = [_block_lengths(len(rows), size) for rows in groups]
    kind = "subjects" if both.subjects else "blocks" if size > 1 else "rows"
    _warn_if_few(len(units[0]), len(units[1]), paired, kind)
    resampler = Resampler(refit, groups)
    draw = partial(swap if paired else deal, np.concatenate(units), len(units[0]))
    outcome, fields = resampler.run(draw, n_permutations, None, random_state, n_jobs, progress)
    observed, stack = resampler.observed, sparse.csr_array(sparse.vstack(outcome.summaries))
    gaps, totals = abs(stack[::2] - stack[1::2]), abs(stack).sum(axis=1)
    own = abs(observed[[0]] - observed[[1]]).toarray()[0]
    counts = np.bincount(gaps.indices[gaps.data >= own[gaps.indices] - _TIE], minlength=len(own))
    counts[own <= _TIE] = len(outcome.kept)
    return Comparison(
        **fields,
        partial_correlations=(mirrored(observed[[0]], 1), mirrored(observed[[1]], 1)),
        permuted_structure=gaps.max(axis=1).toarray().ravel(),
        permuted_strength=abs(totals[::2] - totals[1::2]),
        _edge_p=mirrored((counts + 1) / (len(outcome.kept) + 1), 1),
        _networks=sparse.csr_array(sparse.vstack([observed, stack])),
        block_size=size,
    )


def _block_lengths(n: int, size: int) -> Indices:
    return np.diff(np.arange(n // size + 1) * n // (n // size))


def _warn_if_few(first: int, second: int, paired: bool, units: str) -> None:
    """A test that cannot reject would pass for evidence that the groups are alike."""
    if min(first, second) >= _FEWEST_SPLITS:
        return
    splits = 2**first if paired else math.comb(first + second, first)
    if (splits := splits // (1 + (first == second))) < _FEWEST_SPLITS:  # mirror images tie
        remedy = "Use a smaller block_size." if units == "blocks" else f"It needs more {units}."
        warn_caller(
            f"With {first} and {second} {units}, the permutations give only {splits} different "
            f"outcomes, so the test cannot reach p = 0.05, however the networks differ. {remedy}"
        )


def _check_correction(correction: str | None) -> str:
    if correction is not None and correction not in _CORRECTIONS:
        known = ", ".join(map(repr, _CORRECTIONS))
        raise ValueError(f"correction must be one of {known}, got {correction!r}.")
    return correction or "none"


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
    block_size : int
        How many consecutive rows were kept together.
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
    # The two groups' in turn, first the data's own. The earliest pickles lack them.
    _networks: sparse.csr_array | None = field(default=None, kw_only=True)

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
        return corrected(self._edge_p, _check_correction(correction))

    def centrality_p(
        self,
        measure: str = "strength",
        correction: str | None = "max",
        *,
        communities: Groups | None = None,
    ) -> Floats:
        """Each variable's two-sided p-value for its difference in `measure`, in `labels`' order.

        Parameters
        ----------
        measure : str, default "strength"
            Any column of `centrality`.
        correction : {"max", "holm", "bonferroni", "fdr", "none"}, default "max"
            For testing all variables. ``"max"`` sets each difference against the permutations'
            largest, after dividing each variable's differences by their root mean square. Like the
            next two it limits the chance of any false finding. ``"fdr"`` is Benjamini and
            Hochberg's.
        communities : sequence, mapping or pandas Series, optional
            Each variable's community, for ``"bridge_strength"``.

        Examples
        --------
        >>> import gista, numpy as np
        >>> X, Y = np.random.default_rng(0).normal(size=(2, 200, 4))
        >>> Y[:, 1] += Y[:, 0]
        >>> result = gista.inference.compare(gista.GraphicalLasso(0.1), X, Y, 99, random_state=0)
        >>> (result.centrality_p("strength") < 0.05).tolist()
        [True, True, False, False]
        """
        correction = _check_correction(correction)
        if self._networks is None:
            raise ValueError("This result was stored without its networks: run compare again.")
        values = Measures.checked([measure], communities, self.labels)(self._networks)[measure]
        gaps = abs(values[::2] - values[1::2])
        gaps[gaps <= _TIE * abs(values).max()] = 0
        # The data's own row counts in the scale like any other, which keeps the test exact.
        gaps /= np.where(gaps.any(axis=0), np.sqrt(np.mean(gaps**2, axis=0)), 1)
        if correction == "max":
            return _p_value(gaps[1:].max(axis=1), gaps[0])
        return adjusted(np.mean(gaps >= gaps[0] - _TIE, axis=0), correction)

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
