"""Block coordinate ascent on the dual: one lasso for each column of W, on a working set.

W's rows are updated in place, a tile of them at a time, and then copied into its columns.
Columns of a tile that are not in each other's working sets are solved at once.
`gista/_numpy/sweep.py` documents the public class.
"""

from cython.parallel cimport prange, threadid
from libc.math cimport sqrt
from libc.stdlib cimport calloc, free, realloc

from gista._blocks cimport Sparse, view_sparse
from gista._core cimport (
    Matrix, allocate, at, box_row, get, padded, put, read, release, view, view_box, write,
)
from gista._lasso cimport solve_exactly
from gista._loops cimport (
    INDEFINITE, LASSO_WORK_ROWS, NO_MEMORY, SLOW, SOLVED, TILE, BoxRow, Lasso, lasso_tolerance,
)

import numpy as np

cdef enum:
    FIRST_ENTRANTS = 32
    MAX_ROUNDS = 100


cdef bint open_sweep(Sweep *sweep, Py_ssize_t size, int n_threads) noexcept nogil:
    """Allocate empty working sets; False without memory. Either way, call `close_sweep`."""
    cdef Py_ssize_t t, i, width = padded(size)
    cdef Scratch *scratch
    sweep.n_threads = n_threads
    sweep.columns = <Column *> calloc(size, sizeof(Column))
    sweep.scratch = <Scratch *> calloc(n_threads, sizeof(Scratch))
    if sweep.columns == NULL or sweep.scratch == NULL:
        return False
    for i in range(size):
        sweep.columns[i].diagonal = 1
    for t in range(n_threads):
        scratch = &sweep.scratch[t]
        scratch.row = allocate(width * (5 * sizeof(double) + sizeof(int) + 1))
        if scratch.row == NULL:
            return False
        scratch.target = <double *> scratch.row + width
        scratch.weight = scratch.target + width
        scratch.excess = scratch.weight + width
        scratch.ranked = scratch.excess + width
        scratch.near = <int *> (scratch.ranked + width)
        scratch.taken = <char *> (scratch.near + width)
        for i in range(width):
            scratch.taken[i] = False
    return True


