# The extension has the signatures of its NumPy twin.
from gista._numpy.proof import dense_logdet as dense_logdet
from gista._numpy.proof import dominates as dominates
from gista._numpy.proof import fit_dual as fit_dual
from gista._numpy.proof import residual as residual
from gista._numpy.proof import sparse_logdet as sparse_logdet
