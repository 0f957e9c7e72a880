"""A dual that is stored only on the graph, and completed when it is read.

Of all matrices with those entries, the completion has the largest determinant. So it proves a gap
no larger than did the W that they were taken from.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...._kernels.rows import to_scipy
from ...._runtime.errors import UnsolvedError
from ...._runtime.memory import ensure_memory
from ...._runtime.threads import share_threads
from ...._types import Floats, Rows
from .graph import EdgeBoxes, KnownGraph
from .sweeps import GAP_PER_RESIDUAL, GraphSweeps

#: What stands in a `CompactDual` for its entries off the graph.
COMPLETION = "completion"
_TIGHTER = 1e-4  # the share of the gap that the sweeps may leave undone


def complete(entries: Rows, unit: Floats, gap: float, limit: int | None) -> Floats:
    """W on a unit diagonal, from its `entries` on the graph in the caller's units."""
    size = len(unit)
    ensure_memory(16 * size**2, "completing the dense dual", "Use sparse_precision or edges().")
    edges = sparse.triu(to_scipy(entries), 1, format="coo")
    correlations = edges.data / (unit[edges.row] * unit[edges.col])
    graph = KnownGraph(EdgeBoxes(size, edges.row, edges.col, correlations, correlations))
    n_threads, blas = share_threads(limit, size)
    sweeps = GraphSweeps(graph, n_threads, float)
    with blas:
        for residual in sweeps.residuals():
            if residual is not None and GAP_PER_RESIDUAL * residual <= _TIGHTER * gap:
                break
    if not sweeps.is_feasible:
        raise UnsolvedError("The dual is too near to singular for float64 to complete it.")
    W = sweeps.whole_dual()
    del sweeps
    position = np.argsort(graph.order)
    return W[np.ix_(position, position)]
