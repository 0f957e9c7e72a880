# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.blocks import asymmetry as asymmetry
from gista._kernels.twins.blocks import components as components
from gista._kernels.twins.blocks import compress as compress
from gista._kernels.twins.blocks import heaviest_trees as heaviest_trees
from gista._kernels.twins.blocks import load as load
from gista._kernels.twins.blocks import pack as pack
from gista._kernels.twins.blocks import pull_inside as pull_inside
from gista._kernels.twins.blocks import room_in_box as room_in_box
from gista._kernels.twins.blocks import scatter as scatter
from gista._kernels.twins.blocks import symmetrize as symmetrize
from gista._kernels.twins.blocks import unpack as unpack
