"""The kernels in NumPy and SciPy, for when the extension is not built.

Each module's `__all__` is its part of the kernel interface, which its extension defines too.
Products go through SciPy's BLAS or none: NumPy's wheel carries a second BLAS, and the idle
threads of one slow the other.
"""

from ..abilities import NUMPY
from .batch import *  # noqa: F403
from .blocks import *  # noqa: F403
from .bounds import *  # noqa: F403
from .completion import *  # noqa: F403
from .core import *  # noqa: F403
from .definite import *  # noqa: F403
from .joint import *  # noqa: F403
from .lassos import *  # noqa: F403
from .panels import *  # noqa: F403
from .polychoric import *  # noqa: F403
from .polyserial import *  # noqa: F403
from .probit import *  # noqa: F403
from .sweep import *  # noqa: F403
from .tiles import *  # noqa: F403

can = NUMPY
