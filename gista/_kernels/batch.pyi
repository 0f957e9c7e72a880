# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.batch import solve_batch as solve_batch
