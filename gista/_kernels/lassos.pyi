# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.lassos import regress_columns as regress_columns
