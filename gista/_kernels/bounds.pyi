# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.bounds import dense_logdet as dense_logdet
from gista._kernels.twins.bounds import dominates as dominates
from gista._kernels.twins.bounds import fit_dual as fit_dual
from gista._kernels.twins.bounds import residual as residual
from gista._kernels.twins.bounds import sparse_logdet as sparse_logdet
