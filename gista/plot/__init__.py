"""Pictures of networks, paths, solves and uncertainty. Needs Matplotlib: the ``plot`` extra.

Each function draws on a new figure, or on the Axes given as ``ax``, and returns that Axes.
`centrality` and `comparison` have several panels, so they take ``axes`` and return an array.
Positive partial correlations are blue and negative ones orange.
"""

from .._runtime.errors import require

require("matplotlib", "plot")

from ._centrality import centrality  # noqa: E402
from ._curves import convergence, path  # noqa: E402
from ._differences import differences  # noqa: E402
from ._matrix import matrix  # noqa: E402
from ._network import comparison, network, network_layout  # noqa: E402
from ._selection import selection  # noqa: E402
from ._uncertainty import intervals, stability  # noqa: E402

__all__ = [
    "centrality",
    "comparison",
    "convergence",
    "differences",
    "intervals",
    "matrix",
    "network",
    "network_layout",
    "path",
    "selection",
    "stability",
]
