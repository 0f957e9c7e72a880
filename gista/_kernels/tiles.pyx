"""Symmetric float32 matrices as the tiles of their lower triangles: loading them, and the proof.

`gista/_kernels/twins/tiles.py` documents what each public function computes.
"""

from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange, threadid
from libc.math cimport fabsf
from libc.string cimport memcpy, memset

from gista._core cimport loops_of, multiply_rows, team
from gista._kernels.blocks cimport Sparse, view_sparse
from gista._kernels.loops cimport PANEL, BoxRow, Loops, tile_column

import numpy as np

cdef enum:
    ALIGNMENT = 64
    PRODUCT_TILES = 8  # along each side of one product of columns: enough for BLAS's full speed
    PANELS_AT_ONCE = 64  # of the residual, between looks for Ctrl-C

TILE_SIDE = PANEL

# S and the penalty have each been rounded to float32, and so is their sum: under six roundings.
cdef float CLIP_MARGIN = 2.0 ** -21


cdef aligned_floats(Py_ssize_t count):
    storage = np.empty(count + ALIGNMENT, np.float32)
    cdef float[::1] raw = storage
    cdef Py_ssize_t skip = (ALIGNMENT - <size_t> &raw[0] % ALIGNMENT) // sizeof(float)
    return storage[skip : skip + count]


def new_tiles(Py_ssize_t size):
    cdef Py_ssize_t count = n_panels(size) * (n_panels(size) + 1) // 2
    return aligned_floats(count * TILE_ENTRIES).reshape(count, PANEL, PANEL)


def tile_weights(weights):
    padded = aligned_floats(n_panels(len(weights)) * PANEL)
    padded[:] = 0
    padded[: len(weights)] = weights
    return padded


cdef float *view_tiles(float[:, :, ::1] tiles, Py_ssize_t size) except NULL:
    cdef Py_ssize_t count = n_panels(size) * (n_panels(size) + 1) // 2
    cdef bint fits = tiles.shape[0] == count and tiles.shape[1] == tiles.shape[2] == PANEL
    if not fits or <size_t> &tiles[0, 0, 0] % ALIGNMENT:
        raise ValueError("the kernels take tiles of the problem's size, made by new_tiles()")
    return &tiles[0, 0, 0]


cdef TiledBox view_tiled_box(S, penalty, Py_ssize_t size) except *:
    cdef TiledBox box = TiledBox(size, n_panels(size), view_tiles(S, size), NULL, NULL)
    cdef float[::1] weights
    if penalty.ndim == 3:
        box.penalties = view_tiles(penalty, size)
        return box
    weights = penalty
    if weights.shape[0] != box.count * PANEL or <size_t> &weights[0] % ALIGNMENT:
        raise ValueError("the kernels take weights made by tile_weights()")
    box.weights = &weights[0]
    return box


cdef inline BoxRow box_row_of(
    TiledBox *box, Py_ssize_t a, Py_ssize_t b, Py_ssize_t r
) noexcept nogil:
    """Row r of tile (a, b)."""
    cdef float *S = tile_at(box.S, a, b) + r * PANEL
    if box.penalties == NULL:
        return BoxRow(S, box.weights + b * PANEL, box.weights[a * PANEL + r])
    return BoxRow(S, tile_at(box.penalties, a, b) + r * PANEL, 1)


cdef void finish_diagonal(float *tile, Py_ssize_t n_rows) noexcept nogil:
    """Mirror the lower triangle, and put ones on the diagonal."""
    cdef Py_ssize_t i, j
    for i in range(PANEL):
        tile[i * PANEL + i] = i < n_rows
        for j in range(i):
            tile[j * PANEL + i] = tile[i * PANEL + j]


cdef void load_block(
    float *tiles, Py_ssize_t a, const double[:, ::1] matrix, const Py_ssize_t *index,
    const double *scale, Py_ssize_t size, float *row,
) noexcept nogil:
    cdef Py_ssize_t r, b, i, width = (a + 1) * PANEL
    for r in range(PANEL):
        i = a * PANEL + r
        memset(row + a * PANEL, 0, PANEL * sizeof(float))
        if i < size:
            loops_of(False).load(row, &matrix[index[i], 0], index, scale, scale[i], i)
        else:
            memset(row, 0, width * sizeof(float))
        for b in range(a + 1):
            memcpy(tile_at(tiles, a, b) + r * PANEL, row + b * PANEL, PANEL * sizeof(float))
    finish_diagonal(tile_at(tiles, a, a), size - a * PANEL)


