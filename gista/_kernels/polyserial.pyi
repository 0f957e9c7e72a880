# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.polyserial import polyserial_correlations as polyserial_correlations
