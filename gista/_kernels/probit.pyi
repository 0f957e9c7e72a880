# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.probit import probit_derivatives as probit_derivatives
from gista._kernels.twins.probit import probit_terms as probit_terms
from gista._kernels.twins.probit import series_roots as series_roots
