"""Pictures of networks, paths, solves and uncertainty. Needs Matplotlib: the ``plot`` extra.

Each function draws on the Axes it is given, or on a new figure, and returns that Axes, or an array
of them if it has several panels. Positive partial correlations are blue and negative ones orange.
"""

from .._runtime.errors import require

require("matplotlib", "plot")

from ._curves import convergence, path  # noqa: E402
from ._matrix import matrix  # noqa: E402
from ._network import network, network_layout  # noqa: E402
from ._selection import selection  # noqa: E402
from ._side_by_side import comparison  # noqa: E402
from ._uncertainty import centrality, intervals, stability  # noqa: E402

__all__ = [
    "centrality",
    "comparison",
    "convergence",
    "intervals",
    "matrix",
    "network",
    "network_layout",
    "path",
    "selection",
    "stability",
]
