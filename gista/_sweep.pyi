# The extension has the signatures of its NumPy twin.
from gista._numpy.sweep import Regressions as Regressions
