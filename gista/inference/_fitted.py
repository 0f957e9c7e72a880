"""Read a network from a Solution or a fitted estimator, and what a caller says of its variables."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._engine.edges import partial_correlation
from .._types import Indices

Groups = Iterable[Hashable] | Mapping[Any, Hashable]


def wrong_result(result: object, needed: str) -> Exception:
    name = type(result).__name__
    if hasattr(result, "fit") and not any(key.endswith("_") for key in vars(result)):
        return ValueError(f"this {name} is not fitted yet: call fit first")
    return TypeError(f"this call needs {needed}, got {name}")


def read_precision(result: Any) -> tuple[sparse.csr_array, Any]:
    """The matrix that holds the network, and its labels if it has any.

    The sparse one goes first: with hidden variables, `precision_` includes their effect.
    """
    if hasattr(result, "sparse_precision"):
        return result.sparse_precision, result.labels
    if hasattr(result, "sparse_precision_"):
        return result.sparse_precision_, result._labels
    precision = getattr(result, "precision_", None)
    if precision is None:
        raise wrong_result(result, "a Solution or a fitted estimator with precision_")
    # Other libraries' estimators promise nothing.
    if np.ndim(precision) != 2 or len(set(np.shape(precision))) != 1:
        raise ValueError(
            f"precision_ must be one square matrix, not of shape {np.shape(precision)}"
        )
    precision = sparse.csr_array(precision, dtype=float)
    if not (np.isfinite(precision.data).all() and precision.diagonal().min() > 0):
        raise ValueError("precision_ must be finite, with a positive diagonal")
    return precision, getattr(result, "feature_names_in_", None)


def upper_edges(precision: sparse.csr_array) -> sparse.coo_array:
    """Each edge once, weighted by its partial correlation."""
    edges = sparse.coo_array(sparse.triu(partial_correlation(precision), 1))
    edges.eliminate_zeros()
    return edges


def read_network(result: Any, labels: Iterable[Any] | None) -> tuple[sparse.coo_array, list[Any]]:
    """The edges, and a label for each variable: the caller's, the result's or its index."""
    precision, own_labels = read_precision(result)
    p = precision.shape[0]
    if labels is None:
        labels = range(p) if own_labels is None else own_labels
    return upper_edges(precision), one_each(labels, p, "labels")


def read_groups(groups: Groups, labels: Sequence[Any], name: str = "groups") -> dict[str, Indices]:
    """The variables in each group, in order of first appearance."""
    if hasattr(groups, "items"):  # a mapping or a pandas Series
        by_label = dict(groups.items())
        missing = [label for label in labels if label not in by_label]
        if missing and list(by_label) != list(range(len(labels))):
            raise ValueError(f"{name} has no entry for variable {missing[0]!r}")
        groups = by_label.values() if missing else [by_label[label] for label in labels]
    members: dict[str, list[int]] = {}
    for variable, group in enumerate(one_each(groups, len(labels), name)):
        members.setdefault(str(group), []).append(variable)
    return {group: np.array(variables, dtype=np.intp) for group, variables in members.items()}


def one_each(values: Iterable[Any], p: int, name: str) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must have one entry for each variable, got {values!r}")
    entries = list(values)
    if len(entries) != p:
        raise ValueError(f"{name} has {len(entries)} entries for {p} variables")
    return entries
