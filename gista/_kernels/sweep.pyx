"""Block coordinate ascent on the dual: one lasso for each column of W, on a working set.

Columns go a block at a time. Those without strong links among them form a group, and are solved
at once against the same W; their new rows are then written to W, and copied into its columns.
`gista/_kernels/twins/sweep.py` documents the public class.
"""

from cython.parallel cimport parallel, prange, threadid
from libc.math cimport fabs
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from gista._kernels.blocks cimport Sparse, view_sparse
from gista._core cimport (
    Matrix, allocate, at, box_row, get, matrix_at, padded, put, read, release, stride_for, team,
    view, view_box,
)
from gista._kernels.loops cimport NO_MEMORY, SOLVED, TILE, BoxRow

import numpy as np

include "regression.pxi"

cdef enum:
    WIDTH = 32  # of a block, whose links fit the bits of an unsigned int

BLOCK = WIDTH

# Columns joined by a smaller coefficient converge about as fast together as in turn.
cdef double STRONG_LINK = 0.08


cdef struct Sweep:
    Task task
    Matrix new_rows  # one for each column of a block
    Column *columns
    Scratch *scratch
    int n_threads
    bint in_groups

cdef struct Group:
    Py_ssize_t start, stop  # of its block
    int size
    int members[WIDTH]
    unsigned int supports[WIDTH]  # each member's within the block, as bits


cdef void join_row(Sweep *sweep, Group *group, int a) noexcept nogil:
    """Set the entries between member a and later ones as if those had seen its new row."""
    cdef Matrix W = sweep.task.W
    cdef Py_ssize_t i = group.members[a], j
    cdef void *row = at(sweep.new_rows, a, 0)
    cdef BoxRow box = box_row(sweep.task.box, i, 0)
    cdef Column *later
    cdef double value, centre, penalty
    cdef int b
    for b in range(a + 1, group.size):
        j = group.members[b]
        later = &sweep.columns[j]
        value = read(row, j, W.wide)
        # On either support, the entry is where that lasso put it: at the edge of the box.
        if group.supports[b] >> (i - group.start) & 1:
            value = get(sweep.new_rows, b, i)
        elif not group.supports[a] >> (j - group.start) & 1:
            centre = read(box.S, j, W.wide)
            penalty = box.factor * read(box.weights, j, W.wide)
            value += sweep.task.omega * (
                W.loops.sparse_dot(row, later.index, later.beta, later.n_support) - value
            )
            value = min(max(value, centre - penalty), centre + penalty)
        put(W, i, j, value)


