"""One way to read, cut and share a network, for solutions, estimators and resampling results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._runtime.caching import cached_property
from .._runtime.memory import ensure_memory
from .._types import Floats, Indices, Labels
from .._validation.labels import chosen_variables
from .display import ShownEdges, as_html
from .edges import Edge, edge_list, indexed_edges, partial_correlation, weights_of, with_labels
from .frames import labelled_frame, stacked_frame
from .graphs import to_networkx
from .matrices import REMEDY, Entries, Inverse, Matrix, from_edges
from .result import Result, dense_zeros


class Readable:
    """Frames, subnetworks, graphs and a display, from a result's edges and matrices."""

    _library = ""  # of the caller's table, such as "polars"; earlier pickles lack it

    # What a subclass supplies

    def _variables(self) -> Sequence[Any]:
        """The variables' labels, or else their indices."""
        raise NotImplementedError

    def _indexed_edges(self) -> dict[str, Any]:
        """The columns of ``edge_table()`` as arrays, with the variables as indices."""
        raise NotImplementedError

    def _matrices(self) -> dict[str, Matrix]:
        """The p x p matrices by name, the network itself first. None is made dense for this."""
        raise NotImplementedError

    def _is_directed(self) -> bool:
        return False

    def _by_group(self) -> Mapping[Any, Readable]:
        """The networks of a result that has no matrices but its groups'."""
        return {}

    def summary(self) -> str:
        """A few lines of plain text on the result."""
        raise NotImplementedError

    # What it gets

    def to_frame(self, what: str | None = None) -> Any:
        """One of the result's matrices, with the variables' labels.

        Parameters
        ----------
        what : str, optional
            By default ``"partial_correlation"``, or of a comparison ``"difference"``. A fit also
            has ``"precision"`` and ``"covariance"``, and a bootstrap ``"inclusion"``. Other
            matrices go by the name of their attribute, without a last underscore, or of their
            column in ``edge_table()``. An unknown name gets an error that lists them all.

        Returns
        -------
        DataFrame
            Of polars if the table was, and otherwise of pandas. Its columns are the variables, and
            its rows are in the same order. In a directed network, the column acts on the row.

        Raises
        ------
        MemoryError
            If the matrix is too large to form. `subnetwork` cuts out a part that is not.

        Examples
        --------
        >>> import gista, pandas as pd
        >>> S = pd.DataFrame([[1.0, 0.6], [0.6, 1.0]], columns=["sleep", "mood"])
        >>> gista.solve(S, 0.1).to_frame().round(2)
               sleep  mood
        sleep    1.0   0.5
        mood     0.5   1.0
        """
        labels = self._variables()
        groups = self._by_group()
        matrices = [one._matrix(what) for one in groups.values() or [self]]
        # Stacking copies the matrices, and so does polars.
        copies = 2 if groups or self._library == "polars" else 1
        p = len(labels)
        ensure_memory(8 * copies * len(matrices) * p * p, f"a frame of {p} variables", REMEDY)
        if not groups:
            return labelled_frame(matrices[0].to_dense(), labels, self._library)
        stacked = np.vstack([matrix.to_dense() for matrix in matrices])
        return stacked_frame(stacked, list(groups), labels, self._library)

    def subnetwork(self, variables: Any, hops: int = 0) -> Subnetwork:
        """Cut out some variables, with the edges among them. Nothing is fitted again.

        Parameters
        ----------
        variables : label or list of labels
            The variables to keep, by index if they have no labels. A flag for each will do too.
        hops : int, default 0
            Also keep all variables within this many edges of them: 1 adds their neighbours.

        Returns
        -------
        Subnetwork

        Examples
        --------
        >>> import gista
        >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
        >>> gista.solve(S, 0.2).subnetwork(2, hops=1).labels
        (1, 2)
        """
        if isinstance(hops, bool) or not isinstance(hops, Integral) or hops < 0:
            raise ValueError(f"hops must be an integer, at least 0; got {hops!r}.")
        chosen = chosen_variables(variables, self._variables())
        reached = _within_hops(chosen, self._indexed_edges(), hops)
        return self._cut(np.flatnonzero(reached))

    def to_networkx(self, *, nodes: Mapping[str, Any] | None = None) -> Any:
        """The network as a NetworkX graph, which needs the extra ``gista[networkx]``.

        Its nodes are all the variables, by label or index. It has an edge for each row of
        ``edge_table()``, with that row's figures as attributes. A ``weight`` may be negative.
        ``networkx.write_graphml`` takes the graph as it is, for Cytoscape or Gephi.

        Parameters
        ----------
        nodes : dict, optional
            Attributes for the nodes, by name. Each is a sequence in the variables' order, or a
            mapping or Series by label, which may leave some out. Missing values are left out, and
            values that are not numbers become text.

        Examples
        --------
        >>> import gista
        >>> S = [[1.0, 0.6, 0.0], [0.6, 1.0, 0.0], [0.0, 0.0, 1.0]]
        >>> graph = gista.solve(S, 0.1).to_networkx(nodes={"scale": ["fear", "fear", "anger"]})
        >>> graph.nodes[2], round(graph.edges[0, 1]["weight"], 3)
        ({'scale': 'anger'}, 0.5)
        """
        labels = self._variables()
        table = with_labels(self._indexed_edges(), labels)
        return to_networkx(table, labels, directed=self._is_directed(), nodes=nodes)

    def _repr_html_(self) -> str:
        return as_html(self.summary(), self._shown_edges())

    def _shown_edges(self) -> list[ShownEdges]:
        kind = "arrows" if self._is_directed() else "edges"
        return [ShownEdges(kind, self._indexed_edges(), self._variables())]

    def _matrix(self, what: str | None) -> Matrix:
        matrices = self._matrices()
        if what is None:
            return next(iter(matrices.values()))
        if isinstance(what, str) and what in matrices:
            return matrices[what]
        edges = self._indexed_edges()
        columns = [name for name in edges if name not in ("source", "target", "weight", *matrices)]
        if isinstance(what, str) and what in columns:
            return from_edges(len(self._variables()), edges, what, directed=self._is_directed())
        known = ", ".join(map(repr, [*matrices, *columns]))
        raise ValueError(
            f"For this {type(self).__name__}, what must be one of {known}: not {what!r}."
        )

    def _cut(self, kept: Indices) -> Subnetwork:
        """The subnetwork of these variables, which must ascend."""
        labels = self._variables()
        edges = self._indexed_edges()
        is_inside = np.isin(edges["source"], kept) & np.isin(edges["target"], kept)
        edges = {name: column[is_inside] for name, column in edges.items()}
        for end in ("source", "target"):
            edges[end] = np.searchsorted(kept, edges[end])
        part = Subnetwork._assemble(
            [labels[i] for i in kept.tolist()],
            edges,
            {name: matrix.cut(kept) for name, matrix in self._matrices().items()},
            directed=self._is_directed(),
            library=self._library,
        )
        part._groups = {name: one._cut(kept) for name, one in self._by_group().items()}
        return part


