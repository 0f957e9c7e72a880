"""Estimators in scikit-learn's style: the only part of gista that imports it.

Each reads a table, chooses or takes a penalty, and keeps its fit as plain arrays.
"""

from .._runtime.errors import require

require("sklearn", "sklearn")

from .adaptive import AdaptiveGraphicalLasso  # noqa: E402
from .cross_validation import GraphicalLassoCV  # noqa: E402
from .ebic import GraphicalLassoEBIC  # noqa: E402
from .fixed import GraphicalLasso, graphical_lasso  # noqa: E402
from .stars import GraphicalLassoStARS  # noqa: E402

__all__ = [
    "AdaptiveGraphicalLasso",
    "GraphicalLasso",
    "GraphicalLassoCV",
    "GraphicalLassoEBIC",
    "GraphicalLassoStARS",
    "graphical_lasso",
]
