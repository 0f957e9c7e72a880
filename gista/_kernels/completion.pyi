# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.completion import sweep_graph as sweep_graph