cdef void close_sweep(Sweep *sweep, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    if sweep.columns != NULL:
        for i in range(size):
            free(sweep.columns[i].index)
            free(sweep.columns[i].beta)
    if sweep.scratch != NULL:
        for i in range(sweep.n_threads):
            release(sweep.scratch[i].row)
            release(sweep.scratch[i].lasso_block)
    free(sweep.columns)
    free(sweep.scratch)


cdef bint reserve(Column *column, Py_ssize_t size) noexcept nogil:
    if size <= column.capacity:
        return True
    size = padded(size + size // 8)
    cdef void *grown = realloc(column.index, size * sizeof(int))
    if grown == NULL:
        return False
    column.index = <int *> grown
    grown = realloc(column.beta, size * sizeof(double))
    if grown == NULL:
        return False
    column.beta = <double *> grown
    column.capacity = size
    return True


cdef void sort_support_first(Column *column) noexcept nogil:
    cdef Py_ssize_t k, n = 0
    for k in range(column.size):
        if column.beta[k] != 0:
            column.index[n], column.index[k] = column.index[k], column.index[n]
            column.beta[n], column.beta[k] = column.beta[k], column.beta[n]
            n += 1
    column.n_support = n


cdef double kth_largest(double *values, Py_ssize_t n, Py_ssize_t k) noexcept nogil:
    """Quickselect, without a branch on the data; k counts from zero."""
    cdef Py_ssize_t i, above, below
    cdef double pivot, value
    while True:
        pivot = values[n // 2]
        above = 0
        below = 0
        for i in range(n):
            above += values[i] > pivot
            below += values[i] < pivot
        if above <= k < n - below:
            return pivot
        if k < above:
            above = 0
            for i in range(n):
                value = values[i]
                values[above] = value
                above += value > pivot
            n = above
        else:
            k -= n - below
            below = 0
            for i in range(n):
                value = values[i]
                values[below] = value
                below += value < pivot
            n = below


cdef bint admit(Column *column, Scratch *scratch, Py_ssize_t n, Py_ssize_t most) noexcept nogil:
    """Append the `most` worst of the n listed entries; False without memory."""
    cdef Py_ssize_t k, end = column.size + min(n, most)
    cdef double least = -1e300
    if not reserve(column, end):
        return False
    if n > most:
        for k in range(n):
            scratch.ranked[k] = scratch.excess[k]
        least = kth_largest(scratch.ranked, n, most)
    for k in range(n):
        if scratch.excess[k] > least:
            column.index[column.size] = scratch.near[k]
            column.beta[column.size] = 0
            column.size += 1
    for k in range(n):
        if column.size == end:
            break
        if scratch.excess[k] == least:
            column.index[column.size] = scratch.near[k]
            column.beta[column.size] = 0
            column.size += 1
    return True


cdef Py_ssize_t unlist(
    Scratch *scratch, Py_ssize_t n, const int *index, Py_ssize_t size
) noexcept nogil:
    """Strike the entries in `index`, and any already marked as taken, from the n listed."""
    cdef Py_ssize_t k, kept = 0
    cdef int i
    for k in range(size):
        scratch.taken[index[k]] = True
    for k in range(n):
        i = scratch.near[k]
        scratch.near[kept] = i
        scratch.excess[kept] = scratch.excess[k]
        kept += not scratch.taken[i]
    for k in range(size):
        scratch.taken[index[k]] = False
    return kept


cdef int solve_lasso(Sweep *sweep, Py_ssize_t j, Scratch *scratch, Lasso *lasso) noexcept nogil:
    cdef Column *column = &sweep.columns[j]
    cdef Matrix W = sweep.W
    cdef BoxRow box = box_row(sweep.box, j, 0)
    cdef Py_ssize_t k, size = column.size, width = padded(size)
    cdef Py_ssize_t item = 8 if W.wide else 4, n_bytes = (LASSO_WORK_ROWS + width) * width * item
    cdef double length = 1
    if n_bytes > scratch.lasso_capacity:
        release(scratch.lasso_block)
        scratch.lasso_block = allocate(n_bytes)
        scratch.lasso_capacity = 0 if scratch.lasso_block == NULL else n_bytes
        if scratch.lasso_block == NULL:
            return NO_MEMORY
    lasso.size, lasso.stride = size, width
    lasso.work = scratch.lasso_block
    lasso.gram = <char *> lasso.work + LASSO_WORK_ROWS * width * item
    lasso.target, lasso.weight, lasso.beta = scratch.target, scratch.weight, column.beta
    for k in range(size):
        lasso.target[k] = read(box.S, column.index[k], W.wide)
        lasso.weight[k] = box.factor * read(box.weights, column.index[k], W.wide)
        length += column.beta[k] * column.beta[k]
    lasso.floor = (1e-16 if W.wide else 2e-8) * sqrt(size * length)
    W.loops.gather(lasso.gram, width, W.data, W.stride, column.index, size)
    # Past this many products, factoring is the cheaper way.
    cdef int status = W.loops.lasso(lasso, 30 + size // 4 if sweep.reduction else 0)
    if status == SLOW:
        status = solve_exactly(lasso, W.wide)
    sort_support_first(column)
    return status


cdef int update_column(
    Sweep *sweep, Py_ssize_t j, const int *group, int group_size, Scratch *scratch
) noexcept nogil:
    """Solve column j's lasso without the members of its group, and write row j of W."""
    cdef Column *column = &sweep.columns[j]
    cdef Matrix W = sweep.W
    cdef BoxRow box = box_row(sweep.box, j, 0)
    cdef Lasso lasso
    cdef Py_ssize_t k, n, width = padded(W.size)
    cdef int status, round_
    cdef double margin, violation, schur
    lasso.reduction, lasso.ceiling = sweep.reduction, sweep.ceiling
    lasso.first_residual = lasso.floor = 0
    for round_ in range(MAX_ROUNDS):
        if column.size:
            status = solve_lasso(sweep, j, scratch, &lasso)
            if status != SOLVED:
                return status
        W.loops.combine(
            scratch.row, width, W.data, W.stride, column.index, column.beta, column.n_support
        )
        write(scratch.row, j, get(W, j, j), W.wide)
        # The gradient will move about as far by the next visit as it did since the last.
        margin = min(lasso.first_residual, lasso.ceiling) / sqrt(column.size + 1)
        n = W.loops.near_bound(scratch.near, scratch.excess, scratch.row, box, margin, W.size)
        scratch.taken[j] = True
        n = unlist(scratch, n, column.index, column.n_support)
        column.size = column.n_support
        for k in range(group_size):
            scratch.taken[group[k]] = True
        violation = 0
        for k in range(n):
            if scratch.excess[k] > 0 and not scratch.taken[scratch.near[k]]:
                violation += scratch.excess[k] * scratch.excess[k]
        if sqrt(violation) <= lasso_tolerance(&lasso) or round_ == MAX_ROUNDS - 1:
            unlist(scratch, 0, group, group_size)
            break
        n = unlist(scratch, n, group, group_size)
        if not admit(column, scratch, n, max(FIRST_ENTRANTS, <int> (0.5 * column.size))):
            return NO_MEMORY
    if not admit(column, scratch, n, <int> (4 + 0.25 * column.size)):
        return NO_MEMORY

    schur = get(W, j, j)
    for k in range(column.n_support):
        schur -= column.beta[k] * read(scratch.row, column.index[k], W.wide)
    if not schur > 0:
        return INDEFINITE
    column.diagonal = 1 / schur
    column.change = W.loops.relax(at(W, j, 0), scratch.row, box, sweep.omega, width)
    return SOLVED


cdef void join_group(
    Sweep *sweep, Py_ssize_t start, const int *group, int group_size
) noexcept nogil:
    """Set the tile's diagonal block to what updating the group's columns in turn would give."""
    cdef Matrix W = sweep.W
    cdef Py_ssize_t a, b, i, j, k
    cdef Column *later
    cdef BoxRow box
    cdef double goal, value, centre, penalty
    cdef void *row
    for a in range(group_size):
        i = group[a]
        row = at(W, i, 0)
        box = box_row(sweep.box, i, 0)
        for b in range(a + 1, group_size):
            j = group[b]
            later = &sweep.columns[j]
            goal = 0
            for k in range(later.n_support):
                goal += later.beta[k] * read(row, later.index[k], W.wide)
            value = read(row, j, W.wide)
            value += sweep.omega * (goal - value)
            centre = read(box.S, j, W.wide)
            penalty = box.factor * read(box.weights, j, W.wide)
            write(row, j, min(max(value, centre - penalty), centre + penalty), W.wide)
        for j in range(start, min(start + TILE, W.size)):
            put(W, j, i, read(row, j, W.wide))


cdef void copy_to_columns(
    Matrix W, Py_ssize_t start, const int *group, int group_size, int part, int n_parts
) noexcept nogil:
    cdef Py_ssize_t n_tiles = padded(W.size) // TILE, tile, top, i
    cdef int k
    for tile in range(n_tiles * part // n_parts, n_tiles * (part + 1) // n_parts):
        top = tile * TILE
        if top == start:
            continue
        if group_size > 2:
            W.loops.transpose(at(W, top, start), at(W, start, top), W.stride)
        else:
            for k in range(group_size):
                for i in range(top, top + TILE):
                    put(W, i, group[k], get(W, group[k], i))


cdef int update_group(
    Sweep *sweep, Py_ssize_t start, const int *group, int group_size
) noexcept nogil:
    cdef int k, n_parts = 2 * sweep.n_threads
    if sweep.n_threads == 1 or group_size == 1:
        for k in range(group_size):
            sweep.columns[group[k]].status = update_column(
                sweep, group[k], group, group_size, sweep.scratch
            )
        join_group(sweep, start, group, group_size)
        copy_to_columns(sweep.W, start, group, group_size, 0, 1)
    else:
        for k in prange(group_size, schedule="dynamic", num_threads=sweep.n_threads):
            sweep.columns[group[k]].status = update_column(
                sweep, group[k], group, group_size, &sweep.scratch[threadid()]
            )
        for k in prange(-1, n_parts, schedule="dynamic", num_threads=sweep.n_threads):
            if k < 0:
                join_group(sweep, start, group, group_size)
            else:
                copy_to_columns(sweep.W, start, group, group_size, k, n_parts)
    for k in range(group_size):
        if sweep.columns[group[k]].status != SOLVED:
            return sweep.columns[group[k]].status
    return SOLVED


cdef int sweep_tile(Sweep *sweep, Py_ssize_t start) noexcept nogil:
    """Update the tile's columns, in groups chosen greedily to have no links inside."""
    cdef int n = min(TILE, sweep.W.size - start), a, group_size, status
    cdef unsigned int waiting = (1u << n) - 1, members
    cdef unsigned int links[TILE]
    cdef int group[TILE]
    cdef Py_ssize_t k, other
    for a in range(n):
        links[a] = 0 if sweep.in_groups else waiting
    if sweep.in_groups:
        for a in range(n):
            for k in range(sweep.columns[start + a].size):
                other = sweep.columns[start + a].index[k] - start
                if <size_t> other < TILE:
                    links[a] |= 1u << other
                    links[other] |= 1u << a
    while waiting:
        members = group_size = 0
        for a in range(n):
            if waiting >> a & 1 and not links[a] & members:
                members |= 1u << a
                group[group_size] = start + a
                group_size += 1
        waiting &= ~members
        status = update_group(sweep, start, group, group_size)
        if status != SOLVED:
            return status
    return SOLVED


cdef double total_change(Sweep *sweep, Py_ssize_t size) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(size):
        total += sweep.columns[j].change * sweep.columns[j].diagonal * sweep.columns[j].diagonal
    return total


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

    def __cinit__(self, Py_ssize_t size, int n_threads):
        self.size = size
        if not open_sweep(&self.state, size, n_threads):
            raise MemoryError

    def __dealloc__(self):
        close_sweep(&self.state, self.size)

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
            sort_support_first(column)

    def sweep(
        self, dual, S, weights, Py_ssize_t start, Py_ssize_t stop,
        double reduction, double ceiling, double omega, bint in_groups,
    ):
        cdef Sweep *sweep = &self.state
        cdef int status = SOLVED
        sweep.W = view(dual)
        sweep.box = view_box(S, weights, sweep.W)
        if sweep.W.size != self.size or start % TILE or not 0 <= start <= stop <= self.size:
            raise ValueError("the columns do not fit the work matrices")
        sweep.reduction, sweep.ceiling, sweep.omega = reduction, ceiling, omega
        sweep.in_groups = in_groups
        with nogil:
            while start < stop and status == SOLVED:
                status = sweep_tile(sweep, start)
                start += TILE
        if status == NO_MEMORY:
            raise MemoryError("out of memory for the working sets")
        return status == SOLVED

    def change(self):
        return total_change(&self.state, self.size)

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
        return arrays[0], arrays[1][:filled], arrays[2][:filled]
