# The extension has the signatures of its NumPy twin.
from gista._kernels.twins.tiles import blend_tiles as blend_tiles
from gista._kernels.twins.tiles import clip_tiles as clip_tiles
from gista._kernels.twins.tiles import load_tiles as load_tiles
from gista._kernels.twins.tiles import multiply_tiles as multiply_tiles
from gista._kernels.twins.tiles import new_tiles as new_tiles
from gista._kernels.twins.tiles import paired_products as paired_products
from gista._kernels.twins.tiles import share_in_box as share_in_box
from gista._kernels.twins.tiles import tile_weights as tile_weights
from gista._kernels.twins.tiles import tiled_residual as tiled_residual
from gista._kernels.twins.tiles import unpack_tiles as unpack_tiles

TILE_SIDE: int