def _within_hops(chosen: NDArray[np.bool_], edges: dict[str, Any], hops: int) -> NDArray[np.bool_]:
    """Arrows are followed both ways."""
    sources = edges["source"]
    targets = edges["target"]
    if "weight" in edges:  # a bootstrap also lists the pairs that only resamples join
        sources = sources[edges["weight"] != 0]
        targets = targets[edges["weight"] != 0]
    reached = chosen.copy()
    for _ in range(hops):
        leads_out = reached[sources] != reached[targets]
        if not leads_out.any():
            break
        reached[sources[leads_out]] = True
        reached[targets[leads_out]] = True
    return reached


class Subnetwork(Result, Readable):
    """Some of a network's variables and the edges among them: what ``subnetwork`` returns.

    Weights and evidence are those of the whole fit, and so still hold given all the variables that
    were left out. Each matrix of `to_frame` is a block of the whole fit's, so the covariance is not
    the inverse of the precision. `gista.plot.network` and `gista.plot.matrix` draw a subnetwork.

    Attributes
    ----------
    labels : tuple
        The variables' names, or else their indices in the whole network, in the table's order.
    directed : bool
        Whether the edges are arrows, in which ``source`` acts on ``target``.

    Examples
    --------
    >>> import gista
    >>> S = [[1.0, 0.6, 0.3], [0.6, 1.0, 0.5], [0.3, 0.5, 1.0]]
    >>> part = gista.solve(S, 0.2).subnetwork([1, 2])
    >>> [(edge.source, edge.target, round(edge.weight, 2)) for edge in part.edges()]
    [(1, 2, 0.28)]
    """

    __module__ = "gista"

    labels: tuple[Any, ...]
    directed: bool
    _edges: dict[str, Any]
    _groups: dict[Any, Subnetwork]
    # Each matrix as its fields and whether it is an `Inverse`, since pickles hold plain data.
    _stored_matrices: dict[str, tuple[tuple[Any, Any], bool]]

    def __init__(self) -> None:
        raise TypeError("a Subnetwork comes from a result's subnetwork()")

    @classmethod
    def _assemble(
        cls,
        labels: Sequence[Any],
        edges: dict[str, Any],
        matrices: dict[str, Matrix],
        *,
        directed: bool,
        library: str,
    ) -> Subnetwork:
        self = cls.__new__(cls)
        self.labels = tuple(labels)
        self.directed = directed
        self._edges = edges
        self._groups = {}
        self._library = library
        self._stored_matrices = {
            name: ((matrix[0], matrix[1]), isinstance(matrix, Inverse))
            for name, matrix in matrices.items()
        }
        return self

    def edges(self) -> list[Edge]:
        """The rows of `edge_table`, with their weights alone; of a comparison, its differences."""
        table = self.edge_table()
        return list(map(Edge, table["source"], table["target"], weights_of(table).tolist()))

    def edge_table(self) -> dict[str, Any]:
        """The rows of the whole result's table that join two of these variables.

        pandas' and polars' ``DataFrame`` take the dict.
        """
        return with_labels(self._indexed_edges(), self.labels)

    def summary(self) -> str:
        """Two lines of plain text on its size, and on what its weights mean."""
        return f"{self._title()}.\nThe figures are the whole network's: nothing was fitted again."

    def __repr__(self) -> str:
        return f"<{self._title()}>"

    def _title(self) -> str:
        kind = "arrows" if self.directed else "edges"
        n_edges = np.count_nonzero(weights_of(self._edges))
        return f"Subnetwork: {len(self.labels)} variables, {n_edges} {kind}"

    def _variables(self) -> Sequence[Any]:
        return self.labels

    def _indexed_edges(self) -> dict[str, Any]:
        return {name: column.copy() for name, column in self._edges.items()}

    def _matrices(self) -> dict[str, Matrix]:
        return {
            name: Inverse(*fields) if is_inverse else Entries(*fields)
            for name, (fields, is_inverse) in self._stored_matrices.items()
        }

    def _is_directed(self) -> bool:
        return self.directed

    def _by_group(self) -> Mapping[Any, Readable]:
        return self._groups


