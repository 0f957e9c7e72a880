# The extension has the signatures of its NumPy twin.
from gista._numpy.batch import solve_batch as solve_batch