def load_tiles(
    tiles, const double[:, ::1] matrix, const Py_ssize_t[::1] index, const double[::1] scale,
    int n_threads,
):
    cdef Py_ssize_t a, size = index.shape[0], count = n_panels(size)
    cdef float *out = view_tiles(tiles, size)
    cdef float[:, ::1] rows = np.empty((n_threads, count * PANEL), np.float32)
    for a in prange(count, nogil=True, schedule="dynamic", num_threads=team(n_threads)):
        load_block(out, count - 1 - a, matrix, &index[0], &scale[0], size, &rows[threadid(), 0])


cdef void multiply_block(
    float *tiles, Py_ssize_t top, Py_ssize_t left, const double[:, ::1] columns,
    const double *scale, double *products,
) noexcept nogil:
    """The tiles of one product, from tile (top, left) on."""
    cdef Py_ssize_t size = columns.shape[0], side = PRODUCT_TILES * PANEL
    cdef Py_ssize_t height = min(side, size - top * PANEL), width = min(side, size - left * PANEL)
    cdef Py_ssize_t a, b, r, c, n_rows, n_columns
    cdef const double *row
    cdef float *tile
    multiply_rows(
        products, &columns[top * PANEL, 0], &columns[left * PANEL, 0], height, width,
        columns.shape[1],
    )
    for a in range(top, top + n_panels(height)):
        n_rows = min(PANEL, size - a * PANEL)
        for b in range(left, min(left + n_panels(width), a + 1)):
            n_columns = min(PANEL, size - b * PANEL)
            tile = tile_at(tiles, a, b)
            if n_rows < PANEL:
                memset(tile, 0, TILE_ENTRIES * sizeof(float))
            for r in range(n_rows):
                row = products + ((a - top) * PANEL + r) * width + (b - left) * PANEL
                for c in range(n_columns):
                    tile[r * PANEL + c] = row[c] * (scale[a * PANEL + r] * scale[b * PANEL + c])
            if a == b:
                finish_diagonal(tile, n_rows)


def multiply_tiles(
    tiles, const double[:, ::1] columns, const double[::1] scale, Py_ssize_t start, Py_ssize_t stop,
    int n_threads,
):
    cdef Py_ssize_t k, top, left, size = columns.shape[0], side = PRODUCT_TILES * PANEL
    cdef float *out = view_tiles(tiles, size)
    cdef double[:, ::1] products = np.empty((n_threads, side * side))
    # Each product belongs to the call whose rows hold its first row.
    cdef Py_ssize_t first = (start + side - 1) // side, last = (min(stop, size) + side - 1) // side
    for k in prange(first * last, last * last, nogil=True, schedule="dynamic",
                    num_threads=team(n_threads)):
        top = k // last * PRODUCT_TILES
        left = k % last * PRODUCT_TILES
        if left <= top:
            multiply_block(out, top, left, columns, &scale[0], &products[threadid(), 0])


def paired_products(const double[:, ::1] columns, precision, int n_threads):
    cdef Py_ssize_t i, k, size = columns.shape[0], length = columns.shape[1]
    cdef Sparse theta = view_sparse(precision, size)
    result = np.empty(theta.indptr[size])
    cdef double[::1] out = result
    for i in prange(
        size, nogil=True, schedule="dynamic", chunksize=64, num_threads=team(n_threads)
    ):
        for k in range(theta.indptr[i], theta.indptr[i + 1]):
            out[k] = loops_of(True).dot(&columns[i, 0], &columns[theta.indices[k], 0], length)
    return result


cdef double overshoot_of_block(TiledBox *box, float *W, Py_ssize_t a) noexcept nogil:
    """The factor by which a row of tiles of W, or else of the identity, exceeds the box."""
    cdef float identity[PANEL]
    cdef const float *row = identity
    cdef Py_ssize_t b, r
    cdef double worst = 1
    memset(identity, 0, sizeof(identity))
    for b in range(a + 1):
        for r in range(min(PANEL, box.size - a * PANEL)):
            if W != NULL:
                row = tile_at(W, a, b) + r * PANEL
            if a == b:
                identity[r] = 1
            worst = max(worst, loops_of(False).overshoot(row, box_row_of(box, a, b, r), PANEL))
            if a == b:
                identity[r] = 0
    return worst


