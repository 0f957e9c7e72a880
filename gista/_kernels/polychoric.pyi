# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.polychoric import polychoric_correlations as polychoric_correlations
