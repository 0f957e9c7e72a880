# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.core import cholesky as cholesky
from gista._kernels.twins.core import dual_accept as dual_accept
from gista._kernels.twins.core import dual_mask as dual_mask
from gista._kernels.twins.core import dual_trial as dual_trial
from gista._kernels.twins.core import invert as invert
from gista._kernels.twins.core import matrix as matrix
from gista._kernels.twins.core import mirror as mirror
from gista._kernels.twins.core import openmp_threads as openmp_threads
from gista._kernels.twins.core import primal_accept as primal_accept
from gista._kernels.twins.core import primal_trial as primal_trial

INSTRUCTION_SETS: tuple[str, ...]

def use_instruction_set(name: str) -> None: ...
