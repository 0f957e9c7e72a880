"""The result of a comparison of two groups, and its p-values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._engine.edges import with_labels
from .._engine.matrices import Entries, Matrix, from_edges
from .._engine.result import cached_property
from .._types import Floats, Indices
from ._centrality import measure_stack
from ._fitted import Groups
from ._reports import (
    FormedWhenRead,
    NetworkReport,
    Resampled,
    adjusted,
    densified,
    ensure_dense_fits,
)
from ._stacks import dense_at, join_stacks, stack_of, used_places

_CORRECTIONS = ("max", "holm", "bonferroni", "fdr", "none")
TIE = 1e-9  # rounding must not make an equal statistic count as smaller


@dataclass(eq=False, repr=False)
class Comparison(Resampled, NetworkReport):
    """Whether two groups' networks differ: what `compare` returns.

    Permutations that failed take no part in any p-value. Only the edges are stored: the p x p
    matrices are formed when they are read, and the table, tests and summary need none.

    Attributes
    ----------
    partial_correlations : pair of ndarray of shape (p, p)
        The fits to X and to Y. Of a temporal fit, they are the contemporaneous networks.
    sparse_partial_correlations : pair of scipy.sparse.csr_array
        The same, without forming dense matrices.
    temporal : Comparison or None
        Of a temporal fit: the comparison of its arrows, from the same permutations.
    directed : bool
        True in `temporal`. Entry i, j of each matrix is then the effect of j on i, and the
        diagonal holds each variable's effect on itself. In tables, ``source`` acts on ``target``.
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
    _FORMAT = 2  # which holds `partial_correlations` and `_edge_p` sparsely

    partial_correlations: FormedWhenRead = FormedWhenRead()  # noqa: RUF009
    permuted_structure: Floats  # type: ignore[misc]
    permuted_strength: Floats  # type: ignore[misc]
    # Uncorrected, for the pairs that are joined in either group.
    _edge_p: sparse.csr_array  # type: ignore[misc]
    # The two groups' in turn, first the data's own. The earliest pickles lack them.
    _networks: sparse.csr_array | None = field(default=None, kw_only=True)
    temporal: Comparison | None = field(default=None, kw_only=True)
    directed: bool = field(default=False, kw_only=True)
    sparse_partial_correlations: tuple[Any, Any] = field(init=False)  # set with the dense

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "partial_correlations" in state:  # dense, in format 1
            self.partial_correlations = self.__dict__.pop("partial_correlations")
            self._edge_p = sparse.csr_array(self._edge_p)

    @property
    def difference(self) -> Floats:
        """The p x p partial correlations of X less those of Y."""
        x, y = self.sparse_partial_correlations
        return densified(x - y)

    @property
    def largest_difference(self) -> float:
        """The largest absolute difference in an edge."""
        return float(abs(self._joined.difference).max(initial=0))

    @property
    def strengths(self) -> tuple[float, float]:
        """The two networks' total strengths: ``Σ |w|`` over their edges."""
        return float(abs(self._joined.x).sum()), float(abs(self._joined.y).sum())

    @property
    def structure_p(self) -> float:
        """The p-value of `largest_difference`."""
        return float(_p_value(self.permuted_structure, self.largest_difference))

    @property
    def strength_p(self) -> float:
        """The two-sided p-value of the difference in `strengths`."""
        first, second = self.strengths
        return float(_p_value(self.permuted_strength, abs(first - second)))

    def edge_p(self, correction: str | None = "max") -> Floats:
        """The p x p p-values of the edges' differences, corrected for testing all pairs.

        Parameters
        ----------
        correction : {"max", "holm", "bonferroni", "fdr", "none"}, default "max"
            ``"max"`` sets each difference against the permutations' largest. Like the next two
            it limits the chance of any false finding, but it needs far fewer permutations.
            ``"fdr"`` is Benjamini and Hochberg's.
        """
        p = len(self.labels)
        values = self._p_by_place(correction)
        rows, columns = np.divmod(self._joined.places, p)
        ensure_dense_fits(p)
        matrix = np.ones((p, p))
        matrix[rows, columns] = values
        if not self.directed:
            matrix[columns, rows] = values
        return matrix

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
            Any column of `centrality`. A directed network has ``"in_strength"`` and
            ``"out_strength"``.
        correction : {"max", "holm", "bonferroni", "fdr", "none"}, default "max"
            For testing all variables. ``"max"`` sets each difference against the permutations'
            largest, after dividing each variable's differences by their root mean square. Like the
            next two it limits the chance of any false finding. ``"fdr"`` is Benjamini and
            Hochberg's.
        communities : sequence, mapping or pandas Series, optional
            Each variable's community, for the bridge measures.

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
        values = measure_stack(self._networks, measure, communities, self.labels, self.directed)
        differences = abs(values[::2] - values[1::2])
        differences[differences <= TIE * abs(values).max()] = 0
        # The data's own row counts in the scale like any other, which keeps the test exact.
        scale = np.sqrt(np.mean(differences**2, axis=0))
        differences /= np.where(scale > 0, scale, 1)
        observed = differences[0]
        if correction == "max":
            return _p_value(differences[1:].max(axis=1), observed)
        p_values = np.mean(differences >= observed - TIE, axis=0)
        return adjusted(p_values, correction, len(self.labels))

    def edges(self, correction: str | None = "max") -> dict[str, Any]:
        """A table of the pairs that are joined in either group, largest difference first.

        Its columns are ``source``, ``target``, ``weight_x``, ``weight_y``, ``difference``, the
        uncorrected ``p_value``, and ``adjusted_p`` from `edge_p`.
        """
        return with_labels(self._indexed_edges(correction), self.labels)

    def _indexed_edges(self, correction: str | None = "max") -> dict[str, Any]:
        """`edges`, with the variables as indices."""
        joined = self._joined
        columns = {
            "weight_x": joined.x,
            "weight_y": joined.y,
            "difference": joined.difference,
            "p_value": self._p_by_place("none"),
            "adjusted_p": self._p_by_place(correction),
        }
        order = np.argsort(-abs(joined.difference), kind="stable")
        ends = self._ends(joined.places[order])
        return ends | {name: values[order] for name, values in columns.items()}

    def _is_directed(self) -> bool:
        return self.directed

    def _matrices(self) -> dict[str, Matrix]:
        x, y = self.sparse_partial_correlations
        matrices: dict[str, Matrix] = {
            "difference": Entries(x - y),
            "weight_x": Entries(x),
            "weight_y": Entries(y),
        }
        edges = self._indexed_edges()
        for name in ("p_value", "adjusted_p"):
            listed = from_edges(len(self.labels), edges, name, directed=self.directed)
            matrices[name] = listed._replace(elsewhere=1.0)  # the other pairs do not differ
        return matrices

    @cached_property
    def _joined(self) -> _Joined:
        stacks = [stack_of(matrix, self.directed) for matrix in self.sparse_partial_correlations]
        places = used_places(*stacks)
        x, y = dense_at(join_stacks(stacks), places)
        return _Joined(places, x, y, difference=x - y)

    def _p_by_place(self, correction: str | None) -> Floats:
        """For the joined pairs. The others do not differ, so their p-value is 1."""
        correction = _check_correction(correction)
        if correction == "max":
            return _p_value(self.permuted_structure, abs(self._joined.difference))
        p = len(self.labels)
        n_tests = p * p if self.directed else p * (p - 1) // 2
        p_values = dense_at(stack_of(self._edge_p, self.directed), self._joined.places)[0]
        return adjusted(p_values, correction, n_tests)

    def _headline(self) -> str:
        return f"structure_p {self.structure_p:.3g}, strength_p {self.strength_p:.3g}"

    def _details(self) -> list[str]:
        first, second = self.strengths
        n_differing = np.count_nonzero(self._p_by_place("max") <= 0.05)
        lines = [
            f"Structure: the largest difference in an edge is {self.largest_difference:.3g} "
            f"(p = {self.structure_p:.3g}).",
            f"Total strength: {first:.3g} against {second:.3g} (p = {self.strength_p:.3g}).",
            f"Edges that differ at p <= 0.05, corrected for testing all pairs: {n_differing}.",
        ]
        if self.temporal:
            lines.append(
                "These are the contemporaneous networks. The directed ones are in `temporal`: "
                f"{self.temporal._headline()}."
            )
        return lines + super()._details()


class _Joined(NamedTuple):
    """The pairs that are joined in either group, and their weights."""

    places: Indices
    x: Floats
    y: Floats
    difference: Floats


def _check_correction(correction: str | None) -> str:
    if correction is not None and correction not in _CORRECTIONS:
        known = ", ".join(map(repr, _CORRECTIONS))
        raise ValueError(f"correction must be one of {known}, got {correction!r}.")
    return correction or "none"


def _p_value(permuted: Floats, observed: Any) -> Any:
    smaller = np.searchsorted(np.sort(permuted), observed - TIE)
    return (len(permuted) - smaller + 1) / (len(permuted) + 1)
