# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.batch import solve_batch as solve_batch
from gista._kernels.twins.batch import solve_stack as solve_stack
from gista._kernels.twins.batch import stack_asymmetry as stack_asymmetry