def share_in_box(dual, S, penalty, Py_ssize_t size, int n_threads):
    cdef TiledBox box = view_tiled_box(S, penalty, size)
    cdef float *W = NULL if dual is None else view_tiles(dual, size)
    cdef double[::1] factors = np.empty(box.count)
    cdef Py_ssize_t a
    for a in prange(box.count, nogil=True, schedule="dynamic", num_threads=team(n_threads)):
        factors[a] = overshoot_of_block(&box, W, a)
    return 1 / float(np.max(factors))


def blend_tiles(dual, S, double share, Py_ssize_t size, bint from_diagonal, int n_threads):
    cdef float *W = view_tiles(dual, size)
    cdef float *centre = view_tiles(S, size)
    cdef float *tile
    cdef Py_ssize_t a, b
    for a in prange(n_panels(size), nogil=True, schedule="dynamic", num_threads=team(n_threads)):
        for b in range(a + 1):
            tile = tile_at(W, a, b)
            if from_diagonal:
                memset(tile, 0, TILE_ENTRIES * sizeof(float))
            loops_of(False).blend(tile, tile, tile_at(centre, a, b), share, TILE_ENTRIES)
        finish_diagonal(tile_at(W, a, a), size - a * PANEL)


cdef void unpack_block(
    double[:, ::1] out, const float *tiles, Py_ssize_t a, const Py_ssize_t[::1] variables,
    const double *unit, float *panel,
) noexcept nogil:
    cdef Py_ssize_t b, i, j, size = variables.shape[0]
    cdef const float *row
    for b in range(n_panels(size)):
        if b <= a:
            memcpy(panel + b * TILE_ENTRIES, tile_at(<float *> tiles, a, b), 4 * TILE_ENTRIES)
        else:
            loops_of(False).transpose_tile(panel + b * TILE_ENTRIES, tile_at(<float *> tiles, b, a))
    for i in range(a * PANEL, min((a + 1) * PANEL, size)):
        row = panel + i % PANEL * PANEL
        for j in range(size):
            out[variables[i], variables[j]] = row[tile_column(j)] * (unit[i] * unit[j])


def unpack_tiles(
    double[:, ::1] out, tiles, const Py_ssize_t[::1] variables, const double[::1] unit,
    int n_threads,
):
    cdef Py_ssize_t a, size = variables.shape[0], room = n_panels(size) * TILE_ENTRIES
    if tiles.ctypes.data % ALIGNMENT or not tiles.flags.writeable:
        aligned = new_tiles(size)  # as after pickling
        aligned[...] = tiles
        tiles = aligned
    cdef const float *W = view_tiles(tiles, size)
    cdef float[::1] panels = aligned_floats(n_threads * room)
    for a in prange(n_panels(size), nogil=True, schedule="dynamic", num_threads=team(n_threads)):
        unpack_block(out, W, a, variables, &unit[0], &panels[threadid() * room])


cdef void clip_row(float *row, BoxRow box) noexcept nogil:
    cdef const float *S = <const float *> box.S
    cdef const float *weights = <const float *> box.weights
    cdef float penalty, factor = box.factor, zero = 0
    cdef Py_ssize_t c
    for c in range(PANEL):
        penalty = factor * weights[c]
        penalty = max(penalty - CLIP_MARGIN * (fabsf(S[c]) + penalty), zero)
        row[c] = min(max(row[c], S[c] - penalty), S[c] + penalty)


def clip_tiles(dual, S, penalty, Py_ssize_t size, int n_threads):
    cdef TiledBox box = view_tiled_box(S, penalty, size)
    cdef float *W = view_tiles(dual, size)
    cdef Py_ssize_t a, b, r
    for a in prange(box.count, nogil=True, schedule="dynamic", num_threads=team(n_threads)):
        for b in range(a + 1):
            for r in range(PANEL):
                clip_row(tile_at(W, a, b) + r * PANEL, box_row_of(&box, a, b, r))
        finish_diagonal(tile_at(W, a, a), size - a * PANEL)