class Network(Readable):
    """What follows from a sparse precision matrix and its variables' labels."""

    labels: Labels

    def _build_sparse_precision(self) -> sparse.csr_array:
        """Afresh, since the caller may have written to the cached matrices."""
        raise NotImplementedError

    @cached_property
    def sparse_precision(self) -> sparse.csr_array:
        """The network's precision matrix, as a SciPy sparse array."""
        return self._build_sparse_precision()

    @cached_property
    def partial_correlation(self) -> Floats:
        """Each pair's correlation given all other variables, with a unit diagonal."""
        network = self.sparse_partial_correlation
        return network.toarray(out=dense_zeros(network.shape[0], "partial_correlation"))

    @cached_property
    def sparse_partial_correlation(self) -> sparse.csr_array:
        """`partial_correlation` as a SciPy sparse array."""
        return partial_correlation(self._build_sparse_precision())

    def edges(self) -> list[Edge]:
        """The network's edges, strongest first.

        ``pandas.DataFrame(edges)`` and NetworkX's ``add_weighted_edges_from`` take the list.
        """
        return edge_list(self._build_sparse_precision(), self.labels)

    def edge_table(self) -> dict[str, Any]:
        """`edges` as the columns ``source``, ``target`` and ``weight``, even if there are none.

        pandas' and polars' ``DataFrame`` take the dict.
        """
        return with_labels(self._indexed_edges(), self.labels)

    def _variables(self) -> Sequence[Any]:
        return self.labels or range(self.sparse_precision.shape[0])

    def _indexed_edges(self) -> dict[str, Any]:
        return indexed_edges(self._build_sparse_precision())

    def _matrices(self) -> dict[str, Matrix]:
        return matrices_of(self._build_sparse_precision())

    def _describe_edges(self) -> list[str]:
        table = self.edge_table()
        strongest = zip(*(column[:3] for column in table.values()), strict=True)
        named = ", ".join(f"{one} - {other} ({weight:.2f})" for one, other, weight in strongest)
        return [f"Strongest partial correlations: {named}."] if named else []


def matrices_of(precision: sparse.csr_array) -> dict[str, Matrix]:
    """The three matrices that every fit has."""
    return {
        "partial_correlation": Entries(partial_correlation(precision)),
        "precision": Entries(precision),
        "covariance": Inverse.of(precision),
    }
