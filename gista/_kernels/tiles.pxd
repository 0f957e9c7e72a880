from libc.string cimport memcpy

from gista._kernels.loops cimport PANEL, Loops, tile_column, tile_row

cdef enum:
    TILE_ENTRIES = 1024  # PANEL * PANEL

# The set |W - S| <= penalty. Without `penalties`, they are the outer product of `weights`.
cdef struct TiledBox:
    Py_ssize_t size, count  # variables, and panels
    float *S
    float *penalties
    float *weights

cdef float *view_tiles(float[:, :, ::1] tiles, Py_ssize_t size) except NULL
cdef TiledBox view_tiled_box(S, penalty, Py_ssize_t size) except *


cdef inline Py_ssize_t n_panels(Py_ssize_t size) noexcept nogil:
    return (size + PANEL - 1) // PANEL


cdef inline float *tile_at(float *tiles, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    """That of row block a and column block b, where b <= a."""
    return tiles + (a * (a + 1) // 2 + b) * TILE_ENTRIES


cdef inline float entry(const float *tiles, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    return tiles[tile_row(max(i, j)) + tile_column(min(i, j))]


cdef inline void write_tile(
    const Loops *loops, float *tiles, Py_ssize_t a, Py_ssize_t b, const float *values
) noexcept nogil:
    if b <= a:
        memcpy(tile_at(tiles, a, b), values, TILE_ENTRIES * sizeof(float))
    else:
        loops.transpose_tile(tile_at(tiles, b, a), values)