# The trace of E², where E = Θ W - I, pairs each tile of E with its mirror image. Of the two, the
# one below the diagonal comes first, and waits in `lower`.
cdef struct Residual:
    Sparse theta
    Py_ssize_t size, count
    float *W
    float *lower
    float *upper  # the tiles between the panels that are being worked on
    Py_ssize_t first

cdef enum:
    TRACE
    SQUARES
    DUAL_NORM
    N_SUMS


cdef inline float *upper_tile(Residual *task, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
    return tile_at(task.upper, b - task.first, a - task.first)


cdef void add_mirrored(
    const float *upper, const float *lower, double times, float *room, double *sums
) noexcept nogil:
    cdef double found[2]
    loops_of(False).transpose_tile(room, lower)
    loops_of(False).pair_tiles(upper, room, found)
    sums[TRACE] += times * found[0]
    sums[SQUARES] += times * found[1]


cdef double largest_column_sum(const float *panel, Py_ssize_t size) noexcept nogil:
    """In float32, so that it may fall short by `size` roundings."""
    cdef float sums[PANEL]
    cdef Py_ssize_t i, c
    memset(sums, 0, sizeof(sums))
    for i in range(size):
        for c in range(PANEL):
            sums[c] += fabsf(panel[i * PANEL + c])
    for c in range(PANEL):
        sums[0] = max(sums[c], sums[0])
    return sums[0] * (1 + size * 2.0 ** -23)


cdef void residual_panel(Residual *task, Py_ssize_t b, float *panel, double *sums) noexcept nogil:
    cdef const Loops *loops = loops_of(False)
    cdef float *own = panel + task.count * TILE_ENTRIES
    cdef float *out
    cdef Py_ssize_t a
    loops.read_panel(panel, task.W, b, 0, task.count)
    sums[DUAL_NORM] = largest_column_sum(panel, task.size)
    for a in range(task.count):
        if a > b:
            out = tile_at(task.lower, a, b)
        elif a >= task.first:
            out = upper_tile(task, a, b)
        else:
            out = own
        loops.residual_tile(
            out, panel, task.theta.indptr + a * PANEL, task.theta.indices, task.theta.values,
            min(PANEL, task.size - a * PANEL), a == b,
        )
        if a < task.first:
            add_mirrored(own, tile_at(task.lower, b, a), 2, own + TILE_ENTRIES, sums)


cdef void pair_within(Residual *task, Py_ssize_t b, float *room, double *sums) noexcept nogil:
    cdef Py_ssize_t a
    for a in range(task.first, b):
        add_mirrored(upper_tile(task, a, b), tile_at(task.lower, b, a), 2, room, sums)
    add_mirrored(upper_tile(task, b, b), upper_tile(task, b, b), 1, room, sums)


def tiled_residual(precision, dual, spare, Py_ssize_t size, int n_threads):
    cdef Residual task
    cdef Py_ssize_t b, stop, count = n_panels(size)
    upper = new_tiles(min(size, PANELS_AT_ONCE * PANEL))
    task.theta = view_sparse(precision, size)
    task.size, task.count = size, count
    task.W = view_tiles(dual, size)
    task.lower = view_tiles(spare, size)
    task.upper = view_tiles(upper, min(size, PANELS_AT_ONCE * PANEL))
    cdef Py_ssize_t room = (count + 2) * TILE_ENTRIES
    cdef float[::1] rooms = aligned_floats(n_threads * room)
    by_panel = np.zeros((count, N_SUMS))
    cdef double[:, ::1] sums = by_panel
    for task.first in range(0, count, PANELS_AT_ONCE):
        PyErr_CheckSignals()
        stop = min(task.first + PANELS_AT_ONCE, count)
        with nogil:
            for b in prange(task.first, stop, schedule="dynamic", num_threads=team(n_threads)):
                residual_panel(&task, b, &rooms[threadid() * room], &sums[b, 0])
            for b in prange(task.first, stop, schedule="dynamic", num_threads=team(n_threads)):
                pair_within(&task, b, &rooms[threadid() * room], &sums[b, 0])
    trace, squares, _ = by_panel.sum(axis=0).tolist()
    return trace, squares, float(by_panel[:, DUAL_NORM].max())
