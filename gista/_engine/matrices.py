"""A result's p x p matrices, in forms of which a block can be taken without forming the whole."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, sparse

from .._kernels.rows import as_graph
from .._runtime.memory import ensure_memory
from .._types import Floats, Indices

REMEDY = "Cut out the variables that you need first, with subnetwork(variables, hops=...)."

_SMALL = 2000  # variables, whose dense factor takes 32 MB and a moment
_FEW_COLUMNS = 0.1  # the share of an inverse beyond which a factor beats a solve for each column
_REFINEMENTS = 3  # each gains the five digits at which SciPy's conjugate gradients stop


class Entries(NamedTuple):
    """A dense or sparse matrix."""

    held: Any
    elsewhere: float = 0.0  # the value of the entries that a sparse matrix does not hold

    def cut(self, variables: Indices) -> Entries:
        if sparse.issparse(self.held):
            return self._replace(held=sparse.csr_array(self.held)[variables][:, variables])
        return self._replace(held=self.held[np.ix_(variables, variables)])

    def to_dense(self) -> Floats:
        """A new array, which the caller may change."""
        if not sparse.issparse(self.held):
            return np.array(self.held, dtype=float)
        entries = sparse.coo_array(self.held)
        dense = np.full(entries.shape, self.elsewhere)
        dense[entries.row, entries.col] = entries.data
        return dense


class Inverse(NamedTuple):
    """The rows and columns `variables` of the inverse of a sparse precision matrix."""

    precision: sparse.csr_array
    variables: Indices  # ascending

    @classmethod
    def of(cls, precision: Any) -> Inverse:
        return cls(sparse.csr_array(precision), np.arange(precision.shape[0]))

    def cut(self, variables: Indices) -> Inverse:
        """Keeps all that is connected to the variables, since their covariance depends on it."""
        chosen = self.variables[variables]
        component = _components(self.precision)
        kept = np.flatnonzero(np.isin(component, component[chosen]))
        return Inverse(self.precision[kept][:, kept], np.searchsorted(kept, chosen))

    def to_dense(self) -> Floats:
        component = _components(self.precision)
        sizes = np.bincount(component)
        wanted = component[self.variables]
        dense = np.diag(1 / self.precision.diagonal()[self.variables])  # right for a lone variable
        for number in np.unique(wanted[sizes[wanted] > 1]):
            members = np.flatnonzero(component == number)
            places = np.flatnonzero(wanted == number)
            within = np.searchsorted(members, self.variables[places])
            block = _block_of_inverse(self.precision[members][:, members], within)
            dense[np.ix_(places, places)] = block
        return dense


Matrix: TypeAlias = Entries | Inverse


def symmetric(size: int, first: Indices, second: Indices, values: Floats) -> sparse.csr_array:
    """The matrix with these values on both sides of the diagonal. It holds those that are zero."""
    is_off = first != second
    rows = np.concatenate([first, second[is_off]])
    columns = np.concatenate([second, first[is_off]])
    values = np.concatenate([values, values[is_off]])
    return sparse.csr_array((values, (rows, columns)), shape=(size, size))


def from_edges(size: int, edges: dict[str, Any], column: str, *, directed: bool) -> Entries:
    """A column of a table of indexed edges, as a matrix that is NaN where there is no edge."""
    if directed:  # entry i, j is the effect of j on i
        places = (edges["target"], edges["source"])
        held = sparse.csr_array((edges[column], places), shape=(size, size))
    else:
        held = symmetric(size, edges["source"], edges["target"], edges[column])
    return Entries(held, elsewhere=np.nan)


def _components(precision: sparse.csr_array) -> Indices:
    from scipy.sparse import csgraph  # here, so that importing gista stays quick

    return csgraph.connected_components(as_graph(precision), directed=False)[1]


def _block_of_inverse(precision: sparse.csr_array, variables: Indices) -> Floats:
    size = precision.shape[0]
    if size > _SMALL and len(variables) < _FEW_COLUMNS * size:
        return _block_by_iteration(precision, variables)
    ensure_memory(8 * (size**2 + 2 * len(variables) ** 2), f"inverting {size} variables", REMEDY)
    factor = linalg.cholesky(precision.toarray(order="F"), overwrite_a=True)
    inverse, _ = linalg.lapack.dpotri(factor, overwrite_c=True)  # its upper triangle alone
    if len(variables) < size:
        inverse = inverse[np.ix_(variables, variables)]
    inverse += np.triu(inverse, 1).T
    return inverse


def _block_by_iteration(precision: sparse.csr_array, variables: Indices) -> Floats:
    """By conjugate gradients, since even a sparse factor of a genome may be nearly dense."""
    from scipy.sparse.linalg import cg

    scale = 1 / np.sqrt(precision.diagonal())
    scaled = sparse.csr_array(precision.multiply(scale).multiply(scale[:, None]))
    block = np.empty((len(variables), len(variables)))
    for row, variable in zip(block, variables, strict=True):
        unit = np.zeros(len(scale))
        unit[variable] = 1
        column = np.zeros(len(scale))
        for _ in range(_REFINEMENTS):
            step, unfinished = cg(scaled, unit - scaled @ column, atol=0.0)
            if unfinished:
                raise ValueError("The precision is too near to singular to give this covariance.")
            column += step
        row[:] = column[variables]
    return (block + block.T) / 2 * np.outer(scale[variables], scale[variables])