cdef void write_tiles(Sweep *sweep, Group *group, int part, int n_parts) noexcept nogil:
    """Write a share of the new rows to W and its columns, outside the diagonal block."""
    cdef Matrix W = sweep.task.W
    cdef Py_ssize_t n_tiles = padded(W.size) // TILE, tile, top, i, first
    cdef int a
    for tile in range(n_tiles * part // n_parts, n_tiles * (part + 1) // n_parts):
        top = tile * TILE
        if group.start <= top < group.stop:
            continue
        for a in range(group.size):
            if W.wide:
                memcpy(at(W, group.members[a], top), at(sweep.new_rows, a, top), TILE * 8)
            else:
                memcpy(at(W, group.members[a], top), at(sweep.new_rows, a, top), TILE * 4)
        if group.size > 3:
            for i in range(padded(group.stop - group.start) // TILE):
                first = group.start + i * TILE
                W.loops.transpose(at(W, top, first), at(W, first, top), W.stride)
        else:
            for a in range(group.size):
                for i in range(top, top + TILE):
                    put(W, i, group.members[a], get(sweep.new_rows, a, i))


cdef void write_diagonal_block(Sweep *sweep, Group *group) noexcept nogil:
    """After `join_row`, whose entries it keeps."""
    cdef Matrix W = sweep.task.W
    cdef Py_ssize_t i, j
    cdef int a, b
    for a in range(group.size):
        i, b = group.members[a], 0
        for j in range(group.start, group.stop):
            if b < group.size and group.members[b] == j:
                if b > a:
                    put(W, j, i, get(W, i, j))
                b += 1
            else:
                put(W, i, j, get(sweep.new_rows, a, j))
                put(W, j, i, get(sweep.new_rows, a, j))


cdef unsigned int links_in_block(Column *column, Group *group, double least) noexcept nogil:
    """A bit for each column of the block whose coefficient exceeds `least` in size."""
    cdef Py_ssize_t k, low = 0, high = column.n_support
    cdef unsigned int bits = 0
    while low < high:
        k = (low + high) // 2
        if column.index[k] < group.start:
            low = k + 1
        else:
            high = k
    for k in range(low, column.n_support):
        if column.index[k] >= group.stop:
            break
        bits |= <unsigned int> (fabs(column.beta[k]) > least) << (column.index[k] - group.start)
    return bits


cdef void solve_member(Sweep *sweep, Group *group, int a, int thread) noexcept nogil:
    cdef Py_ssize_t j = group.members[a]
    cdef Column *column = &sweep.columns[j]
    column.status = update_column(
        &sweep.task, column, j, at(sweep.new_rows, a, 0), &sweep.scratch[thread]
    )
    group.supports[a] = links_in_block(column, group, 0)


cdef int update_group(Sweep *sweep, Group *group) noexcept nogil:
    cdef int a, part, n_threads = sweep.n_threads
    if n_threads == 1 or group.size == 1:
        for a in range(group.size):
            solve_member(sweep, group, a, 0)
        finish_share(sweep, group, 0, 1)
    else:
        with parallel(num_threads=team(n_threads)):
            for a in prange(group.size, schedule="dynamic"):
                solve_member(sweep, group, a, threadid())
            for part in prange(n_threads):
                finish_share(sweep, group, part, n_threads)
    write_diagonal_block(sweep, group)
    for a in range(group.size):
        if sweep.columns[group.members[a]].status != SOLVED:
            return sweep.columns[group.members[a]].status
    return SOLVED


cdef void finish_share(Sweep *sweep, Group *group, int part, int n_parts) noexcept nogil:
    cdef int a = part
    while a < group.size:
        join_row(sweep, group, a)
        a += n_parts
    write_tiles(sweep, group, part, n_parts)


cdef int sweep_block(Sweep *sweep, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Update these columns of one block, in groups chosen greedily to have no strong links."""
    cdef Group group
    group.start = start - start % WIDTH
    group.stop = min(group.start + WIDTH, sweep.task.W.size)
    cdef int first = start - group.start, n = stop - group.start, a, status
    cdef unsigned int waiting = 0, chosen, linked
    cdef unsigned int links[WIDTH]
    for a in range(first, n):
        waiting |= 1u << a
        links[a] = ~0u
        if sweep.in_groups:
            links[a] = links_in_block(&sweep.columns[group.start + a], &group, STRONG_LINK)
    while waiting:
        chosen = linked = group.size = 0
        for a in range(first, n):
            if (waiting & ~linked) >> a & 1 and not links[a] & chosen:
                chosen |= 1u << a
                linked |= links[a]
                group.members[group.size] = group.start + a
                group.size += 1
        waiting &= ~chosen
        status = update_group(sweep, &group)
        if status != SOLVED:
            return status
    return SOLVED


cdef Py_ssize_t fill_precision(
    Column *columns, Py_ssize_t size, const double *scale, Sparse out
) noexcept nogil:
    """Average the columns' two estimates of each entry; return how many there are.

    `out` needs room for the diagonal and twice the supports. Returns -1 without memory.
    """
    cdef Py_ssize_t *end = <Py_ssize_t *> calloc(size, sizeof(Py_ssize_t))
    cdef double *row = <double *> calloc(size, sizeof(double))
    cdef Py_ssize_t i, j, k, first, filled = 0
    cdef double half
    if end == NULL or row == NULL:
        free(end)
        free(row)
        return -1
    for j in range(size):
        end[j] += 1 + columns[j].n_support
        for k in range(columns[j].n_support):
            end[columns[j].index[k]] += 1
    for j in range(size):
        out.indices[filled], out.values[filled] = j, columns[j].diagonal
        end[j], filled = filled + 1, filled + end[j]
    for j in range(size):
        for k in range(columns[j].n_support):
            i = columns[j].index[k]
            half = -0.5 * columns[j].beta[k] * columns[j].diagonal
            out.indices[end[j]], out.values[end[j]] = i, half
            out.indices[end[i]], out.values[end[i]] = j, half
            end[j] += 1
            end[i] += 1
    filled = first = 0
    for j in range(size):
        out.indptr[j] = filled
        for k in range(first, end[j]):
            row[out.indices[k]] += out.values[k]
        for k in range(first, end[j]):
            i = out.indices[k]
            out.indices[filled], out.values[filled] = i, row[i] * (scale[i] * scale[j])
            filled += row[i] != 0
            row[i] = 0
        first = end[j]
    out.indptr[size] = filled
    free(end)
    free(row)
    return filled


cdef class Regressions:
    cdef Sweep state
    cdef Py_ssize_t size
    cdef void *row_storage

    def __cinit__(self, Py_ssize_t size, int n_threads):
        cdef Py_ssize_t i
        self.size = size
        self.state.n_threads = n_threads
        self.state.columns = <Column *> calloc(size, sizeof(Column))
        self.state.scratch = <Scratch *> calloc(n_threads, sizeof(Scratch))
        self.row_storage = allocate(WIDTH * stride_for(size) * sizeof(double))
        if self.state.columns == NULL or self.state.scratch == NULL or self.row_storage == NULL:
            raise MemoryError
        memset(self.row_storage, 0, WIDTH * stride_for(size) * sizeof(double))
        for i in range(size):
            self.state.columns[i].diagonal = 1
        for i in range(n_threads):
            if not open_scratch(&self.state.scratch[i], size):
                raise MemoryError

    def __dealloc__(self):
        cdef Py_ssize_t i
        for i in range(self.size if self.state.columns != NULL else 0):
            free(self.state.columns[i].index)
            free(self.state.columns[i].beta)
        for i in range(self.state.n_threads if self.state.scratch != NULL else 0):
            release(self.state.scratch[i].row)
            release(self.state.scratch[i].lasso_block)
        free(self.state.columns)
        free(self.state.scratch)
        release(self.row_storage)

    def start_from(self, precision, const double[::1] scale):
        cdef Sparse theta = view_sparse(precision, self.size)
        cdef Py_ssize_t j, k, i
        cdef Column *column
        for j in range(self.size):
            column = &self.state.columns[j]
            if not reserve(column, theta.indptr[j + 1] - theta.indptr[j]):
                raise MemoryError
            column.size = 0
            for k in range(theta.indptr[j], theta.indptr[j + 1]):
                i = theta.indices[k]
                if i == j:
                    column.diagonal = theta.values[k] / (scale[j] * scale[j])
                else:
                    column.index[column.size] = i
                    column.beta[column.size] = theta.values[k] / (scale[i] * scale[j])
                    column.size += 1
            for k in range(column.size):
                column.beta[k] /= -column.diagonal
            keep_support(column, column.index, column.beta)

    def sweep(
        self, dual, S, weights, Py_ssize_t start, Py_ssize_t stop,
        double reduction, double ceiling, double omega, bint in_groups,
    ):
        cdef Sweep *sweep = &self.state
        cdef int status = SOLVED
        sweep.task.W = view(dual)
        sweep.task.box = view_box(S, weights, sweep.task.W)
        if sweep.task.W.size != self.size or not 0 <= start <= stop <= self.size:
            raise ValueError("the columns do not fit the work matrices")
        sweep.task.reduction, sweep.task.ceiling, sweep.task.omega = reduction, ceiling, omega
        sweep.in_groups = in_groups
        sweep.new_rows = matrix_at(self.row_storage, self.size, sweep.task.W.wide)
        with nogil:
            while start < stop and status == SOLVED:
                status = sweep_block(sweep, start, min(start - start % WIDTH + WIDTH, stop))
                start += WIDTH - start % WIDTH
        if status == NO_MEMORY:
            raise MemoryError("out of memory for the working sets")
        return status == SOLVED

    def change(self):
        cdef Column *columns = self.state.columns
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self.size):
            total += columns[j].change * columns[j].diagonal * columns[j].diagonal
        return total

    def n_coefficients(self):
        cdef Py_ssize_t j, total = 0
        for j in range(self.size):
            total += self.state.columns[j].n_support
        return total

    def precision(self, const double[::1] scale):
        cdef Py_ssize_t room = self.size + 2 * self.n_coefficients(), filled
        arrays = np.empty(self.size + 1, np.intp), np.empty(room, np.intc), np.empty(room)
        arrays[0][self.size] = room
        cdef Sparse out = view_sparse(arrays, self.size)
        with nogil:
            filled = fill_precision(self.state.columns, self.size, &scale[0], out)
        if filled < 0:
            raise MemoryError
        return arrays[0], arrays[1][:filled].copy(), arrays[2][:filled].copy()


include "panels.pxi"
