# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.definite import Float32Factor as Float32Factor

FACTOR_BLOCK: int
