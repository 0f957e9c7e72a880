# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.panels import PanelRegressions as PanelRegressions
from gista._kernels.twins.sweep import Regressions as Regressions

BLOCK: int
