"""Pictures of networks, paths and solves. Needs Matplotlib: the ``plot`` extra.

Each function draws on the Axes it is given, or on a new figure, and returns that Axes. Positive
partial correlations are blue and negative ones orange.
"""

from .._runtime.errors import require

require("matplotlib", "plot")

from ._curves import convergence, path, selection  # noqa: E402
from ._matrix import matrix  # noqa: E402
from ._network import network  # noqa: E402

__all__ = ["convergence", "matrix", "network", "path", "selection"]
