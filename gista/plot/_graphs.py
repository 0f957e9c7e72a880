"""Read the network to draw from a result, or from a matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._engine.edges import weights_of
from .._engine.network import Readable, Subnetwork
from .._validation.frames import labels_of
from .._validation.matrices import name_entry, read_labelled
from ..inference._fitted import read_network, wrong_result
from ..inference._reports import NetworkReport

NETWORK_OPTIONS = """\
which : {"contemporaneous", "temporal", "between"}, optional
    Which network of a `GraphicalVAR` to draw; by default, the first. The temporal one has partial
    directed correlations, by which a variable predicts another, or itself, at the next time. The
    last is the network of the people's means.
subject : label, optional
    One of a `GraphicalVAR`'s ``subjects_``, to draw that person's temporal network.
temporal : bool, default False
    True is the same as ``which="temporal"``.
"""
PARTIAL = "partial correlation"
DIRECTED = "partial directed correlation"

_NETWORKS = ("contemporaneous", "temporal", "between")
_ROUNDING = 1e-6  # of the largest entry: how far a symmetric matrix may be from its transpose


@dataclass(frozen=True)
class Graph:
    """Weighted edges. An arrow goes from its row to its column; other edges are held once."""

    edges: sparse.coo_array
    labels: list[Any]
    directed: bool = False
    quantity: str = PARTIAL  # what the weights are
    is_whole: bool = True  # whether they are all the partial correlations of a fit

    @classmethod
    def of_matrix(cls, matrix: Any, labels: Any, directed: bool = False) -> Graph:
        """From a dense or sparse matrix of a result, in which the column acts on the row."""
        edges = sparse.coo_array(matrix.T if directed else sparse.triu(matrix, 1), copy=True)
        edges.eliminate_zeros()
        return cls(edges, list(labels), directed, DIRECTED if directed else PARTIAL)

    @property
    def sparse_precision(self) -> sparse.csr_array:
        """On a unit diagonal. With it, a graph without arrows can stand for its result."""
        return sparse.csr_array(sparse.identity(len(self.labels)) - self.edges - self.edges.T)


def quantity(result: Any) -> str:
    """What the weights of a resampling result or of a subnetwork are."""
    if result._is_directed():
        return DIRECTED
    if getattr(result, "temporal", None):
        return f"contemporaneous {PARTIAL}"
    if getattr(result, "groups", None):
        return f"{PARTIAL} in the groups' average"
    return PARTIAL


def is_temporal(result: Any) -> bool:
    return hasattr(result, "partial_directed_correlation_")


def which_network(which: str | None, temporal: bool, subject: Any = None) -> str | None:
    """The one network that these options ask for, or None if they ask for none."""
    if which is not None and which not in _NETWORKS:
        raise ValueError(f"which must be one of {_NETWORKS}, got {which!r}")
    if not temporal and subject is None:
        return which
    if which not in (None, "temporal"):
        other = "temporal=True" if temporal else "subject"
        raise ValueError(f"{other} asks for the temporal network, but which={which!r}")
    return "temporal"


def read_graph(result: Any, which: str | None = None, subject: Any = None) -> Graph:
    if isinstance(result, np.ndarray) or sparse.issparse(result):
        # A bare array is most often a precision matrix, whose signs would mislead.
        needed = "a Solution or a fitted estimator, or a matrix of weights as a DataFrame"
        raise wrong_result(result, needed)
    if labels_of(result) and subject is None and which in (None, "temporal"):
        return _of_labelled_matrix(result, directed=which == "temporal")
    if is_temporal(result) and which == "temporal":
        arrows = result.partial_directed_correlation_
        if subject is not None:
            arrows = result.subject_network(subject)
        return Graph.of_matrix(arrows, read_network(result, None)[1], directed=True)
    if which is not None:
        result = choose_network(result, which, subject)
    if isinstance(result, Readable) and result._by_group():
        raise TypeError(
            "this joint result has a network for each group: draw result[group], or a subnetwork "
            "of it"
        )
    if isinstance(result, Subnetwork | NetworkReport):
        return _of_edge_table(result)
    return Graph(*read_network(result, None))


def choose_network(result: Any, which: str, subject: Any = None) -> Any:
    """What holds that network: a `GraphicalVAR` or its resampling result, or a part of these."""
    if is_temporal(result):
        if which != "between":
            return result
        try:
            return result.between_
        except AttributeError as error:
            raise ValueError(str(error)) from None
    if subject is None and isinstance(result, Subnetwork | NetworkReport):
        if which == "temporal" and result._is_directed():
            return result
        arrows = getattr(result, "temporal", None)
        if arrows is not None and which != "between":
            return arrows if which == "temporal" else result
    wanted = f"its {which} network" if subject is None else "a subject's network"
    raise wrong_result(result, f"a fitted GraphicalVAR for {wanted}")


def _of_edge_table(result: Readable) -> Graph:
    labels = list(result._variables())
    table = result._indexed_edges()
    ends = (table["source"], table["target"])
    edges = sparse.coo_array((weights_of(table), ends), shape=(len(labels), len(labels)))
    edges.eliminate_zeros()  # the pairs that only resamples join
    name = quantity(result) if "weight" in table else f"difference in {quantity(result)}"
    return Graph(edges, labels, result._is_directed(), name, is_whole=False)


def _of_labelled_matrix(frame: Any, directed: bool) -> Graph:
    """NaN is no edge. A matrix that is not symmetric has arrows, from the column to the row."""
    matrix, labels = read_labelled(frame, "the matrix")
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"a matrix to draw must be square, but has the shape {matrix.shape}. If these are "
            "samples, fit an estimator and draw that."
        )
    entries = sparse.coo_array(matrix, dtype=float, copy=True)
    entries.data[np.isnan(entries.data)] = 0
    if np.isinf(entries.data).any():
        k = np.isinf(entries.data).argmax()
        entry = name_entry(entries.row[k], entries.col[k], labels)
        raise ValueError(f"a matrix to draw must be finite or NaN, but is infinite at {entry}")
    weights = entries.tocsr()
    directed = directed or abs(weights - weights.T).max() > _ROUNDING * abs(weights).max()
    graph = Graph.of_matrix(weights, labels, bool(directed))
    return replace(graph, quantity="weight", is_whole=False)
