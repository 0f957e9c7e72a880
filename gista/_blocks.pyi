# The extension has the signatures of its NumPy twin.
from gista._numpy.blocks import asymmetry as asymmetry
from gista._numpy.blocks import components as components
from gista._numpy.blocks import compress as compress
from gista._numpy.blocks import load as load
from gista._numpy.blocks import pack as pack
from gista._numpy.blocks import pull_inside as pull_inside
from gista._numpy.blocks import scatter as scatter
from gista._numpy.blocks import symmetrize as symmetrize
from gista._numpy.blocks import unpack as unpack
